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
	GAP_COVER,
	GAP_QUESTION,
	GAP_DEMAND,
	GAP_MISSED_DEMAND,
	GAP_FEED,
	GAP_ASSERT,
	GAP_FOREIGN_BACKUP,
	GAP_FOREIGN_ANSWER,
	GAP_UNSEEN,
	GAP_DEAF,
	GAP_NOISE,
	DOUBLE_HANDOVER,
	DOUBLE_DETECTION,
	DOUBLE_MEETING,
	DOUBLE_LEASE,
	DOUBLE_ASSERT,
	DOUBLE_COVER,
	DOUBLE_QUESTION,
	DOUBLE_FOREIGN,
	DOUBLE_UNSEEN,
	DOUBLE_DEAF,
	DOUBLE_NOISE,
	EXCUSE_COUNT,
};

struct excuse {
	enum excuse_kind kind;
	nsec_t until; /* in the past if there is none; NEVER while the fault itself lasts */
};

/* One packet that was lost or doubled. */
struct inquiry {
	struct world *world;
	const struct contacts *contacts;
	const struct channel *channel;
	const struct vnet_port *receiver;
	unsigned senders;	  /* a bit for each router whose copy arrived */
	unsigned earlier_senders; /* before they were these */
	unsigned able;		  /* and for each that could have sent one */
	nsec_t now;
	nsec_t began;	     /* the senders have been the same since then */
	nsec_t waited_until; /* the last packet that was lost to the election's own delays */
	nsec_t resumed_at;   /* the last packet that ended a gap */
	struct excuse found;
};

/* gap.c and duplicate.c: each sets `found`. */
void excuse_gap(struct inquiry *inquiry);
void excuse_duplicates(struct inquiry *inquiry);

/* The first cause that applies is the one that counts. */
void excuse_allow(struct inquiry *inquiry, enum excuse_kind kind, nsec_t since, nsec_t time);
/* Until the router has timed out the one that is gone. */
void excuse_allow_detection(struct inquiry *inquiry, enum excuse_kind kind, const struct node *node,
			    const struct node *gone);
/* Whether the router ranks all by a lesser rule, because the other lacks an option. */
bool excuse_falls_back_for(const struct world *world, const struct node *node,
			   const struct node *other);
const char *excuse_name(enum excuse_kind kind);
