/*
 * What tells one packet of a flow from another, whichever way it came. A packet is taken in the
 * pieces in which it travels on the LAN: its GSO segments, or the fragments that we would make.
 */
#pragma once

#include "forward/fragment.h"
#include "forward/frame.h"

#define HASH_LANES 4
#define HASH_BLOCK (HASH_LANES * sizeof(__u64))
#define HASH_CHUNK 512
#define PIECES_MAX SEGMENTS_MAX

SHARED __u64 hash_step(__u64 hash, __u64 word)
{
	hash = (hash ^ word) * GOLDEN_RATIO;
	return hash ^ hash >> 29;
}

SHARED __u64 hash_flow(const struct flow_key *key, __u64 seed)
{
	for (int i = 0; i < 4; i++)
		seed = hash_step(seed, (__u64)key->source.words[i] << 32 | key->group.words[i]);
	return hash_step(seed, 0);
}

struct piece {
	__u64 seed; /* the flow's hash */
	__u64 fingerprint;
	__u32 mtu;
	__u32 index;
	__u32 length;
	__u32 is_whole; /* no fragment */
};

/* The payload of each piece but the last, or 0 if the packet is one piece. */
SHARED __u32 piece_payload(const struct data_packet *packet, __u32 mtu)
{
	if (packet->segment_size)
		return packet->segment_size;
	return packet->length > mtu ? fragment_room(packet, mtu) : 0;
}

/* 0 if the packet cannot be taken in pieces. */
SHARED __u32 count_pieces(const struct data_packet *packet, __u32 mtu)
{
	__u32 payload = packet->length - packet->header_size, each = piece_payload(packet, mtu);

	if (wire_length(packet) > PACKET_MAX)
		return 0;
	if (!each)
		return 1;
	if (!packet->segment_size)
		return can_fragment(packet) && packet->header_size == IPV4_HEADER_SIZE
			       ? (payload + each - 1) / each
			       : 0;
	return packet->transport == TRANSPORT_UDP && wire_length(packet) <= mtu
		       ? (payload - UDP_HEADER_SIZE + each - 1) / each
		       : 0;
}

/* As send_fragment() makes it. Returns its length, or 0. */
SHARED __u32 copy_fragment(struct __sk_buff *skb, const struct data_packet *packet,
			   struct packet_copy *copy, const struct piece *piece)
{
	__u32 room = fragment_room(packet, piece->mtu), offset = piece->index * room;
	__u32 rest = packet->length - IPV4_HEADER_SIZE - offset, size = MIN(room, rest);

	if (!copy_from_skb(skb, packet->ip_offset, copy->bytes,
			   offset ? IPV4_HEADER_SIZE : packet->length))
		return 0;
	if (!offset)
		finish_checksum(packet, packet->length);
	else if (!copy_from_skb(skb, packet->ip_offset + IPV4_HEADER_SIZE + offset,
				copy->bytes + IPV4_HEADER_SIZE, size))
		return 0;
	put16(copy->bytes + 6,
	      (field16(copy->bytes + 6) + offset / 8) | (size < rest ? IPV4_MORE_FRAGMENTS : 0));
	set_ipv4_length(copy, IPV4_HEADER_SIZE, IPV4_HEADER_SIZE + size);
	return IPV4_HEADER_SIZE + size;
}

/* Puts a piece into this CPU's copy. Returns whether it could. */
SUBPROGRAM int copy_piece(struct __sk_buff *skb, const struct data_packet *packet,
			  struct piece *piece)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !piece || !copy)
		return false;
	piece->is_whole = packet->segment_size || packet->length <= piece->mtu;
	if (packet->segment_size)
		piece->length = copy_segment(skb, packet, copy, piece->index);
	else if (!piece->is_whole)
		piece->length = copy_fragment(skb, packet, copy, piece);
	else if (copy_from_skb(skb, packet->ip_offset, copy->bytes, packet->length))
		piece->length = packet->length;
	else
		return false;
	return piece->length != 0;
}

struct hash_lanes {
	__u64 lanes[HASH_LANES];
};

/* Whole blocks of this CPU's copy, up to a chunk. One loop over a packet takes long to verify. */
SUBPROGRAM int hash_chunk(struct hash_lanes *hash, __u64 offset, __u64 end)
{
	const struct packet_copy *copy = packet_copy();

	if (!hash || !copy)
		return 0;

	const __u64 *words = (const __u64 *)&copy->bytes[bounded(offset)];
	struct hash_lanes state = *hash;

	for (__u64 done = 0; done < HASH_CHUNK && offset + done < opaque(end); done += HASH_BLOCK) {
		for (int i = 0; i < HASH_LANES; i++)
			state.lanes[i] = hash_step(state.lanes[i], *words++);
	}
	*hash = state;
	return 0;
}

/*
 * Covers all behind the IP header but a UDP checksum, which may be unfinished. Of the header it
 * covers the protocol, and what says where a fragment belongs.
 */
SUBPROGRAM int fingerprint_piece(const struct data_packet *packet, struct piece *piece)
{
	struct packet_copy *copy = packet_copy();

	if (!packet || !piece || !copy)
		return 0;

	bool is_ipv4 = packet->family == FAMILY_IPV4;
	__u64 start = is_ipv4 ? packet->header_size : IPV6_HEADER_SIZE;
	__u64 size = piece->length - start, header = copy->bytes[is_ipv4 ? 9 : 6];
	volatile __u16 *checksum = (__u16 *)&copy->bytes[start + UDP_CHECKSUM_OFFSET];
	__u8 *end = &copy->bytes[bounded(piece->length)];
	struct hash_lanes hash;

	if (is_ipv4 && field16(copy->bytes + 6) & IPV4_FRAGMENT_BITS)
		header |= (__u64) * (const __u32 *)(copy->bytes + 4) << 32;
	for (int i = 0; i < HASH_LANES; i++) {
		hash.lanes[i] = piece->seed + i;
		((volatile __u64 *)end)[i] = 0;
	}

	__u16 saved = *checksum;

	if (packet->transport == TRANSPORT_UDP && piece->is_whole)
		*checksum = 0;
	header = opaque(header | size << 8);
	verifier_checkpoint();
	for (__u64 done = 0; done < PACKET_MAX && done < opaque(size); done += HASH_CHUNK)
		hash_chunk(&hash, start + done, piece->length);
	*checksum = saved;
	for (int i = 0; i < HASH_LANES; i++)
		header = hash_step(header, hash.lanes[i]);
	piece->fingerprint = hash_step(header, 0);
	return 0;
}
