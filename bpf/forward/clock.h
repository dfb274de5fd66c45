/*
 * Reading the clock is the dearest step in forwarding a packet, and most packets can do without.
 * Time only ever opens a gate, so one that was open at an earlier reading is open now.
 */
#pragma once

#include "data_packet.h"
#include "maps.h"

/* All CPUs read this, and the first to see a new jiffy writes it. */
struct {
	__u64 jiffy;
	nsec_t time;
	__u32 socket_probes; /* in this jiffy */
} __attribute__((aligned(64))) recent;

/* Never ahead of the clock, and behind it by about a jiffy at most. */
SHARED nsec_t recent_time(void)
{
	__u64 jiffy = bpf_jiffies64();

	if (recent.jiffy != jiffy) {
		recent.time = bpf_ktime_get_ns();
		recent.socket_probes = 0;
		recent.jiffy = jiffy;
	}
	return recent.time;
}

SHARED __u32 random_word(void)
{
	return bpf_get_prandom_u32();
}

SHARED void use_exact_time(struct data_packet *packet)
{
	if (!packet->time_is_exact)
		packet->now = bpf_ktime_get_ns();
	packet->time_is_exact = true;
}
