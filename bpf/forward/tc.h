/* Forwarding at TC, which can do all of it. */
#pragma once

#include "classify.h"
#include "forward/cache_table.h"
#include "forward/first_hold.h"
#include "forward/monitor.h"
#include "forward/register.h"

#define VLAN_ID_BITS 0xfff
#define DEFERRED_MAX 64

/* Another daemon forwards, and there are no flows. */
const volatile bool gate_mode;

/* Aligned as in a frame, so that it is copied by words and not by pairs of bytes. */
struct head_copy {
	__u16 unused;
	struct frame_head head;
} __attribute__((aligned(8)));

struct tc_job {
	struct data_packet packet;
	struct head_copy original;
	__u16 waiting; /* the output whose copy is sent next, or NO_LINK: the last needs no clone */
	__u8 routed;   /* the skb's head is no longer the original */
	__u8 lost;     /* nor can the skb be sent anywhere */
	__u8 keeps;    /* the stack is to get the packet too */
	__u8 is_monitored;
	__u8 is_merged; /* it has passed the checks of a merged flow's path, and `keeps` is set */
	__u8 deferred;	/* outputs that are left to replay */
};

struct tc_replay_job {
	struct tc_job job;
	struct deferred_output {
		__u16 slot;
		__u16 mode;
	} outputs[DEFERRED_MAX];
};

ARRAY_MAP(replay_jobs, BPF_MAP_TYPE_PERCPU_ARRAY, struct tc_replay_job, 1);

/* Some drivers leave the headers in pages, where a program cannot read them. */
SHARED void pull_headers(struct __sk_buff *skb, __u32 ip_offset)
{
	struct frame frame = frame_of(skb);
	__u32 wanted = MIN(skb->len, ip_offset + HEADERS_MAX);

	if (frame.end - frame.start < wanted)
		bpf_skb_pull_data(skb, wanted);
}

SHARED enum frame_kind classify_skb(struct __sk_buff *skb, __u32 ip_offset)
{
	struct frame frame = frame_of(skb);
	enum frame_kind kind = classify(skb->protocol, frame.start + ip_offset, frame.end);

	if (kind != FRAME_SHORT)
		return kind;
	bpf_skb_pull_data(skb, MIN(skb->len, PACKET_MAX));
	frame = frame_of(skb);
	kind = classify(skb->protocol, frame.start + ip_offset, frame.end);
	return kind == FRAME_SHORT ? FRAME_OTHER : kind;
}

/* A tag with a VLAN means a subinterface's frame; and what this host sends may loop back. */
SHARED bool is_for_this_interface(const struct __sk_buff *skb)
{
	return skb->pkt_type <= PACKET_MULTICAST &&
	       !(skb->vlan_present && skb->vlan_tci & VLAN_ID_BITS);
}

/* A NIC's sum over the packet includes the hop limit, which no checksum makes up for. */
SHARED void note_hop(struct __sk_buff *skb, enum family family, bool is_taken)
{
	if (family == FAMILY_IPV6)
		bpf_csum_update(skb, is_taken ? ~(__u32)be16(1) : be16(1));
}

/* Through the helper, since the skb may share its bytes with a copy that has been sent. */
SHARED bool store_head(struct __sk_buff *skb, struct tc_job *job, const struct frame_head *head,
		       bool routed)
{
	if (job->routed != routed)
		note_hop(skb, job->packet.family, routed);
	job->routed = routed;
	return !bpf_skb_store_bytes(skb, 0, head, sizeof(*head), 0);
}

SHARED bool address_to(struct __sk_buff *skb, struct tc_job *job, const struct gate *gate)
{
	struct head_copy copy = job->original;

	head_route(&copy.head, &job->packet);
	head_set_source(&copy.head, gate->mac);
	return !job->lost && store_head(skb, job, &copy.head, true);
}

/* Sends the waiting copy, and returns TC_ACT_REDIRECT if that is to be the skb itself. */
SHARED int send_waiting(struct __sk_buff *skb, struct tc_job *job, bool needs_skb)
{
	const struct gate *gate = gate_of(job->waiting);

	if (!gate)
		return TC_ACT_SHOT;
	if (!address_to(skb, job, gate) ||
	    (needs_skb && bpf_clone_redirect(skb, gate->ifindex, 0))) {
		count(KERNEL_DROP_SEND_FAILED);
		return TC_ACT_SHOT;
	}
	count(KERNEL_FORWARDED_TC);
	return needs_skb ? TC_ACT_SHOT : bpf_redirect(gate->ifindex, 0);
}

SHARED void tc_send_on(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow,
		       __u32 slot, const struct gate *gate)
{
	if (wire_length(&job->packet) <= gate->mtu) {
		send_waiting(skb, job, true);
		job->waiting = slot;
	} else if (may_send_fragments(&job->packet, flow, slot)) {
		if (address_to(skb, job, gate))
			job->lost = !send_fragments(skb, &job->packet, gate->ifindex, gate->mtu);
		else
			count(KERNEL_DROP_SEND_FAILED);
	}
}

/* False if there is no room, and the output must do without replay. */
SHARED bool defer_output(struct tc_job *job, __u32 slot, __u32 mode)
{
	struct tc_replay_job *replay = only_value(&replay_jobs);

	if (!replay || job->deferred >= DEFERRED_MAX) {
		count(KERNEL_REPLAY_UNFIT);
		return false;
	}
	replay->outputs[opaque(job->deferred++) % DEFERRED_MAX] =
		(struct deferred_output){slot, mode};
	return true;
}

SHARED int defer_job(const struct tc_job *job)
{
	struct tc_replay_job *replay = only_value(&replay_jobs);

	if (replay)
		replay->job = *job;
	return VERDICT_REPLAY;
}

SHARED int tc_leave_to_monitor(const struct tc_job *job, int verdict)
{
	return leave_to_monitor(&job->packet, job->is_monitored ? monitor_of(&job->packet) : 0,
				verdict);
}

SUBPROGRAM int tc_serve_output(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow,
			       __u32 slot, __u32 mode)
{
	const struct gate *gate = gate_of(slot);

	if (!job || !flow || !gate)
		return 0;
	if (needs_replay(&job->packet, flow, gate, mode) && defer_output(job, slot, mode))
		return 0;
	if (output_is_open(&job->packet, flow, slot, gate, mode))
		tc_send_on(skb, job, flow, slot, gate);
	return 0;
}

SUBPROGRAM int tc_serve_list(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow,
			     __u32 key)
{
	const struct output_list *list = find_list(key);

	if (!list) {
		count(KERNEL_DROP_OUTPUT_DOWN);
		return 0;
	}
	for_each_listed(i, list)
		tc_serve_output(skb, job, flow, list->slots[i], listed_mode(list, i));
	return list->next;
}

SHARED void tc_serve_outputs(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow,
			     struct flow_route route)
{
	const struct gate *first = gate_of(route.first_output);

	if (!first)
		return;
	if (is_plainly_open(&job->packet, flow, first, route.first_gated) &&
	    job->packet.length <= first->mtu)
		job->waiting = route.first_output;
	else
		tc_serve_output(skb, job, flow, route.first_output, route.first_gated);
	for_each_list(key, route)
		key = tc_serve_list(skb, job, flow, key);
}

/* `verdict` is that of send_waiting(). Returns the program's. */
SHARED int tc_finish(struct __sk_buff *skb, struct tc_job *job, bool keeps, int verdict)
{
	if (!keeps || job->lost)
		return verdict;
	if (job->routed && !store_head(skb, job, &job->original.head, false))
		return TC_ACT_SHOT;
	return TC_ACT_UNSPEC;
}

SHARED bool stack_may_want(struct __sk_buff *skb, const struct data_packet *packet, __u32 slot,
			   struct flow_listener *listener)
{
	const struct link_hook *hook = hook_of(slot);

	return !hook || !hook->sole_user || host_may_listen(skb, packet, listener);
}

/* Returns the verdict. */
SHARED int tc_replicate(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow,
			struct flow_route route, struct input_link input)
{
	struct data_packet *packet = &job->packet;
	bool keeps = job->is_merged
			     ? job->keeps
			     : stack_may_want(skb, packet, packet->slot, &input.entry->listener);

	input.entry->waits_for_tc = false;
	if (queue_behind_held(skb, packet, flow, input.entry))
		return TC_ACT_UNSPEC;
	job->is_monitored = cache_resume(packet, flow, !keeps);
	if (!accept_packet(packet, flow, route, input.entry))
		return TC_ACT_UNSPEC;
	if (!packet->has_own_flow)
		hold_packet(skb, packet, EVENT_HELD_SHARED);
	if (is_to_register(packet, route, input.gate))
		register_packet(skb, packet);
	if (skb->vlan_present) /* only a priority */
		bpf_skb_vlan_pop(skb);
	tc_serve_outputs(skb, job, flow, route);
	if (job->deferred) {
		job->keeps = keeps;
		return defer_job(job);
	}
	return tc_finish(skb, job, keeps, send_waiting(skb, job, keeps));
}

SHARED void copy_head(struct head_copy *copy, const struct frame_head *head)
{
	copy->head.destination[0] = head->destination[0];
	__builtin_memcpy(__builtin_assume_aligned(&copy->head.destination[1], 4),
			 __builtin_assume_aligned(&head->destination[1], 4),
			 sizeof(*head) - sizeof(head->destination[0]));
}

/* Fills in a packet that starts as all zero. Returns the frame's head, or NULL if not routable. */
SHARED struct frame_head *tc_parse(struct __sk_buff *skb, struct data_packet *packet,
				   __u32 ip_offset)
{
	pull_headers(skb, ip_offset);
	packet->ip_offset = ip_offset;
	packet->family = ethertype_family(skb->protocol);

	struct frame frame = frame_of(skb);
	struct frame_head *head = (struct frame_head *)frame.start;
	enum data_fault fault =
		data_parse(frame.start + ip_offset, frame.end, skb->len - ip_offset, packet);

	if (fault || (const __u8 *)(head + 1) > frame.end) {
		count_data_fault(fault);
		return NULL;
	}
	packet->segment_size = skb->gso_size;
	packet->now = recent_time();
	return head;
}

/*
 * A packet that has no flow, in which case `flow` is NULL, or that is not on its flow's input.
 * Returns whether it is another sender's copy on a link with replay.
 */
SUBPROGRAM int tc_refuse(struct __sk_buff *skb, struct tc_job *job, struct flow_entry *flow)
{
	const struct gate *gate = job ? find_gate(&job->packet, skb->ifindex) : NULL;

	/* A switch may reflect our own copy. */
	if (!gate || head_is_from(&job->original.head, gate))
		return false;
	if (!gate_mode)
		refuse_packet(&job->packet, flow, mac_word(job->original.head.source));
	else if (gate->flags & GATE_LAN)
		meet_other_forwarder(&job->packet, NULL, OUTPUT_GATED,
				     mac_word(job->original.head.source));
	if (!gate_mode && !job->packet.has_own_flow)
		hold_packet(skb, &job->packet, EVENT_HELD);
	return gate->flags & GATE_REPLAY;
}

/*
 * Sends a packet that the cache serves, and returns its line; else NULL. Since this stores into the
 * frame, the kernel unshares a cloned skb before the program runs, as routing would. The helper
 * takes three returns, each of which may cost as much as all our checks.
 */
SHARED const struct cached_flow *tc_send_cached(struct __sk_buff *skb, struct data_packet *packet,
						struct frame_head *head, __u32 *merge_role)
{
	struct cached_way way;

	if (gate_mode)
		return NULL;
	if (!cache_serves(skb, packet, head, skb->ifindex, &way) || skb->vlan_present) {
		*merge_role = line_merge_role(way.line);
		return NULL;
	}
	cache_count(way.line, packet);
	head_route(head, packet);
	head_set_source(head, way.output->mac);
	note_hop(skb, packet->family, true);
	count(KERNEL_FORWARDED_TC);
	bpf_redirect(way.output->ifindex, 0);
	return way.line;
}

SUBPROGRAM int merge_arrival(struct __sk_buff *skb, struct tc_job *job, __u32 role);

/* What is not forwarded goes on to the stack, which drops what no socket has joined. */
SUBPROGRAM int tc_forward(struct __sk_buff *skb)
{
	struct tc_job job = {0};
	struct frame_head *head = tc_parse(skb, &job.packet, ETHERNET_HEADER_SIZE);
	__u32 merge_role = 0;

	if (!head)
		return TC_ACT_UNSPEC;

	const struct cached_flow *line = tc_send_cached(skb, &job.packet, head, &merge_role);

	if (line)
		return leave_to_monitor(&job.packet, line->monitor, TC_ACT_REDIRECT);
	verifier_checkpoint();
	copy_head(&job.original, head);
	job.waiting = NO_LINK;

	int outcome = merge_role ? merge_arrival(skb, &job, merge_role) : VERDICT_GO_ON;

	if (outcome != VERDICT_GO_ON)
		return outcome;
	verifier_checkpoint();

	struct flow_entry *flow = gate_mode ? NULL : find_uncached_flow(&job.packet);

	if (flow) {
		struct flow_route route = read_route(flow);
		struct input_link input;

		if ((find_input(&job.packet, flow, route, skb->ifindex, &input) &&
		     !head_is_from(&job.original.head, input.gate)) ||
		    (job.is_merged && input.gate))
			return tc_leave_to_monitor(&job,
						   tc_replicate(skb, &job, flow, route, input));
	}
	return tc_refuse(skb, &job, flow) ? defer_job(&job) : TC_ACT_UNSPEC;
}
