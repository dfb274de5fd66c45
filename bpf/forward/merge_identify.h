/* What makes two copies of a merged flow the same: their number, or else their payload. */
#pragma once

#include "forward/merge_memory.h"
#include "forward/rtp.h"

#define NUMBERED_BYTES (HEADERS_MAX + SEQUENCE_EXTENT_MAX)

/* Returns whether the piece has a number. Unless it is to be queued, only its start is copied. */
SUBPROGRAM int fingerprint_number(struct __sk_buff *skb, const struct merge *merge,
				  const struct data_packet *packet)
{
	struct merge_job *work = only_value(&merge_jobs);
	struct packet_copy *copy = packet_copy();

	if (!work || !copy || !merge || !packet || packet->transport != TRANSPORT_UDP ||
	    !(work->is_queued || copy_from_skb(skb, packet->ip_offset, copy->bytes,
					       MIN(packet->length, NUMBERED_BYTES))))
		return false;

	const struct merge_settings *settings = &merge->settings;
	struct held_facts *facts = &work->copy.facts;
	const __u8 *udp = &copy->bytes[packet->header_size], *payload = udp + UDP_HEADER_SIZE;
	const __u8 *end = copy->bytes + sizeof(copy->bytes);
	__u32 size = work->piece.length - packet->header_size - UDP_HEADER_SIZE;

	if (settings->by == MERGE_BY_RTP && rtp_read(payload, end, size, &(__u32){0}) != RTP_DATA)
		return false;

	enum sequence_kind kind = sequence_read(&settings->field, udp, end, size, &facts->sequence);
	/* A heartbeat bears the number of the next data, and RTP's wraps within the window. */
	__u64 detail = kind;

	if (kind == SEQUENCE_ABSENT || kind == SEQUENCE_UNNUMBERED)
		return false;
	if (settings->by == MERGE_BY_RTP) {
		detail = *(const __u32 *)(payload + 4);
		facts->ssrc = facts->own_ssrc = *(const __u32 *)(payload + RTP_SSRC_OFFSET);
	}
	facts->is_numbered = true;
	facts->fingerprint = hash_step(
		hash_step(hash_step(work->piece.seed, facts->sequence.number), detail), 0);
	return true;
}

/* Of the piece in this CPU's copy. A twin has ports of its own. */
SHARED bool fingerprint_payload(struct merge_job *work, const struct merge *merge,
				const struct data_packet *packet)
{
	struct packet_copy *copy = packet_copy();

	if (!copy)
		return false;

	volatile __u32 *ports = (__u32 *)&copy->bytes[packet->header_size];
	__u32 own = *ports;

	*ports = own * is_zero(merge->settings.has_twin);
	fingerprint_piece(packet, &work->piece);
	*ports = own;
	work->copy.facts.fingerprint = work->piece.fingerprint;
	return true;
}

/* False if the piece cannot be merged. Inlined, since its calls need the rest of the stack. */
SHARED bool identify_piece(struct __sk_buff *skb, struct merge *merge, struct merge_job *work,
			   const struct data_packet *packet)
{
	const struct merge_settings *settings = &merge->settings;

	if (work->is_queued && !copy_piece(skb, packet, &work->piece))
		return false;
	if (settings->by != MERGE_BY_PAYLOAD && fingerprint_number(skb, merge, packet))
		return true;
	/* A twin's RTCP is about another SSRC. */
	if (settings->has_twin && settings->by == MERGE_BY_RTP)
		return false;
	return (work->is_queued || copy_piece(skb, packet, &work->piece)) &&
	       fingerprint_payload(work, merge, packet);
}
