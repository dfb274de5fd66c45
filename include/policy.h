/* How the kernel programs find a link, and what they let through to the agent. */
#pragma once

#include "addr.h"

#define NO_LINK 0xffff
#define ALLOWED_PREFIXES_MAX 32

/* The value of the `interfaces` map, whose key is the ifindex. */
struct interface_links {
	__u16 slots[FAMILY_COUNT]; /* or NO_LINK */
};

/* The value of the `policies` map, whose key is the link's slot. */
struct link_policy {
	__u8 speaks_pim;
	__u8 hears_hosts;    /* IGMP or MLD */
	__u16 allowed_count; /* 0: any neighbour */
	struct allowed_prefix {
		struct addr address;
		struct addr mask;
	} allowed[ALLOWED_PREFIXES_MAX];
};

SHARED struct allowed_prefix allowed_prefix(const struct addr *address, __u32 length)
{
	__u32 bits = length + (addr_family(address) == FAMILY_IPV4 ? 96 : 0);
	struct allowed_prefix allowed = {.address = *address};

	for (__u32 bit = 0; bit < bits; bit++)
		allowed.mask.words[bit / 32] |= be32(0x80000000U >> bit % 32);
	return allowed;
}

SHARED bool policy_allows(const struct link_policy *policy, const struct addr *source)
{
	for (__u32 i = 0; i < ALLOWED_PREFIXES_MAX && i < policy->allowed_count; i++) {
		const struct allowed_prefix *prefix = &policy->allowed[i];
		__u32 difference = 0;

		for (int w = 0; w < 4; w++)
			difference |= (source->words[w] ^ prefix->address.words[w]) &
				      prefix->mask.words[w];
		if (!difference)
			return true;
	}
	return !policy->allowed_count;
}

/* Each has a budget of its own on every link, so that a flood of one starves no other. */
enum rate_class {
	RATE_HELLO,
	RATE_BFD,
	RATE_UNKNOWN_HEAD,
	RATE_REPORT,
	RATE_JOIN,
	RATE_FLOW,
	RATE_WATCH,
	RATE_REGISTER,
	RATE_CLASS_COUNT,
};

struct rate {
	nsec_t interval; /* between packets, in the long run */
	nsec_t burst;	 /* how far ahead of that a sender may be */
};
