/* The part of a Hello that the gate depends on, read by the same code in kernel and agent. */
#pragma once

#include "rank.h"
#include "wire.h"

struct hello_summary {
	struct rank rank;
	struct addr dr;	 /* option 37; none if it is absent or zero */
	struct addr bdr; /* option 38 */
	__u32 generation_id;
	__u32 discriminator; /* option 39; 0 if it is absent or invalid */
	__u16 holdtime;
	__u8 has_generation_id;
	__u8 has_bdr_option;
	__u8 bad_discriminator; /* option 39 was zero, or had a wrong length */
	__u8 has_tenure;	/* HELLO_TENURE: a pimlatch, which answers a Hello at once */
	__u8 is_dr;		/* by that option */
	__u8 unused;
};

enum hello_step {
	HELLO_CONTINUE,
	HELLO_STOP,	 /* the options so far count, and the rest is not read */
	HELLO_MALFORMED, /* the whole Hello is discarded */
};

SHARED void hello_summary_start(struct hello_summary *hello, const struct addr *source)
{
	__builtin_memset(hello, 0, sizeof(*hello));
	hello->rank.address = *source;
	hello->holdtime = HOLDTIME_DEFAULT;
}

/* The draft's text gives a bare address and its figure an Encoded-Unicast one: take both. */
SHARED bool hello_role_address(enum family family, __u16 length, const __u8 *value,
			       struct addr *address)
{
	__u8 number = family == FAMILY_IPV4 ? PIM_FAMILY_IPV4 : PIM_FAMILY_IPV6;

	if (length == family_address_size(family) + 2 && value[0] == number && value[1] == 0)
		value += 2;
	else if (length != family_address_size(family))
		return false;
	*address = addr_from_bytes(family, value);
	if (family == FAMILY_IPV4 && !address->words[3])
		*address = ADDR_NONE;
	return true;
}

/* Reads the option at `option`, where `left` bytes of the Hello remain, at least one. */
SHARED enum hello_step hello_summary_add(struct hello_summary *hello, const __u8 *option,
					 __u32 left)
{
	if (left < HELLO_OPTION_HEADER_SIZE)
		return HELLO_MALFORMED;

	enum family family = addr_family(&hello->rank.address);
	const __u8 *value = option + HELLO_OPTION_HEADER_SIZE;
	__u16 type = load16(option);
	__u16 length = load16(option + 2);

	if (type == HELLO_BFD_DISCRIMINATOR && length != 4) { /* RFC 9186, 2 */
		hello->bad_discriminator = 1;
		return HELLO_STOP;
	}
	if (length > left - HELLO_OPTION_HEADER_SIZE)
		return HELLO_MALFORMED;

	switch (type) {
	case HELLO_HOLDTIME:
		if (length != 2)
			return HELLO_MALFORMED;
		hello->holdtime = load16(value);
		break;
	case HELLO_DR_PRIORITY:
		if (length != 4)
			return HELLO_MALFORMED;
		hello->rank.priority = load32(value);
		hello->rank.has_priority = 1;
		break;
	case HELLO_GENERATION_ID:
		if (length != 4)
			return HELLO_MALFORMED;
		hello->generation_id = load32(value);
		hello->has_generation_id = 1;
		break;
	case HELLO_DR_ADDRESS:
		if (hello_role_address(family, length, value, &hello->dr)) {
			hello->rank.has_dr_option = 1;
			hello->rank.names_itself = addr_equal(&hello->dr, &hello->rank.address);
		}
		break;
	case HELLO_BDR_ADDRESS:
		if (hello_role_address(family, length, value, &hello->bdr))
			hello->has_bdr_option = 1;
		break;
	case HELLO_BFD_DISCRIMINATOR:
		if (load32(value))
			hello->discriminator = load32(value);
		else
			hello->bad_discriminator = 1;
		break;
	case HELLO_TENURE:
		if (length == 4 && load16(value) == HELLO_TENURE_MARK && value[3] < CAVEAT_WAITS) {
			hello->has_tenure = 1;
			hello->is_dr = value[2] & 1;
			hello->rank.caveat = value[3];
		}
		break;
	default:
		break;
	}
	return HELLO_CONTINUE;
}

/*
 * draft-ietf-pim-dr-improvement, 3.2: a router that waits sends zero in option 37, and in option 38
 * if it sends that. An unsure DR with no backup looks like the latter, but it has the tenure
 * option, is a BFD head, or has named somebody before.
 */
SHARED __u64 hello_waits(const struct hello_summary *hello, const struct hello_summary *last,
			 __u64 is_new)
{
	const struct addr none = {};
	__u64 names_nobody =
		is_zero(addr_difference(&hello->dr, &none) | addr_difference(&hello->bdr, &none));
	__u64 never_named = is_new | is_less(0, last->generation_id ^ hello->generation_id) |
			    is_zero(last->rank.caveat ^ CAVEAT_WAITS);

	return hello->rank.has_dr_option & names_nobody & (hello->has_tenure ^ 1) &
	       (hello->has_bdr_option | (is_zero(hello->discriminator) & never_named));
}
