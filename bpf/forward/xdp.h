/*
 * Forwarding at XDP, for the packets that it can finish without loss. It decides that before it
 * changes or counts anything, and passes the others on to TC.
 */
#pragma once

#include "classify.h"
#include "forward/cache_table.h"
#include "forward/monitor.h"
#include "forward/whole_packet.h"
#include "forward/xdp_ports.h"

struct xdp_job {
	struct data_packet packet;
	__u32 size;  /* of the frame, from its IP header on */
	__u32 ports; /* that get a copy, one bit each */
	__u16 copies;
	__u16 last; /* output that gets one */
	__u8 is_monitored;
};

/* A link's two entries. They are looked up once and passed on, since each lookup costs 2 ns. */
struct xdp_link {
	const struct gate *gate;
	const struct link_hook *hook;
};

SHARED bool find_xdp_link(__u32 slot, struct xdp_link *link)
{
	return (link->gate = gate_of(slot)) && (link->hook = hook_of(slot));
}

/* XDP would lose the copy unnoticed if the output cannot take it. */
SHARED bool xdp_reaches(const struct xdp_job *job, struct xdp_link from, struct xdp_link to)
{
	if (job->size > to.gate->mtu)
		return false;
	/* Native XDP queues its copies, so a flow must not change hooks with each packet's size. */
	if (from.hook->native)
		return to.hook->xdp_port && from.gate->mtu <= to.gate->mtu;
	return to.hook->generic_target;
}

/* Negative if XDP cannot reach one of them. */
SUBPROGRAM int xdp_check_list(const struct xdp_job *job, const struct flow_entry *flow, __u32 key)
{
	const struct output_list *list = find_list(key);
	struct xdp_link from, to;

	if (!job || !flow || !list || !find_xdp_link(job->packet.slot, &from))
		return -1;
	for_each_listed(i, list) {
		if (!find_xdp_link(list->slots[i], &to) || !xdp_reaches(job, from, to) ||
		    needs_replay(&job->packet, flow, to.gate, listed_mode(list, i)))
			return -1;
	}
	return list->next;
}

/* The copies of a generic broadcast share their bytes, so each cannot have its own source MAC. */
SHARED bool xdp_reaches_all(const struct xdp_job *job, const struct flow_entry *flow,
			    struct flow_route route, struct xdp_link from, struct xdp_link first)
{
	if (!xdp_reaches(job, from, first) ||
	    needs_replay(&job->packet, flow, first.gate, route.first_gated))
		return false;
	for_each_list(key, route) {
		if (!from.hook->native || (key = xdp_check_list(job, flow, key)) < 0)
			return false;
	}
	return true;
}

SHARED void xdp_add_output(struct xdp_job *job, __u32 slot, const struct link_hook *hook)
{
	job->ports |= port_bit(hook);
	job->copies++;
	job->last = slot;
}

SUBPROGRAM int xdp_add_list(struct xdp_job *job, struct flow_entry *flow, __u32 key)
{
	const struct output_list *list = find_list(key);
	struct xdp_link to;

	if (!job || !flow || !list)
		return 0;
	for_each_listed(i, list) {
		__u32 slot = list->slots[i];

		if (find_xdp_link(slot, &to) &&
		    output_is_open(&job->packet, flow, slot, to.gate, listed_mode(list, i)))
			xdp_add_output(job, slot, to.hook);
	}
	return list->next;
}

SHARED bool looks_unfinished(struct frame frame, const struct data_packet *packet)
{
	const __u16 *field = (const __u16 *)(frame.start + packet->ip_offset + UDP_CHECKSUM_OFFSET +
					     packet->header_size);

	return packet->transport == TRANSPORT_UDP && (const __u8 *)(field + 1) <= frame.end &&
	       *field == unfinished_checksum(packet, packet->length - packet->header_size);
}

/* A native frame cannot say that its checksum is unfinished, so nobody else would finish it. */
SUBPROGRAM int xdp_finish_checksum(struct xdp_md *context, const struct data_packet *packet)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !copy ||
	    bpf_xdp_load_bytes(context, packet->ip_offset, copy->bytes,
			       bounded_size(packet->length)) ||
	    !finish_checksum(packet, packet->length))
		return 0;

	__u32 offset = packet->header_size + UDP_CHECKSUM_OFFSET;

	bpf_xdp_store_bytes(context, packet->ip_offset + offset, &copy->bytes[offset],
			    sizeof(__u16));
	return 0;
}

/* Readies the frame for any output. NULL if it is too short, which data_parse() has ruled out. */
SHARED struct frame_head *xdp_route(struct xdp_md *context, const struct data_packet *packet,
				    const struct link_hook *from)
{
	if (from->native && from->local_senders && looks_unfinished(frame_of(context), packet))
		xdp_finish_checksum(context, packet);

	struct frame frame = frame_of(context);
	struct frame_head *head = (struct frame_head *)frame.start;

	if ((__u8 *)(head + 1) > frame.end)
		return NULL;
	head_route(head, packet);
	return head;
}

SHARED int counted_verdict(int verdict, __u32 copies)
{
	count_many(verdict == XDP_REDIRECT ? KERNEL_FORWARDED_XDP : KERNEL_DROP_SEND_FAILED,
		   copies);
	return verdict;
}

SHARED int xdp_send_one(struct frame_head *head, const struct link_hook *from, struct xdp_link to)
{
	head_set_source(head, to.gate->mac);
	/* A device's queue runs the program of its first frame on all, so none may skip the map. */
	if (from->native)
		return bpf_redirect_map(&xdp_ports, to.hook->xdp_port - 1, XDP_DROP);
	return bpf_redirect(to.gate->ifindex, 0);
}

/* Returns the verdict. */
SHARED int xdp_route_to(struct xdp_md *context, const struct data_packet *packet,
			const struct link_hook *from, struct xdp_link to)
{
	struct frame_head *head = xdp_route(context, packet, from);

	return counted_verdict(head ? xdp_send_one(head, from, to) : XDP_DROP, 1);
}

/* Adds the outputs of the lists to those in the job, and sends the copies. Returns the verdict. */
SUBPROGRAM int xdp_fan_out(struct xdp_md *context, struct xdp_job *job, struct flow_entry *flow,
			   __u32 more_outputs)
{
	const struct link_hook *from = job ? hook_of(job->packet.slot) : NULL;
	struct xdp_link last;

	if (!from)
		return XDP_DROP;
	for_each_list(key, (struct flow_route){.more_outputs = more_outputs})
		key = xdp_add_list(job, flow, key);
	if (!job->copies)
		return XDP_DROP;

	struct frame_head *head = xdp_route(context, &job->packet, from);

	if (head && job->copies > 1)
		return counted_verdict(xdp_send_many(head, job->ports), job->copies);
	if (head && find_xdp_link(job->last, &last))
		return counted_verdict(xdp_send_one(head, from, last), 1);
	return counted_verdict(XDP_DROP, job->copies);
}

SHARED int pass_to_tc(struct input_entry *input)
{
	input->waits_for_tc = true;
	count(KERNEL_PASSED_TO_TC);
	return XDP_PASS;
}

/* Returns the verdict. */
SHARED int xdp_replicate(struct xdp_md *context, struct xdp_job *job, struct flow_entry *flow,
			 struct flow_route route, struct input_link input)
{
	struct data_packet *packet = &job->packet;
	struct xdp_link from = {input.gate, hook_of(packet->slot)}, first;

	if (!from.hook)
		return XDP_PASS;
	if (input.entry->waits_for_tc || !from.hook->sole_user || route.registers ||
	    !packet->has_own_flow || may_overtake_held(input.entry) ||
	    (!from.hook->native && monitor_of(packet)) ||
	    host_may_listen(context, packet, &input.entry->listener))
		return pass_to_tc(input.entry);
	if (!find_xdp_link(route.first_output, &first)) {
		job->is_monitored = cache_resume(packet, flow, false);
		accept_packet(packet, flow, route, input.entry);
		return XDP_DROP;
	}
	if (!xdp_reaches_all(job, flow, route, from, first))
		return pass_to_tc(input.entry);
	job->is_monitored = cache_resume(packet, flow, true);
	if (!accept_packet(packet, flow, route, input.entry))
		return XDP_DROP;

	bool open = output_is_open(packet, flow, route.first_output, first.gate, route.first_gated);

	if (route.more_outputs) {
		if (open)
			xdp_add_output(job, route.first_output, first.hook);
		return xdp_fan_out(context, job, flow, route.more_outputs);
	}
	return open ? xdp_route_to(context, packet, from.hook, first) : XDP_DROP;
}

/* A backup sees every copy of the DR's, so it is worth keeping those from the stack. */
SUBPROGRAM int xdp_wrong_input(struct xdp_md *context, struct data_packet *packet,
			       struct flow_entry *flow)
{
	const struct gate *gate = packet ? find_gate(packet, context->ingress_ifindex) : NULL;
	const struct link_hook *hook = gate ? hook_of(packet->slot) : NULL;
	struct frame frame = frame_of(context);
	const struct frame_head *head = (const struct frame_head *)frame.start;

	if (!hook || (const __u8 *)(head + 1) > frame.end || head_is_from(head, gate))
		return XDP_PASS;
	if (gate->flags & GATE_REPLAY || !hook->sole_user || packet->transport != TRANSPORT_UDP ||
	    !packet->has_own_flow || socket_is_bound(context, packet))
		return XDP_PASS;
	refuse_packet(packet, flow, mac_word(head->source));
	return XDP_DROP;
}

/* Fills in a job that starts as all zero. Returns the frame's head, or NULL if TC must see it. */
SHARED const struct frame_head *xdp_start_job(struct xdp_md *context, struct xdp_job *job,
					      __u32 ip_offset)
{
	struct frame frame = frame_of(context);
	const struct frame_head *head = (const struct frame_head *)frame.start;
	struct data_packet *packet = &job->packet;

	/* Only TC knows whether a unicast MAC is this host's. */
	if ((const __u8 *)(head + 1) > frame.end || !(frame.start[0] & 1))
		return NULL;
	job->size = frame.end - frame.start - ip_offset;
	packet->ip_offset = ip_offset;
	packet->family = ethertype_family(head->ethertype);
	packet->now = recent_time();
	return data_parse(frame.start + ip_offset, frame.end, job->size, packet) ? NULL : head;
}

static __noinline int xdp_forward(struct xdp_md *context, __u32 ip_offset)
{
	struct xdp_job job = {0};
	struct data_packet *packet = &job.packet;
	const struct frame_head *head = xdp_start_job(context, &job, ip_offset);

	if (!head)
		return XDP_PASS;

	struct cached_way way;

	if (cache_serves(context, packet, head, context->ingress_ifindex, &way)) {
		struct xdp_link from = {way.input, way.hook};
		struct xdp_link to = {way.output, hook_of(way.output_slot)};

		if (way.line->monitor && !from.hook->native) {
			count(KERNEL_PASSED_TO_TC);
			return XDP_PASS;
		}
		if (to.hook && xdp_reaches(&job, from, to)) {
			cache_count(way.line, packet);
			return leave_to_monitor(packet, way.line->monitor,
						xdp_route_to(context, packet, from.hook, to));
		}
	}
	if (line_merge_role(way.line)) {
		count(KERNEL_PASSED_TO_TC);
		return XDP_PASS;
	}
	verifier_checkpoint();

	struct flow_entry *flow = find_uncached_flow(packet);

	if (!flow)
		return XDP_PASS;

	struct flow_route route = read_route(flow);
	struct input_link input;

	if (!find_input(packet, flow, route, context->ingress_ifindex, &input) ||
	    head_is_from(head, input.gate))
		return xdp_wrong_input(context, packet, flow);

	int verdict = xdp_replicate(context, &job, flow, route, input);

	return leave_to_monitor(packet, job.is_monitored ? monitor_of(packet) : 0, verdict);
}
