/* Measures each packet that a monitored flow accepts, whether or not a gate then lets it out. */
#pragma once

#include "forward/frame.h"
#include "forward/monitor_series.h"
#include "forward/monitor_ts.h"
#include "forward/rtp.h"
#include "forward/verdict.h"
#include "forward/whole_packet.h"

/* So many fit a frame in one page. A larger datagram is read from a copy. */
#define TS_PACKETS_IN_FRAME 20
#define LOCK_TRIES 4096
#define PORT_IDLE_TIME TICKS(60 * SEC_NS)

PAGED_ARRAY(monitors, struct monitor, MONITOR_PAGE_SIZE, MONITOR_PAGES_MAX);

struct monitor_job {
	struct data_packet packet;
	__u32 number;
	int verdict;
	__u32 has_lock;
	struct ts_datagram ts;
};

ARRAY_MAP(monitor_jobs, BPF_MAP_TYPE_PERCPU_ARRAY, struct monitor_job, 1);

/* `number` is that of the flow's monitor, or 0. Returns the verdict to pass up. */
SHARED int leave_to_monitor(const struct data_packet *packet, __u32 number, int verdict)
{
	struct monitor_job *job = number ? only_value(&monitor_jobs) : NULL;

	if (!job)
		return verdict;
	job->packet = *packet;
	job->number = number;
	job->verdict = verdict;
	return VERDICT_MONITOR;
}

SHARED struct monitor *monitor_at(__u32 number)
{
	return paged_item(&monitors, number, MONITOR_PAGE_SIZE);
}

struct lock_attempt {
	struct monitor *monitor;
	struct monitor_job *job;
};

static long try_monitor_lock(__u64 attempt, struct lock_attempt *lock)
{
	__u32 *is_locked = &lock->monitor->is_locked;

	lock->job->has_lock =
		!*(volatile __u32 *)is_locked && !__sync_lock_test_and_set(is_locked, true);
	return lock->job->has_lock != 0;
}

/* It gives up in the end, since the holder's CPU may have been taken away. */
SUBPROGRAM int wait_for_monitor(struct monitor *monitor, struct monitor_job *job)
{
	if (!monitor || !job)
		return 0;
	bpf_loop(LOCK_TRIES, try_monitor_lock, &(struct lock_attempt){monitor, job}, 0);
	if (!job->has_lock)
		count(KERNEL_MONITOR_CONTENDED);
	return 0;
}

/* A flow's ports or paths may come on different CPUs. A BPF spin lock would allow no calls. */
SHARED void lock_monitor(struct monitor *monitor, struct monitor_job *job)
{
	job->has_lock = true;
	if (__sync_lock_test_and_set(&monitor->is_locked, true))
		wait_for_monitor(monitor, job);
	verifier_checkpoint();
}

SHARED void unlock_monitor(struct monitor *monitor, const struct monitor_job *job)
{
	if (job->has_lock)
		__sync_lock_test_and_set(&monitor->is_locked, false);
}

/* The port's index, or MONITOR_PORTS if there is no room for it. */
SUBPROGRAM int find_port(struct monitor *monitor, __u32 port, __u32 now)
{
	__u64 index = MONITOR_PORTS, vacant = MONITOR_PORTS;

	if (!monitor || !port)
		return MONITOR_PORTS;
	for (int i = MONITOR_PORTS - 1; i >= 0; i--) {
		index = pick(is_zero(monitor->ports[i] ^ port), i, index);
		vacant = pick(is_zero(monitor->ports[i]) |
				      is_less(PORT_IDLE_TIME, (__u32)(now - monitor->heard[i])),
			      i, vacant);
	}
	if (index < MONITOR_PORTS || vacant >= MONITOR_PORTS)
		return index;
	monitor->ports[opaque(vacant) % MONITOR_PORTS] = port;
	if (monitor->format == MONITOR_MPEG_TS) {
		ts_forget(monitor, vacant);
		ts_stream_at(monitor, vacant)->sender = 0;
	} else {
		series_forget(monitor, vacant);
	}
	return vacant;
}

/* Sets the port's index, and the ticks since it was last heard. False if it cannot be followed. */
SHARED bool hear_port(struct monitor *monitor, const struct data_packet *packet, __u32 *index,
		      __u32 *pause)
{
	__u32 now = TICKS(packet->now), port = destination_port(packet);
	__u64 found = opaque(monitor->ports[0] ^ port);

	if (found)
		found = opaque((__u32)find_port(monitor, port, now));
	if (found >= MONITOR_PORTS) {
		monitor->counts.unmeasured++;
		return false;
	}
	*index = found;
	*pause = now - monitor->heard[found];
	*pause &= ~((__s32)*pause >> 31); /* another CPU's recent time may have been later */
	monitor->heard[found] = now;
	return true;
}

/* Each of these three returns whether the payload is of the format. */

SHARED bool take_ts_datagram(struct monitor *monitor, const struct monitor_job *job)
{
	__u32 index, pause;

	if (!hear_port(monitor, &job->packet, &index, &pause))
		return true;

	struct ts_stream *stream = ts_stream_at(monitor, index);
	bool is_same_sender = job->ts.sender == stream->sender;

	if (job->ts.shape != TS_SOUND) {
		monitor->counts.unmeasured += job->ts.shape == TS_UNREADABLE;
		if (is_same_sender)
			ts_forget(monitor, index);
		return job->ts.shape == TS_UNREADABLE;
	}
	/* A stall is reported as that. The counters cannot tell it from a restart. */
	if (!is_same_sender || pause >= monitor->stall_after) {
		monitor->counts.restarts += stream->sender && !is_same_sender;
		stream->sender = job->ts.sender;
		ts_forget(monitor, index);
	}
	ts_take(monitor, index, &job->ts);
	return true;
}

SHARED bool measure_numbers(struct monitor *monitor, const struct data_packet *packet,
			    const __u8 *udp, const __u8 *end, __u32 size)
{
	struct numbered_datagram datagram = {0};
	struct sequence sequence;
	__u32 index;

	if (monitor->format == MONITOR_RTP) {
		enum rtp_kind kind = rtp_read(udp + UDP_HEADER_SIZE, end, size, &datagram.sender);

		if (kind != RTP_DATA)
			return kind == RTP_CONTROL;
	}

	enum sequence_kind kind = sequence_read(&monitor->field, udp, end, size, &sequence);

	if (kind == SEQUENCE_ABSENT || kind == SEQUENCE_UNNUMBERED)
		return kind == SEQUENCE_UNNUMBERED;
	datagram.number = sequence.number;
	datagram.count = sequence.count;
	datagram.is_end = kind == SEQUENCE_END;
	if (hear_port(monitor, packet, &index, &datagram.pause))
		series_take(monitor, index, &datagram);
	return true;
}

SHARED bool measure_ts(struct monitor *monitor, struct monitor_job *job, const __u8 *udp,
		       const __u8 *end, __u32 size, const __u32 most)
{
	const struct data_packet *packet = &job->packet;
	const __u8 *payload = udp + UDP_HEADER_SIZE;
	__u32 sender = 0;
	enum rtp_kind kind = rtp_read(payload, end, size, &sender);
	__u64 skipped = 0, padding = 0;

	if (kind == RTP_CONTROL)
		return true;
	if (kind == RTP_DATA) {
		skipped = rtp_headers_size(payload, end);
		padding = payload[0] & RTP_PADDING ? (size - skipped) % TS_PACKET_SIZE : 0;
	}

	__u32 count = job->ts.count = (__u32)(size - skipped) / TS_PACKET_SIZE;
	bool is_whole = skipped < RTP_HEADERS_MAX && skipped < size && count &&
			skipped + count * TS_PACKET_SIZE + padding == size;

	if (packet->transport != TRANSPORT_UDP || (is_whole && count > most))
		job->ts.shape = TS_UNREADABLE;
	else if (is_whole &&
		 ts_scan(&job->ts, payload + (opaque(skipped) & RTP_HEADERS_MAX), end, most))
		job->ts.shape = TS_SOUND;
	else
		job->ts.shape = TS_FOREIGN;
	job->ts.sender = sender ^ packet->ports;
	__asm__ volatile("" ::: "memory"); /* all ways here then look alike to the verifier */
	verifier_checkpoint();
	return take_ts_datagram(monitor, job);
}

/* `size` is that of the payload, and `most` bounds the loop over a transport stream. */
SHARED void measure_datagram(struct monitor *monitor, struct monitor_job *job, const __u8 *udp,
			     const __u8 *end, __u32 size, const __u32 most)
{
	if (!(monitor->format == MONITOR_MPEG_TS
		      ? measure_ts(monitor, job, udp, end, size, most)
		      : measure_numbers(monitor, &job->packet, udp, end, size)))
		monitor->counts.unexpected++;
}

SHARED __u32 udp_payload_size(const struct data_packet *packet)
{
	return packet->length - packet->header_size - UDP_HEADER_SIZE;
}

/* Returns whether the packet has a payload to measure. */
SHARED bool count_arrival(struct monitor *monitor, const struct data_packet *packet)
{
	nsec_t last = monitor->last_packet;

	if (last && packet->now > last + monitor->longest_gap)
		monitor->longest_gap = packet->now - last;
	monitor->last_packet = packet->now;
	monitor->counts.packets++;
	monitor->counts.bytes += packet->length;
	if (monitor->format == MONITOR_RATE)
		return false;
	monitor->counts.unexpected += packet->transport == TRANSPORT_OTHER;
	return packet->transport == TRANSPORT_UDP || packet->transport == TRANSPORT_UDP_FIRST;
}

SHARED void measure_frame(struct monitor *monitor, struct monitor_job *job, struct frame frame)
{
	const struct data_packet *packet = &job->packet;

	measure_datagram(monitor, job, frame.start + packet->ip_offset + packet->header_size,
			 frame.end, udp_payload_size(packet), TS_PACKETS_IN_FRAME);
}

/* The datagram or GSO segment that starts at `offset` in the payload, by way of this CPU's copy. */
SUBPROGRAM int measure_copy(struct __sk_buff *skb, struct monitor_job *job, struct monitor *monitor,
			    __u32 offset, __u32 size)
{
	struct packet_copy *copy = packet_copy();

	if (!job || !monitor || !copy)
		return 0;

	const struct data_packet *packet = &job->packet;
	__u32 wanted = monitor->format == MONITOR_MPEG_TS ? PACKET_MAX : SEQUENCE_EXTENT_MAX;
	__u32 length = UDP_HEADER_SIZE + MIN(size, wanted);

	if (copy_from_skb(skb, packet->ip_offset + packet->header_size + offset, copy->bytes,
			  length))
		measure_datagram(monitor, job, copy->bytes, copy->bytes + bounded(length), size,
				 TS_PACKETS_MAX);
	return 0;
}

SHARED void measure_copies(struct __sk_buff *skb, struct monitor *monitor, struct monitor_job *job)
{
	const struct data_packet *packet = &job->packet;
	__u32 size = udp_payload_size(packet), each = packet->segment_size ?: size;
	__u32 more = (MAX(size, 1) - 1) / each;

	monitor->counts.packets += more;
	monitor->counts.bytes += more * (packet->header_size + UDP_HEADER_SIZE);
	if (monitor->format == MONITOR_RATE)
		return;
	verifier_checkpoint();
	for (__u32 i = 0; i < SEGMENTS_MAX && i <= opaque(more); i++)
		measure_copy(skb, job, monitor, i * each,
			     pick(is_less(i, more), each, size - i * each));
}

/* Returns the verdict. */
SUBPROGRAM int tc_measure_copies(struct __sk_buff *skb)
{
	struct monitor_job *job = only_value(&monitor_jobs);
	struct monitor *monitor = job ? monitor_at(job->number) : NULL;

	if (!monitor)
		return job ? job->verdict : TC_ACT_SHOT;
	lock_monitor(monitor, job);
	measure_copies(skb, monitor, job);
	unlock_monitor(monitor, job);
	return job->verdict;
}

/* False if the payload cannot be read where it lies, and is left to measure_copies(). */
SHARED bool measure_skb(struct __sk_buff *skb, struct monitor *monitor, struct monitor_job *job)
{
	const struct data_packet *packet = &job->packet;
	bool has_payload = count_arrival(monitor, packet);

	if (packet->segment_size && packet->transport == TRANSPORT_UDP)
		return false;
	if (!has_payload)
		return true;

	struct frame frame = frame_of(skb);

	if (frame.end - frame.start < packet->ip_offset + packet->length ||
	    udp_payload_size(packet) > TS_PACKETS_IN_FRAME * TS_PACKET_SIZE)
		return false;
	measure_frame(monitor, job, frame);
	return true;
}

/* Returns the verdict; or VERDICT_MONITOR again, if the payload takes tc_measure_copies(). */
SUBPROGRAM int tc_measure(struct __sk_buff *skb)
{
	struct monitor_job *job = only_value(&monitor_jobs);
	struct monitor *monitor = job ? monitor_at(job->number) : NULL;

	if (!monitor)
		return job ? job->verdict : TC_ACT_SHOT;
	lock_monitor(monitor, job);

	bool is_done = measure_skb(skb, monitor, job);

	unlock_monitor(monitor, job);
	return is_done ? job->verdict : VERDICT_MONITOR;
}

/* Takes the verdict of tc_forward(), and returns the one that it stands for. */
SHARED int tc_monitor(struct __sk_buff *skb, int verdict)
{
	if (verdict != VERDICT_MONITOR)
		return verdict;
	verdict = tc_measure(skb);
	return verdict == VERDICT_MONITOR ? tc_measure_copies(skb) : verdict;
}

/* For native XDP. Generic XDP would take all the segments of a GSO packet for one datagram. */
SUBPROGRAM int xdp_measure(struct xdp_md *context)
{
	struct monitor_job *job = only_value(&monitor_jobs);
	struct monitor *monitor = job ? monitor_at(job->number) : NULL;

	if (!monitor)
		return job ? job->verdict : XDP_DROP;
	lock_monitor(monitor, job);
	if (count_arrival(monitor, &job->packet))
		measure_frame(monitor, job, frame_of(context));
	unlock_monitor(monitor, job);
	return job->verdict;
}

SHARED int xdp_monitor(struct xdp_md *context, int verdict)
{
	return verdict == VERDICT_MONITOR ? xdp_measure(context) : verdict;
}
