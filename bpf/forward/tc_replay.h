/* The rest of a packet's job at TC, where it has come in on or is bound for a link with replay. */
#pragma once

#include "forward/replay_hold.h"
#include "forward/tc.h"

/* Returns whether the output has records that are due. */
SUBPROGRAM int tc_serve_deferred(struct __sk_buff *skb, struct flow_entry *flow, __u32 index)
{
	struct tc_replay_job *replay = only_value(&replay_jobs);

	if (!replay || !flow || replay->job.lost)
		return false;

	struct tc_job *job = &replay->job;
	struct deferred_output output = replay->outputs[opaque(index) % DEFERRED_MAX];
	struct own_copy copy = {output.slot, output.mode, job->routed};
	const struct gate *gate = gate_of(output.slot);

	if (gate && replay_own_copy(skb, &job->packet, flow, &copy))
		tc_send_on(skb, job, flow, output.slot, gate);
	return drain_ring(skb, output.slot, job->packet.now, 0);
}

/* Keeps the packet in this CPU's copy. GSO could not be restored from there. */
SHARED bool save_packet(struct __sk_buff *skb, const struct data_packet *packet,
			struct packet_copy *copy)
{
	if (packet->segment_size || packet->length > PACKET_MAX ||
	    !copy_from_skb(skb, packet->ip_offset, copy->bytes, packet->length))
		return false;
	finish_checksum(packet, packet->length);
	return true;
}

SHARED bool restore_packet(struct __sk_buff *skb, struct tc_job *job, struct packet_copy *copy)
{
	const struct data_packet *packet = &job->packet;

	return !bpf_skb_change_tail(skb, packet->ip_offset + packet->length, 0) &&
	       skb_store(skb, packet->ip_offset, copy->bytes, packet->length) &&
	       store_head(skb, job, &job->original.head, false);
}

/* Makes the skb forget its GSO and its checksums, which are not those of the records. */
SHARED bool blank_skb(struct __sk_buff *skb, const struct data_packet *packet)
{
	return !bpf_skb_change_tail(skb, packet->ip_offset + HEADERS_MAX, 0) &&
	       forget_unfinished_checksum(skb, packet);
}

/* Once its own copies have left, the skb carries the outputs' records. */
SUBPROGRAM int tc_carry(struct __sk_buff *skb)
{
	struct tc_replay_job *replay = only_value(&replay_jobs);
	struct packet_copy *copy = packet_copy();

	if (!replay || !copy || replay->job.lost)
		return 0;

	struct tc_job *job = &replay->job;

	if (job->keeps && !save_packet(skb, &job->packet, copy))
		return 0;
	job->lost = true;
	if (!blank_skb(skb, &job->packet))
		return 0;
	for (__u32 i = 0; i < DEFERRED_MAX && i < *(volatile __u8 *)&job->deferred; i++)
		drain_ring(skb, replay->outputs[i].slot, job->packet.now, DRAIN_SENDS);
	verifier_checkpoint();
	job->lost = !job->keeps || !restore_packet(skb, job, copy);
	return 0;
}

/* Returns whether any has records that are due. */
SHARED bool tc_serve_all_deferred(struct __sk_buff *skb, struct flow_entry *flow, __u32 count)
{
	int is_due = false;

	for (__u32 i = 0; i < DEFERRED_MAX && i < opaque(count); i++)
		is_due |= tc_serve_deferred(skb, flow, i);
	verifier_checkpoint();
	return is_due;
}

/* Returns the verdict. */
SUBPROGRAM int tc_replay(struct __sk_buff *skb)
{
	struct tc_replay_job *replay = only_value(&replay_jobs);

	if (!replay)
		return TC_ACT_UNSPEC;

	struct tc_job *job = &replay->job;
	struct flow_entry *flow = find_flow(&job->packet);

	if (!job->deferred) {
		replay_other_copy(skb, &job->packet, flow, mac_word(job->original.head.source));
		drain_ring(skb, job->packet.slot, job->packet.now, 0);
		return TC_ACT_UNSPEC;
	}

	bool carries = tc_serve_all_deferred(skb, flow, job->deferred);
	int verdict = send_waiting(skb, job, job->keeps || carries);

	if (carries)
		tc_carry(skb);
	return tc_finish(skb, job, job->keeps, verdict);
}
