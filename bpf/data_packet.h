/* A multicast packet that may be routed: its checks, and its headers on the way out. */
#pragma once

#include "classify.h"
#include "flow.h"

#define IPV4_HEADER_MAX 60
#define IPV4_DONT_FRAGMENT 0x4000
#define IPV6_FRAGMENT_HEADER 44
#define IPV6_FRAGMENT_HEADER_SIZE 8
#define IPV6_OFFSET_BITS 0xfff8

/* The start of a frame, up to the last byte that a router changes. */
struct frame_head {
	__u16 destination[3];
	__u16 source[3];
	__be16 ethertype;
	union {
		struct {
			__u16 unchanged[4];
			__u8 ttl;
			__u8 protocol;
			__u16 checksum;
		} ipv4;
		struct {
			__u8 unchanged[7];
			__u8 hop_limit;
		} ipv6;
	};
};

enum transport {
	TRANSPORT_OTHER,
	TRANSPORT_UDP,
	TRANSPORT_UDP_FIRST, /* fragment, with the ports */
	TRANSPORT_UDP_LATER, /* fragment, without them */
};

struct data_packet {
	struct flow_key key;
	nsec_t now;	    /* at first, only a recent time */
	__u32 length;	    /* of the IP packet; with GSO, of all its segments as one */
	__u32 ports;	    /* source and destination, as on the wire */
	__u16 slot;	    /* of the link that it is on */
	__u16 segment_size; /* of the payload of each GSO segment; else 0 */
	__u8 family;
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

SHARED void read_ports(struct data_packet *packet, const __u8 *udp, const __u8 *end,
		       enum transport transport)
{
	if (udp + UDP_HEADER_SIZE > end || packet->length < packet->header_size + UDP_HEADER_SIZE)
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

		barrier_var(option);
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
	if (!addr_is_unicast(&packet->key.source) || field16(ip + 12) == 0xa9fe)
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

/* `packet` starts as all zero. `size` is that of the whole frame. */
SHARED enum data_fault data_parse(struct frame frame, __u32 size, struct data_packet *packet)
{
	const __u8 *ip = frame.start + ETHERNET_HEADER_SIZE;

	if (ip > frame.end)
		return DATA_MALFORMED;
	packet->family = frame_family(frame.start);

	enum data_fault fault = packet->family == FAMILY_IPV4
					? data_parse_ipv4(ip, frame.end, packet)
					: data_parse_ipv6(ip, frame.end, packet);

	return ETHERNET_HEADER_SIZE + packet->length > size ? DATA_MALFORMED : fault;
}

/* The size of the packet on a wire, where each GSO segment travels alone. */
SHARED __u32 wire_length(const struct data_packet *packet)
{
	if (!packet->segment_size)
		return packet->length;
	return MIN(packet->length, packet->header_size + UDP_HEADER_SIZE + packet->segment_size);
}

/* Gives the head its group's MAC (RFC 1112, 6.4; RFC 2464, 7), and takes one hop off. */
SHARED void head_route(struct frame_head *head, const struct data_packet *packet)
{
	__u32 group = be32(packet->key.group.words[3]);

	head->destination[2] = be16(group);
	if (packet->family == FAMILY_IPV6) {
		head->destination[0] = 0x3333;
		head->destination[1] = be16(group >> 16);
		head->ipv6.hop_limit--;
		return;
	}

	__u32 checksum = head->ipv4.checksum + be16(0x0100); /* RFC 1624 */

	head->destination[0] = be16(0x0100);
	head->destination[1] = be16(0x5e00 | (group >> 16 & 0x7f));
	head->ipv4.ttl--;
	head->ipv4.checksum = checksum + (checksum >= 0xffff);
}

SHARED void head_set_source(struct frame_head *head, const __u8 *mac)
{
	__builtin_memcpy(head->source, __builtin_assume_aligned(mac, 2), sizeof(head->source));
}

SHARED bool head_is_from(const struct frame_head *head, const struct gate *gate)
{
	const __u16 *mac = __builtin_assume_aligned(gate->mac, 2);

	return !((head->source[0] ^ mac[0]) | (head->source[1] ^ mac[1]) |
		 (head->source[2] ^ mac[2]));
}
