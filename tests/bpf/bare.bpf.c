/* The limits that the data path is measured against: programs that do nothing, or only redirect. */
#include "types.h"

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
