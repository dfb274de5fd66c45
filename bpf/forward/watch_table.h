/* The maps behind flow watch and the flow events. */
#pragma once

#include "events.h"
#include "forward/cache_table.h"
#include "watch_command.h"

PINNED_HASH(watches, struct watch_key, struct watch);
ARRAY_MAP(throttles, BPF_MAP_TYPE_ARRAY, struct event_throttle, 1 << THROTTLE_BITS);

SHARED struct watch *find_watch(const struct watch_key *key)
{
	return bpf_map_lookup_elem(&watches, key);
}

SHARED struct watch *add_watch(const struct watch_key *key)
{
	bpf_map_update_elem(&watches, key, &new_watch, BPF_NOEXIST);
	return find_watch(key);
}

SHARED void delete_watch(const struct watch_key *key)
{
	bpf_map_delete_elem(&watches, key);
}

SHARED struct event_throttle *throttle_at(__u32 index)
{
	return bpf_map_lookup_elem(&throttles, &index);
}

SHARED struct event_header event_about(const struct data_packet *packet, __u32 slot,
				       enum flow_event_type type)
{
	return (struct event_header){
		.type = type,
		.slot = slot,
		.source = packet->key.source,
		.group = packet->key.group,
	};
}

SHARED bool send_flow_event(const struct data_packet *packet, __u32 slot, enum flow_event_type type)
{
	struct event_header event = event_about(packet, slot, type);

	if (rate_allows(slot, type == EVENT_WATCH ? RATE_WATCH : RATE_FLOW, packet->now))
		return event_send(&flow_events, &event, 0);
	count(KERNEL_FLOW_EVENT_RATE_LIMITED);
	return false;
}

/* The agent sets this to a slot or NO_LINK, and runs expire_watches(). */
__u32 forgotten_slot;

static long expire_watch(void *map, struct watch_key *key, struct watch *watch, nsec_t *now)
{
	if (key->slot == forgotten_slot || watch_is_idle(watch, *now))
		delete_watch(key);
	return 0;
}

static long expire_flow_watch(void *map, void *key, struct flow_entry *flow, nsec_t *now)
{
	if (flow->watch.owner &&
	    (flow->watch.owner == forgotten_slot + 1 || watch_is_idle(&flow->watch, *now)))
		flow->watch.owner = 0;
	return 0;
}

SEC("syscall")
int expire_watches(void *unused)
{
	nsec_t now = bpf_ktime_get_ns();

	bpf_for_each_map_elem(&watches, expire_watch, &now, 0);
	bpf_for_each_map_elem(&flows, expire_flow_watch, &now, 0);
	return 0;
}

/* The agent fills this in, and runs command_watch(). */
struct watch_command watch_command;

SEC("syscall")
int command_watch(void *unused)
{
	update_statistics(&watch_command.key.flow, lookup_flow(&watch_command.key.flow));
	watch_on_command(&watch_command, bpf_ktime_get_ns());
	return 0;
}
