/* Between the election and proto/pim: news of the neighbours goes in, and a stance comes out. */
#pragma once

#include "proto/neighbor/neighbor.h"

/* What this router tells its neighbours and its kernel. */
struct stance {
	struct rank rank;
	struct addr dr, bdr;	  /* options 37 and 38 */
	uint32_t sticky_priority; /* 0 unless the election is sticky */
	bool has_bdr_option;
	bool eligible; /* the gate may open */
	bool silent;
	uint8_t unused;
};

const struct stance *election_stance(const struct link *link);

/* These two only take note, and election_review() must follow. */
void election_neighbor_spoke(const struct neighbor *neighbor, bool is_new);
void election_neighbor_lost(const struct neighbor *neighbor, const char *cause);
/* Decides and announces. The neighbours must be fresh from the table. */
void election_review(struct link *link);
