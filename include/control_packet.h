/* A control packet's IP header and checksums, read from a copy of it. */
#pragma once

#include "kernel.h"

struct control_packet {
	struct addr source;
	struct addr destination;
	__u64 mac; /* the frame's source */
	nsec_t now;
	__u32 slot;
	__u32 offset; /* of the payload */
	__u32 length; /* of the payload */
	__u8 protocol;
	__u8 ttl;
	__u8 at_xdp; /* TC will see the packet again, if it is passed on */
	__u8 unused;
};

/* The one's complement sum of a range of the copy, in network order. */
SUBPROGRAM int sum_bytes(__u32 offset, __u32 length);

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
	packet->offset = ipv4_header_size(ip);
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
