/* Joins and Prunes from other routers (RFC 7761, 4.5.1 to 4.5.3). */
#pragma once

#include "proto/tree/state.h"

void downstream_receive(struct link *link, const struct pim_message *received);
/* Runs the Expiry and Prune-Pending Timers that are due. */
void downstream_expire(struct pim_state *pim);
