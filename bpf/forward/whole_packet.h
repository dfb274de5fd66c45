/* Work that needs all of a packet's bytes, done on this CPU's copy: Registers and fragments. */
#pragma once

#include "control_packet.h"
#include "forward/watch_table.h"

#define IPV4_OPTION_COPIED 0x80
/* The verifier wants room in the copy for the largest fragment at the last offset. */
#define FRAGMENT_MAX (OFFSET_MASK + 1 - PACKET_MAX)
#define FRAGMENTS_MAX (PACKET_MAX / 48) /* at the least MTU of IPv4, 68 */
#define SEGMENTS_MAX 128		/* the kernel's UDP_MAX_SEGMENTS */

SHARED void put16(__u8 *bytes, __u16 value)
{
	*(__be16 *)bytes = be16(value);
}

/* A size from 1 to 16,384, in the form that the verifier accepts. */
SHARED __u64 bounded_size(__u64 size)
{
	return bounded(size - 1) + 1;
}

SHARED bool skb_store(struct __sk_buff *skb, __u32 offset, const __u8 *from, __u32 size)
{
	return !bpf_skb_store_bytes(skb, offset, from, bounded_size(size), 0);
}

SHARED bool copy_from_skb(struct __sk_buff *skb, __u32 offset, __u8 *to, __u32 size)
{
	return !bpf_skb_load_bytes(skb, offset, to, bounded_size(size));
}

/* `to` has room for PACKET_MAX bytes. There is no memcpy. */
SHARED bool fill_from_copy(__u8 *to, struct packet_copy *copy, __u64 length)
{
	struct bpf_dynptr bytes;

	if (bpf_dynptr_from_mem(copy->bytes, PACKET_MAX, 0, &bytes))
		return false;
	barrier_var(length);
	return length <= PACKET_MAX && !bpf_dynptr_read(to, length, &bytes, 0, 0);
}

/* What a sender on this host leaves in the UDP checksum, for a NIC to finish. */
SHARED __u16 unfinished_checksum(const struct data_packet *packet, __u32 udp_length)
{
	struct control_packet header = {
		.source = packet->key.source,
		.destination = packet->key.group,
		.protocol = PROTOCOL_UDP,
		.length = udp_length,
	};

	return sum_pseudo_header(&header);
}

/*
 * Finishes the copy's UDP checksum, and returns whether it had to. A finished one that only looks
 * unfinished comes out the same.
 */
SUBPROGRAM int finish_checksum(const struct data_packet *packet, __u32 length)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !copy || packet->transport != TRANSPORT_UDP)
		return false;

	__u16 *field = (__u16 *)&copy->bytes[packet->header_size + UDP_CHECKSUM_OFFSET];
	__u32 udp_length = length - packet->header_size;

	if (*field != unfinished_checksum(packet, udp_length))
		return false;

	__u16 checksum = ~sum_bytes(packet->header_size, udp_length);

	*field = checksum ? checksum : 0xffff; /* RFC 768 */
	return true;
}

SHARED void set_ipv4_length(struct packet_copy *copy, __u32 header_size, __u32 length)
{
	put16(copy->bytes + 2, length);
	put16(copy->bytes + 10, 0);
	*(__u16 *)(copy->bytes + 10) = ~fold((__u32)bpf_csum_diff(
		NULL, 0, (__be32 *)copy->bytes, bounded(header_size) & IPV4_HEADER_MAX, 0));
}

SHARED void queue_register(const struct data_packet *packet, struct packet_copy *copy, __u32 length)
{
	finish_checksum(packet, length);
	copy->header = event_about(packet, packet->slot, EVENT_REGISTER);
	copy->header.length = length;
	if (event_send(&register_events, &copy->header, bounded(length)))
		count(KERNEL_REGISTER_QUEUED);
}

/* Makes the packet that GSO would make of one segment. Returns its length, or 0. */
SHARED __u32 copy_segment(struct __sk_buff *skb, const struct data_packet *packet,
			  struct packet_copy *copy, __u32 index)
{
	__u32 headers = packet->header_size + UDP_HEADER_SIZE;
	__u32 offset = headers + index * packet->segment_size;
	__u32 size = MIN(packet->segment_size, packet->length - offset);
	__u8 *udp = copy->bytes + packet->header_size;

	if (!copy_from_skb(skb, packet->ip_offset, copy->bytes, headers) ||
	    !copy_from_skb(skb, packet->ip_offset + offset, udp + UDP_HEADER_SIZE, size))
		return 0;
	put16(udp + 4, UDP_HEADER_SIZE + size);
	*(__u16 *)(udp + UDP_CHECKSUM_OFFSET) = unfinished_checksum(packet, UDP_HEADER_SIZE + size);
	if (packet->family == FAMILY_IPV4) {
		put16(copy->bytes + 4, field16(copy->bytes + 4) + index);
		set_ipv4_length(copy, packet->header_size, headers + size);
	} else {
		put16(copy->bytes + 4, UDP_HEADER_SIZE + size);
	}
	return headers + size;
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

/* Blanks the option at `offset` unless every fragment carries it. Returns where the next is. */
SUBPROGRAM int strip_option(__u32 offset, __u32 header_size)
{
	struct packet_copy *copy = packet_copy();

	if (!copy || offset >= header_size)
		return header_size;

	__u8 *option = &copy->bytes[bounded(offset)];
	__u32 size = option[0] == IPV4_OPTION_PAD ? 1 : option[1];

	if (option[0] == IPV4_OPTION_END || !size || offset + size > header_size)
		return header_size;
	if (!(option[0] & IPV4_OPTION_COPIED))
		for (__u32 i = 0; i < size && i < IPV4_HEADER_MAX; i++)
			((volatile __u8 *)option)[i] = IPV4_OPTION_PAD; /* there is no memset */
	return offset + size;
}

struct ipv4_header {
	__u32 words[IPV4_HEADER_MAX / 4];
};

struct skb_fragmenter {
	__u32 ifindex;
	__u16 room;   /* for payload in each fragment */
	__u16 offset; /* in the payload, of the next fragment */
	__u16 field;  /* the packet's own flags and fragment offset */
	__u16 failed;
};

SHARED __u32 fragment_room(const struct data_packet *packet, __u32 mtu)
{
	return MIN(mtu - packet->header_size, FRAGMENT_MAX) & ~7;
}

SHARED bool store_payload(struct __sk_buff *skb, __u32 offset, const struct packet_copy *copy,
			  __u64 start, __u64 size)
{
	__u64 last = size - 1;

	barrier_var(start);
	barrier_var(last);
	return start <= PACKET_MAX && last < FRAGMENT_MAX &&
	       !bpf_skb_store_bytes(skb, offset, copy->bytes + start, last + 1, 0);
}

/* Turns the skb into the next fragment (RFC 791, 3.2) and sends it. Returns whether more follow. */
SUBPROGRAM int send_fragment(struct __sk_buff *skb, const struct data_packet *packet,
			     struct skb_fragmenter *fragmenter)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !copy || !fragmenter)
		return false;

	__u32 header_size = packet->header_size, start = header_size + fragmenter->offset;
	__u32 size = MIN(fragmenter->room, packet->length - start);
	bool more = start + size < packet->length;

	put16(copy->bytes + 6,
	      (fragmenter->field + fragmenter->offset / 8) | (more ? IPV4_MORE_FRAGMENTS : 0));
	set_ipv4_length(copy, header_size, header_size + size);
	fragmenter->offset += size;
	fragmenter->failed =
		bpf_skb_change_tail(skb, packet->ip_offset + header_size + size, 0) ||
		!skb_store(skb, packet->ip_offset, copy->bytes, header_size) ||
		!store_payload(skb, packet->ip_offset + header_size, copy, start, size) ||
		bpf_clone_redirect(skb, fragmenter->ifindex, 0);
	return more && !fragmenter->failed;
}

/* The kernel forgets that a checksum is unfinished once the place where it starts is cut off. */
SHARED bool forget_unfinished_checksum(struct __sk_buff *skb, const struct data_packet *packet)
{
	const int cut = packet->ip_offset + IPV4_HEADER_MAX + 1;

	return !bpf_skb_change_tail(skb, skb->len + cut, 0) &&
	       !bpf_skb_adjust_room(skb, -cut, BPF_ADJ_ROOM_NET, 0);
}

/*
 * Sends a routed IPv4 packet in fragments. There is only the one skb to make them from, so it is
 * put together again at the end. Returns false if that failed, and the packet is lost.
 */
SUBPROGRAM int send_fragments(struct __sk_buff *skb, const struct data_packet *packet,
			      __u32 ifindex, __u32 mtu)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !copy ||
	    !copy_from_skb(skb, packet->ip_offset, copy->bytes, packet->length)) {
		count(KERNEL_DROP_SEND_FAILED);
		return true;
	}

	struct ipv4_header *header = (struct ipv4_header *)copy->bytes;
	struct ipv4_header *saved = (struct ipv4_header *)(copy->bytes + PACKET_MAX);
	struct skb_fragmenter fragmenter = {
		.ifindex = ifindex,
		.room = fragment_room(packet, mtu),
		.field = field16(copy->bytes + 6),
		.failed = finish_checksum(packet, packet->length) &&
			  !forget_unfinished_checksum(skb, packet),
	};

	*saved = *header;
	if (!fragmenter.failed && send_fragment(skb, packet, &fragmenter)) {
		for (__u32 i = IPV4_HEADER_SIZE, offset = i; i < IPV4_HEADER_MAX; i++)
			offset = strip_option(offset, packet->header_size);
		for (__u32 i = 1; i < FRAGMENTS_MAX && send_fragment(skb, packet, &fragmenter); i++)
			continue;
	}
	fragmenter.failed |= packet->header_size + fragmenter.offset < packet->length;
	count(fragmenter.failed ? KERNEL_DROP_SEND_FAILED : KERNEL_FRAGMENTED);
	*header = *saved;
	return !bpf_skb_change_tail(skb, packet->ip_offset + packet->length, 0) &&
	       skb_store(skb, packet->ip_offset, copy->bytes, packet->length);
}
