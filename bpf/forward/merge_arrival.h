/* A packet of a merged flow comes in: it goes on, is dropped, or is held. */
#pragma once

#include "forward/merge_identify.h"
#include "forward/merge_path.h"
#include "forward/merge_twin.h"

SHARED void begin_piece(struct merge_job *work, struct merge *merge,
			const struct data_packet *packet, __u32 index)
{
	__u32 path = work->path;
	const struct merge_settings *settings = &merge->settings;
	/* With a twin the port's place stands for the port, as the two may differ. */
	__u32 port = settings->has_twin ? work->port : packet->ports;

	work->piece = (struct piece){.mtu = PACKET_MAX};
	work->piece.seed = hash_step(settings->seed, port);
	work->piece.index = index;
	work->piece.length = packet->length;
	work->copy = (struct merge_copy){0};
	work->copy.skew = settings->skew;
	work->copy.is_muted = is_less(packet->now, path_of(merge, path)->muted_until);
	work->copy.facts.path = path;
	/* The segments of one packet keep their order by their times. */
	work->copy.facts.arrival = packet->now + index;
}

/* Writes the piece in this CPU's copy at its position, and links the record before it to it. */
SUBPROGRAM int hold_copy(const struct data_packet *packet)
{
	struct merge_job *work = only_value(&merge_jobs);
	struct packet_copy *copy = packet_copy();
	const struct merge_pool *pool;

	if (!work || !copy)
		return 0;
	finish_checksum(packet, work->piece.length);

	struct held_record *record = held_at(work->position, &pool);

	if (!record)
		return 0;
	record->next = 0;
	record->facts = work->copy.facts;
	fill_from_copy(record->ip, copy, work->piece.length);
	__sync_lock_test_and_set(&record->seal, work->position ^ pool->seed);
	if (work->previous && (record = held_at(work->previous, &pool)))
		record->next = work->position;
	return 0;
}

/* Under the lock. */
SHARED void queue_copy(struct merge_job *work, struct merge_pool *pool, struct port_path *path)
{
	work->previous = path->queue_tail;
	work->position = path->queue_tail = pool->tail;
	pool->tail += held_size(work->piece.length);
	if (!work->previous)
		path->queue_head = work->position;
}

SHARED void count_fate(struct merge *merge, const struct merge_job *work, enum copy_fate fate)
{
	const struct merge_copy *copy = &work->copy;
	struct merge_path *path = path_of(merge, copy->facts.path);

	path->packets++;
	if (fate == COPY_LATE)
		path->late++;
	if (fate != COPY_FIRST) {
		count(fate == COPY_LATE ? KERNEL_MERGE_LATE : KERNEL_MERGE_CANCELLED);
		return;
	}
	merge->leader = copy->facts.path;
	if (copy->displaces)
		count(KERNEL_MERGE_LEDGER_FULL);
	if (paths_are_apart(port_of(merge, work), copy->facts.arrival, copy->skew)) {
		merge->unmatched++;
		count(KERNEL_MERGE_UNMATCHED);
	}
}

#define COPY_UNFIT (-1)

/* For the piece that has been identified. Returns its enum copy_fate, or COPY_UNFIT. */
SUBPROGRAM int enter_piece(struct merge *merge)
{
	struct merge_job *work = only_value(&merge_jobs);

	if (!work || !merge)
		return COPY_UNFIT;

	const struct merge_settings *settings = &merge->settings;
	struct held_facts *facts = &work->copy.facts;
	struct merge_port *port = port_of(merge, work);
	__u32 number = settings->pool;
	struct merge_pool *pool = pool_at(number);
	struct merge_bucket *bucket = pool ? pool_bucket(number, pool, facts->fingerprint) : NULL;

	if (!bucket)
		return COPY_UNFIT;
	facts->length = work->piece.length;
	bpf_spin_lock(&pool->lock);

	enum copy_fate fate = judge_copy(port, bucket, &work->copy);

	if (settings->has_twin && settings->by == MERGE_BY_RTP && fate <= COPY_SECOND)
		facts->ssrc = choose_ssrc(port, facts->path, facts->own_ssrc, fate == COPY_FIRST,
					  settings->prefers_first_ssrc);
	if (fate == COPY_FIRST && work->is_queued)
		queue_copy(work, pool, port_path(port, facts->path));
	bpf_spin_unlock(&pool->lock);
	count_fate(merge, work, fate);
	return fate;
}

/* Returns whether the twin has outputs of its own. If not, its packet is counted here. */
SUBPROGRAM int accept_twin(const struct data_packet *arrived)
{
	struct merge_job *work = only_value(&merge_jobs);

	if (!work || !arrived)
		return false;

	/* Linux 6.1 takes no key from a function's argument. */
	struct data_packet *packet = &work->arrived.packet;

	*packet = *arrived;

	struct flow_entry *flow = lookup_flow(&packet->key);

	if (!flow || flow->route.first_output != NO_LINK || flow->route.registers)
		return flow != NULL;
	suspend_line(line_at(packet->line), flow);
	cache_resume(packet, flow, false);
	flow->packets++;
	flow->last_packet = packet->now;
	return false;
}

/* The agent's thread has made the skb, only to carry records. */
SHARED int begin_carrying(struct merge *merge, struct merge_job *work, struct tc_job *job)
{
	nsec_t due;

	work->port = find_due_port(merge, &due);
	work->arrived = *job;
	return VERDICT_MERGE;
}

/* Returns its enum copy_fate, or COPY_UNFIT. */
SHARED int merge_piece(struct __sk_buff *skb, struct merge *merge, struct merge_job *work,
		       const struct data_packet *packet, __u32 index)
{
	begin_piece(work, merge, packet, index);

	int fate = identify_piece(skb, merge, work, packet) ? enter_piece(merge) : COPY_UNFIT;

	if (fate == COPY_FIRST && work->is_queued)
		hold_copy(packet);
	return fate;
}

/* Likewise. The segments of a GSO packet are left to merge_segments(). */
SHARED int merge_packet(struct __sk_buff *skb, struct merge *merge, struct merge_job *work,
			const struct tc_job *job, __u32 path)
{
	const struct data_packet *packet = &job->packet;
	__u32 pieces = count_pieces(packet, PACKET_MAX);
	int place = find_merge_port(merge, packet, path);

	work->is_queued = false;
	if (place == NO_PORT || !pieces || pieces > PIECES_MAX || merge->settings.pool == NO_POOL)
		return COPY_UNFIT;
	work->port = place;
	work->path = path;

	struct merge_port *port = port_of(merge, work);

	if (!path)
		port->source_port = be16(be32(packet->ports) >> 16);
	/* A packet that is needed as it came cannot be renamed on the spot. */
	work->is_queued = merge->settings.keeps_order || packet->segment_size ||
			  port_holds_any(port) || port->draining_since ||
			  (merge->settings.has_twin && (job->keeps || work->serves_twin));
	verifier_checkpoint();
	if (!packet->segment_size)
		return merge_piece(skb, merge, work, packet, 0);
	work->segments = pieces;
	return COPY_FIRST;
}

SUBPROGRAM int merge_segment(struct __sk_buff *skb, __u32 index)
{
	struct merge_job *work = only_value(&merge_jobs);
	struct merge *merge = work ? find_merge(&work->flow) : NULL;

	if (merge && merge_piece(skb, merge, work, &work->arrived.packet, index) == COPY_UNFIT)
		count(KERNEL_MERGE_UNFIT);
	return 0;
}

/* Of a GSO packet, once tc_forward() has returned. */
SUBPROGRAM int merge_segments(struct __sk_buff *skb)
{
	const struct merge_job *work = only_value(&merge_jobs);

	for (__u32 i = 0; work && i < PIECES_MAX && i < *(const volatile __u8 *)&work->segments;
	     i++)
		merge_segment(skb, i);
	return 0;
}

/* Returns the verdict on a packet that has been merged. */
SHARED int conclude_arrival(struct __sk_buff *skb, struct merge *merge, struct merge_job *work,
			    struct tc_job *job, int fate)
{
	if (work->serves_twin || work->segments ||
	    (work->is_queued && port_holds_any(port_of(merge, work)))) {
		work->arrived = *job;
		return VERDICT_MERGE;
	}
	if (fate != COPY_FIRST || work->is_queued)
		return job->keeps ? TC_ACT_UNSPEC : TC_ACT_SHOT;
	if (needs_renaming(merge, &work->copy.facts) &&
	    !rename_copy(skb, job, merge, &work->copy.facts)) {
		count(KERNEL_DROP_SEND_FAILED);
		return TC_ACT_SHOT;
	}
	job->is_merged = true;
	return VERDICT_GO_ON;
}

/* `role` is an enum merge_role. Returns VERDICT_GO_ON, VERDICT_MERGE or the verdict. */
SUBPROGRAM int merge_arrival(struct __sk_buff *skb, struct tc_job *job, __u32 role)
{
	struct merge_job *work = only_value(&merge_jobs);

	if (!job || !work)
		return VERDICT_GO_ON;

	struct data_packet *packet = &job->packet;

	work->flow = packet->key;

	const struct flow_key *first =
		role == MERGE_ROLE_TWIN ? bpf_map_lookup_elem(&merge_twins, &work->flow) : NULL;

	if (first)
		work->flow = *first;
	work->serves_twin = work->is_draining = work->is_spoilt = false;
	work->segments = 0;

	struct merge *merge = find_merge(&work->flow);

	if (!merge)
		return VERDICT_GO_ON;
	use_exact_time(packet);
	if (skb->ifindex == RECORD_SENDER_IFINDEX)
		return begin_carrying(merge, work, job);

	int path = opaque(find_path(merge, job, skb->ifindex, role));

	if (path < 0)
		return VERDICT_GO_ON;
	if (merge->seed != merge->settings.seed && merge->settings.pool != NO_POOL)
		start_ledger(merge);
	/* A copy that ends here must not cancel one that could travel on. */
	if (packet->ttl <= 1)
		return VERDICT_GO_ON;
	note_arrival(merge, path, packet->now);
	job->keeps = stack_may_want(skb, packet, path_of(merge, path)->input - 1,
				    &path_of(merge, path)->listener);
	if (role == MERGE_ROLE_TWIN)
		work->serves_twin = accept_twin(packet);
	verifier_checkpoint();

	int fate = merge_packet(skb, merge, work, job, path);

	verifier_checkpoint();
	if (fate == COPY_UNFIT && admits_unfit(merge, path, packet->now)) {
		job->is_merged = true;
		return VERDICT_GO_ON;
	}
	return conclude_arrival(skb, merge, work, job, fate);
}
