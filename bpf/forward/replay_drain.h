/*
 * Takes records out of a link's ring, in order: cancels them, or sends them when they are due. A
 * program cannot make a frame, so a later packet's skb carries them, or one from the agent's
 * thread.
 */
#pragma once

#include "forward/replay_ledger.h"

#define DRAIN_STEPS 32
#define DRAIN_SENDS 16
/* While records queue, packets keep coming to carry them. The thread gives those a head start. */
#define THREAD_PATIENCE (200 * USEC)
/* After a planned change, the last forwarder's copies came before its Hello, or just after. */
#define HANDOVER_WAIT MSEC
#define HIDDEN_POLL (10 * MSEC)
/* What has waited this long for a frozen agent is of no use any more. */
#define RECORD_LIFETIME (10 * SEC_NS)

struct ring_drain {
	nsec_t now;
	nsec_t due; /* of the head, once the drain has stopped there */
	__u32 slot;
	__u16 sends;   /* that the skb may still make */
	__u16 is_last; /* the head is the only record */
};

SHARED nsec_t record_deadline(const struct record_facts *facts, const struct gate *gate)
{
	__u32 group_dr = facts->group_dr;

	if (group_dr == RECORD_GATE_NONE)
		return NEVER;
	if (group_dr == RECORD_GATE_OWN || !gate->candidates)
		return gate->closed_until;
	return gate->candidate_closed_until[opaque(group_dr) % BALANCE_CANDIDATES_MAX];
}

/* Whether a record is not to be sent, though no copy has cancelled it. */
SHARED bool is_needless(const struct record_facts *facts, const struct replay_state *state,
			const struct gate *gate, nsec_t now)
{
	nsec_t ends = facts->arrival + facts->wait, deadline = record_deadline(facts, gate);

	if (facts->kind == RECORD_SILENT)
		return now >= ends;
	/* The DR has lived on, or has handed over. */
	return facts->kind == RECORD_HIDDEN && (state->shown_until > state->head ||
						deadline > ends || (deadline < ends && now < ends));
}

/* The delay shrinks by half of the time between two arrivals, which doubles their rate. */
SHARED nsec_t record_delay(const struct record_facts *facts, const struct replay_state *state,
			   const struct gate *gate, nsec_t now)
{
	nsec_t gained = (later(facts->arrival, state->last_arrival) - state->last_arrival) / 2;
	nsec_t wait = facts->wait;

	if (facts->kind == RECORD_HELD && gate_open(gate, record_deadline(facts, gate), now))
		wait = MIN(wait / 2, HANDOVER_WAIT + guard_time(state, gate));
	return later(wait, later(state->delay, gained) - gained);
}

/* Without a thread, records wait for the next packet, and that is no delay to make up for. */
SHARED void note_pace(struct replay_state *state, const struct gate *gate, nsec_t arrival,
		      nsec_t delay, nsec_t now)
{
	if (now < gate->lease_until && now > arrival + delay + MSEC)
		delay = now - arrival - MSEC;
	state->delay = delay;
	state->last_arrival = arrival;
}

SHARED bool send_record(struct __sk_buff *skb, const struct replay_record *record,
			const struct gate *gate)
{
	__u64 length = opaque(record->facts.length);

	return length <= PACKET_MAX &&
	       !bpf_skb_change_tail(skb, ETHERNET_HEADER_SIZE + length, 0) &&
	       !bpf_skb_store_bytes(skb, 0, record->ethernet, ETHERNET_HEADER_SIZE + length, 0) &&
	       !bpf_clone_redirect(skb, gate->ifindex, 0);
}

/* Returns whether the record at the head, which has no credit, is done with. */
SUBPROGRAM int settle_record(struct __sk_buff *skb, struct ring_drain *drain,
			     const struct replay_record *record)
{
	const struct gate *gate = drain ? gate_of(drain->slot) : NULL;
	const struct gate *lan = gate && record ? gate_of(record->facts.lan) : NULL;
	struct replay_link link;

	if (!lan || !find_replay_link(drain->slot, &link))
		return false;

	const struct record_facts *facts = &record->facts;
	nsec_t now = drain->now;

	if (is_needless(facts, link.state, lan, now))
		return true;

	nsec_t delay = record_delay(facts, link.state, lan, now);

	if (now >= facts->arrival + facts->wait + RECORD_LIFETIME) {
		count(KERNEL_REPLAY_EXPIRED);
		return true;
	}
	drain->due = later(facts->arrival + delay, way_clear_at(link.state));
	if (now < drain->due || !drain->sends) {
		if (facts->kind == RECORD_HIDDEN)
			drain->due = earlier(drain->due, now + HIDDEN_POLL);
		return false;
	}
	drain->sends--;
	note_pace(link.state, gate, facts->arrival, delay, now);
	note_sent(drain->slot, facts, now);
	if (gate->flags & GATE_NO_CARRIER) {
		count(KERNEL_DROP_OUTPUT_DOWN);
	} else if (!send_record(skb, record, gate)) {
		count(KERNEL_DROP_SEND_FAILED);
	} else {
		count(KERNEL_FORWARDED_TC);
		if (facts->kind != RECORD_QUEUED)
			note_replayed(drain->slot, facts->flow, now);
	}
	return true;
}

/* Returns whether the head has moved. It moves last, so that no packet overtakes the record. */
SUBPROGRAM int drain_step(struct __sk_buff *skb, struct ring_drain *drain)
{
	struct replay_link link;

	if (!drain || !find_replay_link(drain->slot, &link))
		return false;

	struct replay_state *state = link.state;
	__u64 head = state->head, seal = head ^ state->seed;
	struct replay_record *record = record_at(link, head);

	drain->due = 0;
	/* The atomic read keeps the reads of the record behind it. */
	if (!record || ring_is_empty(state) ||
	    __sync_val_compare_and_swap(&record->seal, seal, seal) != seal)
		return false;

	__u64 next = position_after(head, record->facts.length);

	drain->is_last = next == state->tail;
	if (!take_credit(drain->slot, &record->facts) && !settle_record(skb, drain, record))
		return false;
	__sync_lock_test_and_set(&state->head, next);
	drain->due = 0;
	return true;
}

/* The skb is changed only if it may make `sends`. Returns whether more is due. */
SUBPROGRAM int drain_ring(struct __sk_buff *skb, __u32 slot, nsec_t now, __u32 sends)
{
	struct ring_drain drain = {.now = now, .slot = slot, .sends = sends};
	struct replay_link link;

	if (!find_replay_link(slot, &link) || ring_is_empty(link.state))
		return false;
	if (!__sync_val_compare_and_swap(&link.state->is_draining, false, true)) {
		for (int i = 0; i < DRAIN_STEPS && drain_step(skb, &drain); i++)
			continue;
		if (drain.sends != sends) {
			link.state->run_cpu = bpf_get_smp_processor_id();
			link.state->run_ended = bpf_ktime_get_ns();
		}
		link.state->head_due = drain.due;
		__sync_lock_test_and_set(&link.state->is_draining, false);
	}
	if (ring_is_empty(link.state))
		return false;
	replay_alarm_set(slot, later(drain.due, now) + (drain.is_last ? 0 : THREAD_PATIENCE), now);
	return drain.due && drain.due <= now;
}

/* The agent's thread runs this on a frame of the link's family, with the slot in its mark. */
SEC("tc")
int carry_records(struct __sk_buff *skb)
{
	__u32 slot = skb->mark;
	struct replay_alarm *alarm = bpf_map_lookup_elem(&replay_alarms, &slot);
	nsec_t now = bpf_ktime_get_ns();
	struct replay_link link;

	if (alarm)
		__sync_lock_test_and_set(&alarm->has_called, false);
	if (!find_replay_link(slot, &link))
		return false;
	skb->mark = 0;
	if (now >= link.state->thread_until)
		link.state->thread_start = link.state->head;
	link.state->thread_cpu = bpf_get_smp_processor_id();
	link.state->thread_until = NEVER;

	int is_due = drain_ring(skb, slot, now, DRAIN_SENDS);

	link.state->thread_until = link.state->run_ended + CPU_CHANGE_WAIT;
	return is_due;
}
