/* The neighbour tables in the kernel: their lock, their alarm, and the agent's commands. */
#pragma once

#include "events.h"
#include "table_command.h"

#define ALARM_RETRY MSEC

/*
 * Wakes the agent when a neighbour's BFD runs out; the gate does not wait for it. A steady packet
 * leaves the timer alone: when it fires early, it only sets itself again.
 */
struct alarm {
	struct bpf_timer timer;
	nsec_t due;
};

ARRAY_MAP(alarms, BPF_MAP_TYPE_ARRAY, struct alarm, 1);

SHARED bool report_table_change(__u32 slot)
{
	struct event_header header = {.type = EVENT_TABLE_CHANGED, .slot = slot};

	return event_send(&urgent_events, &header, 0);
}

/* Reports what has expired, and returns when to look again. */
SHARED nsec_t review_expiries(__u32 slot, nsec_t now)
{
	struct neighbor_table *table = table_of(slot);
	bool expired;

	if (!table)
		return NEVER;
	bpf_spin_lock(&table->lock);
	nsec_t next = table_next_bfd_expiry(table, now, &expired);
	bpf_spin_unlock(&table->lock);
	return expired && !report_table_change(slot) ? now + ALARM_RETRY : next;
}

static int alarm_fired(void *map, __u32 *slot, struct alarm *alarm)
{
	nsec_t now = bpf_ktime_get_ns();

	alarm->due = NEVER; /* from here on, a packet on another CPU sets the timer itself */

	nsec_t next = review_expiries(*slot, now);

	if (next < *(volatile nsec_t *)&alarm->due) {
		alarm->due = next;
		bpf_timer_start(&alarm->timer, next - now, 0);
	}
	return 0;
}

/* Makes the alarm fire at `due`, or sooner. */
SUBPROGRAM int alarm_set(__u32 slot, nsec_t due, nsec_t now)
{
	struct alarm *alarm = bpf_map_lookup_elem(&alarms, &slot);

	if (!alarm || due == NEVER || (alarm->due && alarm->due <= due))
		return 0;
	if (!alarm->due) {
		bpf_timer_init(&alarm->timer, &alarms, CLOCK_MONOTONIC);
		bpf_timer_set_callback(&alarm->timer, alarm_fired);
	}
	alarm->due = due;
	bpf_timer_start(&alarm->timer, later(due, now) - now, 0);
	return 0;
}

/* The agent writes this, and then runs table_command() through BPF_PROG_RUN. */
struct table_command command;

/* A frame that comes with the command leaves on the link. TABLE_UNKNOWN: it may not have left. */
SEC("tc")
int table_command(struct __sk_buff *skb)
{
	__u32 slot = command.slot;
	struct neighbor_table *table = table_of(slot);
	struct gate *gate = gate_of(slot);
	nsec_t now = bpf_ktime_get_ns();
	bool expired;

	if (!table || !gate)
		return TABLE_UNKNOWN;
	bpf_spin_lock(&table->lock);
	enum table_result result = table_on_command(table, gate, &command, now);
	nsec_t next = table_next_bfd_expiry(table, now, &expired);
	bpf_spin_unlock(&table->lock);
	alarm_set(slot, next, now);
	if (skb->len <= ETHERNET_HEADER_SIZE)
		return result;
	skb->priority = TC_PRIO_CONTROL;
	return bpf_clone_redirect(skb, gate->ifindex, 0) ? TABLE_UNKNOWN : result;
}
