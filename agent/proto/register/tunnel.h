/* The register tunnel's MTU, and what becomes of a packet that exceeds it (RFC 7761, 4.4.1). */
#pragma once

#include "proto/tree/state.h"

/*
 * Sends a packet of an active, attached source to its RP, whatever its size. False if it is cut
 * short, of the wrong family, or at the end of its TTL.
 */
bool register_tunnel_send(struct tree *tree, const struct flow *flow, const uint8_t *bytes,
			  size_t length);
