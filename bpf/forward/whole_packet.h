/* Work that needs all of a packet's bytes is done on this CPU's copy. These make and mend it. */
#pragma once

#include "control_packet.h"
#include "forward/watch_table.h"

#define SEGMENTS_MAX 128 /* the kernel's UDP_MAX_SEGMENTS */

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

/* The kernel forgets that a checksum is unfinished once the place where it starts is cut off. */
SHARED bool forget_unfinished_checksum(struct __sk_buff *skb, const struct data_packet *packet)
{
	const int cut = packet->ip_offset + IPV4_HEADER_MAX + 1;

	return !bpf_skb_change_tail(skb, skb->len + cut, 0) &&
	       !bpf_skb_adjust_room(skb, -cut, BPF_ADJ_ROOM_NET, 0);
}
