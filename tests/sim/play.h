/* Plays a history, mends the network, lets the LAN settle, and checks the promises. */
#pragma once

#include "sim/delivery.h"

struct outcome {
	const char *broken; /* NULL, or how a promise was broken */
	nsec_t time;	    /* when it was, or else how long the LAN took to settle */
	unsigned flow;	    /* that it concerns, from 1; or 0 */
	bool recovering;
	bool had_tenure; /* "the DR stays" applied to some router */
	struct excuse_tally tallies[EXCUSE_COUNT];
};

struct outcome play(const struct lan_history *history);
