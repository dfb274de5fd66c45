/* Gate mode: another daemon routes, and TC egress drops what is not ours to send. */
#pragma once

#include "forward/tc.h"

/* The verdict on multicast that the kernel has routed to this interface. */
SHARED int tc_gate(struct __sk_buff *skb, __u32 ip_offset)
{
	/* What this host sends has come in on no interface. */
	if (!skb->ingress_ifindex || skb->vlan_present ||
	    classify_skb(skb, ip_offset) != FRAME_DATA)
		return TC_ACT_UNSPEC;

	struct data_packet packet = {0};
	const struct gate *gate =
		tc_parse(skb, &packet, ip_offset) ? find_gate(&packet, skb->ifindex) : NULL;

	if (!gate || !(gate->flags & GATE_LAN) ||
	    open_output(&packet, NULL, packet.slot, OUTPUT_GATED))
		return TC_ACT_UNSPEC;
	return TC_ACT_SHOT;
}
