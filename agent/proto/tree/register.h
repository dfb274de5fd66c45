/*
 * Registers for directly attached sources (RFC 7761, 4.4.1). Every router asks the kernel for the
 * packets, and the gate passes them up on the DR alone, so a backup registers from the moment that
 * it takes over.
 */
#pragma once

#include "proto/tree/state.h"

/* Follows CouldRegister() and the RP. */
void register_review(struct flow *flow);
bool register_wants_packets(const struct flow *flow);
/* Sends a whole IP packet of the flow to the RP, if the state allows. */
void register_packet(struct tree *tree, const struct flow *flow, const uint8_t *bytes,
		     size_t length);
void register_receive_stop(struct tree *tree, const struct pim_message *message);
/* NULL unless the source is directly attached. */
const char *register_state_name(const struct flow *flow);
