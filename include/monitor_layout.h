/* A monitor measures one flow, whose line in the cache has its number. The agent maps them all. */
#pragma once

#include "flow.h"
#include "sequence.h"

/* Monitors are numbered from 1 on, and come in pages as lines do. */
#define MONITOR_PAGE_SIZE 256
#define MONITOR_PAGES_MAX 256
#define MONITORS_MAX (MONITOR_PAGE_SIZE * MONITOR_PAGES_MAX - 1)
#define MONITOR_PORTS 8
#define MONITOR_HOLES 256
#define MONITOR_PID_BITS 8
#define MONITOR_FINGERPRINTS 8
#define MONITOR_GAP_PERIODS 6

enum monitor_format {
	MONITOR_RATE,
	MONITOR_RTP,
	MONITOR_MPEG_TS,
	MONITOR_FEED,
};

struct monitor_counts {
	__u64 packets, bytes; /* as on a wire, where each GSO segment travels alone */
	/* In what the format numbers. Whatever was missed and has not come late is lost. */
	__u64 missed, reordered, doubled;
	__u64 unexpected; /* datagrams that are not of the format */
	__u64 unmeasured; /* past what a monitor can follow */
	__u64 restarts;
};

struct numbered_datagram {
	__u64 number;
	__u32 count;
	__u32 sender; /* RTP's SSRC; else 0 */
	__u32 pause;  /* before it, in ticks */
	__u32 is_end;
};

/* One port's sequence numbers. Those of the series go on counting past a wrap. */
struct series {
	__u64 next;
	__u32 sender;
	__u8 is_steady; /* it is known, and has no stray */
	__u8 is_known;
	__u8 has_former;
	__u32 era; /* no other series of the monitor has had it */
	__u64 first;
	__u64 former_next; /* before what looked like a restart */
	/* It fits nowhere, and the next datagram will tell what it was. */
	struct numbered_datagram stray;
	__u64 stray_arrivals;
};

/* Numbers that were missed, and may yet come. */
struct hole {
	__u32 era;   /* of their series */
	__u32 start; /* the low bits */
	__u32 size;
};

/* One port's transport stream. */
struct ts_stream {
	__u32 sender; /* the source port, and the SSRC */
	__u16 datagrams;
	__u8 era;     /* what a PID had in another is forgotten */
	__u8 verdict; /* enum ts_verdict, on the datagram at hand */
	__u32 fingerprint, content, last_content;
	__u32 fingerprints[MONITOR_FINGERPRINTS]; /* by `datagrams` */
};

struct ts_pid {
	__u16 key; /* the PID plus one, and the port's index above it; 0: free */
	__u8 era;
	__u8 next;   /* continuity counter */
	__u8 sample; /* of the last packet's payload */
	__u8 hole_start : 4, hole_size : 4;
	__u16 hole_datagram;
};

/* Only the agent uses these. They lie here to outlast it. */
struct monitor_notes {
	struct monitor_counts sampled;
	nsec_t sampled_at;
	__u64 bits_per_second, packets_per_second;
	__u64 confirmed_lost, told_lost, told_doubled, told_restarts;
	__u64 stalls;
	nsec_t quiet_until, lossy_until, doubled_until;
	nsec_t wanted_since;
	nsec_t longest_gap, recent_gaps[MONITOR_GAP_PERIODS];
	__u8 phase;
	__u8 is_reordering;
	__u8 has_wrong_payload;
};

struct monitor {
	/* A packet that is in order touches little more than these. */
	__u8 format; /* enum monitor_format */
	struct sequence_field field;
	__u32 is_locked;
	__u32 peak_rate;	     /* packets a second, from the agent */
	__u32 stall_after;	     /* in ticks */
	nsec_t last_packet;	     /* 0: the next one ends no gap */
	nsec_t longest_gap;	     /* since the agent last took it */
	__be16 ports[MONITOR_PORTS]; /* 0: free. The agent frees one to have it start afresh. */
	__u32 heard[MONITOR_PORTS];  /* in ticks */
	struct monitor_counts counts;
	union {
		struct {
			struct series series[MONITOR_PORTS];
			__u32 eras, holes_added;
			struct hole holes[MONITOR_HOLES];
		};
		struct {
			struct ts_stream streams[MONITOR_PORTS];
			struct ts_pid pids[1 << MONITOR_PID_BITS];
		};
	};

	struct flow_key key; /* all zero while it is free */
	struct monitor_notes notes;
} __attribute__((aligned(64)));

PINNED_IN_PAGES(struct monitor, 4096);
