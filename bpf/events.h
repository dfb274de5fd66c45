/* The way up to the agent: three queues by urgency, and the rate limits in front of them. */
#pragma once

#include "event.h"
#include "maps.h"
#include "wire.h"

/* Table changes, Hellos and BFD. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 256 * 1024);
} urgent_events SEC(".maps");

/* Reports, Joins and Asserts: deep enough for the answers to a general query. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 2048 * 1024);
} control_events SEC(".maps");

/* What the forwarding path reports. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 512 * 1024);
} flow_events SEC(".maps");

/* A mask that bounds an offset for the verifier, and changes none that lies within a packet. */
#define OFFSET_MASK 0x3fff

/* A packet that is being read or passed up. The tail lets a read run past any masked offset. */
struct packet_copy {
	struct event_header header;
	__u8 bytes[OFFSET_MASK + 1 + 512];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct packet_copy);
} packet_copies SEC(".maps");

struct rate_state {
	nsec_t spent_until[RATE_CLASS_COUNT];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct rate_state);
} rate_states SEC(".maps");

struct rate rates[RATE_CLASS_COUNT];

/* A token bucket in one word. Two CPUs may race for it, which only lets one more packet in. */
SHARED bool rate_allows(__u32 slot, enum rate_class class, nsec_t now)
{
	struct rate_state *state = bpf_map_lookup_elem(&rate_states, &slot);

	if (!state || state->spent_until[class] > now + rates[class].burst)
		return false;
	state->spent_until[class] = later(state->spent_until[class], now) + rates[class].interval;
	return true;
}

SHARED struct packet_copy *packet_copy(void)
{
	return only_value(&packet_copies);
}

SHARED __u64 bounded(__u64 offset)
{
	barrier_var(offset);
	return offset & OFFSET_MASK;
}

/* `length` bytes follow the header in memory. */
SHARED bool event_send(void *queue, struct event_header *header, __u64 length)
{
	if (!bpf_ringbuf_output(queue, header, sizeof(*header) + length, 0))
		return true;
	count(KERNEL_EVENT_QUEUE_FULL);
	return false;
}
