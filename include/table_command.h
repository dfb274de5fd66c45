/* The agent's changes to a neighbour table. They run under its lock, as packets do. */
#pragma once

#include "table_bfd.h"

/* Deletes the neighbour if it has expired `by` then. */
SHARED void table_forget(struct neighbor_table *table, const struct addr *address, nsec_t by)
{
	__u32 index = table_index(table, address);
	struct neighbor_entry *entry = table_entry(table, index);
	const struct neighbor_entry *last = table_entry(table, table->count - 1);

	if (!entry || !last || entry_expires(entry) > by)
		return;
	table->count--;
	*entry = *last;
	table_move_candidate(table, index,
			     index < table->count ? &entry->hello.rank.address : &ADDR_NONE);
}

SHARED void table_set_balance(struct neighbor_table *table, const struct table_balance *balance)
{
	table->balance.masks = balance->masks;
	table->balance.count = pick(is_less(balance->count, BALANCE_CANDIDATES_MAX), balance->count,
				    BALANCE_CANDIDATES_MAX);
	for (__u32 k = 0; k < BALANCE_CANDIDATES_MAX; k++) {
		table->balance.candidates[k] = balance->candidates[k];
		table->candidate_slots[k] = ENTRY_NONE;
	}
	table_move_candidate(table, ENTRY_SELF, &table->self.rank.address);
	for_each_entry(index, table)
		table_move_candidate(table, index, &table->slots[index].hello.rank.address);
}

SHARED bool table_self_equal(const struct table_self *a, const struct table_self *b)
{
	return addr_equal(&a->rank.address, &b->rank.address) &&
	       !((a->rank.priority ^ b->rank.priority) |
		 (a->rank.has_priority ^ b->rank.has_priority) |
		 (a->rank.has_dr_option ^ b->rank.has_dr_option) |
		 (a->rank.names_itself ^ b->rank.names_itself) |
		 (a->generation_id ^ b->generation_id) | (a->discriminator ^ b->discriminator) |
		 (a->sticky_priority ^ b->sticky_priority) | (a->eligible ^ b->eligible) |
		 (a->grace ^ b->grace) | (a->no_tails ^ b->no_tails));
}

/* For TABLE_AUDIT, TABLE_CHANGED means that something had been edited. */
SHARED enum table_result table_on_command(struct neighbor_table *table, struct gate *gate,
					  const struct table_command *command, nsec_t now)
{
	nsec_t closed_until = gate->closed_until;
	nsec_t asked = table_merge(table, now);
	__u64 edited = false;

	switch (command->operation) {
	case TABLE_SET_SELF:
		table->self = command->self;
		for_each_entry(index, table)
			table->slots[index].supersedes = 0;
		break;
	case TABLE_FORGET:
	case TABLE_EVICT:
		table_forget(table, &command->neighbor,
			     command->operation == TABLE_EVICT ? NEVER : asked);
		break;
	case TABLE_SET_CLASSIC:
		table_set_classic(table, &command->neighbor, &command->classic, asked);
		break;
	case TABLE_SET_BALANCE:
		table_set_balance(table, &command->balance);
		break;
	case TABLE_CLEAR:
		table->count = 0;
		table->balance.count = 0;
		table->self.eligible = 0;
		break;
	case TABLE_AUDIT:
		edited = !table_self_equal(&table->self, &command->self);
		table->self = command->self;
		break;
	default:
		return TABLE_UNKNOWN;
	}
	edited = table_merge(table, edited);
	table_set_deadline(table, gate, now);
	gate->masks = table->balance.masks;
	publish(gate->candidates, table->balance.count);
	edited |= later(closed_until, now) != later(gate->closed_until, now);
	return table_merge(table, edited ? TABLE_CHANGED : TABLE_STEADY);
}
