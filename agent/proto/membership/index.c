#include "proto/membership/index.h"

#include "base/address.h"
#include "base/memory.h"
#include "base/random.h"

#define BUCKETS_MIN 16

static uint64_t hash(const struct index *index, const void *group, const struct addr *address)
{
	uint64_t state = index->seed ^ addr_half(address, 0);

	state = random_next(&state) ^ addr_half(address, 2);
	state = random_next(&state) ^ (uintptr_t)group;
	return random_next(&state);
}

/* The top bits choose the bucket, so the buckets are in order of hash at any size. */
static unsigned shift(const struct index *index)
{
	return 64 - __builtin_ctzll(index->bucket_count);
}

static struct index_entry **bucket(const struct index *index, const void *group,
				   const struct addr *address)
{
	return &index->buckets[hash(index, group, address) >> shift(index)];
}

static void chain_in(struct index *index, struct index_entry *entry)
{
	struct index_entry **first = bucket(index, entry->group, &entry->address);

	entry->chain = *first;
	*first = entry;
}

static void resize(struct index *index, size_t bucket_count)
{
	struct index old = *index;

	index->buckets = xcalloc(bucket_count, sizeof(*index->buckets));
	index->bucket_count = bucket_count;
	for (size_t i = 0; i < old.bucket_count; i++) {
		for (struct index_entry *entry = old.buckets[i], *next; entry; entry = next) {
			next = entry->chain;
			chain_in(index, entry);
		}
	}
	free(old.buckets);
}

void *index_find(const struct index *index, const void *group, const struct addr *address)
{
	struct index_entry *entry = index->count ? *bucket(index, group, address) : NULL;

	while (entry && (entry->group != group || !addr_equal(&entry->address, address)))
		entry = entry->chain;
	return entry;
}

void *index_add(struct index *index, void *group, const struct addr *address, size_t size)
{
	struct index_entry *entry = xcalloc(1, size);

	if (index->count++ == index->bucket_count)
		resize(index, later(2 * index->bucket_count, BUCKETS_MIN));
	entry->group = group;
	entry->address = *address;
	chain_in(index, entry);
	return entry;
}

void index_delete(struct index *index, struct index_entry *entry)
{
	struct index_entry **place = bucket(index, entry->group, &entry->address);

	while (*place != entry)
		place = &(*place)->chain;
	*place = entry->chain;
	free(entry);
	if (--index->count < index->bucket_count / 8 && index->bucket_count > BUCKETS_MIN)
		resize(index, index->bucket_count / 2);
}

void index_clear(struct index *index)
{
	for (size_t i = 0; i < index->bucket_count; i++) {
		for (struct index_entry *entry = index->buckets[i], *next; entry; entry = next) {
			next = entry->chain;
			free(entry);
		}
	}
	free(index->buckets);
	*index = (struct index){.seed = index->seed};
}

static int by_address(const void *a, const void *b)
{
	const struct index_entry *first = *(void *const *)a, *second = *(void *const *)b;

	return addr_compare(&first->address, &second->address);
}

void **index_list_groups(const struct index *index)
{
	void **groups = xcalloc(index->count + 1, sizeof(*groups));
	size_t count = 0;

	for (size_t i = 0; i < index->bucket_count; i++)
		for (struct index_entry *entry = index->buckets[i]; entry; entry = entry->chain)
			if (!entry->group)
				groups[count++] = entry;
	qsort(groups, count, sizeof(*groups), by_address);
	return groups;
}

void *index_next_group(const struct index *index, uint64_t *cursor)
{
	struct index_entry *best = NULL;
	uint64_t after = *cursor;

	if (!index->count)
		return NULL;
	for (size_t i = after >> shift(index); !best && i < index->bucket_count; i++) {
		for (struct index_entry *entry = index->buckets[i]; entry; entry = entry->chain) {
			uint64_t place = entry->group ? 0 : hash(index, NULL, &entry->address);

			if (place > after && (!best || place < *cursor)) {
				best = entry;
				*cursor = place;
			}
		}
	}
	return best;
}
