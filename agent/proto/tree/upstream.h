/*
 * The routers and proxies that flows are joined to (RFC 7761, 4.5.4 to 4.5.7). Each has one queue
 * and one Join Timer for all of its flows.
 */
#pragma once

#include "proto/tree/state.h"
#include "wire/join_prune.h"

/* Where to join. */
struct hop {
	struct link *link;   /* NULL: nowhere */
	struct addr address; /* none on a proxy uplink */
	bool is_winner;
};

struct upstream {
	struct upstream *prev, *next;
	struct link *link;
	struct addr address;
	struct input *due;     /* owed a triggered Join */
	struct store prunes;   /* Prunes and (S,G,rpt) entries to send */
	uint32_t next_prune;   /* a cursor that goes round them, so that none starves */
	struct input *joined;  /* the other inputs */
	struct input *refresh; /* the next of those that is owed a periodic Join */
	bool refresh_all;      /* the router may have lost its state: suppress nothing */
	bool repeat;
	nsec_t burst_ends;
	unsigned int burst_left;
	struct timer send_timer, join_timer;
};

bool upstream_is_at(const struct upstream *upstream, const struct hop *hop);
/* Prunes the flow where it was joined, and joins it at `hop`. `old_rp` is for a Prune(*,G). */
void upstream_move(struct input *input, const struct hop *hop, const struct addr *old_rp);
void upstream_rejoin(struct input *input);
void upstream_set_rpt_pruned(struct input *input, bool pruned);
/* Takes back the input's Join, and its Prune off the shared tree. */
void upstream_leave(struct input *input, const struct addr *old_rp);
void upstream_echo_prune(struct link *link, const struct flow *flow);

/* Another router sent this entry to `target`: suppress our Join, or override its Prune. */
void upstream_overhear(struct link *link, const struct addr *target, const struct addr *group,
		       const struct join_prune_entry *entry, uint16_t holdtime);
void upstream_neighbor_up(const struct neighbor *neighbor);
void upstream_neighbor_lost(const struct neighbor *neighbor);
