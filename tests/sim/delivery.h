/*
 * "One forwarder", checked on every packet of the stream: it reaches each receiver exactly once,
 * or else a cause allows for that. To find where a gap or a stretch of duplicates begins and ends,
 * one more packet is sent whenever a gate or a flow changes, and when the allowance runs out.
 */
#pragma once

#include "sim/excuse.h"

struct excuse_tally {
	uint64_t packets;
	nsec_t longest; /* for which it was the only cause in a row */
};

struct reception {
	unsigned senders; /* of the last packet */
	nsec_t since;	  /* they have been the same */
	nsec_t last_arrival;
	nsec_t lost_since, doubled_since; /* for no known cause; or 0 */
	struct excuse excuse;		  /* of the last packet; zero if it needed none */
	nsec_t excused_since;
};

/* It starts zeroed. */
struct delivery {
	struct contacts contacts;
	struct reception receptions[SIDE_COUNT];
	nsec_t sent_at; /* of the packet that is on its way, or 0 */
	nsec_t due;	/* the next packet, or the verdict on this one */
	uint64_t forwarding_state;
	struct excuse_tally tallies[EXCUSE_COUNT];
};

/* Call just after world_act(). */
void delivery_note_act(struct delivery *delivery, struct world *world);
/* Call after each packet and timer, and at `due`. NULL, or how the promise is broken now. */
const char *delivery_check(struct delivery *delivery, struct world *world);
/* Whether the last packet arrived as it should, with no need of an excuse. */
bool delivery_is_clean(const struct delivery *delivery);
