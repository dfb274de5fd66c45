/*
 * Control packets: PIM to a group, IGMP, MLD and BFD. Each is copied out of its frame first, so
 * that one reader serves XDP and TC, and a frame in several pieces is no special case.
 */
#pragma once

#include "bfd.h"
#include "hello.h"

SHARED enum control_verdict receive_pim(const struct control_packet *packet, const __u8 *pim,
					const struct link_policy *policy)
{
	struct addr all_routers = addr_all_pim_routers(addr_family(&packet->source));

	/* Unicast PIM may be in transit. The agent reads its own from a socket. */
	if (!addr_equal(&packet->destination, &all_routers))
		return CONTROL_PASS;
	if (packet->length >= PIM_HEADER_SIZE && pim[0] == (PIM_VERSION << 4 | PIM_HELLO))
		return receive_hello(packet, policy);
	if (!packet->at_xdp)
		pass_up(packet, &control_events, RATE_JOIN);
	return CONTROL_PASS;
}

/* Reads this CPU's copy, which is `size` bytes long. Returns an enum control_verdict. */
__noinline int receive_control(__u32 slot, __u32 family, __u32 size, __u32 at_xdp)
{
	const struct link_policy *policy = bpf_map_lookup_elem(&policies, &slot);
	struct control_packet *packet = only_value(&control_packets);
	struct packet_copy *copy = packet_copy();

	if (!policy || !packet || !copy)
		return CONTROL_PASS;
	packet->now = bpf_ktime_get_ns();
	packet->slot = slot;
	packet->at_xdp = at_xdp;

	bool is_ipv4 = family == FAMILY_IPV4;
	bool is_whole = !is_ipv4 || !(load16(copy->bytes + 6) & IPV4_FRAGMENT_BITS);

	if (!is_whole || !(is_ipv4 ? control_parse_ipv4(copy->bytes, size, packet)
				   : control_parse_ipv6(copy->bytes, size, packet))) {
		if (!at_xdp)
			count(is_whole ? KERNEL_CONTROL_MALFORMED : KERNEL_CONTROL_FRAGMENT);
		return CONTROL_PASS;
	}

	const __u8 *payload = &copy->bytes[bounded(packet->offset)];

	if (packet->protocol == PROTOCOL_UDP && policy->speaks_pim)
		return receive_bfd(packet, payload);
	if (packet->protocol == PROTOCOL_PIM && policy->speaks_pim)
		return receive_pim(packet, payload, policy);
	if (packet->protocol == (is_ipv4 ? PROTOCOL_IGMP : PROTOCOL_ICMPV6) &&
	    policy->hears_hosts && !at_xdp)
		pass_up(packet, &control_events, RATE_REPORT);
	return CONTROL_PASS;
}

/* How much of a frame to copy: its IP packet, with at least one byte, as the verifier wants. */
SHARED __u64 copy_size(__u64 frame_size, __u32 ip_offset)
{
	return bounded(MIN(frame_size - ip_offset, PACKET_MAX) - 1) + 1;
}

/* Each returns whether the packet ends here. `slot` is that of the link that it came in on. */

SHARED bool control_from_xdp(struct xdp_md *frame, __u32 slot, enum family family, __u32 ip_offset)
{
	__u64 size = copy_size(bpf_xdp_get_buff_len(frame), ip_offset);
	struct packet_copy *copy = packet_copy();

	return copy && !bpf_xdp_load_bytes(frame, ip_offset, copy->bytes, size) &&
	       receive_control(slot, family, size, true) == CONTROL_CONSUME;
}

SHARED bool control_from_tc(struct __sk_buff *frame, __u32 slot, enum family family,
			    __u32 ip_offset)
{
	__u64 size = copy_size(frame->len, ip_offset);
	struct packet_copy *copy = packet_copy();

	return copy && !bpf_skb_load_bytes(frame, ip_offset, copy->bytes, size) &&
	       receive_control(slot, family, size, false) == CONTROL_CONSUME;
}
