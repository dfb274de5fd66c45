/* Register and Register-Stop on the wire (RFC 7761, 4.9.3 and 4.9.4). */
#pragma once

#include "wire/pim.h"

/*
 * Makes the Register that carries an IP packet, in `writer`. False if that is cut short, of the
 * wrong family, or at the end of its TTL.
 */
bool register_encapsulate(struct writer *writer, const struct addr *local, const struct addr *rp,
			  struct reader inner, struct packet *packet);
void register_write_null(struct writer *writer, const struct flow_name *name);
/* Reads only the addresses of the packet inside, which may be a fragment or a dummy header. */
bool register_parse(const struct pim_message *message, struct flow_name *name, bool *is_null);
/* The source is none for all of the group's. */
bool register_parse_stop(const struct pim_message *message, struct flow_name *name);
