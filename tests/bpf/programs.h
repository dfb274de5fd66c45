/*
 * The real BPF programs, loaded without pins, and just enough of an agent around them that the
 * data path's own code writes the flows. Failures end the process.
 */
#pragma once

#include "bpf/frames.h"
#include "datapath/flows/flows.h"
#include "event.h"
#include "proto/tree/tree.h"

#define TEST_LINKS 300

struct programs {
	struct pimlatch_bpf *bpf;
	struct gate *gates; /* by slot */
	struct link links[TEST_LINKS];
	struct router router;
	struct config config;
	struct flows *flows;
};

extern struct programs programs;

void programs_load(enum data_plane plane, uint32_t flow_limit);
void programs_unload(void);

/* The MAC of the link in this slot. */
struct mac link_mac(uint32_t slot);
/*
 * Makes a LAN with an open gate and an endless lease. Frames of the family that come in on the
 * interface belong to the link that was last given it.
 */
void programs_set_link(uint32_t slot, enum family family, uint32_t ifindex, enum hook hook);

struct test_flow {
	struct addr source, group, rp;
	int input;	       /* a slot, or -1 */
	int outputs;	       /* this many slots, from 1 on */
	bool ungated, standby; /* all of them */
	bool registers;
	const struct merge_config *merge; /* or NULL */
	int second_input;		  /* of a merged flow: a slot, or -1 */
};

/* The change is batched until flows_flush(). */
bool programs_queue_flow(struct test_flow flow);

uint64_t programs_counter(enum kernel_counter counter);
uint64_t monotonic_time(void);

/* Moves the process to a network namespace of its own, and to one CPU. */
void isolate(void);
/* Runs a command, split at its spaces. */
__attribute__((format(printf, 1, 2))) void command(const char *format, ...);
/* Every flow that is set from now on is monitored so. */
void programs_monitor(struct payload_format format);
