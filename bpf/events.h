/* The way up to the agent: four queues by urgency, and the rate limits in front of them. */
#pragma once

#include "event.h"
#include "maps.h"

#define RING_BUFFER(name, size)                     \
	struct {                                    \
		__uint(type, BPF_MAP_TYPE_RINGBUF); \
		__uint(max_entries, size);          \
	} name SEC(".maps")

/* Table changes, Hellos and BFD. */
RING_BUFFER(urgent_events, 256 * 1024);

/* Reports, Joins and Asserts: deep enough for the answers to a general query. */
RING_BUFFER(control_events, 2048 * 1024);

#define FLOW_QUEUE_SIZE (512 * 1024)

/* What the forwarding path reports. The first packets of new sources may take half of it. */
RING_BUFFER(flow_events, FLOW_QUEUE_SIZE);

#define REGISTER_QUEUE_SIZE (512 * 1024)

/* Whole packets to register, which come at their sources' pace and must crowd out nothing. */
RING_BUFFER(register_events, REGISTER_QUEUE_SIZE);

#define CHECKSUM_CHUNK 256

/* A packet that is being read or passed up. The tail lets a read run past any masked offset. */
struct packet_copy {
	struct event_header header;
	__u8 bytes[OFFSET_MASK + 1 + 512];
};

ARRAY_MAP(packet_copies, BPF_MAP_TYPE_PERCPU_ARRAY, struct packet_copy, 1);

struct rate_state {
	nsec_t spent_until[RATE_CLASS_COUNT];
};

ARRAY_MAP(rate_states, BPF_MAP_TYPE_ARRAY, struct rate_state, 1);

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

/* `length` bytes follow the header in memory. */
SHARED bool event_send(void *queue, struct event_header *header, __u64 length)
{
	if (!bpf_ringbuf_output(queue, header, sizeof(*header) + length, 0))
		return true;
	count(KERNEL_EVENT_QUEUE_FULL);
	return false;
}

SUBPROGRAM int sum_bytes(__u32 offset, __u32 length)
{
	struct packet_copy *copy = packet_copy();
	__u64 sum = 0;

	if (!copy)
		return 0;
	/* bpf_csum_diff() takes whole words, and on older kernels at most 512 bytes. */
	for (__u32 i = 0; i < PACKET_MAX / CHECKSUM_CHUNK && length >= CHECKSUM_CHUNK; i++) {
		sum += (__u32)bpf_csum_diff(NULL, 0, (__be32 *)&copy->bytes[bounded(offset)],
					    CHECKSUM_CHUNK, 0);
		offset += CHECKSUM_CHUNK;
		length -= CHECKSUM_CHUNK;
	}

	__u64 whole = bounded(length) & (CHECKSUM_CHUNK - 4);
	const __u8 *rest = &copy->bytes[bounded(offset + whole)];

	if (whole)
		sum += (__u32)bpf_csum_diff(NULL, 0, (__be32 *)&copy->bytes[bounded(offset)], whole,
					    0);
	return fold(sum + be32(load32(rest) & ~(0xffffffff >> 8 * (length % 4))));
}
