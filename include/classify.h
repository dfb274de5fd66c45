/* The first look at a frame. All unicast pays for it, so it reads a few bytes and no map. */
#pragma once

#include "kernel.h"

#define MLD_QUERY 130
#define MLD_DONE 132
#define MLDV2_REPORT 143
#define MULTICAST_ROUTER_SOLICITATION 152 /* RFC 4286, 4 */

enum frame_kind {
	FRAME_OTHER,
	FRAME_SHORT, /* the answer lies past the first piece */
	FRAME_CONTROL,
	FRAME_DATA, /* multicast that may be routed */
};

SHARED enum frame_kind classify_udp(const __u8 *udp, const __u8 *end)
{
	if (udp + 4 > end)
		return FRAME_SHORT;
	return field16(udp + 2) == BFD_PORT ? FRAME_CONTROL : FRAME_OTHER;
}

SHARED enum frame_kind classify_ipv4(const __u8 *ip, const __u8 *end)
{
	if (ip + IPV4_HEADER_SIZE > end)
		return FRAME_SHORT;

	struct addr destination = addr_from_ipv4(*(const __be32 *)(ip + 16));
	bool is_multicast = addr_is_multicast(&destination);
	__u8 protocol = ip[9];

	if (protocol == PROTOCOL_IGMP)
		return FRAME_CONTROL;
	if (is_multicast && !addr_is_link_local_group(&destination))
		return FRAME_DATA;
	if (protocol == PROTOCOL_UDP && !(field16(ip + 6) & IPV4_OFFSET_BITS))
		return classify_udp(ip + ipv4_header_size(ip), end);
	return protocol == PROTOCOL_PIM && is_multicast ? FRAME_CONTROL : FRAME_OTHER;
}

SHARED enum frame_kind classify_ipv6(const __u8 *ip, const __u8 *end)
{
	const __u8 *payload = ip + IPV6_HEADER_SIZE;

	if (payload + 2 > end)
		return FRAME_SHORT;

	struct addr scope = {{*(const __be32 *)(ip + 24)}};
	bool is_multicast = ip[24] == 0xff;
	__u8 protocol = ip[6];

	if (protocol == PROTOCOL_HOP_BY_HOP) {
		protocol = payload[0];
		payload += 8 * (payload[1] + 1);
	}
	if (protocol == PROTOCOL_ICMPV6) {
		if (payload + 1 > end)
			return FRAME_SHORT;
		if ((*payload >= MLD_QUERY && *payload <= MLD_DONE) || *payload == MLDV2_REPORT ||
		    *payload == MULTICAST_ROUTER_SOLICITATION)
			return FRAME_CONTROL;
	}
	if (is_multicast && !addr_is_link_local_group(&scope))
		return FRAME_DATA;
	if (protocol == PROTOCOL_UDP)
		return classify_udp(payload, end);
	return protocol == PROTOCOL_PIM && is_multicast ? FRAME_CONTROL : FRAME_OTHER;
}

/* A frame with a VLAN tag is FRAME_OTHER: it comes by again on its subinterface. */
SHARED enum frame_kind classify(__be16 ethertype, const __u8 *ip, const __u8 *end)
{
	if (ethertype == be16(ETHERTYPE_IPV4_NUMBER))
		return classify_ipv4(ip, end);
	return ethertype == be16(ETHERTYPE_IPV6_NUMBER) ? classify_ipv6(ip, end) : FRAME_OTHER;
}

SHARED enum family ethertype_family(__be16 ethertype)
{
	return ethertype == be16(ETHERTYPE_IPV4_NUMBER) ? FAMILY_IPV4 : FAMILY_IPV6;
}
