/*
 * Cover never undoes policy. A router that withholds a flow on purpose answers for it, so that one
 * with another config does not take the flow for lost. It also says so unasked, as it stops it.
 */
#pragma once

#include "proto/tree/state.h"

/* The kernel's entry is about to change, perhaps for a boundary. */
void refusal_flow_changed(struct tree *tree, const struct flow *flow);
/* The link's members no longer get it, perhaps for a limit or an immediate leave. */
void refusal_members_lost(const struct flow *flow, struct link *link);
void refusal_stop(struct link *link);
