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
	struct link *marked; /* to be settled */
	bool rps_changed;    /* likewise */
	struct timer settling;
	struct tree *tree;
	struct rp_set *rps;
	uint32_t attention_count; /* of proto/cover, as is the next */
	nsec_t questions_paid_until;
	uint32_t membership_count; /* against limits.memberships */
	uint32_t member_count;	   /* against limits.members */
	uint64_t counters[COUNTER_COUNT];
	struct history history;
};

#define router_count(router, identifier) ((router)->counters[COUNT_##identifier]++)

/*
 * Times that are long past, for timers that must go ahead of all that is due. A role is handed over
 * while the kernel still has the old flows, and it has the new ones before a Prune leaves.
 */
#define DUE_FOR_ROLES 0
#define DUE_FOR_FLOWS 1

/* For an event that is a timer. */
static inline void router_settle_soon(struct router *router)
{
	timer_start_at(router->clock, &router->settling, DUE_FOR_ROLES, router->settling.fire);
}

struct link *router_find_link(const struct router *router, uint32_t ifindex, enum family family);
