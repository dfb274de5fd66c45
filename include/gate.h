/* A link's gate: the deadline before which this router must not forward to local members. */
#pragma once

#include "addr.h"

#define BALANCE_CANDIDATES_MAX 16
#define SUCCESSOR_LIFETIME_MAX (30 * SEC_NS)

/* The hash masks of RFC 8775, 5.1. An IPv4 mask is in the last word, and the rest is zero. */
struct balance_masks {
	struct addr group;
	struct addr source;
	struct addr rp;
};

enum gate_flag {
	GATE_LAN = 1 << 0, /* not an uplink */
	GATE_NO_CARRIER = 1 << 2,
	GATE_REPLAY = 1 << 3,
	GATE_RAW_IP = 1 << 7, /* its frames have no Ethernet header */
};

/*
 * The value of the `gates` map, whose key is the link's slot. The first cache line holds all that
 * forwarding needs to know of an output. The agent maps the array into its memory.
 */
struct gate {
	nsec_t closed_until; /* written under the neighbour table's lock; NEVER at first */
	nsec_t lease_until;  /* after this, the neighbours take the agent for dead */
	nsec_t yield_until;  /* with no lease: another router was seen forwarding */
	nsec_t watch_until;  /* till then, the watches need to see copies that we forward */
	__u32 ifindex;	     /* 0: the slot is free */
	__u32 mtu;
	__u32 flow_watch_ns; /* the wait before a cover, for the first in line; 0: off */
	__u8 mac[6];
	__u8 flags; /* enum gate_flag */
	__u8 family;
	__u8 is_backup;	    /* exactly one router outranks this one */
	__u8 candidates;    /* group DRs; 0 without load balancing */
	__u8 place;	    /* in the line of those that cover, from 1 on; 0 if not eligible */
	__u8 holds_watches; /* an upgrade hides one side's copies from them, so no wait runs */
	__u8 unused[8];

	char interface[INTERFACE_NAME_SIZE];
	struct balance_masks masks;
	nsec_t candidate_closed_until[BALANCE_CANDIDATES_MAX];
	nsec_t hello_until; /* our last Hello's holdtime ends, and the lease at the latest */
} __attribute__((aligned(64)));

/* `closed_until` is the gate's own, or that of the flow's group DR. */
SHARED bool gate_open(const struct gate *gate, nsec_t closed_until, nsec_t now)
{
	return now >= closed_until && (now < gate->lease_until || now >= gate->yield_until);
}

/*
 * Another router forwarded a flow that we would. Only a router whose agent is gone gives way, and
 * for a random time, so that of two such routers one resumes first and the other keeps yielding.
 * To one that is alive it gives way for longer, or a slow flow would be doubled for ever.
 */
SHARED void gate_saw_other_forwarder(struct gate *gate, nsec_t now, __u32 random, nsec_t at_least)
{
	if (now >= gate->lease_until)
		gate->yield_until = now + later(100 * MSEC + random % (900 * MSEC), at_least);
}
