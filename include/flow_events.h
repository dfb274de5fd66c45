/* Tells the agent of traffic that it should act on, once a second while the cause lasts. */
#pragma once

#include "data_packet.h"

#define THROTTLE_BITS 13
#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL

#define EVENT_REPEAT TICKS(SEC_NS)
/* New sources and failures come in bulk, so one may take another's place in the table before that.
 */
#define DISPLACE_AFTER TICKS(50 * MSEC)

/* The last event whose hash led here. The table's size caps the rate, however many flows. */
struct event_throttle {
	__u32 tag;
	__u32 sent;
};

SHARED struct event_throttle *throttle_at(__u32 index);
/* False if the rate limit or a full queue keeps it from the agent. */
SHARED bool send_flow_event(const struct data_packet *packet, __u32 slot,
			    enum flow_event_type type);
SHARED void use_exact_time(struct data_packet *packet);

SHARED __u64 event_hash(const struct data_packet *packet, __u32 slot, __u32 type)
{
	__u64 hash = type << 16 | slot;

	for (int i = 0; i < 4; i++) {
		hash ^= (__u64)packet->key.source.words[i] << 32 | packet->key.group.words[i];
		hash = (hash ^ hash >> 32) * GOLDEN_RATIO;
	}
	return hash;
}

SHARED __u32 throttle_index(__u64 hash)
{
	return hash >> (64 - THROTTLE_BITS);
}

SHARED __u32 throttle_tag(__u64 hash)
{
	return hash >> 16;
}

/* `type` is an enum flow_event_type. */
SUBPROGRAM int report(struct data_packet *packet, __u32 slot, __u32 type)
{
	if (!packet)
		return 0;
	use_exact_time(packet);

	__u64 hash = event_hash(packet, slot, type);
	__u32 tag = throttle_tag(hash);
	struct event_throttle *throttle = throttle_at(throttle_index(hash));

	if (!throttle)
		return 0;

	bool displaces = type != EVENT_WRONG_INPUT && throttle->tag != tag;

	if (TICKS(packet->now) - throttle->sent < (displaces ? DISPLACE_AFTER : EVENT_REPEAT))
		return 0;
	if (send_flow_event(packet, slot, type))
		*throttle = (struct event_throttle){.tag = tag, .sent = TICKS(packet->now)};
	return 0;
}
