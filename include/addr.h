/* One address type for both families: IPv4 is held as ::ffff:a.b.c.d. All zero means "none". */
#pragma once

#include "branchless.h"

enum family {
	FAMILY_IPV4,
	FAMILY_IPV6,
};

#define FAMILY_COUNT 2

struct addr {
	__be32 words[4];
};

#define ADDR_NONE ((struct addr){{0, 0, 0, 0}})

SHARED struct addr addr_from_ipv4(__be32 ipv4)
{
	return (struct addr){{0, 0, be32(0xffff), ipv4}};
}

/* Zero if they are equal. */
SHARED __u32 addr_difference(const struct addr *a, const struct addr *b)
{
	return (a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1]) |
	       (a->words[2] ^ b->words[2]) | (a->words[3] ^ b->words[3]);
}

SHARED bool addr_equal(const struct addr *a, const struct addr *b)
{
	return !addr_difference(a, b);
}

SHARED bool addr_is_none(const struct addr *a)
{
	return !(a->words[0] | a->words[1] | a->words[2] | a->words[3]);
}

SHARED enum family addr_family(const struct addr *a)
{
	return a->words[0] | a->words[1] | (a->words[2] ^ be32(0xffff)) ? FAMILY_IPV6 : FAMILY_IPV4;
}

SHARED __u64 addr_half(const struct addr *a, int first_word)
{
	return (__u64)be32(a->words[first_word]) << 32 | be32(a->words[first_word + 1]);
}

/* Numeric order, as elections use it. */
SHARED __u64 addr_greater(const struct addr *a, const struct addr *b)
{
	return is_greater_or_tie(addr_half(a, 0), addr_half(b, 0),
				 is_less(addr_half(b, 2), addr_half(a, 2)));
}

SHARED bool addr_is_multicast(const struct addr *a)
{
	if (addr_family(a) == FAMILY_IPV4)
		return be32(a->words[3]) >> 28 == 0xe;
	return be32(a->words[0]) >> 24 == 0xff;
}

/* Groups that no router forwards: 224.0.0.0/24, and IPv6 scopes up to link-local. */
SHARED bool addr_is_link_local_group(const struct addr *a)
{
	if (addr_family(a) == FAMILY_IPV4)
		return be32(a->words[3]) >> 8 == 0xe00000;
	return addr_is_multicast(a) && (be32(a->words[0]) >> 16 & 0xf) <= 2;
}

SHARED bool addr_is_ipv4_link_local(const struct addr *a)
{
	return addr_family(a) == FAMILY_IPV4 && be32(a->words[3]) >> 16 == 0xa9fe;
}

SHARED bool addr_is_ipv6_link_local(const struct addr *a)
{
	return be32(a->words[0]) >> 22 == 0xfe80 >> 6;
}

/* An address that a host can have: not zero, loopback, multicast or reserved. */
SHARED bool addr_is_unicast(const struct addr *a)
{
	if (addr_family(a) == FAMILY_IPV4) {
		__u32 first_byte = be32(a->words[3]) >> 24;

		return first_byte != 0 && first_byte != 127 && first_byte < 224;
	}
	return !addr_is_multicast(a) && (addr_half(a, 0) != 0 || addr_half(a, 2) > 1);
}

/* The groups 224.0.0.N and ff02::N. */
SHARED struct addr addr_link_group(enum family family, __u8 number)
{
	if (family == FAMILY_IPV4)
		return addr_from_ipv4(be32(0xe0000000 | number));
	return (struct addr){{be32(0xff020000), 0, 0, be32(number)}};
}

SHARED struct addr addr_all_pim_routers(enum family family)
{
	return addr_link_group(family, 13);
}

/* A MAC as one word, which is cheap to pass and to compare. Its bytes are aligned to two. */
SHARED __u64 mac_word(const void *mac)
{
	__u64 word = 0;

	__builtin_memcpy(&word, __builtin_assume_aligned(mac, 2), 6);
	return word;
}

SHARED void mac_store(void *mac, __u64 word)
{
	__builtin_memcpy(__builtin_assume_aligned(mac, 2), &word, 6);
}

/* Bytes that an address takes on the wire. */
SHARED __u32 family_address_size(enum family family)
{
	return family == FAMILY_IPV4 ? 4 : 16;
}

SHARED struct addr addr_from_bytes(enum family family, const __u8 *bytes)
{
	if (family == FAMILY_IPV4)
		return addr_from_ipv4(be32(load32(bytes)));
	return (struct addr){{be32(load32(bytes)), be32(load32(bytes + 4)), be32(load32(bytes + 8)),
			      be32(load32(bytes + 12))}};
}
