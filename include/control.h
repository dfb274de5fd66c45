/* Which control packets count, and which reach the agent: PIM to a group, IGMP, MLD and BFD. */
#pragma once

#include "bfd_check.h"
#include "control_packet.h"
#include "policy.h"
#include "table_bfd.h"

/* Passes the copy up to the agent, within the rate limit. */
SHARED void pass_up(const struct control_packet *packet, enum rate_class class);
SHARED void report_unknown_head(const struct control_packet *packet);
/* Sums up a Hello's options for enter_hello(). False if one is malformed. */
SHARED bool read_hello(const struct control_packet *packet);
/* These two change the link's table, and return an enum table_result. */
SUBPROGRAM int enter_hello(__u32 slot, __u64 mac, nsec_t now);
SUBPROGRAM int enter_heartbeat(__u32 slot, const struct heartbeat_packet *heartbeat, nsec_t now);

enum control_verdict {
	CONTROL_PASS,
	CONTROL_CONSUME,
};

SHARED enum control_verdict refuse(enum kernel_counter reason)
{
	count(reason);
	return CONTROL_CONSUME;
}

/* The table takes every good Hello whatever the rate, so that a flood cannot expire anyone. */
SHARED enum control_verdict receive_hello(const struct control_packet *packet,
					  const struct link_policy *policy)
{
	if (!is_router_address(&packet->source))
		return refuse(KERNEL_CONTROL_BAD_SOURCE);
	if (!policy_allows(policy, &packet->source))
		return refuse(KERNEL_HELLO_NOT_ALLOWED);
	if (!payload_checksum_ok(packet, addr_family(&packet->source) == FAMILY_IPV6))
		return refuse(KERNEL_HELLO_BAD_CHECKSUM);
	if (!read_hello(packet))
		return refuse(KERNEL_HELLO_BAD_OPTION);

	int result = enter_hello(packet->slot, packet->mac, packet->now);

	if (result == TABLE_OWN_ADDRESS)
		return refuse(KERNEL_HELLO_OWN_ADDRESS);
	if (result == TABLE_FULL)
		return refuse(KERNEL_HELLO_TABLE_FULL);
	/* It goes on from XDP to TC, where tcpdump sees it too. Entering it twice is harmless. */
	if (result == TABLE_CHANGED && !packet->at_xdp) {
		count(KERNEL_HELLO_ACCEPTED);
		pass_up(packet, RATE_HELLO);
	}
	return CONTROL_PASS;
}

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
		pass_up(packet, RATE_JOIN);
	return CONTROL_PASS;
}

/*
 * IPv4 may leave the checksum out. From a sender on this host, as over veth and virtio, it may be
 * unfinished: the sum of the pseudo-header alone.
 */
SHARED bool udp_checksum_ok(const struct control_packet *packet, const __u8 *udp)
{
	__u16 field = be16(load16(udp + 6));

	if (!field)
		return addr_family(&packet->source) == FAMILY_IPV4;
	return field == sum_pseudo_header(packet) || payload_checksum_ok(packet, true);
}

SHARED void count_fault(enum bfd_fault fault)
{
	if (fault == BFD_FAULT_TTL)
		count(KERNEL_HEARTBEAT_BAD_TTL);
	else if (fault == BFD_FAULT_AUTHENTICATED)
		count(KERNEL_HEARTBEAT_AUTHENTICATED);
	else
		count(KERNEL_HEARTBEAT_MALFORMED);
}

SHARED enum control_verdict receive_multipoint(const struct control_packet *packet,
					       const struct heartbeat_packet *heartbeat)
{
	enum bfd_fault fault = bfd_check_multipoint(&heartbeat->control,
						    packet->length - UDP_HEADER_SIZE, packet->ttl);

	if (fault) {
		count_fault(fault);
		return CONTROL_CONSUME;
	}
	if (!is_router_address(&packet->source))
		return refuse(KERNEL_CONTROL_BAD_SOURCE);
	if (enter_heartbeat(packet->slot, heartbeat, packet->now) != TABLE_UNKNOWN)
		return CONTROL_CONSUME;
	report_unknown_head(packet);
	return refuse(KERNEL_HEARTBEAT_UNKNOWN_HEAD);
}

/* What is not certainly ours goes on to the stack too, where another BFD daemon may listen. */
SHARED enum control_verdict receive_classic(const struct control_packet *packet,
					    const struct heartbeat_packet *heartbeat)
{
	enum bfd_fault fault = bfd_check_classic(&heartbeat->control,
						 packet->length - UDP_HEADER_SIZE, packet->ttl);

	if (fault) {
		if (!packet->at_xdp) /* TC sees it next */
			count_fault(fault);
		return CONTROL_PASS;
	}

	int result = enter_heartbeat(packet->slot, heartbeat, packet->now);

	if (result == TABLE_STEADY || result == TABLE_CHANGED)
		return CONTROL_CONSUME;
	if (result == TABLE_UNKNOWN || packet->at_xdp)
		return CONTROL_PASS;
	pass_up(packet, RATE_BFD);
	return result == TABLE_FOR_AGENT ? CONTROL_CONSUME : CONTROL_PASS;
}

SHARED enum control_verdict receive_bfd(const struct control_packet *packet, const __u8 *udp)
{
	struct addr all_routers = addr_all_pim_routers(addr_family(&packet->source));
	bool multipoint = addr_equal(&packet->destination, &all_routers);
	struct heartbeat_packet heartbeat = {.source = packet->source};

	if (packet->length < UDP_HEADER_SIZE || load16(udp + 2) != BFD_PORT ||
	    (!multipoint && addr_is_multicast(&packet->destination)))
		return CONTROL_PASS;
	if (load16(udp + 4) != packet->length)
		return multipoint ? refuse(KERNEL_CONTROL_MALFORMED) : CONTROL_PASS;
	if (!udp_checksum_ok(packet, udp))
		return refuse(KERNEL_HEARTBEAT_BAD_CHECKSUM);
	__builtin_memcpy(&heartbeat.control, udp + UDP_HEADER_SIZE, sizeof(heartbeat.control));
	return multipoint ? receive_multipoint(packet, &heartbeat)
			  : receive_classic(packet, &heartbeat);
}

/* `ip` is the copy, of which `size` bytes are the packet's. `packet` has its time and its link. */
SHARED enum control_verdict receive_control(struct control_packet *packet,
					    const struct link_policy *policy, enum family family,
					    const __u8 *ip, __u32 size)
{
	bool is_ipv4 = family == FAMILY_IPV4;
	bool is_whole = !is_ipv4 || !(load16(ip + 6) & IPV4_FRAGMENT_BITS);

	if (!is_whole || !(is_ipv4 ? control_parse_ipv4(ip, size, packet)
				   : control_parse_ipv6(ip, size, packet))) {
		if (!packet->at_xdp)
			count(is_whole ? KERNEL_CONTROL_MALFORMED : KERNEL_CONTROL_FRAGMENT);
		return CONTROL_PASS;
	}

	const __u8 *payload = &ip[bounded(packet->offset)];

	if (packet->protocol == PROTOCOL_UDP && policy->speaks_pim)
		return receive_bfd(packet, payload);
	if (packet->protocol == PROTOCOL_PIM && policy->speaks_pim)
		return receive_pim(packet, payload, policy);
	if (packet->protocol == (is_ipv4 ? PROTOCOL_IGMP : PROTOCOL_ICMPV6) &&
	    policy->hears_hosts && !packet->at_xdp)
		pass_up(packet, RATE_REPORT);
	return CONTROL_PASS;
}
