/* A multicast packet that may be routed, and the checks of its headers. */
#pragma once

#include "flow.h"
#include "kernel.h"

#define IPV6_FRAGMENT_HEADER_SIZE 8
#define IPV6_OFFSET_BITS 0xfff8

enum transport {
	TRANSPORT_OTHER,
	TRANSPORT_UDP,
	TRANSPORT_UDP_FIRST, /* fragment, with the ports */
	TRANSPORT_UDP_LATER, /* fragment, without them */
};

struct data_packet {
	struct flow_key key;
	nsec_t now;	/* at first, only a recent time */
	__u32 length;	/* of the IP packet; with GSO, of all its segments as one */
	__u32 ports;	/* source and destination, as on the wire */
	__u32 line;	/* of its flow in the cache, or 0 */
	__u16 slot;	/* of the link that it is on */
	__u8 ip_offset; /* in the frames of that link */
	__u8 family;
	__u16 segment_size; /* of the payload of each GSO segment; else 0 */
	__u8 ttl;
	__u8 header_size; /* up to the UDP header, if there is one */
	__u8 transport;	  /* enum transport */
	__u8 may_fragment;
	__u8 time_is_exact;
	__u8 has_own_flow; /* an (S,G) flow matched */
};

enum data_fault {
	DATA_GOOD,
	DATA_MALFORMED,
	DATA_BAD_SOURCE,
};

SHARED __be16 destination_port(const struct data_packet *packet)
{
	return be16(be32(packet->ports));
}

SHARED void read_ports(struct data_packet *packet, const __u8 *udp, const __u8 *end,
		       enum transport transport)
{
	if (udp + UDP_HEADER_SIZE > end || packet->length - packet->header_size < UDP_HEADER_SIZE)
		return;
	packet->ports = *(const __u32 *)udp;
	packet->transport = transport;
}

SHARED bool ipv4_checksum_ok(const __u8 *ip, __u32 size, const __u8 *end)
{
	const __u32 *words = (const __u32 *)ip;
	__u64 sum = (__u64)words[0] + words[1] + words[2] + words[3] + words[4];

	for (__u32 i = IPV4_HEADER_SIZE / 4; i < IPV4_HEADER_MAX / 4 && i < size / 4; i++) {
		const __u32 *option = &words[i];

		__asm__ volatile("" : "+r"(option)); /* keeps the check on this very pointer */
		if ((const __u8 *)(option + 1) > end)
			return false;
		sum += *option;
	}
	return fold(sum) == 0xffff;
}

SHARED enum data_fault data_parse_ipv4(const __u8 *ip, const __u8 *end, struct data_packet *packet)
{
	if (ip + IPV4_HEADER_SIZE > end)
		return DATA_MALFORMED;

	__u32 header_size = ipv4_header_size(ip);
	__u16 fragment = field16(ip + 6);

	packet->key.source = addr_from_ipv4(*(const __be32 *)(ip + 12));
	packet->key.group = addr_from_ipv4(*(const __be32 *)(ip + 16));
	packet->length = field16(ip + 2);
	packet->ttl = ip[8];
	packet->header_size = header_size;
	packet->may_fragment = !(fragment & IPV4_DONT_FRAGMENT);
	if (ip[0] >> 4 != 4 || header_size < IPV4_HEADER_SIZE || packet->length < header_size ||
	    !ipv4_checksum_ok(ip, header_size, end))
		return DATA_MALFORMED;
	/* RFC 3927, 7: nothing from 169.254.0.0/16 is forwarded. */
	if (!addr_is_unicast(&packet->key.source) || addr_is_ipv4_link_local(&packet->key.source))
		return DATA_BAD_SOURCE;
	if (ip[9] != PROTOCOL_UDP)
		return DATA_GOOD;
	if (fragment & IPV4_OFFSET_BITS)
		packet->transport = TRANSPORT_UDP_LATER;
	else
		read_ports(packet, ip + header_size, end,
			   fragment & IPV4_FRAGMENT_BITS ? TRANSPORT_UDP_FIRST : TRANSPORT_UDP);
	return DATA_GOOD;
}

SHARED enum data_fault data_parse_ipv6(const __u8 *ip, const __u8 *end, struct data_packet *packet)
{
	const __u8 *next = ip + IPV6_HEADER_SIZE;

	if (next > end)
		return DATA_MALFORMED;
	packet->key = *(const struct flow_key *)(ip + 8);
	packet->length = IPV6_HEADER_SIZE + field16(ip + 4);
	packet->ttl = ip[7];
	packet->header_size = IPV6_HEADER_SIZE;
	if (ip[0] >> 4 != 6)
		return DATA_MALFORMED;
	/* RFC 4291, 2.5.6: nor is anything from a link-local address. */
	if (addr_family(&packet->key.source) != FAMILY_IPV6 ||
	    !addr_is_unicast(&packet->key.source) || addr_is_ipv6_link_local(&packet->key.source))
		return DATA_BAD_SOURCE;
	if (ip[6] == PROTOCOL_UDP) {
		read_ports(packet, next, end, TRANSPORT_UDP);
	} else if (ip[6] == IPV6_FRAGMENT_HEADER && next + IPV6_FRAGMENT_HEADER_SIZE <= end &&
		   next[0] == PROTOCOL_UDP) {
		packet->header_size += IPV6_FRAGMENT_HEADER_SIZE;
		if (field16(next + 2) & IPV6_OFFSET_BITS)
			packet->transport = TRANSPORT_UDP_LATER;
		else
			read_ports(packet, next + IPV6_FRAGMENT_HEADER_SIZE, end,
				   TRANSPORT_UDP_FIRST);
	}
	return DATA_GOOD;
}

/* `packet` has its family, and is else all zero. The frame has `size` bytes from `ip` on. */
SHARED enum data_fault data_parse(const __u8 *ip, const __u8 *end, __u32 size,
				  struct data_packet *packet)
{
	enum data_fault fault = packet->family == FAMILY_IPV4 ? data_parse_ipv4(ip, end, packet)
							      : data_parse_ipv6(ip, end, packet);

	return packet->length > size ? DATA_MALFORMED : fault;
}

SHARED void count_data_fault(enum data_fault fault)
{
	count(fault == DATA_BAD_SOURCE ? KERNEL_DROP_BAD_SOURCE : KERNEL_DROP_MALFORMED);
}

/* The size of the packet on a wire, where each GSO segment travels alone. */
SHARED __u32 wire_length(const struct data_packet *packet)
{
	if (!packet->segment_size)
		return packet->length;
	return MIN(packet->length, packet->header_size + UDP_HEADER_SIZE + packet->segment_size);
}
