/* Gives a twin's packet the addresses, ports and SSRC of the flow that it is delivered as. */
#pragma once

#include "forward/merge_memory.h"
#include "forward/rtp.h"

/* What a change of one word adds to a ones' complement sum (RFC 1624). */
SHARED __u64 sum_change(__u32 old, __u32 new)
{
	return (__u64)~old + new;
}

SHARED __u16 key_change(const struct flow_key *old, const struct flow_key *new)
{
	__u64 sum = 0;

	for (int i = 0; i < 4; i++)
		sum += sum_change(old->source.words[i], new->source.words[i]) +
		       sum_change(old->group.words[i], new->group.words[i]);
	return fold(sum);
}

/* Only the kernel knows whether the checksum is unfinished, and so covers just the addresses. */
SHARED bool mend_udp_checksum(struct __sk_buff *skb, const struct data_packet *packet, __u16 change,
			      __u64 flags)
{
	return !bpf_l4_csum_replace(skb,
				    packet->ip_offset + packet->header_size + UDP_CHECKSUM_OFFSET,
				    0, change, flags | BPF_F_MARK_MANGLED_0);
}

/* For a NIC's sum over the packet the kernel counts on an IP checksum, which IPv6 lacks. */
SHARED bool store_addresses(struct __sk_buff *skb, struct tc_job *job, const struct flow_key *key,
			    __u16 change)
{
	__u32 ip = job->packet.ip_offset;
	__u16 *checksum = &job->original.head.ipv4.checksum;

	if (job->packet.family == FAMILY_IPV6)
		return !bpf_skb_store_bytes(skb, ip + 8, key, sizeof(*key), BPF_F_RECOMPUTE_CSUM);
	*checksum = ~fold((__u16) ~*checksum + change);

	struct {
		__u16 unused, checksum;
		__be32 source, group;
	} end = {0, *checksum, key->source.words[3], key->group.words[3]};

	return !bpf_skb_store_bytes(skb, ip + 10, &end.checksum, sizeof(end) - sizeof(end.unused),
				    0);
}

SHARED bool needs_renaming(const struct merge *merge, const struct held_facts *facts)
{
	return merge->settings.has_twin && (facts->path || facts->ssrc != facts->own_ssrc);
}

/* For a whole UDP packet. The job follows it. Returns whether that could be done. */
SUBPROGRAM int rename_copy(struct __sk_buff *skb, struct tc_job *job, struct merge *merge,
			   const struct held_facts *facts)
{
	const struct merge_job *work = only_value(&merge_jobs);

	if (!job || !merge || !facts || !work)
		return false;

	const struct merge_port *port = port_of(merge, work);
	struct data_packet *packet = &job->packet;
	__u32 udp = packet->ip_offset + packet->header_size;
	__u32 source_port = facts->path && port->source_port ? be16(port->source_port)
							     : be32(packet->ports) >> 16;
	__u32 ports = be32(source_port << 16 | be16(port->name));
	__u16 addresses = key_change(&packet->key, &work->flow);
	__u16 rest =
		fold(sum_change(packet->ports, ports) + sum_change(facts->own_ssrc, facts->ssrc));

	packet->key = work->flow;
	packet->line = 0;
	packet->ports = ports;
	return store_addresses(skb, job, &work->flow, addresses) &&
	       !bpf_skb_store_bytes(skb, udp, &packet->ports, sizeof(ports), 0) &&
	       (facts->ssrc == facts->own_ssrc ||
		!bpf_skb_store_bytes(skb, udp + UDP_HEADER_SIZE + RTP_SSRC_OFFSET, &facts->ssrc,
				     sizeof(facts->ssrc), 0)) &&
	       mend_udp_checksum(skb, packet, addresses, BPF_F_PSEUDO_HDR) &&
	       mend_udp_checksum(skb, packet, rest, 0);
}
