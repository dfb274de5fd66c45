/*
 * Forwarding at XDP, for the packets that it can finish without loss. It decides that before it
 * changes or counts anything, and passes the others on to TC.
 */
#pragma once

#include "forward.h"
#include "whole_packet.h"

/*
 * Native XDP replicates by a broadcast to all of these ports, and pimlatch_port() then runs on
 * each copy. Nothing but the frame gets that far, so the ports that are to send it are written in
 * place of its source MAC, behind a group bit, which no real source has.
 */
struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, XDP_PORTS_MAX);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct bpf_devmap_val));
} xdp_ports SEC(".maps");

/* By the same keys. A search of so few is quicker than a hash. */
struct xdp_port ports[XDP_PORTS_MAX];

#define PORT_SET_MARK be16(0x0100)

struct xdp_job {
	struct data_packet packet;
	__u32 size;  /* of the frame, without its Ethernet header */
	__u32 ports; /* that get a copy, one bit each */
	__u16 copies;
	__u16 last; /* output that gets one */
};

SHARED __u32 port_bit(const struct link_hook *hook)
{
	return 1U << (hook->xdp_port - 1) % XDP_PORTS_MAX;
}

/* XDP would lose the copy unnoticed if the output cannot take it. */
SHARED bool xdp_reaches(const struct xdp_job *job, __u32 slot)
{
	const struct link_hook *from = hook_of(job->packet.slot), *to = hook_of(slot);
	const struct gate *input = gate_of(job->packet.slot), *output = gate_of(slot);

	if (!from || !to || !input || !output || job->size > output->mtu)
		return false;
	/* Native XDP queues its copies, so a flow must not change hooks with each packet's size. */
	if (from->native)
		return to->xdp_port && input->mtu <= output->mtu;
	return to->generic_target;
}

/* Negative if XDP cannot reach one of them. */
__noinline int xdp_check_list(const struct xdp_job *job, __u32 key)
{
	const struct output_list *list = find_list(key);

	if (!job || !list)
		return -1;
	for_each_listed(i, list) {
		if (!xdp_reaches(job, list->slots[i]))
			return -1;
	}
	return list->next;
}

/* The copies of a generic broadcast share their bytes, so each cannot have its own source MAC. */
SHARED bool xdp_can_finish(const struct xdp_job *job, const struct link_hook *hook,
			   struct flow_route route)
{
	if (route.registers ||
	    (route.first_output != NO_LINK && !xdp_reaches(job, route.first_output)))
		return false;
	for_each_list(key, route) {
		if (!hook->native || (key = xdp_check_list(job, key)) < 0)
			return false;
	}
	return true;
}

SHARED void xdp_add_output(struct xdp_job *job, struct flow *flow, __u32 slot, bool gated)
{
	const struct link_hook *hook = hook_of(slot);

	if (!hook || !open_output(&job->packet, flow, slot, gated))
		return;
	job->ports |= port_bit(hook);
	job->copies++;
	job->last = slot;
}

__noinline int xdp_add_list(struct xdp_job *job, struct flow *flow, __u32 key)
{
	const struct output_list *list = find_list(key);

	if (!job || !flow || !list)
		return 0;
	for_each_listed(i, list)
		xdp_add_output(job, flow, list->slots[i], is_gated(list, i));
	return list->next;
}

SHARED bool looks_unfinished(struct frame frame, const struct data_packet *packet)
{
	const __u16 *field = (const __u16 *)(frame.start + ETHERNET_HEADER_SIZE +
					     UDP_CHECKSUM_OFFSET + packet->header_size);

	return packet->transport == TRANSPORT_UDP && (const __u8 *)(field + 1) <= frame.end &&
	       *field == unfinished_checksum(packet, packet->length - packet->header_size);
}

/* A native frame cannot say that its checksum is unfinished, so nobody else would finish it. */
__noinline int xdp_finish_checksum(struct xdp_md *context, const struct data_packet *packet)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !copy ||
	    bpf_xdp_load_bytes(context, ETHERNET_HEADER_SIZE, copy->bytes,
			       bounded_size(packet->length)) ||
	    !finish_checksum(packet, packet->length))
		return 0;

	__u32 offset = packet->header_size + UDP_CHECKSUM_OFFSET;

	bpf_xdp_store_bytes(context, ETHERNET_HEADER_SIZE + offset, &copy->bytes[offset],
			    sizeof(__u16));
	return 0;
}

SHARED int xdp_send(struct xdp_md *context, const struct xdp_job *job, const struct link_hook *from)
{
	const struct link_hook *to = hook_of(job->last);
	const struct gate *gate = gate_of(job->last);

	if (from->native && from->local_senders &&
	    looks_unfinished(frame_of(context), &job->packet))
		xdp_finish_checksum(context, &job->packet);

	struct frame frame = frame_of(context);
	struct frame_head *head = (struct frame_head *)frame.start;

	if (!to || !gate || (__u8 *)(head + 1) > frame.end)
		return XDP_DROP;
	head_route(head, &job->packet);
	if (job->copies > 1) {
		head->source[0] = PORT_SET_MARK;
		head->source[1] = job->ports >> 16;
		head->source[2] = job->ports;
		return bpf_redirect_map(&xdp_ports, 0, BPF_F_BROADCAST | BPF_F_EXCLUDE_INGRESS);
	}
	head_set_source(head, gate->mac);
	/* A device's queue runs the program of its first frame on all, so none may skip the map. */
	if (from->native)
		return bpf_redirect_map(&xdp_ports, to->xdp_port - 1, XDP_DROP);
	return bpf_redirect(gate->ifindex, 0);
}

/* Returns the verdict. */
SHARED int xdp_replicate(struct xdp_md *context, struct xdp_job *job, struct flow *flow,
			 struct flow_route route)
{
	const struct link_hook *hook = hook_of(route.input);

	if (!hook)
		return XDP_PASS;
	if (flow->waits_for_tc || !hook->sole_user || !xdp_can_finish(job, hook, route) ||
	    host_may_listen(context, &job->packet, &flow->listener)) {
		flow->waits_for_tc = true;
		count(KERNEL_PASSED_TO_TC);
		return XDP_PASS;
	}
	if (!accept_packet(&job->packet, flow, route))
		return XDP_DROP;
	xdp_add_output(job, flow, route.first_output, route.first_gated);
	for_each_list(key, route)
		key = xdp_add_list(job, flow, key);
	if (!job->copies)
		return XDP_DROP;

	int verdict = xdp_send(context, job, hook);

	count_many(verdict == XDP_REDIRECT ? KERNEL_FORWARDED_XDP : KERNEL_DROP_SEND_FAILED,
		   job->copies);
	return verdict;
}

/* A backup sees every copy of the DR's, so it is worth keeping those from the stack. */
__noinline int xdp_wrong_input(struct xdp_md *context, struct data_packet *packet,
			       struct flow *flow)
{
	const struct gate *gate = packet ? find_gate(packet, context->ingress_ifindex) : NULL;
	const struct link_hook *hook = gate ? hook_of(packet->slot) : NULL;
	struct frame frame = frame_of(context);
	const struct frame_head *head = (const struct frame_head *)frame.start;

	if (!hook || (const __u8 *)(head + 1) > frame.end || head_is_from(head, gate))
		return XDP_PASS;
	if (!hook->sole_user || packet->transport != TRANSPORT_UDP ||
	    socket_is_bound(context, packet))
		return XDP_PASS;
	refuse_wrong_input(packet, flow);
	return XDP_DROP;
}

__noinline int xdp_forward(struct xdp_md *context)
{
	struct frame frame = frame_of(context);
	const struct frame_head *head = (const struct frame_head *)frame.start;
	struct xdp_job job = {.size = frame.end - frame.start - ETHERNET_HEADER_SIZE};
	struct data_packet *packet = &job.packet;

	/* Only TC knows whether a unicast MAC is this host's. */
	if ((const __u8 *)(head + 1) > frame.end || !(frame.start[0] & 1) ||
	    data_parse(frame, ETHERNET_HEADER_SIZE + job.size, packet))
		return XDP_PASS;

	struct flow *flow = find_flow(packet);

	if (!flow)
		return XDP_PASS;

	struct flow_route route = read_route(flow);
	const struct gate *input = input_gate(route, context->ingress_ifindex);

	packet->slot = route.input;
	packet->now = recent_time();
	if (!input || head_is_from(head, input))
		return xdp_wrong_input(context, packet, flow);
	return xdp_replicate(context, &job, flow, route);
}

/* The verdict on a frame that native XDP has sent to a port. */
SHARED int xdp_leave_port(struct xdp_md *context)
{
	struct frame frame = frame_of(context);
	struct frame_head *head = (struct frame_head *)frame.start;

	if ((__u8 *)(head + 1) > frame.end || head->source[0] != PORT_SET_MARK)
		return XDP_PASS;

	__u32 wanted = (__u32)head->source[1] << 16 | head->source[2];
	__u32 ifindex = context->egress_ifindex;

	for (__u32 key = 0; key < XDP_PORTS_MAX; key++) {
		if (ports[key].ifindex == ifindex && wanted >> key & 1) {
			head_set_source(head, ports[key].mac);
			return XDP_PASS;
		}
	}
	return XDP_DROP;
}
