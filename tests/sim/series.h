/* A numbered series of histories, played on every processor. */
#pragma once

#include "sim/play.h"

struct series {
	const char *name;
	struct lan_history (*draw)(uint64_t seed); /* NULL for orderings */
	unsigned depth;
	uint64_t first, count;
	bool keeps_going; /* after a failure, and prints a line for each */
};

struct summary {
	uint64_t failures;
	uint64_t first_failure; /* the lowest number, however the work was shared */
	uint64_t with_tenure;
	nsec_t slowest;
	struct excuse_tally tallies[EXCUSE_COUNT];
};

struct lan_history series_history(const struct series *series, uint64_t number);
/* A history that crashes the simulation ends the program, with its number. */
struct summary series_play(const struct series *series);
