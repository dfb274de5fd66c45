/* The maps behind replay: each link's pages, their lock, and the alarm that wakes the agent. */
#pragma once

#include "forward/fingerprint.h"
#include "replay_layout.h"

/*
 * The agent makes a link's pages, and sizes them. It deletes them before it adds others, and the
 * kernel then waits for running programs, so one packet never sees both.
 */
INNER_ARRAYS(replay_pages, union replay_page, 1);

/* Linux 6.1 allows no lock in an inner map. It guards the ledger, the flows and the tail. */
struct replay_lock {
	struct bpf_spin_lock lock;
};

PINNED_ARRAY(replay_locks, struct replay_lock, 1);

struct replay_alarm {
	struct bpf_timer timer;
	nsec_t due;	  /* 0 until the timer is set up */
	__u32 has_called; /* and the thread has not come yet */
};

ARRAY_MAP(replay_alarms, BPF_MAP_TYPE_ARRAY, struct replay_alarm, 1);
RING_BUFFER(replay_calls, 64 * 1024);

struct replay_link {
	void *pages;
	union replay_page *first;
	struct replay_state *state;
};

SHARED union replay_page *replay_page(struct replay_link link, __u32 index)
{
	return bpf_map_lookup_elem(link.pages, &index);
}

SHARED bool find_replay_link(__u32 slot, struct replay_link *link)
{
	if (!(link->pages = bpf_map_lookup_elem(&replay_pages, &slot)) ||
	    !(link->first = replay_page(*link, 0)))
		return false;
	link->state = &link->first->state;
	return true;
}

SHARED struct replay_lock *replay_lock_of(__u32 slot)
{
	return bpf_map_lookup_elem(&replay_locks, &slot);
}

SHARED struct replay_flow *replay_flow_of(struct replay_link link, __u64 flow)
{
	return &link.first->flows[opaque(flow >> 32) % REPLAY_FLOWS];
}

SHARED struct ledger_bucket *find_bucket(struct replay_link link, __u32 first_page, __u32 pages,
					 __u64 hash)
{
	__u32 index = ledger_spread(hash, pages * REPLAY_BUCKETS_PER_PAGE);
	union replay_page *page = replay_page(link, first_page + index / REPLAY_BUCKETS_PER_PAGE);

	return page ? &page->buckets[opaque(index) % REPLAY_BUCKETS_PER_PAGE] : NULL;
}

/* The tally is a ledger too: of the packets replayed, by their flow. */
SHARED struct ledger_bucket *tally_bucket(struct replay_link link, __u64 flow)
{
	return find_bucket(link, 1, link.state->tally_pages, flow);
}

SHARED struct ledger_bucket *ledger_bucket(struct replay_link link, __u64 fingerprint)
{
	return find_bucket(link, 1 + link.state->tally_pages, link.state->ledger_pages,
			   fingerprint);
}

SHARED struct replay_record *record_at(struct replay_link link, __u64 position)
{
	const struct replay_state *state = link.state;
	union replay_page *page =
		replay_page(link, 1 + state->tally_pages + state->ledger_pages +
					  position / REPLAY_PAGE_SIZE % state->ring_pages);

	return page ? (void *)&page->bytes[opaque(position) & (REPLAY_PAGE_SIZE - 8)] : NULL;
}

SHARED __u64 position_after(__u64 position, __u32 length)
{
	return MIN(position + record_size(length), (position | (REPLAY_PAGE_SIZE - 1)) + 1);
}

/* The last record of a page may reach past where the head is, a lap ahead. */
SHARED bool ring_has_room(const struct replay_state *state, __u64 size)
{
	return state->tail + size <=
	       *(const volatile __u64 *)&state->head + (__u64)state->ring_pages * REPLAY_PAGE_SIZE;
}

SHARED bool ring_is_empty(const struct replay_state *state)
{
	return *(const volatile __u64 *)&state->head == *(const volatile __u64 *)&state->tail;
}

/* A timer cannot send. It calls the agent's thread, unless packets have done the work meanwhile. */
static int replay_alarm_fired(void *map, __u32 *slot, struct replay_alarm *alarm)
{
	const struct gate *gate = gate_of(*slot);
	nsec_t now = bpf_ktime_get_ns();
	struct replay_link link;

	__sync_lock_test_and_set(&alarm->due, NEVER);
	if (!gate || !find_replay_link(*slot, &link) || ring_is_empty(link.state))
		return 0;

	nsec_t due = link.state->head_due;
	struct replay_call call = {*slot, bpf_get_smp_processor_id(), gate->family};

	if (due <= now) {
		if (!__sync_lock_test_and_set(&alarm->has_called, true) &&
		    bpf_ringbuf_output(&replay_calls, &call, sizeof(call), BPF_RB_FORCE_WAKEUP))
			alarm->has_called = false;
	} else if (due < *(volatile nsec_t *)&alarm->due) {
		alarm->due = due;
		bpf_timer_start(&alarm->timer, due - now, 0);
	}
	return 0;
}

/* Makes the alarm fire at `due`, or sooner. */
SUBPROGRAM int replay_alarm_set(__u32 slot, nsec_t due, nsec_t now)
{
	struct replay_alarm *alarm = bpf_map_lookup_elem(&replay_alarms, &slot);

	if (!alarm || (alarm->due && alarm->due <= due))
		return 0;
	if (!alarm->due) {
		bpf_timer_init(&alarm->timer, &replay_alarms, CLOCK_MONOTONIC);
		bpf_timer_set_callback(&alarm->timer, replay_alarm_fired);
	}
	alarm->due = due;
	if (bpf_timer_start(&alarm->timer, later(due, now) - now, 0))
		alarm->due = 0;
	return 0;
}

/* The agent fills this in, and runs command_replay(). */
struct replay_command replay_command;

SEC("syscall")
int command_replay(void *unused)
{
	struct replay_command *command = &replay_command;
	struct replay_link link;

	if (!find_replay_link(command->slot, &link))
		return 0;

	__u64 flow = hash_flow(&command->flow, link.state->seed);
	struct ledger_bucket *bucket = tally_bucket(link, flow);
	const struct ledger_entry *entry = bucket ? ledger_find(bucket, flow) : NULL;

	if (link.state->stood_in < command->returned)
		link.state->stood_in = 0;
	command->exists = true;
	command->flow_replayed = entry ? entry->count : 0;
	command->state = *link.state;
	return 0;
}
