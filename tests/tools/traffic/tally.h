/* The receiver's arithmetic: what arrived of a stream since the last mark. */
#pragma once

#include <jansson.h>

#include "stream.h"

#define HOLES_LISTED 256

struct hole {
	uint64_t at;  /* when the last packet before it arrived */
	uint64_t gap; /* until the next one did */
	uint64_t packets;
};

/* All that a mark resets. */
struct window {
	uint64_t start;
	uint64_t base; /* packets up to this number belong to earlier windows */
	uint64_t received, missing, duplicates, reordered, overruns;
	uint64_t longest_gap;
	uint64_t total_delay;
	uint64_t sent_before_loss, sent_after_loss;
	uint64_t first_arrival;
	size_t hole_count;
	struct hole holes[HOLES_LISTED];
};

struct tally {
	uint32_t flows;
	uint64_t *flow_highest;
	uint8_t *seen; /* a bit for each number */
	size_t seen_size;
	struct stamp highest;
	uint64_t last_arrival;
	struct window window;
};

void tally_init(struct tally *tally, uint32_t flows, uint64_t now);
void tally_free(struct tally *tally);
void tally_packet(struct tally *tally, uint32_t flow, const struct stamp *stamp, uint64_t arrival);
/* The receiver's own socket dropped packets: they are missing, but the network did not lose them.
 */
void tally_overruns(struct tally *tally, uint32_t count);
void tally_mark(struct tally *tally, uint64_t now);
json_t *tally_report(const struct tally *tally, uint64_t now);
