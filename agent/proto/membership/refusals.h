/* The groups that a LAN's hosts have lately been refused: for `explain`, and to answer cover. */
#pragma once

#include "base/store.h"
#include "proto/membership/membership.h"

#define REFUSALS_WAITING 16

struct member_refusals {
	struct link *link;
	struct store groups;
	struct timer sweep;
	nsec_t overflowed_until; /* some did not fit, so any group may have been refused */
	bool has_news;		 /* since the last reload */
	/* The latest that found the LAN full. Their hosts would else wait for a general query. */
	struct addr waiting[REFUSALS_WAITING];
	uint8_t waiting_count;
	struct throttle warning;
};

void refusals_create(struct member_refusals *refusals, struct link *link, uint64_t seed);
void refusals_destroy(struct member_refusals *refusals);
/* Counts, logs and remembers it. `host` is none if a reload has ended the membership. */
void refusals_add(struct member_refusals *refusals, const struct addr *group,
		  const struct addr *host, enum refusal_cause cause);
/* A group has ended. */
void refusals_offer_room(struct member_refusals *refusals);
