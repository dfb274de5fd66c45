/* What replay does with our own copy of a packet, and with another router's. */
#pragma once

#include "forward/replay_drain.h"

/* Longer than the default holdtime. A DR that takes longer to fail leaves only stale packets. */
#define HIDDEN_WAIT_MAX (5 * SEC_NS)
#define UPLINK_SHOWN_TIME SEC_NS

/* One packet's business with one link that has replay. */
struct hold {
	struct record_facts facts;
	struct piece piece;
	__u32 slot;
	__u16 pieces;
	__u16 may_go_now; /* ours to send, and nothing makes it queue */
};

/* Routers that would have the same place in line must not send a held copy at the same time. */
SHARED nsec_t hold_time(const struct gate *gate, __u32 mode, nsec_t now)
{
	nsec_t wait = gate->flow_watch_ns;
	bool is_dr = now >= gate->closed_until;
	bool defers = is_dr ? mode == OUTPUT_STANDBY : gate->candidates > 2;

	return gate->place ? wait * gate->place + (defers ? wait / 2 : 0) : 0;
}

/*
 * Whether the switch shows the forwarder's copies. On an uplink nobody can be asked when they stop,
 * which may only mean that a switch has pruned them.
 */
SHARED bool is_shown(const struct hold *hold, const struct watch *watch, nsec_t now)
{
	return !watch->unarmed &&
	       (hold->facts.lan == hold->slot || now < watch->last_other + UPLINK_SHOWN_TIME);
}

SHARED void plan_standing_by(struct hold *hold, const struct data_packet *packet,
			     struct flow_entry *flow, const struct gate *gate,
			     struct replay_state *state, __u32 mode, nsec_t deadline)
{
	struct record_facts *facts = &hold->facts;
	const struct watch *watch = watch_of(packet, flow, hold->slot, true);
	nsec_t now = packet->now;
	bool is_hidden = watch && !is_shown(hold, watch, now);

	facts->kind = RECORD_HELD;
	facts->wait = hold_time(gate, mode, now);
	/* A kernel with no agent may have yielded to another one that would hold as long. */
	if (!watch || !facts->wait || now >= deadline || now < state->holds_from ||
	    (is_hidden && deadline - now > HIDDEN_WAIT_MAX)) {
		facts->kind = RECORD_SILENT;
		facts->wait = guard_time(state, gate);
	} else if (is_hidden) {
		facts->kind = RECORD_HIDDEN;
		facts->wait = deadline - now;
	}
	if (mode == OUTPUT_GATED && now < deadline)
		state->deadline = deadline;
}

/*
 * A router that is cut off goes on sending, and cannot know when it is back. So whoever stands in
 * for it stays a moment behind, the guard, in which that router's copy would cancel ours.
 */
SHARED bool stands_in(struct replay_state *state, const struct gate *gate, __u32 mode,
		      nsec_t deadline, nsec_t now)
{
	if (mode == OUTPUT_ALWAYS || now >= gate->lease_until)
		return false;
	if (now < deadline) {
		if (mode == OUTPUT_GATED)
			state->stood_in = now;
		return true;
	}
	if (gate->candidates)
		return deadline != 0;
	/* A gate that opens before its deadline has been handed the flows. */
	if (state->deadline && now >= state->deadline)
		state->stood_in = now;
	state->deadline = 0;
	return state->stood_in && now < state->stood_in + GUARD_LIFETIME;
}

/* Fills in a hold that has its slot. Returns whether replay has any business with the packet. */
SUBPROGRAM int plan_hold(struct hold *hold, struct data_packet *packet, struct flow_entry *flow,
			 __u32 mode, __u32 is_admitted)
{
	struct gate *gate = hold ? gate_of(hold->slot) : NULL;
	struct replay_link link;

	if (!packet || !gate || gate->flags & GATE_NO_CARRIER ||
	    !find_replay_link(hold->slot, &link))
		return false;

	struct record_facts *facts = &hold->facts;
	const struct gate *lan =
		gate_of(facts->lan = gate->flags & GATE_LAN ? hold->slot : packet->slot);

	if (!lan || !(lan->flags & GATE_REPLAY))
		return false;

	nsec_t now = packet->now, deadline = closed_until(packet, flow, hold->slot, gate, mode);

	facts->flow = hold->piece.seed = hash_flow(&packet->key, link.state->seed);
	facts->arrival = now;
	facts->group_dr = mode != OUTPUT_GATED ? RECORD_GATE_NONE
			  : lan->candidates    ? find_group_dr(packet, flow, facts->lan)
					       : RECORD_GATE_OWN;
	if (is_admitted) {
		const struct replay_flow *mine = replay_flow_of(link, facts->flow);

		facts->kind = RECORD_QUEUED;
		facts->stands_in = stands_in(link.state, lan, mode, deadline, now);
		facts->wait = facts->stands_in ? guard_time(link.state, lan) : 0;
		hold->may_go_now = !facts->stands_in && !would_overtake(link.state, mine, now);
		if (hold->may_go_now && !other_sends(mine, now))
			return false;
	} else {
		plan_standing_by(hold, packet, flow, lan, link.state, mode, deadline);
	}
	if (!hold->may_go_now)
		keep_watching(gate, now); /* else an open gate would let the next packet overtake */
	hold->piece.mtu = gate->mtu;
	return true;
}

/* Counts the packet's pieces. Returns whether the ring can take them all, or else counts that. */
SUBPROGRAM int ring_takes(struct hold *hold, const struct data_packet *packet)
{
	struct replay_link link;

	if (!hold || !packet || !find_replay_link(hold->slot, &link))
		return false;
	hold->pieces = count_pieces(packet, hold->piece.mtu);
	if (!hold->pieces || hold->pieces > PIECES_MAX) {
		if (wire_length(packet) <= hold->piece.mtu || can_fragment(packet))
			count(KERNEL_REPLAY_UNFIT);
		return false;
	}

	__u32 size = packet->length + hold->pieces * record_size(HEADERS_MAX);

	/* Some of its segments may have been sent, so each goes its own way. */
	hold->may_go_now &= hold->pieces == 1;
	if (hold->may_go_now || ring_has_room(link.state, size))
		return true;
	count(KERNEL_REPLAY_OVERFLOW);
	__sync_fetch_and_add(&link.state->totals.overflows, 1);
	__sync_fetch_and_add(&link.state->totals.bytes, record_size(packet->length));
	return false;
}

/* Adds a record of the piece in this CPU's copy. `is_routed`: it has one hop less already. */
SUBPROGRAM int add_record(const struct hold *hold, const struct data_packet *packet,
			  __u32 is_routed)
{
	const struct gate *gate = hold ? gate_of(hold->slot) : NULL;
	const struct gate *lan = gate ? gate_of(hold->facts.lan) : NULL;
	struct replay_lock *lock = lan ? replay_lock_of(hold->slot) : NULL;
	struct packet_copy *copy = packet_copy();
	struct replay_link link;

	if (!packet || !lock || !copy || !find_replay_link(hold->slot, &link))
		return 0;

	const struct record_facts *facts = &hold->facts;
	struct replay_state *state = link.state;

	bpf_spin_lock(&lock->lock);

	__u64 position = state->tail, next = position_after(position, facts->length);
	bool fits = ring_has_room(state, record_size(facts->length));

	if (fits) {
		replay_flow_of(link, facts->flow)->queued_until = state->tail = next;
		if (facts->kind == RECORD_HELD ||
		    (facts->stands_in &&
		     !gate_open(lan, record_deadline(facts, lan), facts->arrival)))
			state->shown_until = next;
	}
	bpf_spin_unlock(&lock->lock);
	__sync_fetch_and_add(&state->totals.bytes, record_size(facts->length));

	struct replay_record *record = record_at(link, position);

	if (!fits || !record) { /* another CPU has taken the room */
		count(facts->kind == RECORD_QUEUED ? KERNEL_DROP_SEND_FAILED
						   : KERNEL_REPLAY_OVERFLOW);
		return 0;
	}
	record->facts = *facts;
	if (facts->length && fill_from_copy(record->ip, copy, facts->length)) {
		struct frame_head *head = (struct frame_head *)record->ethernet;

		head->ethertype = packet->family == FAMILY_IPV4 ? be16(ETHERTYPE_IPV4_NUMBER)
								: be16(ETHERTYPE_IPV6_NUMBER);
		head_set_source(head, gate->mac);
		head_set_group(head, packet);
		if (!is_routed)
			head_take_hop(head, packet);
	}
	__sync_lock_test_and_set(&record->seal, position ^ state->seed);
	return 0;
}

/* Behind a record of its flow, a copy must leave the credit to that one, which may be identical. */
SHARED bool is_first_in_line(const struct hold *hold)
{
	struct replay_link link;

	return find_replay_link(hold->slot, &link) &&
	       !has_queued(link.state, replay_flow_of(link, hold->facts.flow));
}

/* Returns whether the piece is to be sent at once. */
SUBPROGRAM int hold_piece(struct __sk_buff *skb, struct hold *hold,
			  const struct data_packet *packet, __u32 is_routed)
{
	if (!hold || !packet)
		return false;
	if (!copy_piece(skb, packet, &hold->piece))
		return hold->may_go_now;
	fingerprint_piece(packet, &hold->piece);
	hold->facts.fingerprint = hold->piece.fingerprint;
	if (is_first_in_line(hold) && take_credit(hold->slot, &hold->facts))
		return false;
	if (hold->may_go_now) {
		note_sent(hold->slot, &hold->facts, packet->now);
		return true;
	}
	hold->facts.length = hold->facts.kind == RECORD_SILENT ? 0 : hold->piece.length;
	if (hold->piece.is_whole)
		finish_checksum(packet, hold->piece.length);
	add_record(hold, packet, is_routed);
	return false;
}

struct own_copy {
	__u16 slot;
	__u16 mode;
	__u32 is_routed; /* the skb has one hop less already */
};

/* For an output that needs replay. Returns whether the packet is to be sent as without it. */
SUBPROGRAM int replay_own_copy(struct __sk_buff *skb, struct data_packet *packet,
			       struct flow_entry *flow, const struct own_copy *copy)
{
	if (!copy)
		return false;

	struct hold hold = {.slot = copy->slot};
	int sends = gate_admits(packet, flow, copy->slot, copy->mode);

	if (!plan_hold(&hold, packet, flow, copy->mode, sends) || !ring_takes(&hold, packet))
		return sends;
	for (__u32 i = 0; i < PIECES_MAX && i < hold.pieces; i++) {
		hold.piece.index = i;
		sends = hold_piece(skb, &hold, packet, copy->is_routed);
	}
	return sends;
}

/* A repair beside our own copies is no second forwarder, so the watch must not count it as one. */
SHARED void excuse_overlap(const struct data_packet *packet, struct flow_entry *flow)
{
	struct watch *watch = watch_of(packet, flow, packet->slot, false);

	if (watch)
		watch->overlaps = 0;
}

/* Another router's copy, on a link that has replay. `flow` may be NULL. */
SUBPROGRAM int replay_other_copy(struct __sk_buff *skb, struct data_packet *packet,
				 struct flow_entry *flow, __u64 sender)
{
	struct replay_link link;

	if (!packet || !find_replay_link(packet->slot, &link))
		return 0;

	struct piece piece = {.seed = hash_flow(&packet->key, link.state->seed), .mtu = PACKET_MAX};
	__u32 pieces = count_pieces(packet, piece.mtu), doubles = !pieces;
	__u32 is_wanted = (__u32)~find_output(flow, packet->slot) >> 31;

	use_exact_time(packet);
	if (is_wanted && link.state->deadline)
		link.state->forwarder = sender;
	verifier_checkpoint();
	for (__u32 i = 0; i < PIECES_MAX && i < opaque(pieces); i++) {
		piece.index = i;
		if (!copy_piece(skb, packet, &piece))
			break;
		fingerprint_piece(packet, &piece);
		doubles |= enter_credit(packet->slot, &piece, packet->now, is_wanted);
	}
	if (is_wanted && !doubles)
		excuse_overlap(packet, flow);
	return 0;
}
