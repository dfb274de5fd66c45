/*
 * Takes a link that has stopped out of the flows. A walk does that in slices, so for a while flows
 * may still have a branch or an upstream router on the link. Nothing is sent for those,
 * unless the link takes leave.
 */
#pragma once

#include "proto/tree/state.h"

void sweep_begin(struct link *link, bool was_input);
/* A walk has passed every flow since the last sweep began. */
void sweep_walked(struct tree *tree);
/* The link starts. What a long sweep has not reached yet stays, and a walk checks it. */
void sweep_cancel(struct link *link);
/* Whether to do it all at once would hold up the loop. */
bool sweep_is_long(const struct tree *tree);
/* Does at once what is left, if anything. With `takes_leave`, it cancels Asserts and prunes. */
void sweep_finish(struct link *link, bool takes_leave);
