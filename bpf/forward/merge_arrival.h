/* A packet of a merged flow comes in: it goes on, is dropped, or is held. */
#pragma once

#include "forward/merge_twin.h"

#define NO_PORT (-1)
#define PORT_LIFETIME (60 * SEC_NS)
/* A flow's `last_packet` may be a jiffy old. */
#define JIFFY_MAX (10 * MSEC)
#define NUMBERED_BYTES (HEADERS_MAX + SEQUENCE_EXTENT_MAX)

SHARED struct merge_path *path_of(struct merge *merge, __u32 path)
{
	return &merge->paths[opaque(path) % MERGE_PATHS];
}

SHARED bool comes_by(const struct merge *merge, __u32 path, const struct tc_job *job, __u32 ifindex)
{
	const struct gate *gate = gate_of(merge->settings.inputs[path]);

	return gate && gate->ifindex == ifindex && !head_is_from(&job->original.head, gate);
}

/* Negative if it is neither's. */
SHARED int find_path(const struct merge *merge, const struct tc_job *job, __u32 ifindex, __u32 role)
{
	if (role == MERGE_ROLE_FLOW && comes_by(merge, 0, job, ifindex))
		return 0;
	if ((role == MERGE_ROLE_TWIN || !merge->settings.has_twin) &&
	    comes_by(merge, 1, job, ifindex))
		return 1;
	return -1;
}

/* The ledger is new. Only the path that has fed the flow so far is sure to bring nothing twice. */
SUBPROGRAM int start_ledger(struct merge *merge)
{
	const struct merge_job *work = only_value(&merge_jobs);

	if (!merge || !work)
		return 0;

	const struct flow_key *key = &work->flow;
	struct flow_entry *flow = lookup_flow(key);
	const struct flow_entry *shared = lookup_flow(&(struct flow_key){.group = key->group});

	update_statistics(key, flow);

	nsec_t last = later(flow ? flow->last_packet : 0, shared ? shared->last_packet : 0);

	path_of(merge, merge->leader ^ 1)->muted_until = last + JIFFY_MAX + merge->settings.skew;
	merge->seed = merge->settings.seed;
	return 0;
}

SHARED void note_arrival(struct merge *merge, __u32 number, nsec_t now)
{
	struct merge_path *path = path_of(merge, number);
	__u32 input = merge->settings.inputs[opaque(number) % MERGE_PATHS] + 1;

	/* The credits of the link that it replaces cancel none of its copies. */
	if (path->input != input) {
		path->muted_until =
			later(path->muted_until, path->last_packet + merge->settings.skew);
		path->input = input;
	}
	path->last_packet = now;
}

SHARED __u32 port_name(const struct merge_settings *settings, __be16 port, bool is_twin)
{
	__u64 first = port;

	for (int i = 0; is_twin && i < MERGE_PORTS; i++)
		first = pick(is_zero(settings->ports[i].second ^ port), settings->ports[i].first,
			     first);
	return PORT_IN_USE | first;
}

/* Takes a free place, or one that has long been idle. Two CPUs come to the same. */
SUBPROGRAM int claim_merge_port(struct merge *merge, __u32 name, nsec_t now)
{
	for (int i = 0; merge && i < MERGE_PORTS; i++) {
		struct merge_port *port = &merge->ports[i];
		__u32 old = *(volatile __u32 *)&port->name;
		nsec_t used = later(port->paths[0].last_packet, port->paths[1].last_packet);

		if (old != name && (!old || (used && now > used + PORT_LIFETIME)))
			__sync_val_compare_and_swap(&port->name, old, name);
		if (*(volatile __u32 *)&port->name == name)
			return i;
	}
	return NO_PORT;
}

/* The place of the state for the packet's port, or NO_PORT. Without numbers one serves them all. */
SUBPROGRAM int find_merge_port(struct merge *merge, const struct data_packet *packet, __u32 path)
{
	if (!merge || !packet)
		return NO_PORT;

	const struct merge_settings *settings = &merge->settings;

	if (!settings->has_twin && settings->by == MERGE_BY_PAYLOAD)
		return 0;
	if (settings->has_twin && packet->transport != TRANSPORT_UDP)
		return NO_PORT;

	__u32 name =
		port_name(settings, destination_port(packet), path && settings->ports[0].second);

	for (int i = 0; i < MERGE_PORTS; i++)
		if (merge->ports[i].name == name)
			return i;

	int place = claim_merge_port(merge, name, packet->now);

	return place == NO_PORT && !settings->has_twin ? 0 : place;
}

/* Returns whether the piece has a number. Unless it is to be queued, only its start is copied. */
SUBPROGRAM int fingerprint_number(struct __sk_buff *skb, const struct merge *merge,
				  const struct data_packet *packet)
{
	struct merge_job *work = only_value(&merge_jobs);
	struct packet_copy *copy = packet_copy();

	if (!work || !copy || !merge || !packet || packet->transport != TRANSPORT_UDP ||
	    !(work->is_queued || copy_from_skb(skb, packet->ip_offset, copy->bytes,
					       MIN(packet->length, NUMBERED_BYTES))))
		return false;

	const struct merge_settings *settings = &merge->settings;
	struct held_facts *facts = &work->copy.facts;
	const __u8 *udp = &copy->bytes[packet->header_size], *payload = udp + UDP_HEADER_SIZE;
	const __u8 *end = copy->bytes + sizeof(copy->bytes);
	__u32 size = work->piece.length - packet->header_size - UDP_HEADER_SIZE;

	if (settings->by == MERGE_BY_RTP && rtp_read(payload, end, size, &(__u32){0}) != RTP_DATA)
		return false;

	enum sequence_kind kind = sequence_read(&settings->field, udp, end, size, &facts->sequence);
	/* A heartbeat bears the number of the next data, and RTP's wraps within the window. */
	__u64 detail = kind;

	if (kind == SEQUENCE_ABSENT || kind == SEQUENCE_UNNUMBERED)
		return false;
	if (settings->by == MERGE_BY_RTP) {
		detail = *(const __u32 *)(payload + 4);
		facts->ssrc = facts->own_ssrc = *(const __u32 *)(payload + RTP_SSRC_OFFSET);
	}
	facts->is_numbered = true;
	facts->fingerprint = hash_step(
		hash_step(hash_step(work->piece.seed, facts->sequence.number), detail), 0);
	return true;
}

/* Of the piece in this CPU's copy. A twin has ports of its own. */
SHARED bool fingerprint_payload(struct merge_job *work, const struct merge *merge,
				const struct data_packet *packet)
{
	struct packet_copy *copy = packet_copy();

	if (!copy)
		return false;

	volatile __u32 *ports = (__u32 *)&copy->bytes[packet->header_size];
	__u32 own = *ports;

	*ports = own * is_zero(merge->settings.has_twin);
	fingerprint_piece(packet, &work->piece);
	*ports = own;
	work->copy.facts.fingerprint = work->piece.fingerprint;
	return true;
}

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

/* False if the piece cannot be merged. Inlined, since its calls need the rest of the stack. */
SHARED bool identify_piece(struct __sk_buff *skb, struct merge *merge, struct merge_job *work,
			   const struct data_packet *packet)
{
	const struct merge_settings *settings = &merge->settings;

	if (work->is_queued && !copy_piece(skb, packet, &work->piece))
		return false;
	if (settings->by != MERGE_BY_PAYLOAD && fingerprint_number(skb, merge, packet))
		return true;
	/* A twin's RTCP is about another SSRC. */
	if (settings->has_twin && settings->by == MERGE_BY_RTP)
		return false;
	return (work->is_queued || copy_piece(skb, packet, &work->piece)) &&
	       fingerprint_payload(work, merge, packet);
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

/* What cannot be merged is taken from one path: the first of two flows, or the one that leads. */
SHARED bool admits_unfit(struct merge *merge, __u32 path, nsec_t now)
{
	path_of(merge, path)->unfit++;
	count(KERNEL_MERGE_UNFIT);
	if (merge->settings.has_twin)
		return !path;
	if (now > path_of(merge, merge->leader)->last_packet + merge->settings.skew)
		merge->leader = path;
	return merge->leader == path;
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
	return TC_ACT_MERGE;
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
		return TC_ACT_MERGE;
	}
	if (fate != COPY_FIRST || work->is_queued)
		return job->keeps ? TC_ACT_UNSPEC : TC_ACT_SHOT;
	if (needs_renaming(merge, &work->copy.facts) &&
	    !rename_copy(skb, job, merge, &work->copy.facts)) {
		count(KERNEL_DROP_SEND_FAILED);
		return TC_ACT_SHOT;
	}
	job->is_merged = true;
	return TC_ACT_GO_ON;
}

/* `role` is an enum merge_role. Returns TC_ACT_GO_ON, TC_ACT_MERGE or the verdict. */
SUBPROGRAM int merge_arrival(struct __sk_buff *skb, struct tc_job *job, __u32 role)
{
	struct merge_job *work = only_value(&merge_jobs);

	if (!job || !work)
		return TC_ACT_GO_ON;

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
		return TC_ACT_GO_ON;
	use_exact_time(packet);
	if (skb->ifindex == RECORD_SENDER_IFINDEX)
		return begin_carrying(merge, work, job);

	int path = opaque(find_path(merge, job, skb->ifindex, role));

	if (path < 0)
		return TC_ACT_GO_ON;
	if (merge->seed != merge->settings.seed && merge->settings.pool != NO_POOL)
		start_ledger(merge);
	/* A copy that ends here must not cancel one that could travel on. */
	if (packet->ttl <= 1)
		return TC_ACT_GO_ON;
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
		return TC_ACT_GO_ON;
	}
	return conclude_arrival(skb, merge, work, job, fate);
}
