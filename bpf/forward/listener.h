/*
 * Sockets on the router itself. Giving every packet to the stack would cost a copy at TC, and rule
 * out XDP. So the stack gets a flow only while a socket is bound to its port, or may be.
 */
#pragma once

#include "forward/clock.h"
#include "local_groups.h"

#define PROBE_INTERVAL TICKS(10 * MSEC)
/* Among very many flows, each waits longer for its turn. */
#define PROBES_PER_JIFFY 64
#define PROBE_INTERVAL_MAX TICKS(SEC_NS)
#define LISTENER_HOLD (2 * PROBE_INTERVAL_MAX)

/* Each group's set of interfaces. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, LOCAL_GROUPS_MAX);
	__type(key, struct addr);
	__type(value, __u64);
} local_groups SEC(".maps");

/* The union of those. */
__u64 local_group_interfaces;

/* `context` is that of either hook. Not inlined, since its callers are short of stack. */
static __noinline bool socket_is_bound(void *context, const struct data_packet *packet)
{
	struct bpf_sock_tuple tuple;
	struct bpf_sock *socket;

	/* The lookup below misses a socket that is bound to an output. */
	if (local_group_interfaces) {
		struct addr *group =
			(struct addr *)tuple.ipv6.daddr; /* Linux 6.1 wants it on the stack */

		*group = packet->key.group;
		if (bpf_map_lookup_elem(&local_groups, group))
			return true;
	}
	if (packet->family == FAMILY_IPV4) {
		tuple.ipv4.saddr = packet->key.source.words[3];
		tuple.ipv4.daddr = packet->key.group.words[3];
		*(__u32 *)&tuple.ipv4.sport = packet->ports;
		socket = bpf_sk_lookup_udp(context, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS,
					   0);
	} else {
		*(struct flow_key *)tuple.ipv6.saddr = packet->key;
		*(__u32 *)&tuple.ipv6.sport = packet->ports;
		socket = bpf_sk_lookup_udp(context, &tuple, sizeof(tuple.ipv6), BPF_F_CURRENT_NETNS,
					   0);
	}
	if (!socket)
		return false;
	bpf_sk_release(socket);
	return true;
}

SHARED bool probe_is_due(__u32 age)
{
	if (age < PROBE_INTERVAL)
		return false;
	if (recent.socket_probes >= PROBES_PER_JIFFY)
		return age >= PROBE_INTERVAL_MAX;
	recent.socket_probes++;
	return true;
}

/* For a packet on its flow's input. The flow remembers the answer, also for later fragments. */
SHARED bool host_may_listen(void *context, const struct data_packet *packet,
			    struct flow_listener *listener)
{
	__u32 now = TICKS(packet->now), probe = packet->ports ^ packet->key.source.words[3];

	if (packet->transport == TRANSPORT_OTHER)
		return true;
	if (packet->transport == TRANSPORT_UDP_LATER)
		return now - listener->probed >= LISTENER_HOLD ||
		       now - listener->found < LISTENER_HOLD;
	if (probe != listener->probe || probe_is_due(now - listener->probed)) {
		listener->probe = probe;
		listener->probed = now;
		if (socket_is_bound(context, packet))
			listener->found = now;
	}
	return now - listener->found < LISTENER_HOLD;
}
