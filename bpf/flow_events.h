/* Tells the agent of traffic that it should act on, once a second while the cause lasts. */
#pragma once

#include "clock.h"

#define THROTTLE_BITS 13
#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL

#define EVENT_REPEAT TICKS(SEC_NS)
/* New sources come in bulk, so one may take another's place in the table before that. */
#define NEW_SOURCE_WAIT TICKS(50 * MSEC)

/* The last event whose hash led here. The table's size caps the rate, however many flows. */
struct throttle {
	__u32 tag;
	__u32 sent;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1 << THROTTLE_BITS);
	__type(key, __u32);
	__type(value, struct throttle);
} throttles SEC(".maps");

SHARED __u64 event_hash(const struct data_packet *packet, __u32 type)
{
	__u64 hash = type << 16 | packet->slot;

	for (int i = 0; i < 4; i++) {
		hash ^= (__u64)packet->key.source.words[i] << 32 | packet->key.group.words[i];
		hash = (hash ^ hash >> 32) * GOLDEN_RATIO;
	}
	return hash;
}

SHARED struct event_header event_about(const struct data_packet *packet, enum flow_event_type type)
{
	return (struct event_header){
		.type = type,
		.slot = packet->slot,
		.source = packet->key.source,
		.group = packet->key.group,
	};
}

/* `type` is an enum flow_event_type. */
__noinline int report(struct data_packet *packet, __u32 type)
{
	if (!packet)
		return 0;
	use_exact_time(packet);

	__u64 hash = event_hash(packet, type);
	__u32 index = hash >> (64 - THROTTLE_BITS), tag = hash >> 16;
	struct throttle *throttle = bpf_map_lookup_elem(&throttles, &index);

	if (!throttle)
		return 0;

	bool displaces = type == EVENT_NEW_SOURCE && throttle->tag != tag;

	if (TICKS(packet->now) - throttle->sent < (displaces ? NEW_SOURCE_WAIT : EVENT_REPEAT))
		return 0;
	if (!rate_allows(packet->slot, RATE_FLOW, packet->now)) {
		count(KERNEL_FLOW_EVENT_RATE_LIMITED);
		return 0;
	}

	struct event_header event = event_about(packet, type);

	if (event_send(&flow_events, &event, 0))
		*throttle = (struct throttle){.tag = tag, .sent = TICKS(packet->now)};
	return 0;
}
