/*
 * Programs on the router. As ip_mc_output() does for the kernel's own routing, TC egress loops a
 * copy back to the same interface's ingress: of what a program sends, to be forwarded, and of what
 * we forward to a link where a program has joined, to be delivered.
 */
#pragma once

#include "forward/tc.h"
#include "raw_ip.h"

/*
 * Holds pimlatch_looper(). A release that does not know the loop leaves our egress filter behind,
 * and would take its copies for new packets. But it removes this pin, which empties the map.
 */
struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(__u32));
	PINNED;
} loop_program SEC(".maps");

/* A copy bears one of these in `skb->mark`, until our program at ingress has seen it. */
enum loop_mark {
	LOOP_TO_FORWARD = 0x706c6f00,
	LOOP_TO_DELIVER,
};

SHARED void loop_back(struct __sk_buff *skb, enum loop_mark mark)
{
	__u32 own_mark = skb->mark;

	skb->mark = mark;
	if (bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS))
		count(KERNEL_DROP_SEND_FAILED);
	skb->mark = own_mark;
}

SHARED bool is_joined_here(struct __sk_buff *skb, __u32 ip_offset)
{
	struct data_packet packet = {0};
	const __u64 *where = tc_parse(skb, &packet, ip_offset)
				     ? bpf_map_lookup_elem(&local_groups, &packet.key.group)
				     : NULL;

	return where && *where & interface_bit(skb->ifindex);
}

SHARED void tc_loop(struct __sk_buff *skb)
{
	bool is_forwarded = skb->ingress_ifindex;

	if ((is_forwarded && !(local_group_interfaces & interface_bit(skb->ifindex))) ||
	    skb->vlan_present)
		return;

	__u32 ip_offset = find_ip_offset(skb);

	if (classify_skb(skb, ip_offset) != FRAME_DATA)
		return;
	if (!is_forwarded)
		loop_back(skb, LOOP_TO_FORWARD);
	else if (is_joined_here(skb, ip_offset))
		loop_back(skb, LOOP_TO_DELIVER);
}

SHARED bool is_looped(const struct __sk_buff *skb)
{
	return skb->mark == LOOP_TO_FORWARD || skb->mark == LOOP_TO_DELIVER;
}

/* Returns whether the copy is to be forwarded. */
SHARED bool unmark_looped(struct __sk_buff *skb)
{
	bool forwards = skb->mark == LOOP_TO_FORWARD;

	skb->mark = 0;
	return forwards;
}

/* For a control packet. The stack loops its IGMP and MLD back itself, as the agent has joined. */
SHARED bool is_own_membership_message(struct __sk_buff *skb)
{
	struct frame frame = frame_of(skb);

	if (gate_mode || skb->pkt_type != PACKET_LOOPBACK ||
	    frame.start + IPV4_HEADER_SIZE > frame.end)
		return false;
	return ethertype_family(skb->protocol) == FAMILY_IPV4
		       ? frame.start[9] == PROTOCOL_IGMP
		       : frame.start[6] == PROTOCOL_HOP_BY_HOP;
}
