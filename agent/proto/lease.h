/*
 * The lease that heartbeats renew. It must end just when the backup takes us for dead: if later,
 * both forward; if earlier, its next Hello passes for a takeover, and neither does. The heartbeats
 * of a link differ in phase, so each has a share of its own.
 */
#pragma once

#include <stdatomic.h>

#include "gate.h"

struct lease_share {
	struct lease_share *next;
	_Atomic nsec_t until; /* its tails wait this long; 0 if none does */
	bool is_head;
};

/* The head's share, by which a backup of our own kind goes; else the first to end, or NEVER. */
static inline nsec_t lease_end(const struct lease_share *shares, nsec_t now)
{
	nsec_t first = NEVER;

	for (const struct lease_share *share = shares; share; share = share->next) {
		nsec_t until = share->until;

		if (until > now && share->is_head)
			return until;
		if (until > now)
			first = earlier(first, until);
	}
	return first;
}

/* Call after a change to a share, from any thread. Only the election renews a lapsed lease. */
static inline void lease_follow(struct gate *gate, const struct lease_share *shares, nsec_t now)
{
	nsec_t old = __atomic_load_n(&gate->lease_until, __ATOMIC_SEQ_CST), until;

	do {
		until = lease_end(shares, now);
		if (old <= now || until == NEVER)
			return;
		until = earlier(until, __atomic_load_n(&gate->hello_until, __ATOMIC_SEQ_CST));
	} while (!__atomic_compare_exchange_n(&gate->lease_until, &old, until, false,
					      __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST));
}

/* The neighbours drop us when a Hello's holdtime ends, whatever BFD says. */
static inline void lease_note_hello(struct gate *gate, const struct lease_share *shares,
				    nsec_t until, nsec_t now)
{
	__atomic_store_n(&gate->hello_until, until, __ATOMIC_SEQ_CST);
	lease_follow(gate, shares, now);
}
