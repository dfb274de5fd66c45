/* Merging. The paths are ports 0 and 3, and the skew is the longest, so no test has to be quick. */
#include <bpf/bpf.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bpf/rig.h"
#include "datapath/merge/merges.h"
#include "datapath/merge/pools.h"
#include "datapath/record_sender.h"

#define RED 0
#define BLUE 3
#define TWIN_PORT 6001
#define MOLDUDP64 ((struct sequence_field){10, 8, 18, 2, .flags = SEQUENCE_FULL_COUNT_ENDS})

static struct merge_config entry;
static struct prefix all_groups;
static struct test_flow twin;

static void start(void)
{
	programs.config.merges = &entry;
	programs.config.merge_count = 1;
	merge_pools_configure(programs.flows->datapath->merges->pools, &programs.config);
	rig.flow.merge = &entry;
	rig.flow.second_input = BLUE;
	if (merge_has_twin(&entry))
		programs_queue_flow(twin);
	install();
}

static int one_flow(void **state)
{
	rig_reset(state);
	entry = (struct merge_config){.groups = {&all_groups, 1}, .skew = 450 * MSEC, .rate = 100};
	return 0;
}

static int two_flows(void **state)
{
	one_flow(state);
	twin = (struct test_flow){.source =
					  test_address(rig.family, "203.0.113.9", "2001:db8:3::9"),
				  .group = test_address(rig.family, "232.7.7.7", "ff3e::7:7"),
				  .input = BLUE};
	entry.groups.count = 0;
	entry.first = (struct merge_end){{rig.flow.source, rig.flow.group}, {TEST_PORT}};
	entry.with = (struct merge_end){{twin.source, twin.group}, {TWIN_PORT}};
	return 0;
}

#define one_flow_test(function) cmocka_unit_test_setup(function, one_flow)
#define two_flows_test(function) cmocka_unit_test_setup(function, two_flows)

/* The datagram as it comes by that port. */
static struct datagram on_path(int port)
{
	struct datagram datagram = rig.datagram;

	if (port == BLUE && merge_has_twin(&entry)) {
		datagram.source = twin.source;
		datagram.destination = twin.group;
		datagram.port += datagram.port == TEST_PORT ? TWIN_PORT - TEST_PORT : 0;
	}
	return datagram;
}

/* Packets are told apart by the size of their payload. */
static void arrive(int port, uint16_t size)
{
	rig.datagram.size = size;
	send_frame(port, frame_of_datagram(on_path(port)));
}

static void assert_sizes(const uint16_t *sizes, size_t count)
{
	assert_int_equal(arrived_at(1), count);
	for (size_t i = 0; i < count; i++) {
		rig.datagram.size = sizes[i];
		assert_frame(arrival_at(1, i), routed_frame(1));
	}
}

#define assert_sent(...) \
	assert_sizes((uint16_t[]){__VA_ARGS__}, ARRAY_SIZE(((uint16_t[]){__VA_ARGS__})))

static void expect(int port, uint16_t size, bool is_sent)
{
	arrive(port, size);
	assert_copies(is_sent ? PORT(1) : 0);
}

static void test_first_copy_cancels_one_from_the_other_path_only(void **state)
{
	start();
	expect(RED, 10, true);
	expect(RED, 10, true);
	expect(BLUE, 10, false);
	expect(BLUE, 10, false);
	expect(BLUE, 10, true);
	expect(RED, 10, false);
	expect(BLUE, 1400, true);
	expect(RED, 1400, false);
	expect(2, 11, false);
	assert_int_equal(stats().packets, 4);
	assert_int_equal(counted(KERNEL_MERGE_CANCELLED), 4);
	assert_int_equal(counted(KERNEL_FORWARDED_XDP), 0);
}

static void test_copy_whose_ttl_ends_here_cancels_nothing(void **state)
{
	start();
	rig.datagram.ttl = 1;
	expect(RED, 10, false);
	rig.datagram.ttl = 16;
	expect(BLUE, 10, true);
}

static void test_new_merge_doubles_nothing_that_was_sent_before(void **state)
{
	install();
	expect(RED, 10, true);
	expect(RED, 11, true);
	start();
	expect(BLUE, 11, false);
	expect(RED, 12, true);
}

static void test_paths_that_swap_their_ranks_keep_their_credits(void **state)
{
	start();
	expect(RED, 10, true);
	rig.flow.input = BLUE;
	rig.flow.second_input = RED;
	install();
	expect(BLUE, 10, false);
}

static void test_fragments_of_one_flow_are_merged(void **state)
{
	struct frame whole = frame_of_datagram(rig.datagram);

	start();
	for (int port = RED; port <= BLUE; port += BLUE) {
		for (size_t offset = 0; offset <= 32; offset += 32) {
			send_frame(port, frame_fragment(&whole, offset, 32));
			assert_int_equal(arrived_at(1), port == RED);
		}
	}
}

static void test_gso_segments_are_merged_one_by_one(void **state)
{
	start();
	expect(BLUE, 100, true);
	send_from_socket(350, 100);
	assert_int_equal(arrived_at(1), 3);
	expect(BLUE, 50, false);
}

static void test_twin_is_delivered_as_the_first_flow(void **state)
{
	start();
	expect(RED, 9, true);
	expect(BLUE, 9, false);
	for (uint16_t size = 1000; size < 1004; size++) {
		expect(BLUE, size, true);
		expect(RED, size, false);
	}
}

static void test_twin_still_reaches_its_own_receivers(void **state)
{
	twin.outputs = 2;
	start();
	expect(RED, 9, true);
	arrive(BLUE, 10);

	struct datagram own = on_path(BLUE);

	own.ttl--;
	own.from = link_mac(2);
	assert_int_equal(arrived_at(1), 2);
	assert_frame(arrival_at(1, 1), routed_frame(1));
	assert_frame(arrival_at(2, 0), frame_of_datagram(own));
}

static void test_fragment_of_a_twin_is_counted_and_not_delivered(void **state)
{
	struct frame whole = frame_of_datagram(on_path(BLUE));

	start();
	send_frame(BLUE, frame_fragment(&whole, 0, 32));
	assert_copies(0);
	assert_int_equal(counted(KERNEL_MERGE_UNFIT), 1);
}

static uint8_t *payload_of(struct frame *frame)
{
	return frame_ip(frame) + packet_header_size(rig.family, false) + UDP_HEADER_SIZE;
}

/* The frame with another start of its payload. */
static struct frame with_header(struct frame frame, const uint8_t *header, size_t size)
{
	uint8_t *checksum = payload_of(&frame) - 2;
	struct packet packet;

	memcpy(payload_of(&frame), header, size);
	memset(checksum, 0, 2);
	assert_true(packet_parse(frame_ip(&frame), frame.length - ETHERNET_HEADER_SIZE, &packet));
	memcpy(checksum, &(uint16_t){be16(packet_checksum(&packet))}, 2);
	return frame;
}

static size_t send_header(int port, const uint8_t *header, size_t size)
{
	send_frame(port, with_header(frame_of_datagram(on_path(port)), header, size));
	return arrived_at(1);
}

static size_t send_rtp(int port, uint8_t number, uint8_t timestamp)
{
	const uint8_t header[] = {0x80, 96, 0, number, 0, 0, 0, timestamp, 0, 0, 0, 7 + port};

	return send_header(port, header, sizeof(header));
}

static void test_rtp_copies_match_by_number_and_timestamp_and_get_one_ssrc(void **state)
{
	const uint8_t renamed[] = {0x80, 96, 0, 1, 0, 0, 0, 2, 0, 0, 0, 7 + RED};

	entry.by.word = MERGE_BY_RTP;
	start();
	assert_int_equal(send_rtp(RED, 1, 1), 1);
	assert_int_equal(send_rtp(BLUE, 1, 2), 1);
	assert_frame(arrival_at(1, 0), with_header(routed_frame(1), renamed, sizeof(renamed)));
	assert_int_equal(send_rtp(BLUE, 1, 1), 0);
}

static size_t send_mold(int port, uint8_t number, uint8_t count)
{
	const uint8_t header[20] = {'A' + port, [17] = number, [19] = count};

	return send_header(port, header, sizeof(header));
}

static void test_heartbeat_cancels_no_data_and_each_port_has_its_numbers(void **state)
{
	entry.by = (struct payload_format){.word = PAYLOAD_NUMBERED, .field = MOLDUDP64};
	start();
	assert_int_equal(send_mold(RED, 5, 0), 1);
	assert_int_equal(send_mold(BLUE, 5, 2), 1);
	rig.datagram.port = 7000;
	assert_int_equal(send_mold(RED, 5, 2), 1);
	assert_int_equal(send_mold(BLUE, 5, 2), 0);
	rig.datagram.port = TEST_PORT;
	assert_int_equal(send_mold(RED, 5, 2), 0);
	assert_int_equal(send_mold(BLUE, 5, 0), 0);
}

static void test_repair_falls_into_its_place(void **state)
{
	entry.keeps_order = true;
	start();
	expect(RED, 1, false);
	expect(RED, 3, false);
	expect(RED, 4, false);
	expect(RED, 5, false);
	expect(BLUE, 1, true);
	expect(BLUE, 2, false);
	arrive(BLUE, 3);
	assert_sent(2, 3);
	arrive(BLUE, 5);
	assert_sent(4, 5);
}

static void test_numbers_order_what_each_path_alone_has_brought(void **state)
{
	entry.keeps_order = true;
	entry.by.word = MERGE_BY_RTP;
	start();
	send_rtp(BLUE, 3, 0);
	send_rtp(RED, 2, 0);
	send_rtp(RED, 4, 0);
	assert_int_equal(send_rtp(BLUE, 4, 0), 3);
	for (size_t i = 0; i < 3; i++) {
		struct frame frame = arrival_at(1, i)->frame;

		assert_int_equal(payload_of(&frame)[3], 2 + i);
	}
}

static void test_thread_sends_what_the_other_path_never_brings(void **state)
{
	entry.keeps_order = true;
	entry.skew = 150 * USEC;
	start();
	expect(BLUE, 1, false);
	usleep(1000);
	record_sender_serve_flow(programs.bpf, &(struct flow_key){rig.flow.source, rig.flow.group});
	settle();
	assert_sent(1);
}

static void test_socket_on_the_router_gets_the_packet_that_carries_records(void **state)
{
	int listener = open_listener(RED);
	uint8_t bytes[64];

	entry.keeps_order = true;
	start();
	expect(BLUE, 20, false);
	expect(BLUE, 30, false);
	arrive(RED, 30);
	assert_sent(20, 30);
	assert_int_equal(recv(listener, bytes, sizeof(bytes), 0), 30);
	close(listener);
}

static void test_full_ring_sends_early_and_loses_nothing(void **state)
{
	size_t sent = 0;

	entry.keeps_order = true;
	entry.rate = 1;
	start();
	for (uint16_t size = 1200; size < 1400; size++) {
		arrive(RED, size);
		sent += arrived_at(1);
	}
	assert_in_range(sent, 1, 199);
	assert_int_not_equal(counted(KERNEL_MERGE_OVERFLOW), 0);
	arrive(BLUE, 1399);
	for (sent += arrived_at(1); arrived_at(1); sent += arrived_at(1)) {
		record_sender_serve_flow(programs.bpf,
					 &(struct flow_key){rig.flow.source, rig.flow.group});
		settle();
	}
	assert_int_equal(sent, 200);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		one_flow_test(test_first_copy_cancels_one_from_the_other_path_only),
		one_flow_test(test_copy_whose_ttl_ends_here_cancels_nothing),
		one_flow_test(test_new_merge_doubles_nothing_that_was_sent_before),
		one_flow_test(test_paths_that_swap_their_ranks_keep_their_credits),
		one_flow_test(test_fragments_of_one_flow_are_merged),
		one_flow_test(test_gso_segments_are_merged_one_by_one),
		two_flows_test(test_twin_is_delivered_as_the_first_flow),
		two_flows_test(test_twin_still_reaches_its_own_receivers),
		two_flows_test(test_fragment_of_a_twin_is_counted_and_not_delivered),
		two_flows_test(test_rtp_copies_match_by_number_and_timestamp_and_get_one_ssrc),
		two_flows_test(test_heartbeat_cancels_no_data_and_each_port_has_its_numbers),
		two_flows_test(test_repair_falls_into_its_place),
		two_flows_test(test_numbers_order_what_each_path_alone_has_brought),
		two_flows_test(test_thread_sends_what_the_other_path_never_brings),
		one_flow_test(test_socket_on_the_router_gets_the_packet_that_carries_records),
		one_flow_test(test_full_ring_sends_early_and_loses_nothing),
	};

	return rig_run_tests(DATA_PLANE_FORWARD, tests, ARRAY_SIZE(tests));
}
