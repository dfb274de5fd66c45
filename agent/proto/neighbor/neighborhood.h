/* What the files behind neighbor.h and speaker.h share. */
#pragma once

#include "proto/neighbor/neighbor.h"

/* Our longest Hello, with full lists of addresses and of group DRs, fits IPv6's least MTU. */
#define HELLO_SIZE_MAX 1240

/* Why a Hello is due, from the least pressing reason to the most. */
enum hello_occasion {
	HELLO_IF_CHANGED,
	HELLO_PERIODIC,
	HELLO_URGENT, /* changed or not, and repeated */
	HELLO_RESUMING,
};

struct speaker {
	enum hello_occasion occasion;
	bool silent;
	bool known;	  /* the neighbours have had a Hello, and no goodbye since */
	bool owed;	  /* somebody waits for a Hello */
	uint8_t round;	  /* repeats sent since the latest change */
	nsec_t bfd_lease; /* that heartbeats renew; 0 if none do */
	uint32_t generation_id;
	nsec_t next_answer;
	struct timer periodic, repeat, answer;
	struct table_self installed;
	size_t length;
	uint8_t latest[HELLO_SIZE_MAX]; /* with no checksum */
};

struct neighborhood {
	struct link *link;
	struct neighbor *neighbors, *lost;
	struct timer check; /* the next reading of the table */
	struct throttle bad_discriminator, address_conflict, churn;
	nsec_t events_paid_until; /* see record_event() */
	struct departure {
		struct addr address;
		nsec_t until;
	} departures[4]; /* the latest first */
	struct speaker speaker;
};

/* Stores the options that only the agent reads. Returns whether anybody's addresses changed. */
bool neighbor_store_options(struct neighbor *neighbor, const struct hello *hello);
