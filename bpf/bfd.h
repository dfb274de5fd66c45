/* BFD packets. Steady ones end here: they move a deadline, and never wake the agent. */
#pragma once

#include "bfd_check.h"
#include "control_packet.h"
#include "table_access.h"
#include "table_bfd.h"

struct heartbeat_packet {
	struct addr source;
	struct bfd_control control;
};

/* Returns an enum table_result. */
__noinline int enter_heartbeat(__u32 slot, const struct heartbeat_packet *heartbeat, nsec_t now)
{
	struct neighbor_table *table = bpf_map_lookup_elem(&neighbors, &slot);
	struct gate *gate = bpf_map_lookup_elem(&gates, &slot);
	enum table_result result;
	bool expired;

	if (!table || !gate || !heartbeat)
		return TABLE_UNKNOWN;
	bpf_spin_lock(&table->lock);
	if (heartbeat->control.state_flags & BFD_MULTIPOINT)
		result = table_on_head(table, gate, &heartbeat->source, &heartbeat->control, now);
	else
		result =
			table_on_classic(table, gate, &heartbeat->source, &heartbeat->control, now);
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

	struct event_header unknown = {
		.type = EVENT_UNKNOWN_HEAD,
		.slot = packet->slot,
		.source = packet->source,
	};

	if (rate_allows(packet->slot, RATE_UNKNOWN_HEAD, packet->now))
		event_send(&urgent_events, &unknown, 0);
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
	pass_up(packet, &urgent_events, RATE_BFD);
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
