/* The flows and their outputs: lookups for packets, and changes for the agent. */
#pragma once

#include "data_packet.h"

#define LISTS_PER_FLOW (FLOW_OUTPUTS_MAX / OUTPUT_LIST_SIZE + 1)

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct flow_key);
	__type(value, struct flow_entry);
	PINNED;
} flows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, __u16);
	__type(value, struct output_list);
	PINNED;
} output_lists SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct link_hook);
} link_hooks SEC(".maps");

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

SHARED const struct link_hook *hook_of(__u32 slot)
{
	return bpf_map_lookup_elem(&link_hooks, &slot);
}

/* Sets the packet's slot. NULL if the interface has no link in the packet's family. */
SHARED const struct gate *find_gate(struct data_packet *packet, __u32 ifindex)
{
	packet->slot = find_link(ifindex, packet->family);
	return gate_of(packet->slot);
}

SHARED struct flow_entry *find_flow(struct data_packet *packet)
{
	struct flow_entry *flow = bpf_map_lookup_elem(&flows, &packet->key);

	if (flow) {
		packet->has_own_flow = true;
		return flow;
	}

	struct flow_key any_source = {.group = packet->key.group};

	return bpf_map_lookup_elem(&flows, &any_source);
}

union route_word {
	struct flow_route route;
	__u64 word;
};

SHARED struct flow_route read_route(const struct flow_entry *flow)
{
	return (union route_word){.word = *(const volatile __u64 *)&flow->route}.route;
}

/* The gate of the flow's input, if that is this interface: quicker than a search for the link. */
SHARED const struct gate *input_gate(struct flow_route route, __u32 ifindex)
{
	const struct gate *gate = gate_of(route.input);

	return gate && gate->ifindex == ifindex ? gate : NULL;
}

/*
 * Work on a flow's outputs is done a list at a time, by a function that the verifier reads once.
 * Each such function returns the key of the next list, or 0 to stop.
 */
#define for_each_list(key, route) \
	for (int turn = 0, key = (route).more_outputs; key > 0 && turn < LISTS_PER_FLOW; turn++)

#define for_each_listed(index, list) \
	for (__u32 index = 0; index < OUTPUT_LIST_SIZE && index < (list)->count; index++)

SHARED const struct output_list *find_list(__u16 key)
{
	return bpf_map_lookup_elem(&output_lists, &key);
}

SHARED bool is_gated(const struct output_list *list, __u32 index)
{
	return list->gated >> index & 1;
}

/* The agent fills in a batch, and runs change_flows() through BPF_PROG_RUN. */
struct flow_change flow_changes[FLOW_BATCH_SIZE];
__u32 flow_change_count;

/* A map update would replace the entry, and with it the statistics. */
SHARED enum flow_result change_flow(const struct flow_change *change)
{
	if (change->operation == FLOW_DELETE)
		return bpf_map_delete_elem(&flows, &change->key) ? FLOW_UNCHANGED : FLOW_DELETED;

	struct flow_entry *flow = bpf_map_lookup_elem(&flows, &change->key);
	__u64 route = (union route_word){.route = change->route}.word;

	if (!flow) {
		struct flow_entry created = {
			.route = change->route, .rp = change->rp, .seal = change->seal};

		return bpf_map_update_elem(&flows, &change->key, &created, BPF_NOEXIST)
			       ? FLOW_FAILED
			       : FLOW_CREATED;
	}
	if (*(__u64 *)&flow->route == route && addr_equal(&flow->rp, &change->rp) &&
	    flow->seal == change->seal)
		return FLOW_UNCHANGED;
	flow->rp = change->rp;
	flow->seal = change->seal;
	*(volatile __u64 *)&flow->route = route;
	return FLOW_UPDATED;
}

static long change_next_flow(__u64 index, void *unused)
{
	if (index >= FLOW_BATCH_SIZE)
		return 1;
	if (flow_changes[index].result == FLOW_FAILED)
		flow_changes[index].result = change_flow(&flow_changes[index]);
	return 0;
}

/* Running it again retries the changes that failed. */
SEC("syscall")
int change_flows(void *unused)
{
	bpf_loop(flow_change_count, change_next_flow, NULL, 0);
	return 0;
}
