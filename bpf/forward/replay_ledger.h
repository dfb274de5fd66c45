/* Replay's use of the ledger. A copy on the LAN is a credit, which cancels one copy of ours. */
#pragma once

#include "forward/replay_memory.h"

#define CPU_CHANGE_WAIT (100 * USEC)
#define LAG_WEIGHT 16
/* With twice the lag, what we leave a router that has returned for its copy to reach us. */
#define GUARD_MIN (10 * USEC)

SHARED nsec_t guard_time(const struct replay_state *state, const struct gate *gate)
{
	return MIN(2 * state->lag + GUARD_MIN, gate->flow_watch_ns / 2);
}

/* What we have sent is entered under another fingerprint, to tell a double from a repair. */
SHARED __u64 as_sent(__u64 fingerprint)
{
	return fingerprint ^ 1;
}

SHARED bool other_sends(const struct replay_flow *flow, nsec_t now)
{
	return flow->other_seen && now < flow->other_seen + OVERLAP_PAUSE;
}

SHARED bool has_queued(const struct replay_state *state, const struct replay_flow *flow)
{
	return flow->queued_until > *(const volatile __u64 *)&state->head;
}

/* Each CPU may have a transmit queue of its own. When this one can send without overtaking. */
SHARED nsec_t way_clear_at(const struct replay_state *state)
{
	return state->run_cpu == bpf_get_smp_processor_id() ? 0
							    : state->run_ended + CPU_CHANGE_WAIT;
}

SHARED bool would_overtake(const struct replay_state *state, const struct replay_flow *flow,
			   nsec_t now)
{
	return has_queued(state, flow) ||
	       (now < state->thread_until && flow->queued_until > state->thread_start &&
		state->thread_cpu != bpf_get_smp_processor_id());
}

SHARED void claim_flow(struct replay_flow *flow, __u64 hash)
{
	if (flow->tag != (__u32)hash)
		flow->run = flow->matched = 0;
	flow->tag = hash;
}

SHARED nsec_t credits_stale_before(nsec_t now)
{
	return later(now, CREDIT_LIFETIME) - CREDIT_LIFETIME;
}

/* A stall must not pass for lag, so a sample counts for little more than the guard. */
SHARED void note_lag(struct replay_state *state, nsec_t sample)
{
	nsec_t lag = state->lag;

	state->lag = ((LAG_WEIGHT - 1) * lag + MIN(sample, 4 * lag + GUARD_MIN)) / LAG_WEIGHT;
}

/* Returns whether another router has sent this copy of ours. */
SUBPROGRAM int take_credit(__u32 slot, const struct record_facts *facts)
{
	struct replay_lock *lock = replay_lock_of(slot);
	struct replay_link link;

	if (!facts || !lock || !find_replay_link(slot, &link))
		return false;

	struct ledger_bucket *bucket = ledger_bucket(link, facts->fingerprint);
	struct replay_flow *flow = replay_flow_of(link, facts->flow);
	__u32 late = 0;

	if (!bucket)
		return false;
	bpf_spin_lock(&lock->lock);

	struct ledger_entry credit =
		ledger_take(bucket, facts->fingerprint, credits_stale_before(facts->arrival));

	if (credit.count) {
		claim_flow(flow, facts->flow);
		if (credit.time < flow->replayed)
			late = flow->run;
		if (credit.count == 1)
			flow->matched = credit.time;
		flow->run = 0;
		link.state->totals.late += late;
		note_lag(link.state, later(credit.time, facts->arrival) - facts->arrival);
	}
	bpf_spin_unlock(&lock->lock);
	if (late)
		count_many(KERNEL_REPLAY_LATE, late);
	return credit.count != 0;
}

/* Notes a copy that we send, unless that is of no interest. */
SUBPROGRAM int note_sent(__u32 slot, const struct record_facts *facts, nsec_t now)
{
	struct replay_lock *lock = replay_lock_of(slot);
	struct replay_link link;

	if (!facts || !lock || !find_replay_link(slot, &link))
		return 0;

	struct ledger_bucket *bucket = ledger_bucket(link, facts->fingerprint);

	if (!bucket || !other_sends(replay_flow_of(link, facts->flow), now))
		return 0;
	bpf_spin_lock(&lock->lock);
	ledger_enter(bucket, as_sent(facts->fingerprint), now, NEVER);
	bpf_spin_unlock(&lock->lock);
	return 0;
}

SUBPROGRAM int note_replayed(__u32 slot, __u64 hash, nsec_t now)
{
	struct replay_lock *lock = replay_lock_of(slot);
	struct replay_link link;

	if (!lock || !find_replay_link(slot, &link))
		return 0;

	struct ledger_bucket *bucket = tally_bucket(link, hash);
	struct replay_flow *flow = replay_flow_of(link, hash);

	if (!bucket)
		return 0;
	count(KERNEL_REPLAYED);
	bpf_spin_lock(&lock->lock);
	claim_flow(flow, hash);
	flow->run++;
	flow->replayed = now;
	link.state->totals.replayed++;
	ledger_enter(bucket, hash, now, 0);
	bpf_spin_unlock(&lock->lock);
	return 0;
}

/*
 * Credits for identical datagrams share an entry, so one that our feed lost would never expire. It
 * is void once a later copy has matched, and nothing of ours waits.
 */
SHARED nsec_t void_before(const struct replay_state *state, const struct replay_flow *flow,
			  __u64 hash, nsec_t now)
{
	return later(credits_stale_before(now),
		     flow->tag == (__u32)hash && !has_queued(state, flow) ? flow->matched : 0);
}

/*
 * Enters another router's copy. Returns whether it doubles one that we have sent. `is_wanted`: the
 * flow has this output. If not, it may get it while our copy is on its way; but nothing uses the
 * credits up, so identical datagrams get none.
 */
SUBPROGRAM int enter_credit(__u32 slot, const struct piece *piece, nsec_t now, __u32 is_wanted)
{
	struct replay_lock *lock = replay_lock_of(slot);
	struct replay_link link;

	if (!piece || !lock || !find_replay_link(slot, &link))
		return false;

	__u64 fingerprint = piece->fingerprint;
	struct ledger_bucket *bucket = ledger_bucket(link, fingerprint);
	struct replay_flow *flow = replay_flow_of(link, piece->seed);
	struct ledger_entry *entry;
	nsec_t displaced = 0;

	if (!bucket)
		return false;
	bpf_spin_lock(&lock->lock);

	__u32 doubles = ledger_take(bucket, as_sent(fingerprint), credits_stale_before(now)).count;

	flow->other_seen = now;
	if (!is_wanted && (entry = ledger_find(bucket, fingerprint)))
		entry->count = 0;
	else
		displaced = ledger_enter(bucket, fingerprint, now,
					 void_before(link.state, flow, piece->seed, now));
	bpf_spin_unlock(&lock->lock);

	const struct gate *gate = gate_of(slot);

	if (gate && displaced && now < displaced + gate->flow_watch_ns)
		count(KERNEL_REPLAY_LEDGER_FULL);
	return doubles != 0;
}
