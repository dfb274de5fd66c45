/* Sends an IPv4 packet that exceeds the MTU in fragments. */
#pragma once

#include "forward/whole_packet.h"

#define IPV4_OPTION_COPIED 0x80
/* The verifier wants room in the copy for the largest fragment at the last offset. */
#define FRAGMENT_MAX (OFFSET_MASK + 1 - PACKET_MAX)
#define FRAGMENTS_MAX (PACKET_MAX / 48) /* at the least MTU of IPv4, 68 */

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
