/* What becomes of a multicast packet, at either hook. bpf/forward/ carries it out. */
#pragma once

#include "balance.h"
#include "table.h"
#include "watch.h"

SHARED struct gate *gate_of(__u32 slot);
SHARED struct neighbor_table *table_of(__u32 slot);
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

SHARED struct flow_route read_route(const struct flow_entry *flow)
{
	return load_route(&flow->route);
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
			   __u32 slot, const struct gate *gate, enum output_mode mode)
{
	if (mode != OUTPUT_GATED)
		return mode == OUTPUT_ALWAYS ? 0 : NEVER;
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

SHARED bool can_fragment(const struct data_packet *packet)
{
	return packet->may_fragment && !packet->segment_size && packet->length <= PACKET_MAX;
}

/* Our copy cannot leave on this link, so it must not pass for a sign of our feed. */
SUBPROGRAM int watch_unfit_copy(struct data_packet *packet, struct flow_entry *flow, __u32 slot)
{
	struct gate *gate = gate_of(slot);
	struct watch *watch =
		packet && gate && gate->flow_watch_ns ? watch_of(packet, flow, slot, true) : NULL;

	if (watch) {
		watch->unfit = true;
		keep_watching(gate, packet->now);
	}
	return 0;
}

SUBPROGRAM int watch_unfit_list(struct data_packet *packet, struct flow_entry *flow, __u32 key)
{
	const struct output_list *list = find_list(key);

	if (!list)
		return 0;
	for_each_listed(i, list)
		watch_unfit_copy(packet, flow, list->slots[i]);
	return list->next;
}

enum cover_step {
	COVER_SEND = 1 << 0,
	COVER_REPORT = 1 << 1,
};

/* Returns enum cover_step bits. */
SUBPROGRAM int watch_own_copy(struct data_packet *packet, struct flow_entry *flow, __u32 slot,
			      __u32 stands_by)
{
	struct gate *gate = gate_of(slot);
	struct watch *watch = packet && gate ? watch_of(packet, flow, slot, stands_by) : NULL;

	if (!watch)
		return 0;
	if (gate->holds_watches && !watch->covered)
		watch->own_run = 0;

	/* A gate that has just been migrated may have `is_backup` alone. */
	nsec_t place = stands_by ? MAX(gate->place, gate->is_backup) : 0;

	note_own_copy(watch, packet->now, gate->flow_watch_ns * place);
	if (!watch->missing)
		return 0;
	keep_watching(gate, packet->now); /* a gate that opens ends the run */
	watch->covered += !watch->unarmed;
	return (watch->unarmed ? 0 : COVER_SEND) |
	       (is_quiet(watch, packet->now) ? 0 : COVER_REPORT);
}

/* Whether the gate, or else flow watch, lets a copy out. `flow` may be NULL. */
SUBPROGRAM int gate_admits(struct data_packet *packet, struct flow_entry *flow, __u32 slot,
			   __u32 mode)
{
	const struct gate *gate = gate_of(slot);

	if (!packet || !gate || !gate->ifindex || gate->flags & GATE_NO_CARRIER) {
		count(KERNEL_DROP_OUTPUT_DOWN);
		return false;
	}
	use_exact_time(packet);

	nsec_t deadline = closed_until(packet, flow, slot, gate, mode);
	bool stands_by = !gate_open(gate, deadline, packet->now) && gate->flow_watch_ns;
	int steps = 0;

	if (wire_length(packet) > gate->mtu && !can_fragment(packet))
		watch_unfit_copy(packet, flow, slot);
	else if (stands_by || is_watched(packet, flow, gate))
		steps = watch_own_copy(packet, flow, slot, stands_by);
	if (flow && steps & COVER_REPORT)
		report(packet, slot, EVENT_WATCH);
	if (steps & COVER_SEND) {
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
SHARED bool is_plainly_open(const struct data_packet *packet, const struct flow_entry *flow,
			    const struct gate *gate, __u32 mode)
{
	return gate->ifindex && !(gate->flags & GATE_NO_CARRIER) && !gate->candidates &&
	       !is_watched(packet, flow, gate) && packet->now >= gate->yield_until &&
	       (mode == OUTPUT_GATED ? gate->flags & GATE_LAN && packet->now >= gate->closed_until
				     : mode == OUTPUT_ALWAYS);
}

/* Whether the copy may have to be held, or checked against the ledger, which only TC does. */
SHARED bool needs_replay(const struct data_packet *packet, const struct flow_entry *flow,
			 const struct gate *gate, __u32 mode)
{
	return gate->flags & GATE_REPLAY && !is_plainly_open(packet, flow, gate, mode);
}

SHARED bool output_is_open(struct data_packet *packet, struct flow_entry *flow, __u32 slot,
			   const struct gate *gate, __u32 mode)
{
	return is_plainly_open(packet, flow, gate, mode) || gate_admits(packet, flow, slot, mode);
}

/* The gate of an output that is to get a copy, or NULL. */
SHARED const struct gate *open_output(struct data_packet *packet, struct flow_entry *flow,
				      __u32 slot, __u32 mode)
{
	const struct gate *gate = gate_of(slot);

	if (gate && is_plainly_open(packet, flow, gate, mode))
		return gate;
	return gate_admits(packet, flow, slot, mode) ? gate : NULL;
}

SUBPROGRAM int drop_expired(struct data_packet *packet, struct flow_entry *flow)
{
	if (!flow)
		return 0;

	struct flow_route route = read_route(flow);

	flow->ttl_expired++;
	count(KERNEL_DROP_TTL_EXPIRED);
	watch_unfit_copy(packet, flow, route.first_output);
	for_each_list(key, route)
		key = watch_unfit_list(packet, flow, key);
	return 0;
}

/* Counts a packet that came in on its flow's input, and returns whether it may travel on. */
SHARED bool accept_packet(struct data_packet *packet, struct flow_entry *flow,
			  struct flow_route route, struct input_entry *input)
{
	input->packets++;
	input->last_packet = packet->now;
	if (!packet->has_own_flow)
		report(packet, packet->slot, EVENT_NEW_SOURCE);
	if (packet->ttl <= 1) {
		drop_expired(packet, flow);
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
SHARED bool may_send_fragments(struct data_packet *packet, struct flow_entry *flow, __u32 slot)
{
	if (can_fragment(packet))
		return true;
	flow->too_big++;
	count(KERNEL_DROP_TOO_BIG);
	watch_unfit_copy(packet, flow, slot);
	return false;
}

/* Whether the sender is one of ours that has spoken since our lease lapsed. */
SUBPROGRAM int sender_has_outlived(__u32 slot, __u64 sender)
{
	const struct gate *gate = gate_of(slot);
	const struct neighbor_table *table = gate ? table_of(slot) : NULL;
	__u64 found = 0;

	if (!table)
		return false;
	for_each_entry(index, table) {
		const struct neighbor_entry *entry = &table->slots[index];

		found |= is_zero(mac_word(entry->mac) ^ sender) & entry->hello.has_tenure &
			 is_less(gate->lease_until, entry->heard);
	}
	return found;
}

/*
 * Whether the sender would stop covering for us. So does a router that we outrank, unless it is the
 * group DR of our members; and one that has outlived our agent, since it no longer knows us.
 */
SUBPROGRAM int sender_is_below(const struct data_packet *packet, const struct flow_entry *flow,
			       __u64 sender, __u32 mode)
{
	const struct neighbor_table *table = packet ? table_of(packet->slot) : NULL;

	if (!table)
		return false;

	__u32 place = find_group_dr(packet, flow, packet->slot) & (BALANCE_CANDIDATES_MAX - 1);
	__u64 group_dr = pick(is_zero(table->balance.count) | (is_zero(mode ^ OUTPUT_GATED) ^ 1),
			      ENTRY_NONE, table->candidate_slots[place]);
	__u64 found = sender_has_outlived(packet->slot, sender);

	for_each_entry(index, table) {
		const struct neighbor_entry *entry = &table->slots[index];
		__u64 serves_group = is_zero(index ^ group_dr) & rank_can_serve(&entry->hello.rank);

		found |= is_zero(mac_word(entry->mac) ^ sender) & entry->is_below &
			 (serves_group ^ 1);
	}
	return found;
}

/* For how many milliseconds the sender is a neighbour, if it has spoken since our lease lapsed. */
SUBPROGRAM int successor_lifetime(const struct data_packet *packet, __u64 sender, __u64 lapsed_at)
{
	const struct neighbor_table *table = packet ? table_of(packet->slot) : NULL;
	nsec_t until = 0;

	if (!table)
		return 0;
	for_each_entry(index, table) {
		const struct neighbor_entry *entry = &table->slots[index];

		until = pick(is_zero(mac_word(entry->mac) ^ sender) &
				     is_less(lapsed_at, entry->heard),
			     entry_expires(entry), until);
	}
	return earlier(until - earlier(until, packet->now), SUCCESSOR_LIFETIME_MAX) / MSEC;
}

enum sighting {
	SIGHTING_OWN_FEED = 1 << 0, /* our own copies arrive too */
	SIGHTING_REPORT = 1 << 1,   /* they have stopped, or both have flowed for too long */
	SIGHTING_UNWATCHED = 1 << 2,
};

/* `flow` may be NULL. Returns enum sighting bits. */
SUBPROGRAM int watch_other_copy(const struct data_packet *packet, struct flow_entry *flow,
				__u64 sender, __u32 is_open, __u32 mode)
{
	struct gate *gate = packet ? gate_of(packet->slot) : NULL;
	struct watch *watch = gate ? watch_of(packet, flow, packet->slot, true) : NULL;

	if (!watch)
		return SIGHTING_UNWATCHED;

	/* The call comes first: what lives across it takes stack, which is short on Linux 6.1. */
	bool is_below = !is_open && watch->covered && sender_is_below(packet, flow, sender, mode);
	nsec_t now = packet->now, wait = gate->flow_watch_ns;
	nsec_t last_own = own_copy_time(packet, flow, gate, watch);

	if (is_open)
		keep_watching(gate, now);
	if (gate->holds_watches)
		watch->overlap_start = now;
	if (watch->last_own > watch->last_other && !is_below)
		measure_lag(watch, now, flow);
	mac_store(watch->other_mac, sender);
	/* Were an old overlap to count against a new cover, the higher router would stop too. */
	if (!is_open && watch->covered == 1)
		watch->overlaps = 0;
	note_other_copy(watch, now, is_open || watch->covered, is_below);
	if (other_runs_alone(watch, last_own, wait))
		watch->overlaps = 0;

	bool is_news = wait && (is_starved(watch, last_own, wait) || overlap_lasts(watch)) &&
		       !is_quiet(watch, now);

	return (now < watch->last_own + LAG_MAX ? SIGHTING_OWN_FEED : 0) |
	       (is_news ? SIGHTING_REPORT : 0);
}

/* A packet came in on a link that is an output of its flow. `flow` is NULL in gate mode. */
SUBPROGRAM int meet_other_forwarder(struct data_packet *packet, struct flow_entry *flow, __u32 mode,
				    __u64 sender)
{
	struct gate *gate = packet ? gate_of(packet->slot) : NULL;

	if (!gate)
		return 0;
	use_exact_time(packet);

	bool is_open = (!flow || read_route(flow).input != NO_LINK) &&
		       packet->now >= closed_until(packet, flow, packet->slot, gate, mode);
	int sighting = SIGHTING_UNWATCHED;

	if (gate->flow_watch_ns || gate->flags & GATE_REPLAY || packet->now >= gate->lease_until)
		sighting = watch_other_copy(packet, flow, sender, is_open, mode);
	if (flow && sighting & SIGHTING_REPORT)
		report(packet, packet->slot, EVENT_WATCH);
	if (!is_open)
		return 0;
	/* Without an (S,G) flow, only our own feed tells a router's copy from a host's packet. */
	if (packet->now >= gate->lease_until &&
	    (packet->has_own_flow || sighting & SIGHTING_OWN_FEED)) {
		/* With flow watch we may yield for long, as we cover what the other drops. */
		__u32 lifetime = gate->flow_watch_ns
					 ? successor_lifetime(packet, sender, gate->lease_until)
					 : 0;

		gate_saw_other_forwarder(gate, packet->now, random_word(), lifetime * MSEC);
		count(KERNEL_YIELDED);
	}
	/* An Assert would silence a backup that covers for us. */
	if (flow &&
	    (mode == OUTPUT_ALWAYS || !gate->flow_watch_ns || sighting & SIGHTING_UNWATCHED))
		report(packet, packet->slot, EVENT_WRONG_INPUT);
	return 0;
}

/* Returns the inverted mode, which is negative, of an output in this slot; or else the next key. */
SUBPROGRAM int search_list(__u32 key, __u32 slot)
{
	const struct output_list *list = find_list(key);

	if (!list)
		return 0;
	for_each_listed(i, list) {
		if (list->slots[i] == slot)
			return ~(int)listed_mode(list, i);
	}
	return list->next;
}

/* The enum output_mode of the link in this slot. Negative if it is no output. */
SUBPROGRAM int find_output(const struct flow_entry *flow, __u32 slot)
{
	if (!flow)
		return -1;

	struct flow_route route = read_route(flow);
	int found = 0;

	if (route.first_output == slot)
		return route.first_gated;
	for_each_list(key, route)
		found = key = search_list(key, slot);
	return ~found;
}

/* A packet has no flow, in which case `flow` is NULL, or has failed the RPF check. */
SUBPROGRAM int refuse_packet(struct data_packet *packet, struct flow_entry *flow, __u64 sender)
{
	if (!packet)
		return 0;
	if (!packet->has_own_flow)
		report(packet, packet->slot, EVENT_NEW_SOURCE);
	count(flow ? KERNEL_DROP_WRONG_INPUT : KERNEL_DROP_NO_FLOW);
	if (!flow)
		return 0;
	flow->wrong_input++;

	int mode = find_output(flow, packet->slot);

	if (mode >= 0)
		meet_other_forwarder(packet, flow, mode, sender);
	else if (packet->has_own_flow && !addr_is_none(&flow->rp) &&
		 read_route(flow).input != NO_LINK)
		report(packet, packet->slot,
		       EVENT_WRONG_INPUT); /* it may be the source tree arriving */
	return 0;
}
