/* Brings flows, the kernel and the upstream routers in line with the recorded facts. */
#pragma once

#include "proto/tree/state.h"

/* Each may free the flow. */

void flow_update(struct tree *tree, struct flow *flow);
/* For (*,G), its sources too; a walk takes over if they are many. */
void flow_changed(struct tree *tree, struct flow *flow);
