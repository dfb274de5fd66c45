/* The one order of routers on a link: the best is DR, and the next is its backup. */
#pragma once

#include "addr.h"

/* Why a router ranks lower than its priority and its option 37 say. */
enum rank_caveat {
	CAVEAT_NONE,
	CAVEAT_DOUBTS,	 /* a DR that may have been cut off, and replaced */
	CAVEAT_SUCCEEDS, /* a backup that claims the role before it knows that the DR is gone */
	CAVEAT_WAITS,	 /* a DROther until its timer ends (draft-ietf-pim-dr-improvement, 3) */
};

/* What a router's latest Hello says about its place. */
struct rank {
	struct addr address;
	__u32 priority;
	__u8 has_priority;
	__u8 has_dr_option; /* sends option 37 */
	__u8 names_itself;  /* with its own address in it */
	__u8 caveat;	    /* enum rank_caveat */
};

/* A criterion counts only while every router on the link sends its option. */
struct rank_rules {
	__u8 by_claim;	  /* draft-ietf-pim-dr-improvement, 5 */
	__u8 by_priority; /* RFC 7761, 4.3.2 */
};

#define RANK_RULES_ALL ((struct rank_rules){.by_claim = 1, .by_priority = 1})

/* Start from RANK_RULES_ALL, and add every router, this one too. */
SHARED void rank_rules_add(struct rank_rules *rules, const struct rank *router)
{
	rules->by_claim &= router->has_dr_option;
	rules->by_priority &= router->has_priority;
}

SHARED __u64 rank_waits(const struct rank *router, struct rank_rules rules)
{
	return is_zero(router->caveat ^ CAVEAT_WAITS) & rules.by_claim;
}

/*
 * A doubt only settles a tie between two claims, and its loser gives up the claim at once. So a
 * router that does not read it soon has the same DR from the priorities.
 */
SHARED __u64 rank_score(const struct rank *router, struct rank_rules rules)
{
	__u64 certainty = (router->caveat & CAVEAT_WAITS) ^ CAVEAT_WAITS;
	__u64 by_claim = pick(router->names_itself & rules.by_claim, 4 + certainty,
			      rank_waits(router, rules) ^ 1);
	__u64 by_priority =
		(__u64)router->priority << 2 | pick(router->has_dr_option, CAVEAT_WAITS, certainty);

	return by_claim << 34 | pick(rules.by_priority, by_priority, 0);
}

SHARED __u64 rank_better(const struct rank *a, const struct rank *b, struct rank_rules rules)
{
	return is_greater_or_tie(rank_score(a, rules), rank_score(b, rules),
				 addr_greater(&a->address, &b->address));
}

/* A router advertises priority 0 while it listens, warms up, is drained or has no feed. */
SHARED __u64 rank_can_serve(const struct rank *router)
{
	return is_less(0, router->priority) | (router->has_priority ^ 1);
}

/* How far below the sticky DR's priority its backup is, and a DR that is unsure of itself. */
#define BACKUP_BELOW_STICKY 1
#define UNSURE_BELOW_STICKY 2
