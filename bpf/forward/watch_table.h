/* The maps behind flow watch and the flow events. */
#pragma once

#include "events.h"
#include "forward.h"

PINNED_HASH(watches, struct watch_key, struct watch);
ARRAY_MAP(throttles, BPF_MAP_TYPE_ARRAY, struct event_throttle, 1 << THROTTLE_BITS);

SHARED struct watch *find_watch(const struct watch_key *key)
{
	return bpf_map_lookup_elem(&watches, key);
}

SHARED bool add_watch(const struct watch_key *key, const struct watch *watch)
{
	return !bpf_map_update_elem(&watches, key, watch, BPF_NOEXIST);
}

SHARED struct event_throttle *throttle_at(__u32 index)
{
	return bpf_map_lookup_elem(&throttles, &index);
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

SHARED bool send_flow_event(const struct data_packet *packet, enum flow_event_type type)
{
	struct event_header event = event_about(packet, type);

	if (rate_allows(packet->slot, RATE_FLOW, packet->now))
		return event_send(&flow_events, &event, 0);
	count(KERNEL_FLOW_EVENT_RATE_LIMITED);
	return false;
}

/* The agent sets this to a slot or NO_LINK, and runs expire_watches(). */
__u32 forgotten_slot;

static long expire_watch(void *map, struct watch_key *key, struct watch *watch, nsec_t *now)
{
	if (key->slot == forgotten_slot || watch_is_idle(watch, *now))
		bpf_map_delete_elem(&watches, key);
	return 0;
}

SEC("syscall")
int expire_watches(void *unused)
{
	nsec_t now = bpf_ktime_get_ns();

	bpf_for_each_map_elem(&watches, expire_watch, &now, 0);
	return 0;
}
