/* The programs that are attached to interfaces. */
#include "control/receive.h"
#include "forward/first_release.h"
#include "forward/gate_mode.h"
#include "forward/tc_merge.h"
#include "forward/xdp.h"
#include "loop.h"

char licence[] SEC("license") = "GPL";

SEC("xdp")
int pimlatch_xdp(struct xdp_md *context)
{
	const __u32 ip_offset = ETHERNET_HEADER_SIZE;
	struct frame frame = frame_of(context);
	const struct frame_head *head = (const struct frame_head *)frame.start;

	if (frame.start + ip_offset > frame.end)
		return XDP_PASS;

	enum frame_kind kind = classify(head->ethertype, frame.start + ip_offset, frame.end);

	if (kind == FRAME_DATA && !gate_mode)
		return xdp_monitor(context, xdp_forward(context, ip_offset));
	if (kind == FRAME_CONTROL && control_from_xdp(context, ethertype_family(head->ethertype),
						      ip_offset, mac_word(head->source)))
		return XDP_DROP;
	return XDP_PASS;
}

SEC("xdp/devmap")
int pimlatch_port(struct xdp_md *context)
{
	int verdict = xdp_leave_port(context);

	if (verdict == XDP_PASS)
		xdp_add_to_batch();
	return verdict;
}

/* The arguments: from, to, sent, dropped (by pimlatch_port() too), error. */
SEC("raw_tp/xdp_devmap_xmit")
int pimlatch_sent(const __u64 *arguments)
{
	xdp_end_batch(arguments[2]);
	return 0;
}

/* The arguments: device, program, target, error, the map's type and its ID, key. */
SEC("raw_tp/xdp_redirect_err")
int pimlatch_unsent(const __u64 *arguments)
{
	if ((__u32)arguments[5] == xdp_ports_id)
		count(KERNEL_DROP_REDIRECT_FAILED);
	return 0;
}

/* Returns the verdict. A program's own packet gets a stand-in sender, or it would pass for a
 * reflection. */
SHARED int tc_receive_data(struct __sk_buff *skb, __u32 ip_offset)
{
	bool is_copy = is_looped(skb);

	if ((is_copy && !unmark_looped(skb)) ||
	    ((is_copy || !ip_offset) && !give_stand_in_header(skb, ip_offset)))
		return TC_ACT_UNSPEC;

	int verdict = tc_monitor(skb, tc_forward(skb));

	if (verdict == VERDICT_MERGE)
		verdict = tc_merge(skb);
	else if (verdict == VERDICT_REPLAY)
		verdict = tc_replay(skb);
	return is_copy && verdict == TC_ACT_UNSPEC ? TC_ACT_SHOT : verdict;
}

SEC("tc")
int pimlatch_tc(struct __sk_buff *skb)
{
	__u32 ip_offset = find_ip_offset(skb);
	enum frame_kind kind = classify_skb(skb, ip_offset);

	if (kind == FRAME_DATA && is_for_this_interface(skb))
		return tc_receive_data(skb, ip_offset);
	if (kind != FRAME_CONTROL ||
	    !(is_for_this_interface(skb) || is_own_membership_message(skb)))
		return TC_ACT_UNSPEC;
	if (control_from_tc(skb, ethertype_family(skb->protocol), ip_offset,
			    skb_sender(skb, ip_offset)))
		return TC_ACT_SHOT;
	return TC_ACT_UNSPEC;
}

/* Attached in gate mode only. */
SEC("tc")
int pimlatch_egress(struct __sk_buff *skb)
{
	return tc_gate(skb, find_ip_offset(skb));
}

/* Attached once a program on the router may need it. */
SEC("tc")
int pimlatch_loop(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &loop_program, 0);
	return TC_ACT_UNSPEC;
}

SEC("tc")
int pimlatch_looper(struct __sk_buff *skb)
{
	tc_loop(skb);
	return TC_ACT_UNSPEC;
}
