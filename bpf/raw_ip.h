/*
 * Links with no Ethernet header: tunnels, PPP and tun. Their multicast gets one as it comes in, so
 * that forwarding knows only one kind of frame. On the way out the kernel takes it off again
 * (__bpf_redirect_no_mac()).
 */
#pragma once

#include "classify.h"
#include "forward/frame.h"
#include "maps.h"

/* For a sender that has no MAC, as mac_word() gives it. Such a link's own is all zero. */
#define STAND_IN_MAC 0x020202020202ULL

/* Not inlined, like give_stand_in_header(), since forwarding needs the rest of the stack. */
static __noinline bool lacks_ethernet_header(struct __sk_buff *skb)
{
	const struct gate *gate = gate_of(find_link(skb->ifindex, ethertype_family(skb->protocol)));

	/* The stack loops a packet back before it has made the frame. */
	return skb->pkt_type == PACKET_LOOPBACK || (gate && gate->flags & GATE_RAW_IP);
}

/* A group's MAC, and most others, cannot be the start of an IP header, and so need no map. */
SHARED __u32 find_ip_offset(struct __sk_buff *skb)
{
	struct frame frame = frame_of(skb);

	if (frame.start + 1 <= frame.end && frame.start[0] >> 4 != 4 && frame.start[0] >> 4 != 6)
		return ETHERNET_HEADER_SIZE;
	return lacks_ethernet_header(skb) ? 0 : ETHERNET_HEADER_SIZE;
}

/* The frame's source MAC, as mac_word() gives it. */
SHARED __u64 skb_sender(struct __sk_buff *skb, __u32 ip_offset)
{
	__u64 word = STAND_IN_MAC;

	if (ip_offset) {
		word = 0;
		bpf_skb_load_bytes(skb, __builtin_offsetof(struct frame_head, source), &word, 6);
	}
	return word;
}

/* The kernel keeps the header apart from the IP packet, so the stack may still get that. */
static __noinline bool give_stand_in_header(struct __sk_buff *skb, __u32 ip_offset)
{
	__u64 source = STAND_IN_MAC;
	__be16 ethertype = skb->protocol;

	if ((ip_offset || !bpf_skb_change_head(skb, ETHERNET_HEADER_SIZE, 0)) &&
	    !bpf_skb_store_bytes(skb, __builtin_offsetof(struct frame_head, source), &source, 6,
				 0) &&
	    !bpf_skb_store_bytes(skb, __builtin_offsetof(struct frame_head, ethertype), &ethertype,
				 sizeof(ethertype), 0))
		return true;
	count(KERNEL_DROP_SEND_FAILED);
	return false;
}
