/* What the merged flows and their paths look like, for `show`, `doctor` and the metrics. */
#pragma once

#include "datapath/merge/merges.h"

struct path_view {
	enum path_state state;
	uint64_t packets, only, late;
	bool has_lag;
	nsec_t lag; /* behind the other */
};

/* In the order of the spec's paths. */
void merge_view(const struct datapath *datapath, const struct flow_spec *spec,
		struct path_view views[MERGE_PATHS]);

struct merge_summary {
	uint32_t flows, unprotected;
	struct flow_key example;
};

struct merge_summary merge_summarize(const struct datapath *datapath);
/* The next wanted flow whose paths are unmatched, from a cursor of 0; false at the end. */
bool merge_next_doubled(const struct datapath *datapath, uint32_t *cursor, struct flow_name *name);
/* Why the kernel refuses the entry's memory, as an errno; or 0. */
int merge_memory_error(const struct datapath *datapath, const struct merge_config *entry);
