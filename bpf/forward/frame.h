/* A frame: where its IP header lies, and its Ethernet header on the way out. */
#pragma once

#include "data_packet.h"
#include "gate.h"

#define HEADERS_MAX (IPV4_HEADER_MAX + UDP_HEADER_SIZE)

/* A frame's bytes, as far as they lie in one piece. */
struct frame {
	__u8 *start;
	__u8 *end;
};

/* The field is a number of 32 bits to the compiler, which must not move it as one. */
#define pointer_field(context, field)                                                   \
	({                                                                              \
		__u8 *pointer;                                                          \
		__asm__ volatile("%0 = *(u32 *)(%1 + %2)"                               \
				 : "=r"(pointer)                                        \
				 : "r"(context),                                        \
				   "i"(__builtin_offsetof(typeof(*(context)), field))); \
		pointer;                                                                \
	})

#define frame_of(context) \
	((struct frame){pointer_field(context, data), pointer_field(context, data_end)})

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

/* RFC 1112, 6.4; RFC 2464, 7 */
SHARED void head_set_group(struct frame_head *head, const struct data_packet *packet)
{
	__u32 group = be32(packet->key.group.words[3]);

	head->destination[2] = be16(group);
	if (packet->family == FAMILY_IPV6) {
		head->destination[0] = 0x3333;
		head->destination[1] = be16(group >> 16);
	} else {
		head->destination[0] = be16(0x0100);
		head->destination[1] = be16(0x5e00 | (group >> 16 & 0x7f));
	}
}

SHARED void head_take_hop(struct frame_head *head, const struct data_packet *packet)
{
	if (packet->family == FAMILY_IPV6) {
		head->ipv6.hop_limit--;
		return;
	}

	__u32 checksum = head->ipv4.checksum + be16(0x0100); /* RFC 1624 */

	head->ipv4.ttl--;
	head->ipv4.checksum = checksum + (checksum >= 0xffff);
}

SHARED void head_route(struct frame_head *head, const struct data_packet *packet)
{
	head_set_group(head, packet);
	head_take_hop(head, packet);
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
