/*
 * "Healthy means healthy": a router that has seen a wanted flow on the LAN while its own copies did
 * not come, or has seen one doubled, does not call itself warm, or its feed ok.
 */
#pragma once

#include "sim/world.h"

/* It starts zeroed. */
struct health {
	struct evidence {
		nsec_t starved_since, doubled_since; /* or 0 */
	} evidence[ROUTERS_MAX][FLOWS_MAX];
};

/* Call once a packet of the flow has arrived. NULL, or how the promise is broken now. */
const char *health_check(struct health *health, struct world *world, const struct channel *channel);
bool health_feed_is_ok(const struct link *link);
