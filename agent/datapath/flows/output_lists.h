/*
 * The `output_lists` map: each different list of outputs once, for as long as a route uses it and
 * a moment more, since a packet may still be reading it.
 */
#pragma once

#include <bpf/libbpf.h>

#include "base/timer.h"
#include "flow.h"

/* Far longer than a program runs. The lists that one core can make in that time fit the map. */
#define OUTPUT_LIST_GRACE (100 * MSEC)
/* Lists that are kept free for flows that lose outputs. */
#define OUTPUT_LISTS_RESERVE 4096

struct output {
	uint16_t slot;
	uint16_t mode; /* enum output_mode */
};

/* Takes over the lists in the map. Hold those in use before the next timer fires. */
struct output_lists *output_lists_open(const struct bpf_map *map, struct clock *clock);
void output_lists_close(struct output_lists *lists);

/* Finds or makes the list, holds it, and sets `key`: 0 for no outputs. False without room. */
bool output_lists_intern(struct output_lists *lists, const struct output *outputs, size_t count,
			 bool may_use_reserve, uint16_t *key);
/* Returns how many outputs the list has, up to `capacity`. */
size_t output_lists_read(const struct output_lists *lists, uint16_t key, struct output *outputs,
			 size_t capacity);

void output_lists_hold(struct output_lists *lists, uint16_t key);
void output_lists_release(struct output_lists *lists, uint16_t key);
/* Between these two, hold each route's list. None is deleted meanwhile. */
void output_lists_begin_recount(struct output_lists *lists);
void output_lists_end_recount(struct output_lists *lists);

/* Checks a slice of the map, and returns how many lists it had to write again. */
size_t output_lists_audit(struct output_lists *lists);
