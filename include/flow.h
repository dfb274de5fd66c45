/* Flows, as the forwarding path and the agent share them. */
#pragma once

#include "event.h"
#include "output.h"
#include "policy.h"

#define FLOW_OUTPUTS_MAX 512
#define OUTPUT_LIST_SIZE 24
#define LISTS_PER_FLOW (FLOW_OUTPUTS_MAX / OUTPUT_LIST_SIZE + 1)
#define OUTPUT_LISTS_MAX 0xffff
#define FLOW_BATCH_SIZE 256
#define XDP_PORTS_MAX 32

/* A tick is about a millisecond. Only differences count, as 32 bits wrap. */
#define TICK_BITS 20
#define TICKS(span) ((__u32)((span) >> TICK_BITS))

enum flow_event_type {
	EVENT_NEW_SOURCE = EVENT_FIRST_FLOW_TYPE,
	EVENT_WRONG_INPUT,
	EVENT_REGISTER, /* the IP packet follows */
	EVENT_WATCH,
	EVENT_HELD,	   /* a packet for first_packets.h follows */
	EVENT_HELD_SHARED, /* likewise, but the outputs of (*,G) have had it */
};

struct flow_key {
	struct addr source; /* none: (*,G) */
	struct addr group;
};

/*
 * The value of the `output_lists` map, whose key is a number from 1 on. A list never changes, and
 * flows with the same outputs share it.
 */
struct output_list {
	__u16 next; /* the list that goes on from here, or 0 */
	__u16 count;
	__u32 gated;   /* a bit for each of the slots */
	__u32 standby; /* of those, the ones in OUTPUT_STANDBY */
	__u16 slots[OUTPUT_LIST_SIZE];
};

SHARED enum output_mode listed_mode(const struct output_list *list, __u32 index)
{
	return (list->gated >> index & 1) + (list->standby >> index & 1);
}

SHARED void list_output(struct output_list *list, __u32 index, __u32 slot, enum output_mode mode)
{
	list->slots[index] = slot;
	list->gated |= (__u32)(mode != OUTPUT_ALWAYS) << index;
	list->standby |= (__u32)(mode == OUTPUT_STANDBY) << index;
}

/* Where a flow goes. It is one word, so that each packet sees it before a change or after. */
struct flow_route {
	__u16 input;	    /* a slot, or NO_LINK */
	__u16 first_output; /* a slot, or NO_LINK */
	__u16 more_outputs; /* a key of `output_lists`, or 0 */
	__u8 first_gated;   /* enum output_mode */
	__u8 registers;
} __attribute__((aligned(8)));

union route_bits {
	struct flow_route route;
	__u64 word;
} __attribute__((may_alias));

SHARED __u64 route_word(const struct flow_route *route)
{
	return ((const volatile union route_bits *)route)->word;
}

SHARED struct flow_route load_route(const struct flow_route *route)
{
	return (union route_bits){.word = route_word(route)}.route;
}

/* Whether a socket of this host may want the flow too. Times are in ticks. */
struct flow_listener {
	__u32 probe; /* the ports last looked up */
	__u32 probed;
	__u32 found;
};

struct watch_key {
	struct flow_key flow;
	__u32 slot;
};

/*
 * The value of the `watches` map (watch.h). A run is a series of copies from one side, with none
 * from the other between them. Own copies write the first group of fields, and others the second.
 */
struct watch {
	nsec_t last_own;
	nsec_t own_run_start;
	__u32 own_run;
	__u32 covered; /* of that run */
	__u8 missing;  /* that run is long enough for a cover */
	__u8 unfit;    /* our last copy could not leave, for its TTL or its size */

	__u8 unarmed;	 /* zero, so that a watch of a release without this field is armed */
	__u8 from_below; /* the last copy was from a router that has to stop for us */
	__u32 other_run;
	nsec_t last_other;
	nsec_t overlap_start; /* or else the start of the other's run */
	__u32 overlaps;	      /* times since then that the two sides took turns */
	__u32 quiet_until;    /* in ticks; 0: the agent wants reports */
	__u8 other_mac[6];
	__u16 owner; /* of a flow's own watch: the slot plus one, or 0 while it is free */
};

/* An order from the agent, and the answer. */
struct watch_command {
	struct watch_key key;
	__u32 order; /* enum watch_order */
	nsec_t quiet_until;
	struct watch_view view;
};

/* What a flow keeps for an input. The first input's lie flat in the flow, as they are pinned. */
#define INPUT_FIELDS                   \
	__u64 packets;                 \
	nsec_t last_packet;            \
	struct flow_listener listener; \
	__u32 waits_for_tc /* XDP has passed on a packet that later ones must not overtake */

struct input_entry {
	INPUT_FIELDS;
} __attribute__((may_alias));

/*
 * The value of the `flows` map. With its key and the kernel's header it takes four cache lines,
 * and a packet that is simply forwarded touches nothing from `rp` on.
 */
struct flow_entry {
	struct flow_route route;
	INPUT_FIELDS;

	struct addr rp;
	__u64 ttl_expired;
	__u64 too_big;
	__u64 wrong_input;
	__u64 covered;
	nsec_t dr_lag;
	__u64 seal; /* the agent's hash of key, route and RP, which shows an edit by anyone else */
	struct watch
		watch; /* for the first LAN that needs one: a third of what a map entry takes */
};

/* What a link's interface lets the programs do. All zero is safe anywhere. */
struct link_hook {
	__u8 xdp_port;	     /* native XDP may send here: its key in `xdp_ports`, plus one */
	__u8 generic_target; /* generic XDP may send here */
	__u8 native;	     /* packets come in through native XDP */
	__u8 local_senders;  /* some may have an unfinished checksum */
	__u8 sole_user;	     /* no other interface is stacked on it, or owns it */
	__u8 unused[3];
};

/* An interface that native XDP may send to. */
struct xdp_port {
	__u32 ifindex; /* 0: free */
	__u8 mac[6];
};

enum flow_operation {
	FLOW_SET,
	FLOW_DELETE,
};

enum flow_result {
	FLOW_FAILED,
	FLOW_UNCHANGED,
	FLOW_CREATED,
	FLOW_UPDATED,
	FLOW_DELETED,
};

struct flow_change {
	struct flow_key key;
	struct addr rp;
	struct flow_route route;
	__u64 seal;
	__u32 operation; /* enum flow_operation */
	__u32 result;	 /* enum flow_result */

	/* What the map had, if it had the flow. */
	struct flow_route old_route;
	struct addr old_rp;
	__u64 old_seal;
};
