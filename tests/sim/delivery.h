/*
 * "One forwarder", checked on every packet of the stream: it reaches each receiver exactly once,
 * or else a cause allows for that. To find where a gap or a stretch of duplicates begins and ends,
 * one more packet is sent whenever a gate or a flow changes, and when the allowance runs out.
 */
#pragma once

#include "sim/excuse.h"
#include "sim/health.h"

struct excuse_tally {
	uint64_t packets;
	nsec_t longest; /* for which it was the only cause in a row */
};

/* Of one flow, on one side of the LAN. */
struct reception {
	unsigned senders;	  /* of the last packet */
	nsec_t since;		  /* they have been the same */
	unsigned earlier_senders; /* before that */
	unsigned last_senders;	  /* of the last packet that arrived */
	nsec_t last_arrival;
	nsec_t owed_since;		  /* or 0 */
	nsec_t lost_since, doubled_since; /* for no known cause; or 0 */
	nsec_t waited_until;
	nsec_t resumed_at;
	struct excuse excuse; /* of the last packet; zero if it needed none */
	nsec_t excused_since;
};

/* It starts zeroed. */
struct delivery {
	struct contacts contacts;
	struct health health;
	struct reception receptions[FLOWS_MAX][SIDE_COUNT];
	nsec_t sent_at; /* of the packets that are on their way, or 0 */
	nsec_t due;	/* the next packets, or the verdict on these */
	uint64_t forwarding_state;
	unsigned failed_flow; /* from 1; or 0 */
	struct excuse_tally tallies[EXCUSE_COUNT];
};

/* Call just after world_act(). */
void delivery_note_act(struct delivery *delivery, struct world *world);
/* Call after each packet and timer, and at `due`. NULL, or how the promise is broken now. */
const char *delivery_check(struct delivery *delivery, struct world *world);
/* When the causes of the last packets' loss or doubling will be over. Those that last do not count.
 */
nsec_t delivery_unsettled_until(const struct delivery *delivery);
