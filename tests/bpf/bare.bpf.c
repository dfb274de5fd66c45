/*
 * The limits that the data path is measured against: programs that do nothing, that only redirect,
 * and that only look the flow up and redirect.
 */
#include "flow.h"
#include "wire.h"

#include <bpf/bpf_helpers.h>

#define OUTPUTS_MAX 32

char licence[] SEC("license") = "GPL";

const volatile __u32 output_count;
const volatile __u32 outputs[OUTPUTS_MAX]; /* ifindexes */

struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, OUTPUTS_MAX);
	__type(key, __u32);
	__type(value, __u32);
} ports SEC(".maps");

/* The benchmark puts the product's own map in its place. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, struct flow_key);
	__type(value, struct flow_entry);
} flows SEC(".maps");

/* Returns the verdict, which is 0 for a frame that has no flow. */
SHARED int look_up_and_redirect(__u32 start, __u32 end)
{
	const __u8 *ip = (const __u8 *)(long)start + ETHERNET_HEADER_SIZE;
	struct flow_key key;

	if (ip + IPV6_HEADER_SIZE > (const __u8 *)(long)end)
		return 0;
	if (ip[0] >> 4 == 4)
		key = (struct flow_key){addr_from_ipv4(*(const __be32 *)(ip + 12)),
					addr_from_ipv4(*(const __be32 *)(ip + 16))};
	else
		key = *(const struct flow_key *)(ip + 8);

	const struct flow_entry *flow = bpf_map_lookup_elem(&flows, &key);

	return flow ? bpf_redirect(flow->route.first_output, 0) : 0;
}

SEC("xdp")
int lookup_xdp(struct xdp_md *context)
{
	return look_up_and_redirect(context->data, context->data_end);
}

SEC("tc")
int lookup_tc(struct __sk_buff *skb)
{
	return look_up_and_redirect(skb->data, skb->data_end);
}

SEC("xdp")
int empty_xdp(struct xdp_md *context)
{
	return XDP_PASS;
}

SEC("tc")
int empty_tc(struct __sk_buff *skb)
{
	return TC_ACT_UNSPEC;
}

SEC("xdp")
int bare_xdp(struct xdp_md *context)
{
	return bpf_redirect_map(&ports, 0, output_count > 1 ? BPF_F_BROADCAST : 0);
}

SEC("tc")
int bare_tc(struct __sk_buff *skb)
{
	for (__u32 i = 1; i < output_count && i < OUTPUTS_MAX; i++)
		bpf_clone_redirect(skb, outputs[i], 0);
	return bpf_redirect(outputs[0], 0);
}
