/*
 * Another vendor's router, as far as Hellos go: RFC 7761, 4.3 and nothing more. It shares no code
 * with our election, so the DR that it picks is a second opinion.
 */
#pragma once

#include "support/vnet.h"

#define ORDINARY_NEIGHBORS_MAX 16

struct ordinary_neighbor {
	struct addr address;
	bool has_priority;
	uint32_t priority, generation_id;
	nsec_t expires;
};

struct ordinary {
	struct vnet_port *port;
	enum family family;
	bool running;
	bool has_priority; /* settable, like the next three */
	uint32_t priority;
	uint16_t holdtime;     /* 4 at first */
	nsec_t hello_interval; /* 1 s at first; a triggered Hello waits up to as long */
	uint32_t generation_id;
	struct timer periodic, triggered;
	struct ordinary_neighbor neighbors[ORDINARY_NEIGHBORS_MAX];
};

/* It is not running yet. Destroy it before the network. */
struct ordinary *ordinary_create(struct vnet_segment *segment, enum family family, unsigned host,
				 uint32_t priority);
void ordinary_destroy(struct ordinary *router);
void ordinary_start(struct ordinary *router);
void ordinary_stop(struct ordinary *router, bool goodbye);
struct addr ordinary_dr(const struct ordinary *router);
/* NULL unless that router is a live neighbour. */
const struct ordinary_neighbor *ordinary_find(const struct ordinary *router,
					      const struct addr *address);
