/* Where a feed numbers its datagrams, and the reader of that number. */
#pragma once

#include "branchless.h"
#include "wire.h"

/* No field ends later in a UDP payload. */
#define SEQUENCE_EXTENT_MAX 264

enum sequence_flag {
	SEQUENCE_LITTLE_ENDIAN = 1 << 0,
	SEQUENCE_FULL_COUNT_ENDS = 1 << 1, /* a count of all ones ends the session */
	SEQUENCE_ZERO_UNNUMBERED = 1 << 2, /* a datagram with the number 0 is outside the series */
	SEQUENCE_FRAMED_UNALIKE = 1 << 3,  /* A and B may cut the same messages differently */
};

/* Offsets are into the UDP payload, and widths are in bytes. */
struct sequence_field {
	__u8 offset;
	__u8 width; /* 1 to 8; 0: there is no field */
	__u8 count_offset;
	__u8 count_width; /* 0: the number counts datagrams; else messages, of which this is the
			     count */
	__u8 flags;	  /* enum sequence_flag bits */
	__u8 unused[3];
};

/* RFC 3550, 5.1 */
#define RTP_SEQUENCE ((struct sequence_field){.offset = 2, .width = 2})

enum sequence_kind {
	SEQUENCE_ABSENT, /* the payload is too short */
	SEQUENCE_DATA,
	SEQUENCE_HEARTBEAT, /* it bears the number that the next data will */
	SEQUENCE_END,	    /* of the session; likewise */
	SEQUENCE_UNNUMBERED,
};

/* A datagram takes `count` numbers from `number` on. Only data takes any. */
struct sequence {
	__u64 number;
	__u32 count;
};

SHARED __u32 unused_bits(__u32 width)
{
	return (64 - 8 * width) & 63;
}

/* The bytes of payload that a datagram needs. */
SHARED __u32 sequence_extent(const struct sequence_field *field)
{
	return MAX(field->offset + field->width, field->count_offset + field->count_width);
}

/* How far `number` is ahead of `base`, the short way round the wrap. */
SHARED __s64 sequence_distance(__u32 width, __u64 number, __u64 base)
{
	return (__s64)((number - base) << unused_bits(width)) >> unused_bits(width);
}

/* One load serves any width: it ends with the field, and may start in the UDP header. */
SHARED bool read_number_at(const __u8 *udp, const __u8 *end, __u32 offset, __u32 width,
			   bool is_little_endian, __u64 *number)
{
	const __u8 *start = udp + (opaque(offset + width) & 0x1ff);

	if (start + sizeof(__u64) > end)
		return false;

	__u64 big = load64(start);

	*number = (is_little_endian ? __builtin_bswap64(big) : big << unused_bits(width)) >>
		  unused_bits(width);
	return true;
}

/*
 * `udp` is the UDP header, and `size` that of the payload behind it. `end` bounds what may be read,
 * in a frame or in a copy. Of a later GSO segment, `udp` is any 8 bytes before its payload.
 */
SHARED enum sequence_kind sequence_read(const struct sequence_field *field, const __u8 *udp,
					const __u8 *end, __u32 size, struct sequence *sequence)
{
	bool is_little_endian = field->flags & SEQUENCE_LITTLE_ENDIAN;
	__u64 count = 1;

	*sequence = (struct sequence){0};
	if (size < sequence_extent(field) ||
	    !read_number_at(udp, end, field->offset, field->width, is_little_endian,
			    &sequence->number) ||
	    (field->count_width && !read_number_at(udp, end, field->count_offset,
						   field->count_width, is_little_endian, &count)))
		return SEQUENCE_ABSENT;
	if (field->flags & SEQUENCE_ZERO_UNNUMBERED && !sequence->number)
		return SEQUENCE_UNNUMBERED;
	if (field->flags & SEQUENCE_FULL_COUNT_ENDS &&
	    count == ~0ULL >> unused_bits(field->count_width))
		return SEQUENCE_END;
	sequence->count = count;
	return count ? SEQUENCE_DATA : SEQUENCE_HEARTBEAT;
}
