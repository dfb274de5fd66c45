/* The programs that are attached to interfaces. */
#include "control.h"

char licence[] SEC("license") = "GPL";

SHARED __u32 link_slot(__u32 ifindex, const __u8 *ethertype, enum family *family)
{
	const struct interface_links *links = bpf_map_lookup_elem(&interfaces, &ifindex);

	*family = load16(ethertype) == ETHERTYPE_IPV4_NUMBER ? FAMILY_IPV4 : FAMILY_IPV6;
	if (!links || (*family == FAMILY_IPV6 && load16(ethertype) != ETHERTYPE_IPV6_NUMBER))
		return NO_LINK;
	return *family == FAMILY_IPV4 ? links->slots[FAMILY_IPV4] : links->slots[FAMILY_IPV6];
}

SEC("xdp")
int pimlatch_xdp(struct xdp_md *frame)
{
	__u8 ethertype[2];
	enum family family;

	if (bpf_xdp_load_bytes(frame, 12, ethertype, sizeof(ethertype)))
		return XDP_PASS;

	__u32 slot = link_slot(frame->ingress_ifindex, ethertype, &family);

	if (slot != NO_LINK && control_from_xdp(frame, slot, family, ETHERNET_HEADER_SIZE))
		return XDP_DROP;
	return XDP_PASS;
}

SEC("tc")
int pimlatch_tc(struct __sk_buff *frame)
{
	__u8 ethertype[2];
	enum family family;

	if (bpf_skb_load_bytes(frame, 12, ethertype, sizeof(ethertype)))
		return TC_ACT_UNSPEC;

	__u32 slot = link_slot(frame->ifindex, ethertype, &family);

	if (slot != NO_LINK && control_from_tc(frame, slot, family, ETHERNET_HEADER_SIZE))
		return TC_ACT_SHOT;
	return TC_ACT_UNSPEC;
}

SEC("tc")
int pimlatch_egress(struct __sk_buff *frame)
{
	return TC_ACT_UNSPEC;
}
