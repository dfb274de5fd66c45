/* What the files of the data path share. */
#pragma once

#include <bpf/bpf.h>

#include "datapath/datapath.h"
#include "first_packets.h"
#include "flow.h"
#include "merge_layout.h"
#include "replay_layout.h"

#include <pimlatch.skel.h>

#define CLOSED_GATE ((struct gate){.closed_until = NEVER})

/* One of the kernel's counters of what it refuses, as last logged. */
struct refusals {
	uint64_t count;
	struct throttle throttle;
};

#define REFUSAL_KINDS 6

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
	struct pin_obstacle pin_obstacle;
	struct pins *pins; /* NULL without a BPF file system */
	struct pinned_maps *pinned_maps;
	bool taken_over;
	bool needs_loops;   /* HOOK_TC_LOOP, on every interface */
	bool left_attached; /* it has let go of programs whose pins must stay */
	struct attachment *attachments;
	struct event_queues *queues;
	struct flows *flows;
	struct cache *cache;
	struct monitors *monitors;
	struct channels *channels;
	struct rates *rates;
	struct history_cursor history_saved;
	struct record_sender *record_sender;
	struct replay *replay;
	struct merges *merges;
	struct work pruning;
	struct timer local_groups_review;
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

/* NULL if the slot is free, or is none. */
static inline struct link *link_in_slot(const struct datapath *datapath, uint32_t slot)
{
	return slot < datapath->slot_count ? datapath->links[slot] : NULL;
}

static inline uint32_t link_slot(const struct link *link)
{
	return datapath_link(link)->slot;
}

static inline void datapath_run_program(const struct bpf_program *program)
{
	LIBBPF_OPTS(bpf_test_run_opts, options);

	bpf_prog_test_run_opts(bpf_program__fd(program), &options);
}

/* On a blank frame, which the program may fill and send. Returns its result, or 0. */
static inline uint32_t datapath_run_on_frame(const struct bpf_program *program, enum family family,
					     uint32_t mark)
{
	uint16_t ethertype = family == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER : ETHERTYPE_IPV6_NUMBER;
	uint8_t frame[ETHERNET_HEADER_SIZE + IPV6_HEADER_SIZE] = {
		[ETHERNET_HEADER_SIZE - 2] = ethertype >> 8, ethertype & 0xff};
	/* With no input, it would pass for a packet of a program on this host. */
	struct __sk_buff context = {.mark = mark, .ingress_ifindex = 1};
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = sizeof(frame),
		    .ctx_in = &context, .ctx_size_in = sizeof(context));

	return bpf_prog_test_run_opts(bpf_program__fd(program), &run) ? 0 : run.retval;
}

/* attach/attachment.c */
/* Puts our program in `loop_program`, in the place of an earlier agent's. */
bool datapath_set_looper(const struct datapath *datapath);
/* Returns whether that map had been emptied. */
bool datapath_restore_looper(const struct datapath *datapath);

/* audit.c */
void audit_start(struct datapath *datapath);
/* Counts a repair, and logs it under a throttle. */
void audit_report(struct datapath *datapath, enum counter counter, const char *where,
		  const char *what);
void audit_report_edit(struct datapath *datapath, const char *where);

/* load.c */
/* NULL, with errno set, on failure. */
struct pimlatch_bpf *load_prepare(const struct config *config, uint32_t slot_count);
/* Gives back what only the load needed: the embedded object, and the heap that libbpf freed. */
void load_release_memory(const struct pimlatch_bpf *bpf);
/* One line with the cause and the remedy, valid until the next call. */
const char *load_failure(int error);
/* Sends libbpf's messages to the log, at the debug level. */
void load_capture_messages(void);

/* local_groups.c */
void local_groups_update(struct datapath *datapath);

/* queues.c */
/* NULL, with errno set, on failure. */
struct event_queues *queues_open(struct datapath *datapath);
void queues_close(struct event_queues *queues);
/* Sets the kernel's limits on what enters them. */
void queues_set_rates(struct datapath *datapath, const struct limits *limits);

/* attach/swap.c */
/* Migrates the maps that differ, and puts our programs in the place of an earlier agent's. */
void swap_programs(struct datapath *datapath);

/* tables.c */
/* Sets the gate's deadlines from the table in the slot, which need have no link. */
void tables_set_deadlines(struct datapath *datapath, uint32_t slot, const struct table_self *self);
/* Adopts the table in the link's slot, or makes one. Returns 0 or an errno. */
int tables_open(struct link *link);
/* Returns whether the table or its deadline had been edited. */
bool tables_repair(struct link *link);
