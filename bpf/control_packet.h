/* A control packet's IP header and checksums, read from this CPU's copy of it. */
#pragma once

#include "events.h"

#define CHECKSUM_CHUNK 256
#define IPV4_FRAGMENT_BITS 0x3fff

struct control_packet {
	struct addr source;
	struct addr destination;
	nsec_t now;
	__u32 slot;
	__u32 offset; /* of the payload */
	__u32 length; /* of the payload */
	__u8 protocol;
	__u8 ttl;
	__u8 at_xdp; /* TC will see the packet again, if it is passed on */
	__u8 unused;
};

/* Not on the stack, where the calls below it would not fit on Linux 6.1. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct control_packet);
} control_packets SEC(".maps");

enum control_verdict {
	CONTROL_PASS,
	CONTROL_CONSUME,
};

SHARED enum control_verdict refuse(enum kernel_counter reason)
{
	count(reason);
	return CONTROL_CONSUME;
}

SHARED __u16 fold(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return (sum & 0xffff) + (sum >> 16);
}

/* The one's complement sum of a range of the copy, in network order. */
__noinline int sum_bytes(__u32 offset, __u32 length)
{
	struct packet_copy *copy = packet_copy();
	__u64 sum = 0;

	if (!copy)
		return 0;
	/* bpf_csum_diff() takes whole words, and on older kernels at most 512 bytes. */
	for (__u32 i = 0; i < PACKET_MAX / CHECKSUM_CHUNK && length >= CHECKSUM_CHUNK; i++) {
		sum += (__u32)bpf_csum_diff(NULL, 0, (__be32 *)&copy->bytes[bounded(offset)],
					    CHECKSUM_CHUNK, 0);
		offset += CHECKSUM_CHUNK;
		length -= CHECKSUM_CHUNK;
	}

	__u64 whole = bounded(length) & (CHECKSUM_CHUNK - 4);
	const __u8 *rest = &copy->bytes[bounded(offset + whole)];

	if (whole)
		sum += (__u32)bpf_csum_diff(NULL, 0, (__be32 *)&copy->bytes[bounded(offset)], whole,
					    0);
	return fold(sum + be32(load32(rest) & ~(0xffffffff >> 8 * (length % 4))));
}

/* The ffff of an IPv4 address's mapped form adds nothing in one's complement. */
SHARED __u16 sum_pseudo_header(const struct control_packet *packet)
{
	__u64 sum = be32(packet->protocol + packet->length);

	for (int i = 0; i < 4; i++)
		sum += (__u64)packet->source.words[i] + packet->destination.words[i];
	return fold(sum);
}

SHARED bool payload_checksum_ok(const struct control_packet *packet, bool with_pseudo_header)
{
	__u64 sum = (__u16)sum_bytes(packet->offset, packet->length);

	return fold(sum + (with_pseudo_header ? sum_pseudo_header(packet) : 0)) == 0xffff;
}

SHARED bool control_parse_ipv4(const __u8 *ip, __u32 size, struct control_packet *packet)
{
	__u32 total = load16(ip + 2);

	packet->source = addr_from_bytes(FAMILY_IPV4, ip + 12);
	packet->destination = addr_from_bytes(FAMILY_IPV4, ip + 16);
	packet->ttl = ip[8];
	packet->protocol = ip[9];
	packet->offset = 4 * (ip[0] & 0xf);
	packet->length = total - packet->offset;
	return ip[0] >> 4 == 4 && packet->offset >= IPV4_HEADER_SIZE && total >= packet->offset &&
	       total <= size && sum_bytes(0, packet->offset) == 0xffff;
}

SHARED bool control_parse_ipv6(const __u8 *ip, __u32 size, struct control_packet *packet)
{
	__u32 total = IPV6_HEADER_SIZE + load16(ip + 4);

	packet->source = addr_from_bytes(FAMILY_IPV6, ip + 8);
	packet->destination = addr_from_bytes(FAMILY_IPV6, ip + 24);
	packet->ttl = ip[7];
	packet->protocol = ip[6];
	packet->offset = IPV6_HEADER_SIZE;
	if (packet->protocol == PROTOCOL_HOP_BY_HOP) {
		packet->protocol = ip[IPV6_HEADER_SIZE];
		packet->offset += 8 * (ip[IPV6_HEADER_SIZE + 1] + 1);
	}
	packet->length = total - packet->offset;
	return ip[0] >> 4 == 6 && total >= packet->offset && total <= size &&
	       addr_family(&packet->source) == FAMILY_IPV6 &&
	       addr_family(&packet->destination) == FAMILY_IPV6;
}

/* RFC 7761, 4.9: over IPv6 a router speaks to its link from a link-local address. */
SHARED bool is_router_address(const struct addr *source)
{
	if (addr_family(source) == FAMILY_IPV6)
		return addr_is_ipv6_link_local(source);
	return addr_is_unicast(source);
}

/* Passes the copy up to the agent, within the rate limit. */
SHARED void pass_up(const struct control_packet *packet, void *queue, enum rate_class class)
{
	struct packet_copy *copy = packet_copy();

	if (!copy)
		return;
	if (!rate_allows(packet->slot, class, packet->now)) {
		count(KERNEL_CONTROL_RATE_LIMITED);
		return;
	}
	copy->header = (struct event_header){
		.type = EVENT_PACKET,
		.slot = packet->slot,
		.length = packet->offset + packet->length,
	};
	event_send(queue, &copy->header, bounded(copy->header.length));
}
