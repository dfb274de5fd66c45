/* An event of `show events`. It is the value of the `history` map, so as to outlast the agent. */
#pragma once

#include "flow.h"

/* Each keeps its own latest, so that a flood of one kind does not displace the others. */
enum history_ring {
	HISTORY_LINKS,
	HISTORY_CHANNELS,
	HISTORY_MEMBERS,
	HISTORY_RING_COUNT,
};

#define HISTORY_LINKS_SIZE 256
#define HISTORY_FLOWS_SIZE 3968 /* of each other ring: together they fill a power of two */
#define HISTORY_SIZE (HISTORY_LINKS_SIZE + 2 * HISTORY_FLOWS_SIZE)

struct history_entry {
	__u64 sequence; /* over all rings, from 1 */
	__u64 number;	/* in its ring, from 0 */
	nsec_t time;
	__u64 count; /* 0: none */
	struct flow_key flow;
	__u8 ring; /* enum history_ring */
	__u8 family;
	char interface[INTERFACE_NAME_SIZE];
	char kind[14]; /* one word: "role", "neighbor", "bfd", "querier" and so on */
	char text[224];
};
