/*
 * The maps that the control and the forwarding path share. The loader sizes those with a key for
 * each link. Those marked PINNED outlive the agent, and are migrated by field name on an upgrade.
 */
#pragma once

#include "types.h"

#include <bpf/bpf_helpers.h>

#include "forward.h"
#include "history_entry.h"
#include "policy.h"
#include "table.h"

#define PINNED __uint(pinning, LIBBPF_PIN_BY_NAME)

/* Its entries take memory only while they exist. */
#define PINNED_HASH(name, key_type, value_type)       \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, 1);               \
		__type(key, key_type);                \
		__type(value, value_type);            \
		PINNED;                               \
	} name SEC(".maps")

#define ARRAY_MAP(name, map_type, value_type, entries) \
	struct {                                       \
		__uint(type, map_type);                \
		__uint(max_entries, entries);          \
		__type(key, __u32);                    \
		__type(value, value_type);             \
	} name SEC(".maps")

#define PINNED_ARRAY(name, value_type, entries)   \
	struct {                                  \
		__uint(type, BPF_MAP_TYPE_ARRAY); \
		__uint(max_entries, entries);     \
		__type(key, __u32);               \
		__type(value, value_type);        \
		PINNED;                           \
	} name SEC(".maps")

/* Each entry is an array of pages, which the agent makes and sizes (inner_array.h). */
#define INNER_ARRAYS(name, page_type, entries)                                       \
	struct {                                                                     \
		__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);                            \
		__uint(max_entries, entries);                                        \
		__uint(key_size, sizeof(__u32));                                     \
		PINNED;                                                              \
		__array(                                                             \
			values, struct {                                             \
				__uint(type, BPF_MAP_TYPE_ARRAY);                    \
				__uint(map_flags, BPF_F_INNER_MAP | BPF_F_MMAPABLE); \
				__uint(max_entries, 1);                              \
				__uint(key_size, sizeof(__u32));                     \
				__uint(value_size, sizeof(page_type));               \
			});                                                          \
	} name SEC(".maps")

/* Its items are numbered from 1 on. They come in pages as they are needed, and never move. */
#define PAGED_ARRAY(name, item_type, page_items, pages_max)            \
	struct {                                                       \
		__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);              \
		__uint(max_entries, pages_max);                        \
		__uint(key_size, sizeof(__u32));                       \
		PINNED;                                                \
		__array(                                               \
			values, struct {                               \
				__uint(type, BPF_MAP_TYPE_ARRAY);      \
				__uint(map_flags, BPF_F_MMAPABLE);     \
				__uint(max_entries, page_items);       \
				__uint(key_size, sizeof(__u32));       \
				__uint(value_size, sizeof(item_type)); \
			});                                            \
	} name SEC(".maps")

SHARED void *paged_item(void *array, __u32 number, __u32 page_items)
{
	__u32 page_number = number / page_items, index = number % page_items;
	void *page = number ? bpf_map_lookup_elem(array, &page_number) : NULL;

	return page ? bpf_map_lookup_elem(page, &index) : NULL;
}

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct interface_links);
	PINNED;
} interfaces SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct gate);
	PINNED;
} gates SEC(".maps");

PINNED_HASH(neighbors, __u32, struct neighbor_table);
/* Only the agent uses it. */
PINNED_HASH(history, __u32, struct history_entry);
ARRAY_MAP(counters, BPF_MAP_TYPE_PERCPU_ARRAY, __u64, KERNEL_COUNTER_COUNT);

/* The value of an array of one: this CPU's, if it is per-CPU. */
SHARED void *only_value(void *map)
{
	__u32 key = 0;

	return bpf_map_lookup_elem(map, &key);
}

SHARED void count_many(enum kernel_counter counter, __u32 amount)
{
	__u32 key = counter;
	__u64 *value = bpf_map_lookup_elem(&counters, &key);

	if (value)
		*value += amount;
}

SHARED struct gate *gate_of(__u32 slot)
{
	return bpf_map_lookup_elem(&gates, &slot);
}

SHARED struct neighbor_table *table_of(__u32 slot)
{
	return bpf_map_lookup_elem(&neighbors, &slot);
}

/* The slot of the link that the frame belongs to on this interface, or NO_LINK. */
SHARED __u32 find_link(__u32 ifindex, enum family family)
{
	const struct interface_links *links = bpf_map_lookup_elem(&interfaces, &ifindex);

	if (!links)
		return NO_LINK;
	return family == FAMILY_IPV4 ? links->slots[FAMILY_IPV4] : links->slots[FAMILY_IPV6];
}
