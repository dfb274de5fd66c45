/*
 * Every change to a neighbour table, and the deadline that follows from it. In the kernel the
 * caller holds the table's lock, so nothing here makes a call, and every loop has a fixed bound
 * and a body without branches (branchless.h).
 */
#pragma once

#include "table.h"

enum table_result {
	TABLE_STEADY,  /* taken, and the agent need not know */
	TABLE_CHANGED, /* taken, and the agent must read the table */
	TABLE_UNKNOWN, /* no such neighbour, or no such session */
	TABLE_FULL,
	TABLE_OWN_ADDRESS,
	TABLE_FOR_AGENT, /* classic BFD that has our discriminator, and is not steady */
	TABLE_NOT_OURS,	 /* classic BFD from a neighbour: for a new session, or another daemon's */
};

/* The gate is read without the lock, so each of its words is stored whole, and once. */
#define publish(field, value) (*(volatile __typeof__(field) *)&(field) = (value))

/*
 * The verifier follows a loop once for each state that reaches it, and a loop over the table has an
 * exit for each entry. So whatever lives on from a loop or a branch into another loop passes
 * through here. It comes back the same, but the verifier knows nothing of it, and takes those
 * states as one.
 */
SHARED __u64 table_merge(const struct neighbor_table *table, __u64 value)
{
	__u64 unknown = *(const volatile nsec_t *)&table->slots[0].heard;

	value = opaque(opaque(value ^ unknown) ^ unknown);
	verifier_checkpoint();
	return value;
}

SHARED __u32 table_index(const struct neighbor_table *table, const struct addr *address)
{
	__u32 found = ENTRY_NONE;

	for_each_entry(index, table) {
		const struct addr *other = &table->slots[index].hello.rank.address;

		found = pick(is_zero(addr_difference(other, address)), index, found);
	}
	return table_merge(table, found);
}

SHARED struct neighbor_entry *table_entry(struct neighbor_table *table, __u64 index)
{
	/* The remainder bounds the pointer, which the compiler may compute before the test. */
	return index < NEIGHBORS_MAX ? &table->slots[opaque(index) % NEIGHBORS_MAX] : NULL;
}

SHARED struct rank_rules table_rules(const struct neighbor_table *table, nsec_t now)
{
	struct rank_rules rules = RANK_RULES_ALL;

	rank_rules_add(&rules, &table->self.rank);
	for_each_entry(index, table) {
		const struct neighbor_entry *entry = &table->slots[index];
		__u8 expired = is_less(now, entry_expires(entry)) ^ 1;

		rules.by_claim &= entry->hello.rank.has_dr_option | expired;
		rules.by_priority &= entry->hello.rank.has_priority | expired;
	}
	return (struct rank_rules){table_merge(table, rules.by_claim),
				   table_merge(table, rules.by_priority)};
}

/* Whether a router says that it is the DR: by option 37, or as a sticky or an unsure one. */
SHARED __u64 table_claims_role(const struct neighbor_table *table, const struct rank *router)
{
	__u64 sticky = table->self.sticky_priority;
	__u64 raised = is_less(sticky - 1, router->priority); /* never, if `sticky` is 0 */

	return router->names_itself | raised |
	       is_zero(router->priority ^ (sticky - UNSURE_BELOW_STICKY));
}

/*
 * Whether the sender of a Hello has taken over from our silent agent. It has if it says so, or if
 * it can serve and has timed us out: by BFD when the lease ended, or else by our holdtime.
 */
SHARED __u64 table_is_superseded(const struct neighbor_table *table, const struct gate *gate,
				 const struct hello_summary *hello, nsec_t now)
{
	nsec_t lease_until = gate->lease_until;
	__u64 still_waits = is_zero(hello->discriminator) &
			    is_less(now - lease_until, table->self.grace * SEC_NS);
	struct rank_rules rules = {.by_claim = table->self.rank.has_dr_option};

	still_waits |= rank_waits(&hello->rank, rules);
	return (is_less(now, lease_until) ^ 1) &
	       (table_claims_role(table, &hello->rank) |
		(rank_can_serve(&hello->rank) & (still_waits ^ 1)));
}

/* A group DR's share is its own while it lives, and then falls to the best router left. */
SHARED void table_set_candidate_deadlines(struct neighbor_table *table, struct gate *gate,
					  nsec_t closed_until, nsec_t superseded_until)
{
	if (!table->balance.count)
		return;
	for (__u32 k = 0; k < BALANCE_CANDIDATES_MAX; k++) {
		__u64 index = table->candidate_slots[k];
		nsec_t expires =
			pick(is_less(index, NEIGHBORS_MAX),
			     entry_expires(&table->slots[opaque(index) % NEIGHBORS_MAX]), 0);
		__u64 is_mine = is_zero(index ^ ENTRY_SELF) & table->self.eligible;

		publish(gate->candidate_closed_until[k],
			pick(is_mine, superseded_until, pick_later(closed_until, expires)));
	}
}

/* The one rule: closed until the last router that outranks this one would time out. */
SHARED void table_set_deadline(struct neighbor_table *table, struct gate *gate, nsec_t now)
{
	struct rank_rules rules = table_rules(table, now);
	nsec_t closed_until = pick(table->self.eligible, 0, NEVER);
	nsec_t superseded_until = 0;
	__u32 ahead = 0;

	for_each_entry(index, table) {
		struct neighbor_entry *entry = &table->slots[index];
		__u64 outranks = rank_better(&entry->hello.rank, &table->self.rank, rules) |
				 entry->supersedes;
		nsec_t holds_until = pick(outranks, entry_expires(entry), 0);

		closed_until = pick_later(closed_until, holds_until);
		superseded_until =
			pick_later(superseded_until, pick(entry->supersedes, holds_until, 0));
		ahead += is_less(now, holds_until);
		entry->is_below = outranks ^ 1;
	}
	publish(gate->closed_until, closed_until);
	publish(gate->is_backup, table->self.eligible & is_zero(ahead ^ 1));
	publish(gate->place, pick(table->self.eligible, ahead + is_zero(ahead), 0));
	table_set_candidate_deadlines(table, gate, table_merge(table, closed_until),
				      table_merge(table, superseded_until));
}

/* An entry for a new neighbour: a free one, or else one that a dead agent could not delete. */
SHARED __u32 table_claim_entry(struct neighbor_table *table, nsec_t now)
{
	__u32 found = ENTRY_NONE;

	if (table->count < table->limit && table->count < NEIGHBORS_MAX)
		return table->count++;
	for_each_entry(index, table)
		found = pick(is_less(now, entry_expires(&table->slots[index])), found, index);
	return found;
}

/* The entry `index` now holds `address`. */
SHARED void table_move_candidate(struct neighbor_table *table, __u32 index,
				 const struct addr *address)
{
	for (__u32 k = 0; k < BALANCE_CANDIDATES_MAX; k++) {
		__u64 is_there = is_zero(addr_difference(&table->balance.candidates[k], address));
		__u64 old = table->candidate_slots[k];

		table->candidate_slots[k] =
			pick(is_there, index, pick(is_zero(old ^ index), ENTRY_NONE, old));
	}
}

SHARED void liveness_reset(struct liveness *bfd)
{
	__builtin_memset(bfd, 0, sizeof(*bfd));
	bfd->expires = NEVER;
	bfd->state = BFD_DOWN;
}

/* Whether the neighbour's BFD so far says nothing about the sender of this Hello. */
SHARED bool hello_starts_over(const struct neighbor_entry *entry, const struct hello_summary *hello,
			      nsec_t now)
{
	if (entry->hold_expires <= now || entry->hello.discriminator != hello->discriminator)
		return true;
	/* A classic session belongs to another daemon of that host, and may outlive its PIM. */
	return entry->hello.generation_id != hello->generation_id &&
	       (hello->discriminator || entry->bfd.expires <= now);
}

SHARED enum table_result table_on_hello(struct neighbor_table *table, struct gate *gate,
					const struct hello_summary *hello, __u64 mac, nsec_t now)
{
	if (addr_equal(&hello->rank.address, &table->self.rank.address))
		return TABLE_OWN_ADDRESS;

	__u32 index = table_index(table, &hello->rank.address);
	bool is_new = index == ENTRY_NONE;

	if (is_new && !hello->holdtime)
		return TABLE_UNKNOWN;
	if (is_new)
		index = table_merge(table, table_claim_entry(table, table_merge(table, now)));

	struct neighbor_entry *entry = table_entry(table, index);

	if (!entry)
		return TABLE_FULL;
	if (is_new || hello_starts_over(entry, hello, table_merge(table, now)))
		liveness_reset(&entry->bfd);

	__u64 waits = hello_waits(hello, &entry->hello, is_new);

	entry->hello = *hello;
	entry->hello.rank.caveat = pick(waits, CAVEAT_WAITS, hello->rank.caveat);
	mac_store(entry->mac, mac);
	entry->heard = now;
	entry->hold_expires =
		hello->holdtime == HOLDTIME_FOREVER ? NEVER : now + hello->holdtime * SEC_NS;
	if (is_new)
		table_move_candidate(table, index, &hello->rank.address);
	entry->supersedes = table_is_superseded(table, gate, &entry->hello, now);
	table_set_deadline(table, gate, now);
	return TABLE_CHANGED;
}

/* When a neighbour's BFD next runs out. `expired` says whether one has already. */
SHARED nsec_t table_next_bfd_expiry(const struct neighbor_table *table, nsec_t now, bool *expired)
{
	nsec_t first = NEVER, next = NEVER;

	for_each_entry(index, table) {
		nsec_t expires = table->slots[index].bfd.expires;

		first = pick_earlier(first, expires);
		next = pick_earlier(next, pick(is_less(now, expires), expires, NEVER));
	}
	*expired = first <= now;
	return next;
}
