/* Monitors: what the kernel makes of a flow's sequence numbers and continuity counters. */
#include <pthread.h>
#include <sched.h>
#include <string.h>

#include "bpf/rig.h"
#include "datapath/flows/cache.h"
#include "datapath/monitor/monitors.h"

#define TS_SIZE 188
#define VIDEO 0x100
#define AUDIO 0x101
#define NULL_PID 0x1fff

#define SEND(function, ...)                                      \
	do {                                                     \
		const uint64_t numbers[] = {__VA_ARGS__};        \
		for (size_t n = 0; n < ARRAY_SIZE(numbers); n++) \
			function(numbers[n]);                    \
	} while (0)
#define assert_counts(...) check_counts((struct monitor_counts){__VA_ARGS__}, __LINE__)

static const struct sequence_field mold = {10, 8, 18, 2, SEQUENCE_FULL_COUNT_ENDS, {0}};
static const struct sequence_field pitch = {
	4, 4, 2, 1, SEQUENCE_LITTLE_ENDIAN | SEQUENCE_ZERO_UNNUMBERED, {0}};
static const struct sequence_field mdp = {.width = 4, .flags = SEQUENCE_LITTLE_ENDIAN};

static uint32_t ssrc;
static uint8_t payload[PACKET_MAX];

static struct monitor *monitor(void)
{
	const struct datapath *datapath = programs.flows->datapath;
	const struct flow_key key = {rig.flow.source, rig.flow.group};

	return monitors_of(datapath->monitors, cache_find(datapath->cache, &key));
}

static void monitor_as(uint8_t word, struct sequence_field field)
{
	programs_monitor((struct payload_format){.word = word, .field = field});
	install();
	memset(payload, 0, sizeof(payload));
	ssrc = 7;
}

static void monitor_format(enum monitor_format format)
{
	monitor_as(format, (struct sequence_field){0});
}

static void check_counts(struct monitor_counts expected, int line)
{
	struct monitor_counts found = monitor()->counts;

	found.packets = found.bytes = 0;
	if (memcmp(&found, &expected, sizeof(found)) != 0)
		fail_msg("line %d: missed %llu, reordered %llu, doubled %llu, unexpected %llu, "
			 "unmeasured %llu, restarts %llu",
			 line, found.missed, found.reordered, found.doubled, found.unexpected,
			 found.unmeasured, found.restarts);
}

static struct frame frame_of_payload(size_t size)
{
	rig.datagram.size = size;
	rig.datagram.payload = payload;
	return frame_of_datagram(rig.datagram);
}

static void send_payload(size_t size)
{
	send_frame(0, frame_of_payload(size));
}

static void put(uint8_t *place, size_t width, uint64_t number, bool is_little_endian)
{
	for (size_t i = 0; i < width; i++)
		place[is_little_endian ? i : width - 1 - i] = number >> 8 * i;
}

static void put_rtp(uint8_t *place, uint64_t number)
{
	put(place, 4, 0x80210000 | (uint16_t)number, false);
	put(place + 8, 4, ssrc, false);
}

static void rtp(uint64_t number)
{
	put_rtp(payload, number);
	send_payload(64);
}

static void message(const struct sequence_field *field, uint64_t number, uint32_t count)
{
	bool is_little_endian = field->flags & SEQUENCE_LITTLE_ENDIAN;

	put(payload + field->offset, field->width, number, is_little_endian);
	put(payload + field->count_offset, field->count_width, count, is_little_endian);
	send_payload(count == 0 || count == UINT16_MAX ? sequence_extent(field) : 64);
}

static void packet(uint64_t number)
{
	message(&mdp, number, 1);
}

static void put_ts(uint8_t *place, uint32_t pid, uint32_t number)
{
	put(place, 4, 0x47000010 | pid << 8 | number % 16, false);
	put(place + 12, 4, number, false);
}

/* Five packets of video, one of audio, and a null packet. */
static size_t put_ts_datagram(uint8_t *place, uint64_t number)
{
	for (size_t i = 0; i < 5; i++)
		put_ts(place + i * TS_SIZE, VIDEO, 5 * number + i);
	put_ts(place + 5 * TS_SIZE, AUDIO, number);
	put_ts(place + 6 * TS_SIZE, NULL_PID, 0);
	return 7 * TS_SIZE;
}

static void ts(uint64_t number)
{
	send_payload(put_ts_datagram(payload, number));
}

/* With one CSRC, and an extension of one word. */
static void ts_in_rtp(uint64_t number)
{
	put_rtp(payload, number);
	payload[0] |= 0x11;
	put(payload + 16, 4, 1, false);
	send_payload(24 + put_ts_datagram(payload + 24, number));
}

static void test_rtp_is_counted_across_the_wrap(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 65531, 65532, 65533, 1, 65535, 2, 2, 65533, 3, 65535, 4);
	assert_counts(.missed = 3, .reordered = 1, .doubled = 3);
	assert_int_equal(monitor()->counts.packets, 11);
	assert_int_equal(arrived_at(1), 1);
}

static void test_first_packets_may_be_in_any_order(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 2, 2, 1, 4, 5);
	assert_counts(.missed = 2, .reordered = 1, .doubled = 1);
}

/* As behind a merge whose quick path is lossy. */
static void test_repairs_may_come_hundreds_of_gaps_late(void **state)
{
	monitor_format(MONITOR_RTP);
	close_gate(1);
	SEND(rtp, 999, 1000);
	for (int gap = 0; gap < 250; gap++)
		rtp(1002 + 2 * gap);
	for (int gap = 0; gap < 250; gap++)
		rtp(1001 + 2 * gap);
	SEND(rtp, 1501, 1502);
	assert_counts(.missed = 250, .reordered = 250);
}

static void test_gap_is_filled_only_from_its_own_port_and_sender(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 10, 11, 15);
	rig.datagram.port++;
	SEND(rtp, 12, 13, 14, 13);
	rig.datagram.port--;
	SEND(rtp, 13, 13);
	ssrc++;
	SEND(rtp, 12, 13, 12);
	assert_counts(.missed = 3, .reordered = 1, .doubled = 3, .restarts = 1);
}

static void test_lock_that_is_never_released_is_passed_and_counted(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 10, 11);
	monitor()->is_locked = true;
	SEND(rtp, 12, 14);
	assert_true(monitor()->is_locked);
	monitor()->is_locked = false;
	SEND(rtp, 15);
	assert_false(monitor()->is_locked);
	assert_counts(.missed = 1);
	assert_int_equal(counted(KERNEL_MONITOR_CONTENDED), 2);
}

#define COPIES 100000

static void *send_copies(void *unused)
{
	struct frame frame = frame_of_datagram(rig.datagram);

	frame_run(programs.bpf->progs.pimlatch_tc, rig.ports[0], &frame, COPIES);
	return NULL;
}

static void test_counts_are_exact_on_two_cpus(void **state)
{
	pthread_attr_t elsewhere;
	pthread_t thread;
	cpu_set_t others;

	monitor_format(MONITOR_RTP);
	close_gate(1); /* so that each run leaves the frame as it was */
	SEND(rtp, 10, 11);
	memset(&others, 0xff, sizeof(others));
	CPU_CLR(sched_getcpu(), &others);
	pthread_attr_init(&elsewhere);
	pthread_attr_setaffinity_np(&elsewhere, sizeof(others), &others);

	int error = pthread_create(&thread, &elsewhere, send_copies, NULL);

	pthread_attr_destroy(&elsewhere);
	if (error) {
		print_message("there is no second CPU\n");
		skip();
	}
	send_copies(NULL);
	pthread_join(thread, NULL);
	assert_int_equal(monitor()->counts.packets, 2 + 2 * COPIES);
	assert_counts(.doubled = 2 * COPIES);
}

static void test_backup_measures_what_its_gate_drops(void **state)
{
	monitor_format(MONITOR_RTP);
	close_gate(1);
	SEND(rtp, 10, 11, 14);
	assert_int_equal(arrived_at(1), 0);
	send_other_copy(1);
	assert_counts(.missed = 2);
}

static void test_restart_of_a_sender_is_no_loss(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 100, 101, 102);
	ssrc++;
	SEND(rtp, 110, 111, 112, 30000, 30001, 30003);
	assert_counts(.missed = 1, .restarts = 2);
}

static void test_jump_that_fits_the_pause_is_a_loss(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 100, 101);
	monitor()->peak_rate = 10000;
	monitor()->heard[0] -= TICKS(4 * SEC_NS);
	SEND(rtp, 40102, 40103);
	assert_counts(.missed = 40000);
}

static void test_copies_from_far_behind_are_doubled(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 5000, 5001, 1000, 5002, 1001, 1002, 1003, 5003, 5004);
	assert_counts(.doubled = 4);
}

static void test_each_port_has_its_series_and_rtcp_has_none(void **state)
{
	monitor_format(MONITOR_RTP);
	for (int round = 0; round < 3; round++) {
		for (int port = 0; port <= MONITOR_PORTS; port++) {
			rig.datagram.port = TEST_PORT + port;
			rtp(1000 * port + round + (port == 3 && round == 2));
		}
		payload[1] = 200;
		send_payload(64);
	}
	assert_counts(.missed = 1, .unmeasured = 3);
}

static void test_feed_restarts_at_one_and_may_lose_millions(void **state)
{
	monitor_as(PAYLOAD_NUMBERED, mdp);
	SEND(packet, 1, 2, 3, 4, 5, 1, 2, 3, 2000004, 2000005);
	assert_counts(.missed = 2000000, .restarts = 1);
	SEND(packet, UINT32_MAX - 1, UINT32_MAX, 0, 2);
	assert_counts(.missed = 2000001, .restarts = 2);
}

static void test_messages_heartbeats_and_the_end_of_a_session(void **state)
{
	monitor_as(PAYLOAD_NUMBERED, mold);
	message(&mold, 1, 3);
	message(&mold, 4, 0);
	message(&mold, 4, 0);
	message(&mold, 4, 200);
	message(&mold, 4, 200);
	message(&mold, 210, 0);
	assert_counts(.missed = 6, .doubled = 200);
	message(&mold, 206, 2);
	message(&mold, 211, UINT16_MAX);
	message(&mold, 211, UINT16_MAX);
	message(&mold, 500, 1);
	message(&mold, 501, 1);
	assert_counts(.missed = 7, .reordered = 2, .doubled = 200);
}

static void test_unnumbered_datagrams_are_outside_the_series(void **state)
{
	monitor_as(PAYLOAD_NUMBERED, pitch);
	message(&pitch, 7, 2);
	message(&pitch, 0, 1);
	message(&pitch, 0, 1);
	message(&pitch, 9, 1);
	message(&pitch, 11, 1);
	assert_counts(.missed = 1);
}

static void test_wrong_payload_is_no_loss(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(ts, 1, 2, 5);
	assert_counts(.unexpected = 3);
	monitor_format(MONITOR_MPEG_TS);
	SEND(rtp, 1, 2, 5);
	assert_counts(.unexpected = 3);
	monitor_as(PAYLOAD_NUMBERED, mdp);
	SEND(packet, 0x12345678, 0x76543210, 0x23456789, 7, 7, 7, 7, 7);
	send_payload(3);
	assert_counts(.unexpected = 8);
}

static void test_transport_stream_raw_and_in_rtp(void **state)
{
	for (int in_rtp = 0; in_rtp <= 1; in_rtp++) {
		monitor_format(MONITOR_RATE);
		monitor_format(MONITOR_MPEG_TS);
		SEND((in_rtp ? ts_in_rtp : ts), 1, 2, 3, 6, 7, 8, 9, 10);
		assert_counts(.missed = 12);
		SEND((in_rtp ? ts_in_rtp : ts), 10, 11, 9, 13, 12, 14, 15);
		assert_counts(.missed = 18, .reordered = 6, .doubled = 12);
	}
	ssrc++;
	SEND(ts_in_rtp, 0, 1);
	assert_counts(.missed = 18, .reordered = 6, .doubled = 12, .restarts = 1);
}

static void test_what_a_transport_stream_may_do(void **state)
{
	monitor_format(MONITOR_MPEG_TS);
	put_ts(payload, VIDEO, 1);
	put_ts(payload + TS_SIZE, VIDEO, 1); /* one repeat */
	put_ts(payload + 2 * TS_SIZE, VIDEO, 1);
	payload[2 * TS_SIZE + 3] ^= 0x30; /* no payload */
	put_ts(payload + 3 * TS_SIZE, VIDEO, 9);
	put(payload + 3 * TS_SIZE + 3, 3, 0x390180, false); /* a discontinuity */
	put_ts(payload + 4 * TS_SIZE, VIDEO, 10);
	put_ts(payload + 5 * TS_SIZE, VIDEO, 26);
	send_payload(6 * TS_SIZE);
	assert_counts(.missed = 15);
}

static void test_outage_of_a_transport_stream_is_a_loss_until_it_is_a_stall(void **state)
{
	monitor_format(MONITOR_MPEG_TS);
	SEND(ts, 1, 2);
	monitor()->heard[0] -= monitor()->stall_after / 2;
	SEND(ts, 4, 5);
	monitor()->heard[0] -= monitor()->stall_after;
	SEND(ts, 40, 41);
	assert_counts(.missed = 6);
}

static void test_many_pids_are_told_apart(void **state)
{
	monitor_format(MONITOR_MPEG_TS);
	for (uint32_t round = 0; round < 3; round++) {
		for (uint32_t program = 0; program < 20; program++) {
			for (uint32_t i = 0; i < 7; i++)
				put_ts(payload + i * TS_SIZE, 100 * program + i, round + round / 2);
			send_payload(7 * TS_SIZE);
		}
	}
	assert_counts(.missed = 140);
}

/* Native XDP gets the segments one by one. */
static void test_each_gso_segment_counts(void **state)
{
	static const uint16_t numbers[] = {1, 2, 4, 4, 5};

	monitor_format(MONITOR_RTP);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		put_rtp(payload + 100 * i, numbers[i]);
	rig.datagram.payload = payload;
	send_from_socket(450, 100);
	assert_counts(.missed = 1, .doubled = 1);
	assert_int_equal(monitor()->counts.packets, 5);

	monitor_format(MONITOR_MPEG_TS);
	put_ts_datagram(payload, 1);
	put_ts_datagram(payload + 7 * TS_SIZE, 3);
	send_from_socket(14 * TS_SIZE, 7 * TS_SIZE);
	assert_counts(.missed = 6);
}

static void test_first_fragment_has_the_number(void **state)
{
	monitor_format(MONITOR_RTP);
	for (int number = 1; number <= 5; number += 2) {
		put_rtp(payload, number);

		struct frame whole = frame_of_payload(120);

		send_frame(0, frame_fragment(&whole, 0, 64));
		send_frame(0, frame_fragment(&whole, 64, 64));
	}
	assert_counts(.missed = 2);
}

static void test_gap_is_measured_unless_nobody_wanted_the_flow(void **state)
{
	monitor_format(MONITOR_RTP);
	SEND(rtp, 1, 2);
	monitor()->last_packet -= 10 * SEC_NS;
	rtp(3);
	assert_true(monitor()->longest_gap >= 10 * SEC_NS);

	monitor()->longest_gap = 0;
	monitor()->last_packet -= 10 * SEC_NS;
	for (rig.flow.outputs = 0; rig.flow.outputs <= 1; rig.flow.outputs++)
		install();
	SEND(rtp, 50, 51);
	assert_true(monitor()->longest_gap < 10 * SEC_NS);
	assert_counts(.missed = 0);
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		rig_test(test_rtp_is_counted_across_the_wrap),
		rig_test(test_first_packets_may_be_in_any_order),
		rig_test(test_repairs_may_come_hundreds_of_gaps_late),
		rig_test(test_gap_is_filled_only_from_its_own_port_and_sender),
		rig_test(test_counts_are_exact_on_two_cpus),
		rig_test(test_lock_that_is_never_released_is_passed_and_counted),
		rig_test(test_backup_measures_what_its_gate_drops),
		rig_test(test_restart_of_a_sender_is_no_loss),
		rig_test(test_jump_that_fits_the_pause_is_a_loss),
		rig_test(test_copies_from_far_behind_are_doubled),
		rig_test(test_each_port_has_its_series_and_rtcp_has_none),
		rig_test(test_feed_restarts_at_one_and_may_lose_millions),
		rig_test(test_messages_heartbeats_and_the_end_of_a_session),
		rig_test(test_unnumbered_datagrams_are_outside_the_series),
		rig_test(test_wrong_payload_is_no_loss),
		rig_test(test_transport_stream_raw_and_in_rtp),
		rig_test(test_what_a_transport_stream_may_do),
		rig_test(test_outage_of_a_transport_stream_is_a_loss_until_it_is_a_stall),
		rig_test(test_many_pids_are_told_apart),
		rig_test(test_each_gso_segment_counts),
		rig_test(test_first_fragment_has_the_number),
		rig_test(test_gap_is_measured_unless_nobody_wanted_the_flow),
	};

	return rig_run_tests(DATA_PLANE_FORWARD, tests, ARRAY_SIZE(tests));
}
