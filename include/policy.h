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

/* Each has a budget of its own on every link, so that a flood of one starves no other. */
enum rate_class {
	RATE_HELLO,
	RATE_BFD,
	RATE_UNKNOWN_HEAD,
	RATE_REPORT,
	RATE_JOIN,
	RATE_FLOW,
	RATE_CLASS_COUNT,
};

struct rate {
	nsec_t interval; /* between packets, in the long run */
	nsec_t burst;	 /* how far ahead of that a sender may be */
};
