/* The flows and their outputs: lookups for packets, and changes for the agent. */
#pragma once

#include "first_packets.h"
#include "forward.h"
#include "maps.h"

PINNED_HASH(flows, struct flow_key, struct flow_entry);
PINNED_HASH(output_lists, __u16, struct output_list);
ARRAY_MAP(link_hooks, BPF_MAP_TYPE_ARRAY, struct link_hook, 1);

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

SHARED struct flow_entry *lookup_flow(const struct flow_key *key)
{
	return bpf_map_lookup_elem(&flows, key);
}

SHARED const struct output_list *find_list(__u16 key)
{
	return bpf_map_lookup_elem(&output_lists, &key);
}

/* The first packets of all new sources that wait for the agent. */
__u32 held_packets;

/* Only a flow that is young can have any. */
SHARED bool may_overtake_held(const struct input_entry *input)
{
	return input->packets < HELD_IN_ALL_MAX && held_packets;
}

/* The agent fills in a batch, and runs change_flows() through BPF_PROG_RUN. */
struct flow_change flow_changes[FLOW_BATCH_SIZE];
__u32 flow_change_count;

/* A map update would replace the entry, and with it the statistics. */
SHARED enum flow_result change_flow(struct flow_change *change)
{
	struct flow_entry *flow = bpf_map_lookup_elem(&flows, &change->key);
	__u64 route = route_word(&change->route);

	if (flow) {
		change->old_route = flow->route;
		change->old_rp = flow->rp;
		change->old_seal = flow->seal;
	}
	if (change->operation == FLOW_DELETE)
		return bpf_map_delete_elem(&flows, &change->key) ? FLOW_UNCHANGED : FLOW_DELETED;
	if (!flow) {
		struct flow_entry created = {
			.route = change->route, .rp = change->rp, .seal = change->seal};

		return bpf_map_update_elem(&flows, &change->key, &created, BPF_NOEXIST)
			       ? FLOW_FAILED
			       : FLOW_CREATED;
	}
	if (route_word(&flow->route) == route && addr_equal(&flow->rp, &change->rp) &&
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
