/* Walks a flow's path from its members up to its source, and stops at the first problem. */
#pragma once

#include "ctl/reply.h"

/* The operands are the source, or "*", and the group. */
void serve_explain(struct client *client, const struct request *request);
/* Returns NULL, or what is wrong with them. */
const char *flow_name_parse(const char *source_text, const char *group_text, struct addr *source,
			    struct addr *group);
