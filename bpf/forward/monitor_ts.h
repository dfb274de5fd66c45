/*
 * Lost, doubled and reordered packets of an MPEG transport stream, by the continuity counter of
 * each PID (ISO/IEC 13818-1, 2.4.3.3). Its four bits would make a datagram that comes twice or late
 * look like a loss, so the last few datagrams and each PID's last hole are remembered too.
 */
#pragma once

#include "kernel.h"
#include "monitor_layout.h"

#define TS_PACKET_SIZE 188
#define TS_BYTES_READ 16
#define TS_PACKETS_MAX (PACKET_MAX / TS_PACKET_SIZE)
#define TS_SYNC_BYTE 0x47
#define TS_PID_BITS 13
#define TS_NULL_PID 0x1fff
#define TS_COUNTER_MASK 0xf

/* A packet's head is its first 7 bytes, and a sample of its payload, as one big-endian number. */
#define TS_TRANSPORT_ERROR (1ULL << 55)
#define TS_HAS_ADAPTATION (1ULL << 37)
#define TS_HAS_PAYLOAD (1ULL << 36)
#define TS_ADAPTATION_LENGTH (0xffULL << 24)
#define TS_DISCONTINUITY (1ULL << 23)

#define PID_PROBES 8
/* In datagrams. After more, the counter may have come round. */
#define HOLE_LIFETIME 4

enum ts_verdict {
	TS_IN_ORDER,
	TS_LATE,
	TS_COPY,
};

enum ts_shape {
	TS_SOUND,
	TS_FOREIGN,
	TS_UNREADABLE, /* a fragment, or too long */
};

struct ts_datagram {
	__u32 shape; /* enum ts_shape */
	__u32 sender, count;
	__u32 fingerprint, content;
	__u64 heads[TS_PACKETS_MAX];
};

SHARED __u32 ts_pid_of(__u64 head)
{
	return head >> 40 & TS_NULL_PID;
}

SHARED __u32 ts_counter_of(__u64 head)
{
	return head >> 32 & TS_COUNTER_MASK;
}

SHARED struct ts_stream *ts_stream_at(struct monitor *monitor, __u32 index)
{
	return &monitor->streams[opaque(index) % MONITOR_PORTS];
}

SHARED __u32 pid_key(__u32 index, __u64 head)
{
	return index << TS_PID_BITS | (ts_pid_of(head) + 1);
}

SHARED __u32 spread(__u32 word, __u32 bits)
{
	return word * 0x9e3779b9U >> (32 - bits);
}

SHARED struct ts_pid *pid_at(struct monitor *monitor, __u32 place)
{
	return &monitor->pids[opaque(place) % ARRAY_SIZE(monitor->pids)];
}

SHARED void pid_advance(struct ts_pid *pid, __u64 head)
{
	pid->next = (ts_counter_of(head) + 1) & TS_COUNTER_MASK;
	pid->sample = head;
}

/* The place of the key, or one for it. */
SUBPROGRAM int find_pid(struct monitor *monitor, __u32 key)
{
	__u32 home = spread(key, MONITOR_PID_BITS);

	if (!monitor)
		return 0;
	for (__u32 i = 0; i < PID_PROBES; i++) {
		const struct ts_pid *pid = pid_at(monitor, home + i);

		if (pid->key == key || !pid->key)
			return home + i;
	}
	monitor->counts.unmeasured++;
	return home;
}

/* Filler is all alike, so it takes a datagram of filler for a copy only of the one before. */
SHARED bool is_copy(const struct ts_stream *stream)
{
	__u64 found = 0;

	if (stream->content == stream->last_content)
		return stream->fingerprint ==
		       stream->fingerprints[opaque(stream->datagrams) % MONITOR_FINGERPRINTS];
	for (int i = 0; i < MONITOR_FINGERPRINTS; i++)
		found |= is_zero(stream->fingerprints[i] ^ stream->fingerprint);
	return found;
}

SHARED bool fills_hole(const struct ts_stream *stream, const struct ts_pid *pid, __u32 counter)
{
	return pid->hole_size && counter == pid->hole_start &&
	       (counter != pid->next || stream->verdict == TS_LATE) &&
	       (__u16)(stream->datagrams - pid->hole_datagram) < HOLE_LIFETIME;
}

SHARED bool announces_discontinuity(__u64 head)
{
	return head & TS_HAS_ADAPTATION && head & TS_ADAPTATION_LENGTH && head & TS_DISCONTINUITY;
}

/* Any packet but the next of a known PID. A damaged one counts as lost, once the next has come. */
SUBPROGRAM int judge_ts_packet(struct monitor *monitor, __u32 index, __u64 head)
{
	if (!monitor || head & TS_TRANSPORT_ERROR)
		return 0;

	__u32 key = pid_key(index, head), counter = ts_counter_of(head);
	struct ts_pid *pid = pid_at(monitor, find_pid(monitor, key));
	struct ts_stream *stream = ts_stream_at(monitor, index);
	bool is_known = pid->key == key && pid->era == stream->era;
	__u32 skipped = (counter - pid->next) & TS_COUNTER_MASK;

	if (stream->verdict == TS_COPY ||
	    (is_known && skipped && head & TS_HAS_PAYLOAD && is_copy(stream))) {
		stream->verdict = TS_COPY;
		monitor->counts.doubled++;
	} else if (!is_known || announces_discontinuity(head)) {
		*pid = (struct ts_pid){.key = key, .era = stream->era};
		pid_advance(pid, head);
	} else if (!(head & TS_HAS_PAYLOAD)) {
		return 0; /* the counter stands still */
	} else if (fills_hole(stream, pid, counter)) {
		stream->verdict = TS_LATE;
		pid->hole_start++;
		pid->hole_size--;
		monitor->counts.reordered++;
	} else if (skipped != TS_COUNTER_MASK ||
		   (__u8)head != pid->sample) { /* else a legal repeat */
		if (skipped) {
			pid->hole_start = pid->next;
			pid->hole_size = skipped;
			pid->hole_datagram = stream->datagrams;
		}
		monitor->counts.missed += skipped;
		pid_advance(pid, head);
	}
	return 0;
}

/* Fills in the datagram, whose `count` is set. False unless each packet begins as it must. */
SHARED bool ts_scan(struct ts_datagram *datagram, const __u8 *start, const __u8 *end,
		    const __u32 most)
{
	__u64 headers = 0, content = 0, faults = 0, count = datagram->count;

#pragma clang loop unroll(disable)
	for (__u64 i = 0; i < most && i < opaque(count); i++, start += TS_PACKET_SIZE) {
		if (start + TS_BYTES_READ > end)
			return false;

		/* A legal repeat may differ in the first half of `rest`, which is a PCR's. */
		__u64 head = load64(start), rest = load64(start + sizeof(head));

		faults |= head >> 56 ^ TS_SYNC_BYTE;
		headers = headers * 33 + head;
		content = content * 33 + (__u32)head + rest;
		datagram->heads[i] = head >> 8 << 8 | spread(rest, 8);
	}
	datagram->content = content ^ content >> 32;
	datagram->fingerprint = (headers >> 32) * 0x9e3779b9U + datagram->content;
	return !faults;
}

SHARED void ts_take(struct monitor *monitor, __u32 index, const struct ts_datagram *datagram)
{
	struct ts_stream *stream = ts_stream_at(monitor, index);

	stream->verdict = TS_IN_ORDER;
	stream->content = datagram->content;
	stream->fingerprint = datagram->fingerprint;
#pragma clang loop unroll(disable)
	for (__u64 i = 0; i < TS_PACKETS_MAX && i < *(const volatile __u32 *)&datagram->count;
	     i++) {
		verifier_checkpoint();

		__u64 head = datagram->heads[i];
		__u32 key = pid_key(index, head);
		struct ts_pid *pid = pid_at(monitor, spread(key, MONITOR_PID_BITS));

		if (ts_pid_of(head) == TS_NULL_PID)
			continue;
		if (opaque((pid->key ^ key) | (pid->era ^ stream->era) |
			   (pid->next ^ ts_counter_of(head)) | stream->verdict |
			   ((head ^ TS_HAS_PAYLOAD) & (TS_HAS_PAYLOAD | TS_TRANSPORT_ERROR))))
			judge_ts_packet(monitor, index, head);
		else
			pid_advance(pid, head);
	}
	if (stream->verdict == TS_COPY)
		return;
	stream->last_content = stream->content;
	stream->fingerprints[opaque(++stream->datagrams) % MONITOR_FINGERPRINTS] =
		stream->fingerprint;
}

/* What the counters do until the next datagram cannot be known. */
SHARED void ts_forget(struct monitor *monitor, __u32 index)
{
	ts_stream_at(monitor, index)->era++;
}
