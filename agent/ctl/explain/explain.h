/* Walks a flow's path from its members up to its source, and stops at the first problem. */
#pragma once

#include "ctl/socket/reply.h"

/* The operands are the source, or "*", and the group. */
void request_explain(struct client *client, const struct control_request *request);
/* Returns NULL, or what is wrong with them. */
const char *explain_parse_flow(const char *source_text, const char *group_text, struct addr *source,
			       struct addr *group);
