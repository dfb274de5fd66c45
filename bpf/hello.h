/* A PIM Hello: checked, parsed and put into the neighbour table before the agent sees it. */
#pragma once

#include "control_packet.h"
#include "table_access.h"

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct link_policy);
	PINNED;
} policies SEC(".maps");

/*
 * The walk over the options. It is in a map, not on the stack, because there the verifier would
 * follow each value through every turn of the loop.
 */
struct hello_walk {
	struct hello_summary hello;
	__u32 offset;
	__u32 end;
	__u32 step; /* enum hello_step */
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct hello_walk);
} hello_walks SEC(".maps");

SHARED struct hello_walk *hello_walk(void)
{
	return only_value(&hello_walks);
}

static long read_option(__u32 turn, void *unused)
{
	struct hello_walk *walk = hello_walk();
	struct packet_copy *copy = packet_copy();

	if (!walk || !copy || walk->offset >= walk->end)
		return 1;

	const __u8 *option = &copy->bytes[bounded(walk->offset)];

	walk->step = hello_summary_add(&walk->hello, option, walk->end - walk->offset);
	walk->offset += HELLO_OPTION_HEADER_SIZE + load16(option + 2);
	return walk->step != HELLO_CONTINUE;
}

SHARED bool policy_allows(const struct link_policy *policy, const struct addr *source)
{
	for (__u32 i = 0; i < ALLOWED_PREFIXES_MAX && i < policy->allowed_count; i++) {
		const struct allowed_prefix *prefix = &policy->allowed[i];
		__u32 difference = 0;

		for (int w = 0; w < 4; w++)
			difference |= (source->words[w] ^ prefix->address.words[w]) &
				      prefix->mask.words[w];
		if (!difference)
			return true;
	}
	return !policy->allowed_count;
}

/* Returns an enum table_result. */
__noinline int enter_hello(__u32 slot, nsec_t now)
{
	struct neighbor_table *table = bpf_map_lookup_elem(&neighbors, &slot);
	struct gate *gate = bpf_map_lookup_elem(&gates, &slot);
	struct hello_walk *walk = hello_walk();

	if (!table || !gate || !walk)
		return TABLE_UNKNOWN;
	bpf_spin_lock(&table->lock);
	enum table_result result = table_on_hello(table, gate, &walk->hello, now);
	bpf_spin_unlock(&table->lock);
	return result;
}

/* The table takes every good Hello whatever the rate, so that a flood cannot expire anyone. */
SHARED enum control_verdict receive_hello(const struct control_packet *packet,
					  const struct link_policy *policy)
{
	struct hello_walk *walk = hello_walk();

	if (!walk || !is_router_address(&packet->source))
		return refuse(KERNEL_CONTROL_BAD_SOURCE);
	if (!policy_allows(policy, &packet->source))
		return refuse(KERNEL_HELLO_NOT_ALLOWED);
	if (!payload_checksum_ok(packet, addr_family(&packet->source) == FAMILY_IPV6))
		return refuse(KERNEL_HELLO_BAD_CHECKSUM);

	hello_summary_start(&walk->hello, &packet->source);
	walk->offset = packet->offset + PIM_HEADER_SIZE;
	walk->end = packet->offset + packet->length;
	walk->step = HELLO_CONTINUE;
	bpf_loop(PACKET_MAX / HELLO_OPTION_HEADER_SIZE, read_option, NULL, 0);
	if (walk->step == HELLO_MALFORMED)
		return refuse(KERNEL_HELLO_BAD_OPTION);

	int result = enter_hello(packet->slot, packet->now);

	if (result == TABLE_OWN_ADDRESS)
		return refuse(KERNEL_HELLO_OWN_ADDRESS);
	if (result == TABLE_FULL)
		return refuse(KERNEL_HELLO_TABLE_FULL);
	/* A Hello goes on from XDP to TC, where tcpdump sees it too. Entering it twice is harmless.
	 */
	if (result == TABLE_CHANGED && !packet->at_xdp) {
		count(KERNEL_HELLO_ACCEPTED);
		pass_up(packet, &urgent_events, RATE_HELLO);
	}
	return CONTROL_PASS;
}
