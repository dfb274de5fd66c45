/* The maps behind the flow cache, and what both hooks do with a line. */
#pragma once

#include "flow_cache.h"
#include "forward/flow_table.h"
#include "forward/frame.h"
#include "forward/listener.h"

/* After so many packets or so long a pause, one takes the whole way: a line's fields are short. */
#define CACHE_RUN_MAX 4096
#define CACHE_PAUSE_MAX TICKS(30 * SEC_NS)

PAGED_ARRAY(flow_cache, struct cached_flow, CACHE_PAGE_LINES, CACHE_PAGES_MAX);

/* Each agent fills these from the lines. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct bucket_block);
} cache_buckets SEC(".maps");

const volatile __u32 cache_bucket_count;

SHARED struct cached_flow *line_at(__u32 number)
{
	return paged_item(&flow_cache, number, CACHE_PAGE_LINES);
}

/* Sets `found` to the line's number, if there is one. */
SHARED struct cached_flow *find_line(const struct flow_key *key, __u32 *found)
{
	__u32 bucket = cache_bucket(key, cache_bucket_count), index = bucket / BUCKETS_PER_BLOCK;
	const struct bucket_block *block = bpf_map_lookup_elem(&cache_buckets, &index);
	__u32 number = block ? block->first[opaque(bucket) % BUCKETS_PER_BLOCK] : 0;
	struct cached_flow *line;

#pragma clang loop unroll(disable)
	for (int i = 0; i < CACHE_CHAIN_MAX && (line = line_at(number)); i++) {
		if (cache_has_key(line, key)) {
			*found = number;
			return line;
		}
		number = line->next;
	}
	return NULL;
}

/* A packet's way, where the cache knows it. */
struct cached_way {
	struct cached_flow *line;
	const struct gate *input, *output;
	const struct link_hook *hook; /* of the input */
	__u32 output_slot;
};

/* Whether the packet needs nothing but to leave on one open output. Sets its line, if any. */
SHARED bool cache_serves(void *context, struct data_packet *packet, const struct frame_head *head,
			 __u32 ifindex, struct cached_way *way)
{
	struct cached_flow *line = way->line = find_line(&packet->key, &packet->line);
	__u32 now = TICKS(packet->now);

	if (!line || !line->port || line->port != destination_port(packet) ||
	    packet->transport != TRANSPORT_UDP || packet->ttl <= 1 ||
	    !((line->packets + 1) % CACHE_RUN_MAX) || now - line->last_packet >= CACHE_PAUSE_MAX)
		return false;

	union cached_route route = line_route(line);

	if (route.merge_role || !(way->input = gate_of(route.input)) ||
	    way->input->ifindex != ifindex || head_is_from(head, way->input) ||
	    !(way->output = gate_of(route.output)) ||
	    !is_plainly_open(packet, NULL, way->output, route.mode) ||
	    packet->length > way->output->mtu || !(way->hook = hook_of(route.input)) ||
	    !way->hook->sole_user)
		return false;
	if (probe_is_due((__u16)(now - line->probed))) {
		if (socket_is_bound(context, packet))
			return false;
		line->probed = now;
	}
	way->output_slot = route.output;
	return true;
}

SHARED void cache_count(struct cached_flow *line, const struct data_packet *packet)
{
	line->packets++;
	line->bytes += packet->length;
	line->last_packet = TICKS(packet->now);
}

/* Brings the flow's statistics up to date, and keeps later packets behind this one. */
SHARED void suspend_line(struct cached_flow *line, struct flow_entry *flow)
{
	if (line && line->port) {
		cache_write_back(line, flow);
		line->port = 0;
	}
}

SUBPROGRAM int find_and_suspend_line(struct data_packet *packet, struct flow_entry *flow)
{
	if (!packet || !flow)
		return 0;

	struct flow_key key = {packet->has_own_flow ? packet->key.source : ADDR_NONE,
			       packet->key.group};

	packet->line = 0;
	suspend_line(find_line(&key, &packet->line), flow);
	return 0;
}

/* The flow of a packet that takes the whole way. cache_serves() may have found its line. */
SHARED struct flow_entry *find_uncached_flow(struct data_packet *packet)
{
	struct flow_entry *flow = find_flow(packet);

	if (flow && packet->has_own_flow && packet->line)
		suspend_line(line_at(packet->line), flow);
	else
		find_and_suspend_line(packet, flow);
	return flow;
}

/*
 * For a packet that its flow is about to accept. `is_unheard`: the stack does not want it, and so
 * the cache may serve those that follow. Returns whether the flow is monitored.
 */
SHARED bool cache_resume(const struct data_packet *packet, const struct flow_entry *flow,
			 bool is_unheard)
{
	struct cached_flow *line = line_at(packet->line);

	if (!line)
		return false;
	line->bytes += packet->length;
	line->packets = flow->packets + 1;
	if (!is_unheard || !packet->has_own_flow || packet->transport != TRANSPORT_UDP ||
	    !route_is_simple(flow->route) ||
	    line_route(line).word != cached_route_of(flow->route).word)
		return line->monitor;
	line->last_packet = TICKS(packet->now);
	line->probed = flow->listener.probed;
	line->port = destination_port(packet);
	return line->monitor;
}

/* The number of the monitor of a packet that takes the whole way, or 0. */
SHARED __u32 monitor_of(const struct data_packet *packet)
{
	const struct cached_flow *line = line_at(packet->line);

	return line ? line->monitor : 0;
}

SHARED void update_statistics(const struct flow_key *key, struct flow_entry *flow)
{
	const struct cached_flow *line = find_line(key, &(__u32){0});

	if (line && flow)
		cache_write_back(line, flow);
}

/* The agent sets this, and runs write_back_page(). */
__u32 cache_page_to_write;

static long write_back_line(__u64 index, void *unused)
{
	struct cached_flow *line = line_at(cache_page_to_write * CACHE_PAGE_LINES + index);

	if (!line || !line->port)
		return 0;

	struct flow_entry *flow = lookup_flow(&line->key);

	if (flow)
		cache_write_back(line, flow);
	else /* somebody has deleted it, or a migration had no room for it */
		line->port = 0;
	return 0;
}

SEC("syscall")
int write_back_page(void *unused)
{
	bpf_loop(CACHE_PAGE_LINES, write_back_line, NULL, 0);
	return 0;
}
