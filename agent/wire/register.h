/* Register and Register-Stop on the wire (RFC 7761, 4.9.3 and 4.9.4). */
#pragma once

#include "proto/tree/tree.h"

/* False if the packet is cut short, of the wrong family, or at the end of its TTL. */
bool register_send(struct router *router, const struct addr *local, const struct addr *rp,
		   const uint8_t *bytes, size_t length);
void register_send_null(struct router *router, const struct addr *local, const struct addr *rp,
			const struct flow_name *name);
/* Reads only the addresses of the packet inside, which may be a fragment or a dummy header. */
bool register_parse(const struct pim_message *message, struct flow_name *name, bool *is_null);
/* The source is none for all of the group's. */
bool register_parse_stop(const struct pim_message *message, struct flow_name *name);
