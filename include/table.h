/*
 * A link's neighbour table: the value of the `neighbors` map, whose key is the link's slot.
 * It alone says who is alive. Packets update it in the kernel; the agent reads it, and changes it
 * through commands that run the same code under the same lock (table_update.h).
 */
#pragma once

#include "gate.h"
#include "hello_summary.h"

/* The verifier follows the table's loops entry by entry, so more would make each load longer. */
#define NEIGHBORS_MAX 64
#define ENTRY_SELF 0xfe
#define ENTRY_NONE 0xff

/* A classic session that is Up, whose steady packets the kernel consumes. */
struct classic_watch {
	struct bfd_control expected; /* the peer's packet while nothing changes */
	nsec_t detection_time;
};

/* How the kernel sees a neighbour's BFD, multipoint or classic. */
struct liveness {
	nsec_t expires; /* NEVER while BFD has no say */
	nsec_t last_packet;
	nsec_t longest_gap; /* between two Up packets */
	__u64 packets;
	__u32 interval_us; /* as the head announces it */
	__u32 late;	   /* packets that came after the detection time */
	__u8 multiplier;
	__u8 state; /* enum bfd_state of the tail: Down or Up */
	__u8 unused[2];
	__u32 classic_discriminator; /* ours; 0 without a classic session */
	struct classic_watch classic;
};

struct neighbor_entry {
	struct hello_summary hello;
	nsec_t heard; /* its latest Hello */
	nsec_t hold_expires;
	struct liveness bfd;
	__u8 mac[6];	 /* the source of that Hello */
	__u8 supersedes; /* it took over while our lease was out */
	__u8 is_below;	 /* this router outranks it */
};

/* This router, as it advertises itself. A restarted agent adopts it. */
struct table_self {
	struct rank rank;
	__u32 generation_id;
	__u32 discriminator;
	__u32 sticky_priority; /* 0 unless the election is sticky */
	__u8 eligible;	       /* if not, the gate is closed whatever the rank */
	__u8 no_tails;	       /* BFD is off: heads are not listened to */
	__u16 grace; /* seconds past the lease that a router without BFD still waits for us */
};

/* The group DRs in force, in the order of the DR's list. */
struct table_balance {
	struct balance_masks masks;
	struct addr candidates[BALANCE_CANDIDATES_MAX]; /* the addresses of their Hellos */
	__u32 count;
	__u32 unused;
};

struct neighbor_table {
	struct bpf_spin_lock lock;
	__u16 count; /* entries in use, from the first on */
	__u16 limit;
	char interface[INTERFACE_NAME_SIZE];
	struct table_self self;
	struct table_balance balance;
	__u8 candidate_slots[BALANCE_CANDIDATES_MAX]; /* where each is, or ENTRY_SELF or ENTRY_NONE
						       */
	struct neighbor_entry slots[NEIGHBORS_MAX];   /* pinned, so both keep their names */
};

/* The count is read on each turn: else the verifier learns it, and checks each value apart. */
#define for_each_entry(index, table)                                                        \
	for (__u32 index = 0;                                                               \
	     (index) < NEIGHBORS_MAX && (index) < *(const volatile __u16 *)&(table)->count; \
	     (index)++)

SHARED nsec_t entry_expires(const struct neighbor_entry *entry)
{
	return pick_earlier(entry->hold_expires, entry->bfd.expires);
}

enum table_operation {
	TABLE_SET_SELF, /* also clears each `supersedes` */
	TABLE_FORGET,	/* deletes the neighbour, if it is still expired */
	TABLE_SET_CLASSIC,
	TABLE_SET_BALANCE,
	TABLE_CLEAR, /* no neighbours, and not eligible */
	TABLE_AUDIT, /* restores `self` and the deadline, if somebody edited the maps */
	TABLE_EVICT, /* deletes the neighbour, however alive */
};

struct table_classic {
	__u32 discriminator; /* ours; 0 ends the session */
	__u32 unused;
	nsec_t expires; /* NEVER while the session has no say; now, to fail the neighbour */
	struct classic_watch watch; /* all zero unless the session is Up */
};

struct table_command {
	__u32 operation; /* enum table_operation */
	__u32 slot;	 /* the link's; the data path fills it in */
	struct addr neighbor;
	union {
		struct table_self self;
		struct table_classic classic;
		struct table_balance balance;
	};
};
