/* The entries of `merge`. */
#pragma once

#include "config/config.h"
#include "config/payload_format.h"
#include "merge_layout.h"

struct merge_end {
	struct flow_name name;
	uint16_t ports[MERGE_PORTS]; /* ended by 0; none: the same, or else learned */
};

/* With `groups`, each of their flows comes over two paths. Else `with` is the twin of `first`. */
struct merge_config {
	struct prefix_list groups;
	struct merge_end first, with;
	char uplinks[MERGE_PATHS][INTERFACE_NAME_SIZE]; /* both empty: by the routes */
	struct payload_format by;			/* payload; its words are enum merge_key */
	nsec_t skew;					/* 50ms */
	bool keeps_order;				/* `order: arrival`, or `sent` */
	uint32_t rate; /* 250000 packets a second, of all its flows */
};

static inline bool merge_has_twin(const struct merge_config *entry)
{
	return !entry->groups.count;
}

static inline bool merge_names_uplinks(const struct merge_config *entry)
{
	return *entry->uplinks[0];
}

/* Whether the flow is the entry's `with`. */
bool merge_is_twin(const struct merge_config *entry, const struct flow_name *name);
/* The entry that names the flow, else the one with the longest range of its group, else NULL. */
const struct merge_config *config_find_merge(const struct config *config,
					     const struct flow_name *name);

struct merge_memory {
	uint32_t ledger_pages, ring_pages;
};

/* Room for the segments of a few GSO packets, which pass through the ring under any order. */
#define RING_PAGES_MIN 2
#define ETHERNET_MTU 1500

/* A bucket for each packet of the window leaves about one in a million without room. */
static inline struct merge_memory merge_memory(const struct merge_config *entry)
{
	uint64_t packets = entry->rate * entry->skew / SEC_NS + 1;
	/* A record is sent early once the ring is three quarters full. */
	uint64_t ring_bytes = entry->keeps_order ? packets * held_size(ETHERNET_MTU) * 4 / 3 : 0;

	return (struct merge_memory){howmany(packets, MERGE_BUCKETS_PER_PAGE),
				     ring_bytes / MERGE_PAGE_SIZE + RING_PAGES_MIN};
}
