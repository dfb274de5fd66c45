/*
 * Joins and Prunes from other routers (RFC 7761, 4.5.1 to 4.5.3). Those that are addressed to a
 * neighbour run the same state machines, so that this router can stand in for it.
 */
#pragma once

#include "proto/tree/state.h"

void downstream_receive(struct link *link, const struct pim_message *received);
/* Runs the Expiry and Prune-Pending Timers that are due. */
void downstream_expire(struct pim_state *pim);
/* Lets state that never expires end after its router. Says whether anything changed. */
bool downstream_review(struct flow *flow);
