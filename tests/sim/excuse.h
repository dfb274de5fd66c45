/*
 * Why a packet may be lost or doubled, and until when. Each cause must show in the state of the
 * routers that it concerns, and its time comes from the history and the documented timers.
 */
#pragma once

#include "sim/contact.h"

enum excuse_kind {
	GAP_HANDOVER,
	GAP_DETECTION,
	GAP_MEETING,
	GAP_LISTENING,
	GAP_MEMBERS,
	GAP_QUERIES,
	GAP_FEED,
	GAP_ASSERT,
	GAP_DEAF,
	GAP_NOISE,
	DOUBLE_HANDOVER,
	DOUBLE_DETECTION,
	DOUBLE_MEETING,
	DOUBLE_LEASE,
	DOUBLE_DEAF,
	DOUBLE_NOISE,
	EXCUSE_COUNT,
};

struct excuse {
	enum excuse_kind kind;
	nsec_t until; /* in the past if there is none; NEVER while the fault itself lasts */
};

struct excuse excuse_for_gap(struct world *world, const struct contacts *contacts,
			     const struct vnet_port *receiver);
/* `senders` has a bit for each router whose copy arrived. */
struct excuse excuse_for_duplicates(struct world *world, const struct contacts *contacts,
				    unsigned senders);
const char *excuse_name(enum excuse_kind kind);
