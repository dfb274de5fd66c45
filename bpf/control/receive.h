/*
 * Each control packet is copied out of its frame first, so that one reader serves XDP and TC, and
 * a frame in several pieces is no special case.
 */
#pragma once

#include "control/hello.h"

PINNED_HASH(policies, __u32, struct link_policy);

/* Not on the stack, where the calls below it would not fit on Linux 6.1. */
ARRAY_MAP(control_packets, BPF_MAP_TYPE_PERCPU_ARRAY, struct control_packet, 1);

SHARED void pass_up(const struct control_packet *packet, enum rate_class class)
{
	struct packet_copy *copy = packet_copy();

	if (!copy)
		return;
	if (!rate_allows(packet->slot, class, packet->now)) {
		count(KERNEL_CONTROL_RATE_LIMITED);
		return;
	}
	copy->header = (struct event_header){
		.type = EVENT_PACKET,
		.slot = packet->slot,
		.length = packet->offset + packet->length,
	};
	event_send(class == RATE_HELLO || class == RATE_BFD ? (void *)&urgent_events
							    : &control_events,
		   &copy->header, bounded(copy->header.length));
}

SHARED void report_unknown_head(const struct control_packet *packet)
{
	struct event_header unknown = {
		.type = EVENT_UNKNOWN_HEAD, .slot = packet->slot, .source = packet->source};

	if (rate_allows(packet->slot, RATE_UNKNOWN_HEAD, packet->now))
		event_send(&urgent_events, &unknown, 0);
}

/* Steady BFD packets end here: they move a deadline, and never wake the agent. */
SUBPROGRAM int enter_heartbeat(__u32 slot, const struct heartbeat_packet *heartbeat, nsec_t now)
{
	struct neighbor_table *table = table_of(slot);
	struct gate *gate = gate_of(slot);
	bool expired;

	if (!table || !gate || !heartbeat)
		return TABLE_UNKNOWN;
	bpf_spin_lock(&table->lock);
	enum table_result result = table_on_heartbeat(table, gate, heartbeat, now);
	nsec_t next = table_next_bfd_expiry(table, now, &expired);
	bpf_spin_unlock(&table->lock);

	if (result != TABLE_STEADY && result != TABLE_CHANGED)
		return result;
	count(KERNEL_HEARTBEAT_ACCEPTED);
	alarm_set(slot, next, now);
	if (result == TABLE_CHANGED && rate_allows(slot, RATE_BFD, now))
		report_table_change(slot);
	return result;
}

/* Reads this CPU's copy, which is `size` bytes long. Returns an enum control_verdict. */
SUBPROGRAM int receive_copy(__u32 slot, __u32 family, __u32 size, __u32 at_xdp, __u64 mac)
{
	const struct link_policy *policy = bpf_map_lookup_elem(&policies, &slot);
	struct control_packet *packet = only_value(&control_packets);
	struct packet_copy *copy = packet_copy();

	if (!policy || !packet || !copy)
		return CONTROL_PASS;
	packet->now = bpf_ktime_get_ns();
	packet->slot = slot;
	packet->mac = mac;
	packet->at_xdp = at_xdp;
	return receive_control(packet, policy, family, copy->bytes, size);
}

/* How much of a frame to copy: its IP packet, with at least one byte, as the verifier wants. */
SHARED __u64 copy_size(__u64 frame_size, __u32 ip_offset)
{
	return bounded(MIN(frame_size - ip_offset, PACKET_MAX) - 1) + 1;
}

/* Each returns whether the packet ends here. */

SHARED bool control_from_xdp(struct xdp_md *frame, enum family family, __u32 ip_offset, __u64 mac)
{
	__u32 slot = find_link(frame->ingress_ifindex, family);
	__u64 size = copy_size(bpf_xdp_get_buff_len(frame), ip_offset);
	struct packet_copy *copy = packet_copy();

	return slot != NO_LINK && copy &&
	       !bpf_xdp_load_bytes(frame, ip_offset, copy->bytes, size) &&
	       receive_copy(slot, family, size, true, mac) == CONTROL_CONSUME;
}

SHARED bool control_from_tc(struct __sk_buff *frame, enum family family, __u32 ip_offset, __u64 mac)
{
	__u32 slot = find_link(frame->ifindex, family);
	__u64 size = copy_size(frame->len, ip_offset);
	struct packet_copy *copy = packet_copy();

	return slot != NO_LINK && copy &&
	       !bpf_skb_load_bytes(frame, ip_offset, copy->bytes, size) &&
	       receive_copy(slot, family, size, false, mac) == CONTROL_CONSUME;
}
