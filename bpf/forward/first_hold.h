/* Holds the first packets of a new source (first_packets.h). */
#pragma once

#include "first_packets.h"
#include "forward/fingerprint.h"

/* A source that is reported each second is an unwanted stream, and has no first packet. */
#define SOURCE_SILENCE (2 * EVENT_REPEAT)

struct held_source held_sources[1 << THROTTLE_BITS];

/* Whether a new source has just been reported for this packet, and has got its entry. */
SHARED bool begin_holding(struct held_source *source, __u64 hash, nsec_t now)
{
	const struct event_throttle *report = throttle_at(throttle_index(hash));
	bool is_known = source->tag == throttle_tag(hash);

	if (!report || (is_known && source->waiting))
		return false;

	bool is_reported = report->tag == throttle_tag(hash);

	/* A report that failed for another reason has been counted under that. */
	if (is_reported ? source->waiting : TICKS(now) - report->sent < DISPLACE_AFTER) {
		count(KERNEL_FIRST_PACKETS_COLLIDED);
		return false;
	}
	if (!is_reported || (is_known && source->reported == report->sent))
		return false;

	bool is_new = !is_known || report->sent - source->reported >= SOURCE_SILENCE;

	source->tag = report->tag;
	source->reported = report->sent;
	source->total = 0;
	return is_new;
}

SHARED void add_waiting(struct held_source *source, __s32 packets)
{
	__sync_fetch_and_add(&source->waiting, packets);
	__sync_fetch_and_add(&held_packets, packets);
}

SHARED struct held_source *held_source_at(__u32 index)
{
	return &held_sources[opaque(index) % ARRAY_SIZE(held_sources)];
}

SUBPROGRAM int may_hold_more(__u32 index)
{
	const struct held_source *source = held_source_at(index);

	return source->waiting < HELD_AT_ONCE_MAX && source->total < HELD_IN_ALL_MAX &&
	       bpf_ringbuf_query(&flow_events, BPF_RB_AVAIL_DATA) < FLOW_QUEUE_SIZE / 2;
}

/* Queues this CPU's copy, as it would be on a wire. */
SUBPROGRAM int queue_held(const struct data_packet *packet, __u32 length, __u32 type, __u32 index)
{
	struct held_source *source = held_source_at(index);
	struct packet_copy *copy = packet_copy();

	if (!packet || !copy)
		return 0;
	finish_checksum(packet, length);
	copy->header = event_about(packet, packet->slot, type);
	copy->header.length = length;
	copy->header.held_source = index;
	source->total++;
	add_waiting(source, 1);
	if (event_send(&flow_events, &copy->header, bounded(length)))
		count(KERNEL_FIRST_PACKETS_HELD);
	else
		add_waiting(source, -1);
	return 0;
}

/* The index of the packet's source, if the packet is to be held. Else negative. */
SUBPROGRAM int find_held_source(const struct data_packet *packet)
{
	if (!packet || packet->ttl <= 1)
		return -1;

	__u64 hash = event_hash(packet, packet->slot, EVENT_NEW_SOURCE);
	struct held_source *source = &held_sources[throttle_index(hash)];
	bool is_held = (!packet->has_own_flow && begin_holding(source, hash, packet->now)) ||
		       (source->tag == throttle_tag(hash) && source->waiting &&
			!held_too_long(source, packet->now));

	return is_held ? (int)throttle_index(hash) : -1;
}

/* Call once the source has been reported. Returns whether the packet's turn is not now. */
SUBPROGRAM int hold_packet(struct __sk_buff *skb, const struct data_packet *packet, __u32 type)
{
	int index = find_held_source(packet);

	if (!packet || index < 0)
		return false;

	struct piece piece = {.mtu = PACKET_MAX};
	__u32 segments = count_pieces(packet, piece.mtu);

	if (!segments)
		count(KERNEL_FIRST_PACKETS_OVERFLOW);
	for (__u32 i = 0; i < PIECES_MAX && i < opaque(segments); i++) {
		piece.index = i;
		if (may_hold_more(index) && copy_piece(skb, packet, &piece))
			queue_held(packet, piece.length, type, index);
		else
			count(KERNEL_FIRST_PACKETS_OVERFLOW);
	}
	return true;
}

/* The (*,G) flow, if the packet is on its input. */
SHARED const struct flow_entry *shared_flow(const struct data_packet *packet)
{
	const struct flow_entry *flow = lookup_flow(&(struct flow_key){.group = packet->key.group});

	return flow && read_route(flow).input == packet->slot ? flow : NULL;
}

/* If so, no held packet of the source has anywhere left to go, and none can be overtaken. */
SUBPROGRAM int goes_as_shared_flow(const struct data_packet *packet, const struct flow_entry *flow)
{
	const struct flow_entry *shared = packet && flow ? shared_flow(packet) : NULL;

	return shared && shared->route.first_output == flow->route.first_output &&
	       shared->route.more_outputs == flow->route.more_outputs;
}

/* For a packet on its flow's input. Returns whether it has to wait its turn. */
SHARED bool queue_behind_held(struct __sk_buff *skb, const struct data_packet *packet,
			      const struct flow_entry *flow, const struct input_entry *input)
{
	return may_overtake_held(input) && packet->has_own_flow &&
	       !goes_as_shared_flow(packet, flow) && hold_packet(skb, packet, EVENT_HELD);
}
