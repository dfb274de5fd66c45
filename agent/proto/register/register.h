/* Registers, Register-Stops and probes, for directly attached sources (RFC 7761, 4.4.1). */
#pragma once

#include "proto/pim.h"

/* Sends a whole IP packet of the flow to the RP, if the state allows. */
void register_packet(struct router *router, const struct flow_name *name, const uint8_t *bytes,
		     size_t length);
void register_receive_stop(struct router *router, const struct pim_message *message);
