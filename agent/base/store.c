#include "base/store.h"

#include <string.h>

#include "base/memory.h"
#include "base/random.h"

/* A record's place is its number less one. */
#define WORD_BITS 64
#define CAPACITY_MIN WORD_BITS
#define RECORDS_AT_ONCE 8192

#ifdef __has_feature
#define IS_SANITIZED __has_feature(address_sanitizer)
#elif defined(__SANITIZE_ADDRESS__)
#define IS_SANITIZED true
#else
#define IS_SANITIZED false
#endif

struct store store_make(size_t record_size, size_t key_size, uint64_t seed)
{
	/* AddressSanitizer can only guard a record that is an allocation of its own. */
	return (struct store){.record_size = record_size,
			      .key_size = key_size,
			      .slab_shift = IS_SANITIZED ? 0 : 5,
			      .seed = seed};
}

void store_clear(struct store *store)
{
	for (uint32_t i = 0; i < store->capacity >> store->slab_shift; i++)
		free(store->slabs[i]);
	free(store->slabs);
	free(store->taken);
	free(store->buckets);
	free(store->chain);
	*store = (struct store){.record_size = store->record_size,
				.key_size = store->key_size,
				.slab_shift = store->slab_shift,
				.seed = store->seed};
}

static uint32_t slab_records(const struct store *store)
{
	return 1U << store->slab_shift;
}

bool store_clear_some(struct store *store)
{
	store->count = 0;
	for (int i = 0; i < RECORDS_AT_ONCE >> store->slab_shift && store->capacity; i++) {
		store->capacity -= slab_records(store);
		free(store->slabs[store->capacity >> store->slab_shift]);
	}
	if (!store->capacity)
		store_clear(store);
	return !store->capacity;
}

static uint32_t *bucket(const struct store *store, const void *key)
{
	uint64_t hash = store->seed;

	for (size_t offset = 0; offset < store->key_size; offset += sizeof(uint64_t)) {
		uint64_t state;

		memcpy(&state, (const char *)key + offset, sizeof(state));
		state ^= hash;
		hash = random_next(&state);
	}
	hash &= store->capacity - 1;
	return &store->buckets[hash < store->bucket_count ? hash : hash - store->capacity / 2];
}

/* Where the key's number is kept, or else the 0 that ends its chain. */
static uint32_t *locate(const struct store *store, const void *key)
{
	uint32_t *number = bucket(store, key);

	while (*number && memcmp(store_at(store, *number), key, store->key_size) != 0)
		number = &store->chain[*number - 1];
	return number;
}

uint32_t store_number(const struct store *store, const void *key)
{
	return store->count ? *locate(store, key) : 0;
}

void *store_find(const struct store *store, const void *key)
{
	return store_at(store, store_number(store, key));
}

static void chain_in(struct store *store, uint32_t number)
{
	uint32_t *first = bucket(store, store_at(store, number));

	store->chain[number - 1] = *first;
	*first = number;
}

static void *extend(void *array, size_t old_count, size_t count, size_t size)
{
	char *bytes = xreallocarray(array, count, size);

	memset(bytes + old_count * size, 0, (count - old_count) * size);
	return bytes;
}

/* Every place is taken. */
static void grow(struct store *store)
{
	uint32_t old = store->capacity, capacity = old ? 2 * old : CAPACITY_MIN;

	store->capacity = capacity;
	store->buckets = xreallocarray(store->buckets, capacity, sizeof(*store->buckets));
	store->chain = xreallocarray(store->chain, capacity, sizeof(*store->chain));
	store->taken =
		extend(store->taken, old / WORD_BITS, capacity / WORD_BITS, sizeof(*store->taken));
	store->slabs = extend(store->slabs, old >> store->slab_shift, capacity >> store->slab_shift,
			      sizeof(*store->slabs));
	while (store->bucket_count < CAPACITY_MIN)
		store->buckets[store->bucket_count++] = 0;
}

/* Linear hashing: to chain all records anew when the store grows would hold up the main loop. */
static void split_bucket(struct store *store)
{
	uint32_t *parent = &store->buckets[store->bucket_count - store->capacity / 2];
	uint32_t number = *parent;

	*parent = store->buckets[store->bucket_count++] = 0;
	for (uint32_t next; number; number = next) {
		next = store->chain[number - 1];
		chain_in(store, number);
	}
}

static uint32_t take_place(struct store *store)
{
	if (store->count++ == store->capacity)
		grow(store);
	if (store->count > store->bucket_count)
		split_bucket(store);
	while (store->taken[store->full_words] == UINT64_MAX)
		store->full_words++;

	uint32_t bit = __builtin_ctzll(~store->taken[store->full_words]);

	store->taken[store->full_words] |= 1ULL << bit;
	return store->full_words * WORD_BITS + bit;
}

void *store_add(struct store *store, const void *key)
{
	uint32_t place = take_place(store);
	char **slab = &store->slabs[place >> store->slab_shift];

	if (!*slab)
		*slab = xreallocarray(NULL, slab_records(store), store->record_size);

	void *record = memset(store_at(store, place + 1), 0, store->record_size);

	memcpy(record, key, store->key_size);
	chain_in(store, place + 1);
	return record;
}

static void release_place(struct store *store, uint32_t place)
{
	uint32_t word = place / WORD_BITS, slab = place >> store->slab_shift;
	uint64_t slab_bits = ((1ULL << slab_records(store)) - 1)
			     << (slab << store->slab_shift) % WORD_BITS;

	store->taken[word] &= ~(1ULL << place % WORD_BITS);
	if (word < store->full_words)
		store->full_words = word;
	if (!(store->taken[word] & slab_bits)) {
		free(store->slabs[slab]);
		store->slabs[slab] = NULL;
	}
	if (!--store->count && store->capacity > CAPACITY_MIN)
		store_clear(store);
}

void store_delete(struct store *store, void *record)
{
	uint32_t *number = locate(store, record);
	uint32_t place = *number - 1;

	*number = store->chain[place];
	release_place(store, place);
}

void *store_next(const struct store *store, uint32_t *cursor)
{
	while (*cursor < store->capacity) {
		uint64_t ahead = store->taken[*cursor / WORD_BITS] >> *cursor % WORD_BITS;

		if (ahead) {
			*cursor += __builtin_ctzll(ahead) + 1;
			return store_at(store, *cursor);
		}
		*cursor += WORD_BITS - *cursor % WORD_BITS;
	}
	return NULL;
}
