/* What `show`, `explain` and `doctor` say of a merged flow and its two paths. */
#pragma once

#include "ctl/finding.h"
#include "ctl/instance.h"
#include "proto/host.h"

/* "protected" or "unprotected"; NULL if the flow is not merged, or nobody wants it. */
const char *merge_protection(const struct instance *instance, const struct flow_spec *flow);
/* A row for each path; null where merge_protection() is NULL. */
json_t *merge_path_rows(const struct instance *instance, const struct flow_spec *flow);
/* A finding for each path. */
void merge_explain(struct findings *findings, const struct instance *instance,
		   const struct flow_spec *flow);
/* One finding for all flows, if the config merges any. */
void merge_examine(struct findings *findings, const struct instance *instance);
