/*
 * Merging, as the programs and the agent share it. The flows of one entry of the config share a
 * pool: an array of pages, first those of the ledger and then those of the ring.
 */
#pragma once

#include "flow.h"
#include "ledger.h"
#include "sequence.h"

#define MERGE_PATHS 2
#define MERGE_PORTS 16
#define MERGED_FLOWS_MAX 4096
#define MERGE_ENTRIES_MAX 512
/* After a reload, each entry may have an old one too. */
#define MERGE_POOLS (2 * MERGE_ENTRIES_MAX)
#define NO_POOL 0xffff
#define MERGE_PAGE_SIZE (128 * 1024)
#define MERGE_BUCKETS_PER_PAGE (MERGE_PAGE_SIZE / sizeof(struct merge_bucket))
/* The agent's thread sends its frames from the loopback, where no program is attached. */
#define RECORD_SENDER_IFINDEX 1

enum merge_key {
	MERGE_BY_PAYLOAD,
	MERGE_BY_RTP,
	MERGE_BY_FIELD,
};

/* A port of the twin, and the one under which it is delivered. */
struct port_pair {
	__be16 first, second;
};

/* The agent writes these. A path is 0 or 1, and a twin comes by path 1. */
struct merge_settings {
	struct flow_key twin; /* all zero for one flow over two paths */
	__u64 seed;	      /* changes with the pool, whose ledger knows no earlier packet */
	__u32 skew;
	__u16 pool;
	__u16 inputs[MERGE_PATHS]; /* slots, or NO_LINK */
	__u8 by;		   /* enum merge_key */
	__u8 keeps_order;
	__u8 has_twin;
	__u8 prefers_first_ssrc; /* since another router must send the same bytes */
	struct sequence_field field;
	struct port_pair ports[MERGE_PORTS];
	__u16 unused;
};

struct merge_path {
	__u64 packets;
	__u64 late;
	__u64 unfit;
	nsec_t last_packet;
	nsec_t muted_until; /* its copies may have been sent with no entry in the ledger */
	struct flow_listener listener;
	__u32 input; /* the slot that it last came by, plus one */
};

/*
 * What one path has brought to one port. The copies that it brings first are numbered from 1 on,
 * and each is a credit that cancels one copy from the other path. Repeats are those of them that
 * are identical to a recent one, and have a second numbering.
 */
struct port_path {
	__u64 firsts;
	__u64 cancelled; /* of those, by a copy that came in time */
	__u64 confirmed; /* the other path has got as far as this one */
	__u64 expired;	 /* up to this one, they are older than the skew */
	__u64 repeats;
	__u64 repeats_spent; /* up to this one, they cancel nothing any more */
	struct {
		nsec_t time;
		__u64 firsts, repeats;
	} checkpoint;
	nsec_t last_packet;
	__u64 others_firsts; /* at that time */
	__u32 has_returned;  /* from a gap, and has brought only repeats since */

	__u64 queue_head, queue_tail; /* positions of its held records, or 0 */
	__u32 ssrc;
	__u8 has_ssrc;
	__u8 is_lost; /* a record has waited for it in vain */
};

struct merge_port {
	__u32 name;	       /* PORT_IN_USE and the destination port, as on the wire */
	__u32 has_news;	       /* for the CPU that takes its records out */
	nsec_t draining_since; /* 0: no CPU does */
	struct port_path paths[MERGE_PATHS];
	__s64 lag;	    /* the mean of path 1 behind path 0 */
	nsec_t apart_since; /* when `turns` reached its limit */
	nsec_t ahead_until; /* see note_return() */
	__u8 ahead;	    /* a path */
	__u8 turns;	    /* that the paths have taken at being first, since two copies matched */
	__u8 last_first;    /* a path */
	__be16 source_port; /* of the first flow */
	__u32 ssrc;	    /* that the receivers see */
	__u32 has_ssrc;

	/* Of the records that have left. */
	__u32 run_cpu;
	nsec_t run_ended;
	nsec_t due; /* the next one */
	nsec_t delay, last_arrival;
	__u64 next_number;
};

#define PORT_IN_USE (1U << 16)

struct merge {
	struct merge_settings settings;
	__u64 seed; /* that the ledger has been kept under */
	__u64 unmatched;
	__u32 leader; /* the path that last brought a copy first */
	struct merge_path paths[MERGE_PATHS];
	struct merge_port ports[MERGE_PORTS];
};

/* The value of `merges`. A function may be given a pointer only to what has no timer in it. */
struct merge_entry {
	struct merge merge;
	struct bpf_timer timer;
	nsec_t alarm_due; /* 0: not set */
};

/* The value of `merge_pools`. Its lock guards the ledger, and the ports of all its flows. */
struct merge_pool {
	struct bpf_spin_lock lock;
	__u32 ledger_pages;
	__u32 ring_pages;
	__u64 identity; /* the agent's hash of the entry; 0: free */
	__u64 seed;
	__u64 tail;	 /* a position */
	__u64 unused[3]; /* so that each takes a cache line */
};

/* A position counts the bytes of a ring, and never wraps. Its top bits name the pool. */
#define POSITION_BITS 52

SHARED __u64 first_position(__u32 pool)
{
	return (__u64)(pool + 1) << POSITION_BITS;
}

SHARED __u32 position_pool(__u64 position)
{
	return (position >> POSITION_BITS) - 1;
}

/* What the ledger's entry at the same place lacks. */
struct credit_note {
	__u32 number, repeats; /* the low bits of the path's, with this copy */
	__u32 lag;	       /* of the copy that cancelled it, plus one; or 0 */
	__u8 path;
	__u8 is_repeat;
	__u8 recurs; /* an identical datagram came not long before, if longer than the skew */
	__u8 unused;
};

struct merge_bucket {
	struct ledger_bucket ledger;
	struct credit_note notes[LEDGER_WAYS];
};

struct held_facts {
	__u64 fingerprint;
	nsec_t arrival;
	__u64 number, repeats; /* the path's, with this copy */
	struct sequence sequence;
	__u32 ssrc, own_ssrc; /* under which it is delivered, and came */
	__u16 length;	      /* of the IP packet */
	__u8 path;
	__u8 is_repeat;
	__u8 is_numbered;
};

/* A packet in the ring, as it came. It takes only as many bytes as it needs. */
struct held_record {
	__u64 seal; /* its position and the pool's seed, once it is whole */
	__u64 next; /* of its path and port, or 0 */
	struct held_facts facts;
	__u8 ip[PACKET_MAX];
};

/* A record starts within MERGE_PAGE_SIZE, and may end past that. */
union merge_page {
	struct merge_bucket buckets[MERGE_BUCKETS_PER_PAGE];
	__u8 bytes[MERGE_PAGE_SIZE + sizeof(struct held_record)];
} __attribute__((aligned(64)));

PINNED_IN_PAGES(struct merge_bucket, 256);
PINNED_IN_PAGES(struct held_record, 9296);

SHARED __u32 held_size(__u32 length)
{
	return (__builtin_offsetof(struct held_record, ip) + length + 7) & ~7;
}

/* Asks the agent's thread for a frame to carry records out. */
struct merge_call {
	struct flow_key flow;
	__u32 cpu;
};

/* An update of the map would replace what the programs have written. */
struct merge_command {
	struct flow_key flow;
	struct merge_settings settings;
};
