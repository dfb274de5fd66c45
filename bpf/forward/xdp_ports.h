/* The way out of native XDP, and the count of the copies that are lost on it. */
#pragma once

#include "forward/frame.h"
#include "maps.h"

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

SHARED __u32 port_bit(const struct link_hook *hook)
{
	return 1U << (hook->xdp_port - 1) % XDP_PORTS_MAX;
}

SHARED int xdp_send_many(struct frame_head *head, __u32 wanted)
{
	head->source[0] = PORT_SET_MARK;
	head->source[1] = wanted >> 16;
	head->source[2] = wanted;
	return bpf_redirect_map(&xdp_ports, 0, BPF_F_BROADCAST | BPF_F_EXCLUDE_INGRESS);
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

/*
 * The kernel tells only its tracepoints of a redirect that fails. It runs pimlatch_port() on a
 * batch, gives the driver what that passes, and then says how many were sent (bq_xmit_all()).
 */
ARRAY_MAP(batch_sizes, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, 1);

__u32 xdp_ports_id;

SHARED void xdp_add_to_batch(void)
{
	__u32 *size = only_value(&batch_sizes);

	if (size)
		++*size;
}

/* The size is 0 after a batch of somebody else's. */
SHARED void xdp_end_batch(__u32 sent)
{
	__u32 *size = only_value(&batch_sizes);

	if (!size)
		return;
	if (*size > sent)
		count_many(KERNEL_DROP_REDIRECT_FAILED, *size - sent);
	*size = 0;
}
