/*
 * The protocols of one agent: events in, actions out through host.h. Nothing under proto/ touches
 * a socket, a real clock or a global, so tests run many routers in one process on virtual time.
 */
#pragma once

#include "base/counters.h"
#include "base/timer.h"
#include "config/config.h"
#include "proto/history.h"
#include "wire/packet.h"

struct router {
	void *host; /* whoever implements host.h */
	struct clock *clock;
	uint64_t random; /* state for base/random.h */
	const struct config *config;
	struct link *links;
	struct tree *tree;
	struct rp_set *rps;
	uint32_t membership_count; /* against limits.memberships */
	uint64_t counters[COUNTER_COUNT];
	struct history history;
};

#define router_count(router, identifier) ((router)->counters[COUNT_##identifier]++)

/* The clock and the config stay the caller's. */
struct router *router_create(void *host, struct clock *clock, const struct config *config,
			     uint64_t seed);
/* Destroy the links first. */
void router_destroy(struct router *router);

/*
 * The first step of a reload. The caller then reconfigures, creates and destroys links to match,
 * and only then frees the old config.
 */
void router_reconfigure(struct router *router, const struct config *config);
/* Unicast PIM for this host, from any interface. `link` is where it arrived, or NULL. */
void router_receive_unicast(struct router *router, struct link *link, const struct packet *packet);

struct link *router_find_link(const struct router *router, uint32_t ifindex, enum family family);
