/*
 * The maps that the control and the forwarding path share. The loader sizes those with a key for
 * each link. Those marked PINNED outlive the agent, and are migrated by field name on an upgrade.
 */
#pragma once

#include "types.h"

#include <bpf/bpf_helpers.h>

#include "gate.h"
#include "kernel_counters.h"
#include "policy.h"

#define PINNED __uint(pinning, LIBBPF_PIN_BY_NAME)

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

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, KERNEL_COUNTER_COUNT);
	__type(key, __u32);
	__type(value, __u64);
} counters SEC(".maps");

/* The value of an array of one: this CPU's, if it is per-CPU. */
SHARED void *only_value(void *map)
{
	__u32 key = 0;

	return bpf_map_lookup_elem(map, &key);
}

SHARED void count(enum kernel_counter counter)
{
	__u32 key = counter;
	__u64 *value = bpf_map_lookup_elem(&counters, &key);

	if (value)
		(*value)++;
}
