/*
 * A hash table of groups and of their sources. It costs 16 bytes an entry where uthash takes 64,
 * which at 100,000 channels is a third of the memory that membership needs.
 */
#pragma once

#include <stdint.h>

#include "addr.h"

/* The first member of a group or a source. */
struct index_entry {
	struct index_entry *chain;
	void *group; /* a source's; NULL in a group */
	struct addr address;
};

/* A zeroed index is empty. Set `seed` first, so that hosts cannot choose colliding addresses. */
struct index {
	struct index_entry **buckets;
	size_t bucket_count, count;
	uint64_t seed;
};

void *index_find(const struct index *index, const void *group, const struct addr *address);
/* Allocates `size` zeroed bytes that begin with the entry. */
void *index_add(struct index *index, void *group, const struct addr *address, size_t size);
/* Frees the entry. */
void index_delete(struct index *index, struct index_entry *entry);
/* Frees every entry. */
void index_clear(struct index *index);
/* The groups, in order of address and ended by NULL, for the caller to free. */
void **index_list_groups(const struct index *index);
/* In order of hash, from a cursor of 0. The index may change between calls. NULL at the end. */
void *index_next_group(const struct index *index, uint64_t *cursor);

/* For any kind of group that lists its `sources` by their `next`. */
#define for_each_source(source, group) \
	for (__auto_type source = (group)->sources; (source); (source) = (source)->next)
