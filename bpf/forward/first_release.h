/*
 * Forwards a held packet, now that its source has a flow. It is late, and so neither flow watch nor
 * replay may compare it with another router's copies: it leaves by the gates that are open.
 */
#pragma once

#include "forward/tc.h"

struct released_packet released;

/* A source with a flow is reported no more, so another that has the same index need not wait. */
SHARED void free_throttle(const struct data_packet *packet)
{
	__u64 hash = event_hash(packet, packet->slot, EVENT_NEW_SOURCE);
	struct event_throttle *throttle = throttle_at(throttle_index(hash));

	if (throttle && throttle->tag == throttle_tag(hash))
		*throttle = (struct event_throttle){0};
}

SUBPROGRAM int was_sent_to(const struct data_packet *packet, __u32 slot)
{
	if (!packet || released.header.type != EVENT_HELD_SHARED)
		return false;

	const struct flow_entry *shared = shared_flow(packet);

	return !shared || find_output(shared, slot) >= 0;
}

SUBPROGRAM int release_to(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow,
			  __u32 slot, __u32 mode)
{
	const struct gate *gate = gate_of(slot);

	if (job && flow && gate && gate->ifindex && !(gate->flags & GATE_NO_CARRIER) &&
	    gate_open(gate, closed_until(&job->packet, flow, slot, gate, mode), job->packet.now) &&
	    !was_sent_to(&job->packet, slot))
		tc_send_on(skb, job, flow, slot, gate);
	return 0;
}

SUBPROGRAM int release_to_list(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow,
			       __u32 key)
{
	const struct output_list *list = find_list(key);

	if (!list)
		return 0;
	for_each_listed(i, list)
		release_to(skb, job, flow, list->slots[i], listed_mode(list, i));
	return list->next;
}

/* The frame that a program is run on cannot be as long as a jumbo packet. */
SHARED bool load_released(struct __sk_buff *skb, struct tc_job *job)
{
	__u64 last = opaque(released.header.length - 1);

	if (last >= PACKET_MAX || bpf_skb_change_tail(skb, ETHERNET_HEADER_SIZE + last + 1, 0) ||
	    bpf_skb_store_bytes(skb, ETHERNET_HEADER_SIZE, released.bytes, last + 1, 0))
		return false;

	const struct frame_head *head = tc_parse(skb, &job->packet, ETHERNET_HEADER_SIZE);

	if (head)
		copy_head(&job->original, head);
	return head;
}

static __noinline int forward_released(struct __sk_buff *skb)
{
	const struct gate *gate = gate_of(released.header.slot);
	struct tc_job job = {.waiting = NO_LINK};
	struct data_packet *packet = &job.packet;
	struct input_link input;

	if (!gate || !load_released(skb, &job))
		return false;
	verifier_checkpoint();

	struct flow_entry *flow = find_uncached_flow(packet);

	if (!flow || !packet->has_own_flow)
		return false;

	struct flow_route route = read_route(flow);

	if (!find_input(packet, flow, route, gate->ifindex, &input))
		return false;
	free_throttle(packet);
	use_exact_time(packet);
	if (released.header.type == EVENT_HELD) {
		job.is_monitored = cache_resume(packet, flow, false);
		accept_packet(packet, flow, route, input.entry);
	}
	release_to(skb, &job, flow, route.first_output, route.first_gated);
	for_each_list(key, route)
		key = release_to_list(skb, &job, flow, key);
	send_waiting(skb, &job, true);
	return tc_leave_to_monitor(&job, is_to_register(packet, route, gate));
}

/* Runs on a blank frame of the packet's family. Returns whether the packet is to be registered. */
SEC("tc")
int release_packet(struct __sk_buff *skb)
{
	return tc_monitor(skb, forward_released(skb));
}
