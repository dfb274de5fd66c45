/*
 * The `output_lists` map: each different list of outputs once. The flows in the kernel say which
 * lists are in use, so the agent keeps nothing for each flow, and collects unused lists instead.
 */
#pragma once

#include <bpf/libbpf.h>

#include "flow.h"

/* However few flows are allowed, one whose outputs change often needs room for its old lists. */
#define OUTPUT_LISTS_MIN 8192

struct output {
	uint16_t slot;
	uint16_t gated;
};

/* Takes over the lists that are in the map. */
struct output_lists *output_lists_open(const struct bpf_map *map);
void output_lists_close(struct output_lists *lists);

/* Finds or makes the list, and sets `key`: 0 for no outputs. False if there is no room. */
bool output_lists_intern(struct output_lists *lists, const struct output *outputs, size_t count,
			 uint16_t *key);
/* Returns how many outputs the list has, up to `capacity`. */
size_t output_lists_read(const struct output_lists *lists, uint16_t key, struct output *outputs,
			 size_t capacity);

/*
 * A collection: mark every list that a flow uses, and sweep. A list goes at the second sweep that
 * finds it unused, by when no packet is still reading it.
 */
bool output_lists_need_sweep(const struct output_lists *lists);
void output_lists_mark(struct output_lists *lists, uint16_t key);
void output_lists_sweep(struct output_lists *lists);

/* Checks a slice of the map, and returns how many lists it had to write again. */
size_t output_lists_audit(struct output_lists *lists);
