/* The header of RTP (RFC 3550, 5.1 and 5.3.1), and what tells RTCP from it (RFC 5761, 4). */
#pragma once

#include "types.h"

#define RTP_HEADER_SIZE 12
#define RTP_SSRC_OFFSET 8
#define RTP_VERSION 2
#define RTP_PADDING 0x20
#define RTP_EXTENSION 0x10
#define RTP_CSRC_COUNT 0x0f
#define RTCP_TYPE_FIRST 192
#define RTCP_TYPE_LAST 223
#define RTP_HEADERS_MAX 1023

enum rtp_kind {
	RTP_NONE,
	RTP_DATA,
	RTP_CONTROL,
};

/* Sets `ssrc`, as it is on the wire, for RTP_DATA. */
SHARED enum rtp_kind rtp_read(const __u8 *payload, const __u8 *end, __u32 size, __u32 *ssrc)
{
	if (size < 2 || payload + 2 > end || payload[0] >> 6 != RTP_VERSION)
		return RTP_NONE;
	if (payload[1] >= RTCP_TYPE_FIRST && payload[1] <= RTCP_TYPE_LAST)
		return RTP_CONTROL;
	if (size < RTP_HEADER_SIZE || payload + RTP_HEADER_SIZE > end)
		return RTP_NONE;
	*ssrc = *(const __u32 *)(payload + RTP_SSRC_OFFSET);
	return RTP_DATA;
}

/* Of a packet that is RTP_DATA. */
SHARED __u64 rtp_headers_size(const __u8 *payload, const __u8 *end)
{
	__u64 size = RTP_HEADER_SIZE + 4 * (payload[0] & RTP_CSRC_COUNT);
	const __u8 *extension = payload + size;

	__asm__ volatile("" : "+r"(extension)); /* keeps the check on this very pointer */
	if (payload[0] & RTP_EXTENSION && extension + 4 <= end)
		size += 4 + 4 * load16(extension + 2);
	return size;
}
