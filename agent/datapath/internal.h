/* What the files of the data path share. */
#pragma once

#include "datapath/datapath.h"
#include "event.h"
#include "flow.h"
#include "policy.h"
#include "table.h"

#include <pimlatch.skel.h>

#define CLOSED_GATE ((struct gate){.closed_until = NEVER})

/* One of the kernel's counters of what it refuses, as last logged. */
struct refusals {
	uint64_t count;
	struct throttle throttle;
};

#define REFUSAL_KINDS 4

struct datapath {
	const char *instance;
	struct loop *loop;
	struct router *router;
	struct workqueue *rtnl;
	router_fn *changed;
	struct pimlatch_bpf *bpf;
	struct gate *gates;  /* the mapped array */
	struct link **links; /* by slot; NULL where a slot is free, or not adopted yet */
	uint32_t slot_count;
	uint32_t next_slot;  /* to try for a new link */
	uint32_t flow_limit; /* that the maps were sized for */
	struct pins *pins;   /* NULL without a BPF file system */
	struct pinned_maps *pinned_maps;
	bool taken_over;
	bool left_attached; /* it has let go of programs whose pins must stay */
	struct attachment *attachments;
	struct event_queues *queues;
	struct flows *flows;
	struct work pruning;
	struct timer audit;
	uint32_t audit_next; /* slot */
	struct throttle repair_throttles[COUNT_REPAIRED_PIN - COUNT_REPAIRED_PROGRAM + 1];
	struct refusals refusals[REFUSAL_KINDS];
	struct neighbor_table snapshot;
};

/* Makes the link's entries in the maps say what it is. Returns whether they said anything else. */
bool datapath_write_link(struct link *link);
/* Removes the entries, and the neighbour table. */
void datapath_free_slot(struct datapath *datapath, uint32_t slot);

static inline struct datapath *link_datapath(const struct link *link)
{
	return datapath_link(link)->datapath;
}

static inline uint32_t link_slot(const struct link *link)
{
	return datapath_link(link)->slot;
}
