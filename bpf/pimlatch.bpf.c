/* The programs that are attached to interfaces. */
#include "control.h"
#include "tc.h"
#include "xdp.h"

char licence[] SEC("license") = "GPL";

SEC("xdp")
int pimlatch_xdp(struct xdp_md *context)
{
	struct frame frame = frame_of(context);
	enum frame_kind kind = classify(frame);

	if (kind == FRAME_DATA)
		return gate_mode ? XDP_PASS : xdp_forward(context);
	if (kind != FRAME_CONTROL)
		return XDP_PASS;

	enum family family = frame_family(frame.start);
	__u32 slot = find_link(context->ingress_ifindex, family);

	if (slot != NO_LINK && control_from_xdp(context, slot, family, ETHERNET_HEADER_SIZE))
		return XDP_DROP;
	return XDP_PASS;
}

SEC("xdp/devmap")
int pimlatch_port(struct xdp_md *context)
{
	return xdp_leave_port(context);
}

SEC("tc")
int pimlatch_tc(struct __sk_buff *skb)
{
	enum frame_kind kind = classify_skb(skb);

	if (kind == FRAME_OTHER || !is_for_this_interface(skb))
		return TC_ACT_UNSPEC;
	if (kind == FRAME_DATA)
		return tc_forward(skb);

	enum family family =
		skb->protocol == be16(ETHERTYPE_IPV4_NUMBER) ? FAMILY_IPV4 : FAMILY_IPV6;
	__u32 slot = find_link(skb->ifindex, family);

	if (slot != NO_LINK && control_from_tc(skb, slot, family, ETHERNET_HEADER_SIZE))
		return TC_ACT_SHOT;
	return TC_ACT_UNSPEC;
}

/* Attached in gate mode only. What this host sends has come in on no interface. */
SEC("tc")
int pimlatch_egress(struct __sk_buff *skb)
{
	if (!skb->ingress_ifindex || skb->vlan_present || classify_skb(skb) != FRAME_DATA)
		return TC_ACT_UNSPEC;
	return tc_gate(skb);
}
