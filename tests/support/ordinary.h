/*
 * Another vendor's router, as far as Hellos go: RFC 7761, 4.3, and one of two drafts to the letter.
 * It shares no code with our election, so the DR that it picks is a second opinion.
 */
#pragma once

#include "support/vnet.h"

#define ORDINARY_NEIGHBORS_MAX 16

enum ordinary_draft {
	DRAFT_NONE,
	DRAFT_STICKY,  /* draft-mankamana-pim-pim-sticky-dr, 3.2 to 3.4 */
	DRAFT_OPTIONS, /* draft-ietf-pim-dr-improvement, 3 and 5 */
};

struct ordinary_neighbor {
	struct addr address;
	struct addr dr; /* its option 37 */
	bool has_priority, has_dr_option;
	uint32_t priority, generation_id;
	nsec_t expires;
};

struct ordinary {
	struct vnet_port *port;
	enum family family;
	bool running;
	bool has_priority; /* settable, like all up to `context` */
	uint32_t priority;
	uint16_t holdtime;     /* 4 at first */
	nsec_t hello_interval; /* 1 s at first; a triggered Hello waits up to as long */
	nsec_t answer_delay; /* if not 0, the first and each triggered Hello wait just this long */
	enum ordinary_draft draft;
	nsec_t election_wait; /* from its start to a draft's first election; 105 s at first */
	/* Each may be NULL. `changed` follows a Hello or a neighbour's timeout. */
	void (*receive)(struct ordinary *router, const struct packet *packet);
	void (*changed)(struct ordinary *router);
	void *context;
	uint32_t generation_id;
	uint32_t raised_priority; /* by the sticky draft; or 0 */
	struct addr dr, bdr;	  /* by the options draft */
	nsec_t waits_until;
	bool owes_hello;
	struct timer periodic, triggered, review;
	struct ordinary_neighbor neighbors[ORDINARY_NEIGHBORS_MAX];
};

/* It is not running yet. Destroy it before the network. */
struct ordinary *ordinary_create(struct vnet_segment *segment, enum family family, unsigned host,
				 uint32_t priority);
void ordinary_destroy(struct ordinary *router);
void ordinary_start(struct ordinary *router);
void ordinary_stop(struct ordinary *router, bool goodbye);
/* None while the options draft has it wait. */
struct addr ordinary_dr(const struct ordinary *router);
/* Call before any other PIM message, which must not overtake a Hello (RFC 7761, 4.3.1). */
void ordinary_send_owed_hello(struct ordinary *router);
/* NULL unless that router is a live neighbour. */
const struct ordinary_neighbor *ordinary_find(const struct ordinary *router,
					      const struct addr *address);
