/* What becomes of a multicast packet, at either hook. bpf/forward/ carries it out. */
#pragma once

#include "balance.h"
#include "flow_events.h"
#include "watch.h"

SHARED struct gate *gate_of(__u32 slot);
SHARED struct flow_entry *lookup_flow(const struct flow_key *key);
SHARED const struct output_list *find_list(__u16 key);
SHARED __u32 random_word(void);

SHARED struct flow_entry *find_flow(struct data_packet *packet)
{
	struct flow_entry *flow = lookup_flow(&packet->key);

	if (flow) {
		packet->has_own_flow = true;
		return flow;
	}

	struct flow_key any_source = {.group = packet->key.group};

	return lookup_flow(&any_source);
}

union route_word {
	struct flow_route route;
	__u64 word;
};

SHARED struct flow_route read_route(const struct flow_entry *flow)
{
	return (union route_word){.word = *(const volatile __u64 *)&flow->route}.route;
}

/* The way by which a packet has come into its flow. */
struct input_link {
	const struct gate *gate;
	struct input_entry *entry;
};

/* The RPF check, which also sets the packet's slot: quicker than a search for the link. */
SHARED bool find_input(struct data_packet *packet, struct flow_entry *flow, struct flow_route route,
		       __u32 ifindex, struct input_link *input)
{
	*input = (struct input_link){gate_of(route.input), (struct input_entry *)&flow->packets};
	packet->slot = route.input;
	return input->gate && input->gate->ifindex == ifindex;
}

/*
 * Work on a flow's outputs is done a list at a time, by a function that the verifier reads once.
 * Each such function returns the key of the next list, or 0 to stop.
 */
#define for_each_list(key, route) \
	for (int turn = 0, key = (route).more_outputs; key > 0 && turn < LISTS_PER_FLOW; turn++)

#define for_each_listed(index, list) \
	for (__u32 index = 0; index < OUTPUT_LIST_SIZE && index < (list)->count; index++)

SHARED bool is_gated(const struct output_list *list, __u32 index)
{
	return list->gated >> index & 1;
}

/* The place of the flow's group DR. `flow` may be NULL. */
SUBPROGRAM int find_group_dr(const struct data_packet *packet, const struct flow_entry *flow,
			     __u32 slot)
{
	const struct gate *gate = gate_of(slot);
	struct addr rp = flow ? flow->rp : ADDR_NONE;
	__u32 candidates = gate ? *(const volatile __u8 *)&gate->candidates : 0;

	if (!packet || !candidates)
		return 0;
	return balance_index(&gate->masks, candidates, &packet->key.source, &packet->key.group,
			     &rp);
}

SHARED nsec_t closed_until(const struct data_packet *packet, const struct flow_entry *flow,
			   __u32 slot, const struct gate *gate)
{
	/* A LAN's source goes to a proxy uplink by that LAN's gate. */
	if (flow && !(gate->flags & GATE_LAN)) {
		slot = read_route(flow).input;
		gate = gate_of(slot);
		if (!gate)
			return NEVER;
	}
	if (!gate->candidates)
		return gate->closed_until;
	return gate->candidate_closed_until[find_group_dr(packet, flow, slot) &
					    (BALANCE_CANDIDATES_MAX - 1)];
}

/* Whether the gate, or else flow watch, lets a copy out. `flow` may be NULL. */
SUBPROGRAM int gate_admits(struct data_packet *packet, struct flow_entry *flow, __u32 slot,
			   __u32 gated)
{
	const struct gate *gate = gate_of(slot);

	if (!packet || !gate || !gate->ifindex || gate->flags & GATE_NO_CARRIER) {
		count(KERNEL_DROP_OUTPUT_DOWN);
		return false;
	}
	use_exact_time(packet);

	nsec_t deadline = gated ? closed_until(packet, flow, slot, gate) : 0;
	bool stands_by = packet->now < deadline && gate->is_backup;

	if (is_watching(gate, packet->now) &&
	    watch_own_copy(packet, slot, stands_by ? gate->flow_watch_ns : 0)) {
		count(KERNEL_WATCH_COVERED);
		if (flow)
			flow->covered++;
		return true;
	}
	if (gate_open(gate, deadline, packet->now))
		return true;
	count(KERNEL_DROP_GATE_CLOSED);
	return false;
}

/* The usual case, which takes no call and no exact time. If it is false, ask gate_admits(). */
SHARED bool is_plainly_open(const struct gate *gate, bool gated, nsec_t recently)
{
	return gate->ifindex && !(gate->flags & GATE_NO_CARRIER) && !gate->candidates &&
	       !is_watching(gate, recently) && recently >= gate->yield_until &&
	       (!gated || (gate->flags & GATE_LAN && recently >= gate->closed_until));
}

SHARED bool output_is_open(struct data_packet *packet, struct flow_entry *flow, __u32 slot,
			   const struct gate *gate, bool gated)
{
	return is_plainly_open(gate, gated, packet->now) || gate_admits(packet, flow, slot, gated);
}

/* The gate of an output that is to get a copy, or NULL. */
SHARED const struct gate *open_output(struct data_packet *packet, struct flow_entry *flow,
				      __u32 slot, bool gated)
{
	const struct gate *gate = gate_of(slot);

	if (gate && is_plainly_open(gate, gated, packet->now))
		return gate;
	return gate_admits(packet, flow, slot, gated) ? gate : NULL;
}

/* Counts a packet that came in on its flow's input, and returns whether it may travel on. */
SHARED bool accept_packet(struct data_packet *packet, struct flow_entry *flow,
			  struct flow_route route, struct input_entry *input)
{
	input->packets++;
	input->last_packet = packet->now;
	if (!packet->has_own_flow)
		report(packet, EVENT_NEW_SOURCE);
	if (packet->ttl <= 1) {
		flow->ttl_expired++;
		count(KERNEL_DROP_TTL_EXPIRED);
		return false;
	}
	if (route.first_output == NO_LINK && !route.registers)
		count(KERNEL_DROP_NO_OUTPUT);
	return true;
}

/* Whether an accepted packet goes to the agent, for a Register. */
SHARED bool is_to_register(struct data_packet *packet, struct flow_route route,
			   const struct gate *input)
{
	if (!route.registers)
		return false;
	use_exact_time(packet);
	return gate_open(input, input->closed_until, packet->now);
}

/* Whether a copy that exceeds an output's MTU is sent in fragments. If not, it is counted. */
SHARED bool may_send_fragments(const struct data_packet *packet, struct flow_entry *flow)
{
	if (packet->may_fragment && !packet->segment_size && packet->length <= PACKET_MAX)
		return true;
	flow->too_big++;
	count(KERNEL_DROP_TOO_BIG);
	return false;
}

/* A packet came in on a link that is an output of its flow. `flow` is NULL in gate mode. */
SUBPROGRAM int meet_other_forwarder(struct data_packet *packet, struct flow_entry *flow,
				    __u32 gated)
{
	struct gate *gate = packet ? gate_of(packet->slot) : NULL;

	if (!gate)
		return 0;

	int sighting = 0;

	use_exact_time(packet);
	if (is_watching(gate, packet->now))
		sighting = watch_other_copy(packet, flow, gate->flow_watch_ns);
	if (gated && packet->now < closed_until(packet, flow, packet->slot, gate))
		return 0;
	/* Without an (S,G) flow, only our own feed tells a router's copy from a host's packet. */
	if (packet->now >= gate->lease_until &&
	    (packet->has_own_flow || sighting & SIGHTING_OWN_FEED)) {
		gate_saw_other_forwarder(gate, packet->now, random_word());
		count(KERNEL_YIELDED);
	}
	if (!flow)
		return 0;
	/* An Assert would silence a backup that covers for us. */
	if (!gate->flow_watch_ns || !gated || sighting & SIGHTING_OVERLAP)
		report(packet, EVENT_WRONG_INPUT);
	else if (sighting & SIGHTING_COVERED)
		report(packet, EVENT_COVERED);
	return 0;
}

enum {
	FOUND_UNGATED = -1,
	FOUND_GATED = -2,
};

/* Returns FOUND_ for an output in this slot, or else the next key. */
SUBPROGRAM int search_list(__u32 key, __u32 slot)
{
	const struct output_list *list = find_list(key);

	if (!list)
		return 0;
	for_each_listed(i, list) {
		if (list->slots[i] == slot)
			return is_gated(list, i) ? FOUND_GATED : FOUND_UNGATED;
	}
	return list->next;
}

/* Negative, one of FOUND_, if the link in this slot is an output. */
SHARED int find_output(struct flow_route route, __u32 slot)
{
	int found = 0;

	if (route.first_output == slot)
		return route.first_gated ? FOUND_GATED : FOUND_UNGATED;
	for_each_list(key, route)
		found = key = search_list(key, slot);
	return found;
}

/* A packet has no flow, in which case `flow` is NULL, or has failed the RPF check. */
SUBPROGRAM int refuse_packet(struct data_packet *packet, struct flow_entry *flow)
{
	if (!packet)
		return 0;
	if (!packet->has_own_flow)
		report(packet, EVENT_NEW_SOURCE);
	count(flow ? KERNEL_DROP_WRONG_INPUT : KERNEL_DROP_NO_FLOW);
	if (!flow)
		return 0;

	struct flow_route route = read_route(flow);

	flow->wrong_input++;
	if (route.input == NO_LINK)
		return 0;

	int found = find_output(route, packet->slot);

	if (found < 0)
		meet_other_forwarder(packet, flow, found == FOUND_GATED);
	else if (packet->has_own_flow && !addr_is_none(&flow->rp))
		report(packet, EVENT_WRONG_INPUT); /* it may be the source tree arriving */
	return 0;
}
