/* What the kernel programs tell the agent, through ring buffers and counters. */
#pragma once

#include "addr.h"

enum event_type {
	EVENT_PACKET,	       /* a PIM, IGMP, MLD or BFD packet follows, from its IP header on */
	EVENT_TABLE_CHANGED,   /* a neighbour expired or came back, or its BFD changed state */
	EVENT_UNKNOWN_HEAD,    /* multipoint BFD from `source`, which has no such session */
	EVENT_FIRST_FLOW_TYPE, /* this and later types are in flow.h */
};

struct event_header {
	__u16 type;
	__u16 slot;	   /* of the link */
	__u16 length;	   /* of the bytes that follow */
	__u16 held_source; /* of a held packet: the index of its `struct held_source` */
	struct addr source;
	struct addr group;
};

/* The keys of the `counters` map. */
enum kernel_counter {
#define COUNTER(identifier, name, help) KERNEL_##identifier,
#include "control_counters.def"
#include "forward_counters.def"
#undef COUNTER
	KERNEL_COUNTER_COUNT
};
