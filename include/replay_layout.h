/*
 * Replay, as the programs and the agent share it. A link's memory is an array of pages: one for its
 * state, and then those of the tally, of the ledger and of the ring.
 */
#pragma once

#include "flow.h"
#include "ledger.h"
#include "wire.h"

#define REPLAY_PAGE_SIZE (128 * 1024)
#define REPLAY_BUCKETS_PER_PAGE (REPLAY_PAGE_SIZE / sizeof(struct ledger_bucket))
#define REPLAY_FLOWS 2048

/* How long a copy on the LAN waits for ours. A feed must not lag the forwarder's by more. */
#define CREDIT_LIFETIME SEC_NS
/* Memberships last for 260 s, so by then a DR that is cut off has stopped forwarding. */
#define GUARD_LIFETIME (300 * SEC_NS)

enum record_kind {
	RECORD_HELD,   /* sent after its wait, unless a copy is seen on the LAN */
	RECORD_HIDDEN, /* no copy has been seen there: sent if the DR's heartbeats end */
	RECORD_QUEUED, /* ours to send, but behind earlier ones or after the guard */
	RECORD_SILENT, /* never sent, and without bytes: it only uses up the copy on the LAN */
};

/* What a record's gate is, if not that of a group DR. */
#define RECORD_GATE_OWN 0xfe
#define RECORD_GATE_NONE 0xff

struct record_facts {
	__u64 fingerprint;
	__u64 flow; /* a hash of source and group */
	nsec_t arrival;
	nsec_t wait;   /* for a hidden one, until the gate's deadline */
	__u16 length;  /* of the IP packet */
	__u8 kind;     /* enum record_kind */
	__u8 group_dr; /* its place, or RECORD_GATE_ */
	__u16 lan; /* whose role decides: the link itself, or the input of a flow to an uplink */
	__u16 stands_in; /* it is sent in the place of a router that may return */
};

/* One of our own copies in the ring. It takes only as many bytes as its packet needs. */
struct replay_record {
	__u64 seal; /* its position and the seed, once it is whole */
	struct record_facts facts;
	__u8 unused[2];
	__u8 ethernet[ETHERNET_HEADER_SIZE];
	__u8 ip[PACKET_MAX];
};

/* Flows with the same hash share one, which at worst makes one queue behind the other. */
struct replay_flow {
	__u64 queued_until; /* the position after its last record */
	nsec_t other_seen;

	/* These are of the flow that was here last. */
	__u32 tag;
	__u32 run;	 /* replays since a copy last matched */
	nsec_t replayed; /* the last of them */
	nsec_t matched;	 /* when the copy came that last matched one of ours for certain */
};

struct replay_totals {
	__u64 replayed;
	__u64 late;
	__u64 overflows;
	__u64 bytes; /* that records have taken in the ring, or would have */
};

/* Positions in the ring count bytes, and never wrap. */
struct replay_state {
	/* The agent sets these before the programs get the memory. */
	__u64 seed;
	nsec_t holds_from; /* before that, a copy on the LAN may have gone unnoted */
	__u32 tally_pages;
	__u32 ledger_pages;
	__u32 ring_pages;

	__u32 is_draining; /* one CPU at a time takes records out */
	__u64 head;
	__u64 tail;
	nsec_t head_due;     /* 0 if not known */
	__u64 shown_until;   /* the position after the last record that no hidden one may delay */
	nsec_t delay;	     /* of the last record sent */
	nsec_t last_arrival; /* of that record */
	nsec_t lag;	     /* the mean time from our copy to the forwarder's */

	/* The last run of records that was sent, which may still be in its CPU's transmit queue. */
	nsec_t run_ended;
	__u32 run_cpu;
	__u32 thread_cpu;
	nsec_t thread_until; /* the same for the agent's thread; NEVER while it runs */
	__u64 thread_start;  /* the head when it began */

	nsec_t deadline; /* the gate's, when we last stood by */
	nsec_t stood_in; /* when we last sent in the place of a router that had failed */
	__u64 forwarder; /* its MAC, as mac_word() gives it */
	struct replay_totals totals;
};

/* A record starts within REPLAY_PAGE_SIZE, and may end past that. */
union replay_page {
	struct {
		struct replay_state state;
		struct replay_flow flows[REPLAY_FLOWS];
	};
	struct ledger_bucket buckets[REPLAY_BUCKETS_PER_PAGE];
	__u8 bytes[REPLAY_PAGE_SIZE + sizeof(struct replay_record)];
} __attribute__((aligned(64)));

PINNED_IN_PAGES(struct replay_state, 176);
PINNED_IN_PAGES(struct replay_flow, 40);
PINNED_IN_PAGES(struct replay_record, 9280);

SHARED __u32 record_size(__u32 length)
{
	return (__builtin_offsetof(struct replay_record, ip) + length + 7) & ~7;
}

/* Asks the agent's thread for a frame to carry records out. */
struct replay_call {
	__u32 slot;
	__u16 cpu;
	__u8 family;
};

/* An order from the agent, and the answer. */
struct replay_command {
	__u32 slot;
	__u32 exists; /* the link has memory */
	struct flow_key flow;
	nsec_t returned; /* ends a guard that began before then */
	__u64 flow_replayed;
	struct replay_state state;
};
