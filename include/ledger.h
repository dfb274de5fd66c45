/*
 * A ledger counts copies by their fingerprint, so that each of several identical datagrams is
 * accounted for. It is a table of buckets. The caller holds a spin lock, so the search has no
 * branches (branchless.h).
 */
#pragma once

#include "branchless.h"

#define LEDGER_WAYS 8

struct ledger_entry {
	__u32 tag; /* the fingerprint's low half; the high half chose the bucket */
	__u32 count;
	nsec_t time; /* of the latest copy */
};

struct ledger_bucket {
	struct ledger_entry entries[LEDGER_WAYS];
};

/* Which of `count` places a hash leads to. */
SHARED __u32 ledger_spread(__u64 hash, __u32 count)
{
	return (hash >> 32) * count >> 32;
}

/* The fingerprint's entry, or NULL. */
SHARED struct ledger_entry *ledger_find(struct ledger_bucket *bucket, __u64 fingerprint)
{
	__u64 found = 0;

	for (__u64 way = 0; way < LEDGER_WAYS; way++) {
		__u64 difference = bucket->entries[way].tag ^ (__u32)fingerprint;

		found = pick(opaque(difference - 1) >> 63, LEDGER_WAYS + way, found);
	}
	return found ? &bucket->entries[opaque(found) % LEDGER_WAYS] : NULL;
}

/* The entry that is missed least: an empty one, or else the oldest. */
SHARED struct ledger_entry *ledger_spare(struct ledger_bucket *bucket)
{
	__u64 least = NEVER >> 1;

	for (__u64 way = 0; way < LEDGER_WAYS; way++) {
		const struct ledger_entry *entry = &bucket->entries[way];
		__u64 is_used = opaque(-(__u64)entry->count) >> 63;
		__u64 worth = is_used << 62 | (entry->time & ~(__u64)(LEDGER_WAYS - 1)) | way;

		least = pick(opaque(worth - least) >> 63, worth, least);
	}
	return &bucket->entries[opaque(least) % LEDGER_WAYS];
}

/*
 * Adds a copy. Earlier ones are forgotten if the latest came before `stale_before`. Returns the
 * time of an entry that had to make room, or 0.
 */
SHARED nsec_t ledger_enter(struct ledger_bucket *bucket, __u64 fingerprint, nsec_t now,
			   nsec_t stale_before)
{
	struct ledger_entry *entry = ledger_find(bucket, fingerprint);

	if (entry) {
		entry->count = entry->time < stale_before ? 1 : entry->count + 1;
		entry->time = now;
		return 0;
	}
	entry = ledger_spare(bucket);

	nsec_t displaced = entry->count ? entry->time : 0;

	*entry = (struct ledger_entry){fingerprint, 1, now};
	return displaced;
}

/* Takes one copy out. Returns the entry as it was, with a count of 0 if there was none. */
SHARED struct ledger_entry ledger_take(struct ledger_bucket *bucket, __u64 fingerprint,
				       nsec_t stale_before)
{
	struct ledger_entry *entry = ledger_find(bucket, fingerprint), found = {0};

	if (entry && entry->count && entry->time >= stale_before) {
		found = *entry;
		entry->count--;
	}
	return found;
}
