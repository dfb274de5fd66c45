/*
 * The rest of a packet's job at TC, where its flow is merged and holds records. The skb carries
 * those that are due, and each is forwarded as if it had just come in.
 */
#pragma once

#include "forward/merge_arrival.h"
#include "forward/merge_queue.h"

#define MERGE_SENDS 32

enum carried {
	CARRIED_NOTHING, /* more is not due */
	CARRIED_RECORD,
	CARRIED_IN_VAIN,
};

SHARED bool load_record(struct __sk_buff *skb, struct merge_job *work,
			const struct held_record *record)
{
	const struct data_packet *packet = &work->arrived.packet;
	__u64 last = opaque(record->facts.length - 1);

	if (!work->is_spoilt) {
		work->is_spoilt = true;
		if (!blank_skb(skb, packet))
			return false;
	}
	return last < PACKET_MAX && !bpf_skb_change_tail(skb, packet->ip_offset + last + 1, 0) &&
	       !bpf_skb_store_bytes(skb, packet->ip_offset, record->ip, last + 1, 0);
}

/* Puts the path's head into the skb, and takes it off its queue. Returns an enum carried. */
SUBPROGRAM int carry_head(struct __sk_buff *skb, struct merge *merge, __u32 number)
{
	struct merge_job *work = only_value(&merge_jobs);

	if (!merge || !work)
		return CARRIED_NOTHING;

	struct merge_port *port = port_of(merge, work);
	struct port_path *path = port_path(port, number);
	const struct queue_head *head = &work->heads[opaque(number) % MERGE_PATHS];
	const struct merge_pool *pool;
	const struct held_record *record = held_at(path->queue_head, &pool);
	nsec_t now = work->arrived.packet.now;

	if (!record || !pop_record(merge, path, record->next, false))
		return CARRIED_NOTHING;
	work->sends--;
	work->copy.facts = head->facts;
	note_released(port, &head->facts, head->due <= now ? head->delay : 0, merge->settings.skew,
		      merge->settings.field.width);
	verifier_checkpoint();
	if (now >= head->facts.arrival + RECORD_LIFETIME) {
		count(KERNEL_MERGE_EXPIRED);
		return CARRIED_IN_VAIN;
	}
	if (load_record(skb, work, record))
		return CARRIED_RECORD;
	count(KERNEL_DROP_SEND_FAILED);
	return CARRIED_IN_VAIN;
}

/* Readies the job for the record in the skb. Returns whether it can be forwarded. */
SUBPROGRAM int start_record_job(struct __sk_buff *skb, struct tc_job *job, struct merge *merge)
{
	const struct merge_job *work = only_value(&merge_jobs);

	if (!job || !merge || !work)
		return false;
	*job = (struct tc_job){.waiting = NO_LINK};

	const struct frame_head *head = tc_parse(skb, &job->packet, ETHERNET_HEADER_SIZE);

	if (!head)
		return false;
	copy_head(&job->original, head);
	verifier_checkpoint();
	return !needs_renaming(merge, &work->copy.facts) ||
	       rename_copy(skb, job, merge, &work->copy.facts);
}

/* If the stack is to get the packet and it cannot be kept, the agent's thread must do the work. */
SHARED void begin_drain(struct __sk_buff *skb, struct merge_job *work)
{
	const struct data_packet *packet = &work->arrived.packet;
	struct packet_copy *copy = packet_copy();

	work->is_draining = true;
	work->sends = MERGE_SENDS;
	if (work->arrived.keeps && !(copy && save_packet(skb, packet, copy) &&
				     fill_from_copy(work->saved.bytes, copy, packet->length)))
		work->sends = 0;
}

/* Returns an enum carried. */
SUBPROGRAM int carry_next(struct __sk_buff *skb, struct tc_job *job)
{
	struct merge_job *work = only_value(&merge_jobs);
	struct merge *merge = work ? find_merge(&work->flow) : NULL;

	if (!merge)
		return CARRIED_NOTHING;

	/* Past the times of the packet's segments. */
	nsec_t now = work->arrived.packet.now += PIECES_MAX;

	if (!work->is_draining) {
		if (!port_holds_any(port_of(merge, work)) ||
		    !claim_drain(port_of(merge, work), now))
			return CARRIED_NOTHING;
		begin_drain(skb, work);
	}
	verifier_checkpoint();

	int path = choose_head(merge, now);
	int carried = path < 0 ? CARRIED_NOTHING : carry_head(skb, merge, path);

	return carried == CARRIED_RECORD && !start_record_job(skb, job, merge) ? CARRIED_IN_VAIN
									       : carried;
}

/* Returns the verdict. */
SUBPROGRAM int end_carrying(struct __sk_buff *skb)
{
	struct merge_job *work = only_value(&merge_jobs);
	struct merge *merge = work ? find_merge(&work->flow) : NULL;

	if (!merge)
		return TC_ACT_SHOT;

	struct merge_port *port = port_of(merge, work);
	nsec_t now = work->arrived.packet.now, due = port->due;

	if (work->is_spoilt) {
		port->run_cpu = bpf_get_smp_processor_id();
		port->run_ended = bpf_ktime_get_ns();
	}
	if (work->is_draining)
		__sync_lock_test_and_set(&port->draining_since, 0);
	if (skb->ifindex == RECORD_SENDER_IFINDEX)
		find_due_port(merge, &due);
	else if (port_holds_any(port))
		due = (port->has_news ? now : later(due, now)) + THREAD_PATIENCE;
	else
		due = NEVER;
	if (due != NEVER)
		merge_alarm_set(due, now);
	verifier_checkpoint();
	return work->arrived.keeps && (!work->is_spoilt ||
				       restore_packet(skb, &work->arrived, &work->saved))
		       ? TC_ACT_UNSPEC
		       : TC_ACT_SHOT;
}

/* Forwards the twin to its own outputs, or one record. VERDICT_GO_ON: nothing is left. */
SUBPROGRAM int merge_step(struct __sk_buff *skb)
{
	struct merge_job *work = only_value(&merge_jobs);
	struct tc_replay_job *replay = only_value(&replay_jobs);

	if (!work || !replay)
		return VERDICT_GO_ON;

	struct tc_job *job = &replay->job;
	int carried = CARRIED_RECORD;

	if (work->serves_twin)
		*job = work->arrived;
	else
		carried = carry_next(skb, job);
	work->serves_twin = false;
	if (carried != CARRIED_RECORD)
		return carried == CARRIED_NOTHING ? VERDICT_GO_ON : VERDICT_MERGE;
	job->is_merged = job->keeps = true;

	struct flow_entry *flow = find_uncached_flow(&job->packet);

	if (!flow)
		return VERDICT_MERGE;

	struct flow_route route = read_route(flow);
	struct input_link input;

	find_input(&job->packet, flow, route, 0, &input);
	if (!input.gate)
		return VERDICT_MERGE;
	return tc_leave_to_monitor(job, tc_replicate(skb, job, flow, route, input));
}

/* Inlined, since replay needs all the depth of calls that is left. Returns the verdict. */
SHARED int tc_merge(struct __sk_buff *skb)
{
	merge_segments(skb);
	for (int i = 0; i < MERGE_SENDS + 2; i++) {
		int outcome = tc_monitor(skb, merge_step(skb));

		if (outcome == VERDICT_GO_ON)
			break;
		if (outcome == VERDICT_REPLAY)
			tc_replay(skb);
	}
	return end_carrying(skb);
}
