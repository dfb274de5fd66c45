/*
 * A hash table that owns its records, for the kinds of which there may be 100,000. They lie side by
 * side in slabs and are chained by number, so one costs about 10 bytes beyond its size, where
 * uthash and malloc take 75. A record never moves, and a new one gets the lowest free number.
 */
#pragma once

#include "types.h"

struct store {
	uint32_t record_size, key_size;
	uint32_t slab_shift; /* a slab holds 2 to this power of records, at most 32 */
	uint32_t count, capacity;
	uint32_t bucket_count; /* in use: at least `count`, and half of `capacity` */
	uint32_t full_words;   /* of `taken`, from its start: a free place is not among them */
	uint64_t seed;
	char **slabs;	 /* NULL where one would be empty */
	uint64_t *taken; /* a bit for each place */
	uint32_t *buckets, *chain;
};

/*
 * A record begins with its key: a multiple of 8 bytes, with no padding. The seed keeps hosts from
 * choosing keys that collide.
 */
struct store store_make(size_t record_size, size_t key_size, uint64_t seed);
/* Frees every record. The store can be used again. */
void store_clear(struct store *store);
/* The same in slices; true after the last. Until then the store may only be cleared. */
bool store_clear_some(struct store *store);

void *store_find(const struct store *store, const void *key);
/* The key must be new. The rest of the record is zero. */
void *store_add(struct store *store, const void *key);
void store_delete(struct store *store, void *record);

/* Numbers begin at 1, and can stand in for pointers at half the size: 0 is NULL. */
uint32_t store_number(const struct store *store, const void *key);

static inline void *store_at(const struct store *store, uint32_t number)
{
	uint32_t place = number - 1;

	if (!number)
		return NULL;
	return store->slabs[place >> store->slab_shift] +
	       (size_t)(place & ((1U << store->slab_shift) - 1)) * store->record_size;
}

/* In order of number, from a cursor of 0. The store may change between calls. NULL at the end. */
void *store_next(const struct store *store, uint32_t *cursor);
