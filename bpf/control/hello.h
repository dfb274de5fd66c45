/* A PIM Hello's way into the neighbour table, before the agent sees it. */
#pragma once

#include "control.h"
#include "control/table_access.h"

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

ARRAY_MAP(hello_walks, BPF_MAP_TYPE_PERCPU_ARRAY, struct hello_walk, 1);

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

SHARED bool read_hello(const struct control_packet *packet)
{
	struct hello_walk *walk = hello_walk();

	if (!walk)
		return false;
	hello_summary_start(&walk->hello, &packet->source);
	walk->offset = packet->offset + PIM_HEADER_SIZE;
	walk->end = packet->offset + packet->length;
	walk->step = HELLO_CONTINUE;
	bpf_loop(PACKET_MAX / HELLO_OPTION_HEADER_SIZE, read_option, NULL, 0);
	return walk->step != HELLO_MALFORMED;
}

SUBPROGRAM int enter_hello(__u32 slot, __u64 mac, nsec_t now)
{
	struct neighbor_table *table = table_of(slot);
	struct gate *gate = gate_of(slot);
	struct hello_walk *walk = hello_walk();

	if (!table || !gate || !walk)
		return TABLE_UNKNOWN;
	bpf_spin_lock(&table->lock);
	enum table_result result = table_on_hello(table, gate, &walk->hello, mac, now);
	bpf_spin_unlock(&table->lock);
	return result;
}
