/* Passes a source's packets up to the agent, which sends them to the RP (RFC 7761, 4.4). */
#pragma once

#include "forward/whole_packet.h"

SHARED void queue_register(const struct data_packet *packet, struct packet_copy *copy, __u32 length)
{
	finish_checksum(packet, length);
	copy->header = event_about(packet, packet->slot, EVENT_REGISTER);
	copy->header.length = length;
	if (event_send(&register_events, &copy->header, bounded(length)))
		count(KERNEL_REGISTER_QUEUED);
}

/* Returns whether more follow. */
SUBPROGRAM int register_segment(struct __sk_buff *skb, const struct data_packet *packet,
				__u32 index)
{
	struct packet_copy *copy = packet_copy();
	__u32 length = packet && copy ? copy_segment(skb, packet, copy, index) : 0;

	if (!length)
		return false;
	queue_register(packet, copy, length);
	return length + index * packet->segment_size < packet->length;
}

#define SPARE_REGISTER_BITS 10
#define SPARE_REGISTER_GAP TICKS(50 * MSEC)

/* When a packet was last registered past the budget, by the hash of its flow. */
__u32 spare_registers[1 << SPARE_REGISTER_BITS];

/* Past the budget each flow still gets a few, so that fast sources hide no new one from the RP. */
SHARED bool register_allowed(const struct data_packet *packet)
{
	if (bpf_ringbuf_query(&register_events, BPF_RB_AVAIL_DATA) < REGISTER_QUEUE_SIZE / 2 &&
	    rate_allows(packet->slot, RATE_REGISTER, packet->now))
		return true;

	__u32 *last = &spare_registers[event_hash(packet, packet->slot, EVENT_REGISTER) >>
				       (64 - SPARE_REGISTER_BITS)];

	if (TICKS(packet->now) - *last < SPARE_REGISTER_GAP) {
		count(KERNEL_REGISTER_RATE_LIMITED);
		return false;
	}
	*last = TICKS(packet->now);
	return true;
}

/* Passes the packet up as it would be on a wire, for the agent to send to the RP. */
SUBPROGRAM int register_packet(struct __sk_buff *skb, const struct data_packet *packet)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !copy || !register_allowed(packet))
		return 0;
	if (wire_length(packet) > PACKET_MAX ||
	    (packet->segment_size && packet->transport != TRANSPORT_UDP)) {
		count(KERNEL_REGISTER_TOO_BIG);
	} else if (packet->segment_size) {
		for (__u32 i = 0; i < SEGMENTS_MAX && register_segment(skb, packet, i); i++)
			continue;
	} else if (copy_from_skb(skb, packet->ip_offset, copy->bytes, packet->length)) {
		queue_register(packet, copy, packet->length);
	}
	return 0;
}
