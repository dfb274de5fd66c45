/*
 * Which flows have the register tunnel as an output (RFC 7761, 4.4.1). Every router asks the kernel
 * for the packets, and the gate passes them up on the DR alone, so a backup registers from the
 * moment that it takes over. proto/register runs the tunnel.
 */
#pragma once

#include "proto/tree/activity.h"

/* CouldRegister() */
bool first_hop_could_register(const struct flow *flow);
/* Starts the Register state afresh when that or the RP changes. */
void first_hop_review(struct flow *flow);
enum register_state first_hop_state(const struct flow *flow);
bool first_hop_wants_packets(const struct flow *flow);
/* NULL unless the source is directly attached. */
const char *first_hop_state_name(const struct flow *flow);
