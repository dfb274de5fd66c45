/*
 * Replay. The hold is longer than any test, so a record leaves only once its gate has opened, and
 * no test depends on how fast the machine is.
 */
#include <bpf/bpf.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bpf/rig.h"
#include "datapath/record_sender.h"
#include "datapath/replay/pages.h"

#define PAGES 4 /* one of them for the ring */
#define HOLD SEC_NS
#define PLACE 200

static void start_replay(uint32_t slot)
{
	assert_int_equal(
		replay_pages_install(bpf_map__fd(programs.bpf->maps.replay_pages), slot, PAGES, 0),
		0);
	programs.gates[slot].flags |= GATE_REPLAY;
	programs.gates[slot].flow_watch_ns = HOLD;
	programs.gates[slot].place = PLACE;
	close_gate(slot);
	host_watch(&programs.links[slot], &(struct flow_name){rig.flow.source, rig.flow.group},
		   WATCH_ARM, 0, &(struct watch_view){0});
}

/* A backup on port 1, whose watch is armed. */
static int stand_by(void **state)
{
	rig_reset(state);
	install();
	start_replay(1);
	return 0;
}

#define replay_test(function) cmocka_unit_test_setup(function, stand_by)

static struct replay_command ask(uint32_t slot)
{
	LIBBPF_OPTS(bpf_test_run_opts, options);

	programs.bpf->bss->replay_command =
		(struct replay_command){.slot = slot, .flow = {rig.flow.source, rig.flow.group}};
	assert_int_equal(bpf_prog_test_run_opts(bpf_program__fd(programs.bpf->progs.command_replay),
						&options),
			 0);
	return programs.bpf->bss->replay_command;
}

static bool holds_any(uint32_t slot)
{
	struct replay_state state = ask(slot).state;

	return state.head != state.tail;
}

/* Returns once what is held has become due. */
static void open_gate(uint32_t slot)
{
	programs.gates[slot].closed_until = 0;
	usleep(3000);
}

/* As the agent's thread does. */
static void empty_ring(uint32_t slot)
{
	for (int i = 0; i < 100000 && holds_any(slot); i++) {
		record_sender_serve_link(programs.bpf, slot, rig.family);
		usleep(100);
	}
	settle();
}

static void take_over(void)
{
	open_gate(1);
	empty_ring(1);
}

/* Packets are told apart by the size of their payload. */
static void own(uint16_t size)
{
	rig.datagram.size = size;
	send_datagram(0);
}

static void other(uint16_t size)
{
	rig.datagram.size = size;
	send_other_copy(1);
}

static void assert_sizes(int port, const uint16_t *sizes, size_t count)
{
	assert_int_equal(arrived_at(port), count);
	for (size_t i = 0; i < count; i++) {
		rig.datagram.size = sizes[i];
		assert_frame(arrival_at(port, i), routed_frame(port));
	}
}

#define assert_sent(port, ...) \
	assert_sizes(port, (uint16_t[]){__VA_ARGS__}, ARRAY_SIZE(((uint16_t[]){__VA_ARGS__})))

static void test_what_the_dr_has_not_sent_is_sent_in_order(void **state)
{
	own(10);
	other(10);
	own(11);
	own(0);
	own(1400);
	record_sender_serve_link(programs.bpf, 1, rig.family);
	settle();
	assert_copies(0);
	take_over();
	assert_sent(1, 11, 0, 1400);
	assert_int_equal(counted(KERNEL_REPLAYED), 3);
	assert_int_equal(ask(1).flow_replayed, 3);
}

static void test_copy_that_comes_before_ours_cancels_it(void **state)
{
	other(10);
	other(11);
	own(10);
	own(11);
	assert_false(holds_any(1));
	own(12);
	take_over();
	assert_sent(1, 12);
}

static void test_identical_datagrams_are_each_delivered(void **state)
{
	for (int i = 0; i < 5; i++)
		own(188);
	other(188);
	other(188);
	take_over();
	assert_sent(1, 188, 188, 188);
}

static void test_identical_datagram_that_our_feed_lost_cancels_no_later_one(void **state)
{
	other(188);
	other(10);
	own(10);
	other(188);
	own(188);
	own(188);
	take_over();
	assert_sent(1, 188);
}

static void test_fingerprint_leaves_out_what_a_path_changes(void **state)
{
	own(100);
	rig.datagram.ttl -= 3;
	rig.datagram.identification++;

	struct frame copy = routed_frame(TEST_LINKS);

	copy.bytes[copy.length - 100 - 1] ^= 0xff; /* the UDP checksum */
	send_frame(1, copy);
	assert_false(holds_any(1));
}

static void test_fingerprint_has_the_ports_and_each_byte_of_the_payload(void **state)
{
	own(101);
	for (size_t from_end = 1; from_end <= 101 + UDP_HEADER_SIZE; from_end++) {
		struct frame copy = routed_frame(TEST_LINKS);

		if (from_end == 102 || from_end == 103) /* the checksum */
			continue;
		copy.bytes[copy.length - from_end] ^= 0x80;
		send_frame(1, copy);
	}
	take_over();
	assert_sent(1, 101);
}

static void test_later_packet_carries_the_records_and_queues_behind_them(void **state)
{
	own(1000);
	own(11);
	open_gate(1);
	rig.datagram.size = 12;

	/* With no thread, there is no stall to make up for. */
	programs.gates[1].lease_until = 0;
	send_datagram(0);
	if (arrived_at(1) == 2) /* the pace may keep the carrier's own copy back */
		assert_sent(1, 1000, 11);
	else
		assert_sent(1, 1000, 11, 12);
	empty_ring(1);
	own(13);
	assert_sent(1, 13);
	assert_int_equal(counted(KERNEL_REPLAYED), 2);
}

static void test_carrier_still_reaches_a_socket_of_the_router(void **state)
{
	int listener = open_listener(0);
	uint8_t bytes[2000];

	own(1000);
	assert_int_equal(recv(listener, bytes, sizeof(bytes), 0), 1000);
	open_gate(1);
	own(12);
	assert_int_not_equal(arrived_at(1), 0);
	assert_frame(arrival_at(STACK, 0), frame_of_datagram(rig.datagram));
	assert_int_equal(recv(listener, bytes, sizeof(bytes), 0), 12);
	close(listener);
}

static void test_each_lan_has_its_own_ledger_and_the_others_wait_for_nothing(void **state)
{
	rig.flow.outputs = 4;
	install();
	start_replay(4);
	own(10);
	assert_copies(PORT(2) | PORT(3));
	own(11);
	other(10);
	take_over();
	assert_sent(1, 11);
	open_gate(4);
	empty_ring(4);
	assert_sent(4, 10, 11);
}

static void test_forwarder_drops_what_another_has_sent(void **state)
{
	open_gate(1);
	own(10);
	assert_sent(1, 10);
	assert_int_equal(counted(KERNEL_FORWARDED_XDP), rig.hook != HOOK_TC);
	other(11);
	own(11);
	assert_copies(0);
	own(12);
	assert_sent(1, 12);
}

static void test_repair_is_counted_as_late(void **state)
{
	own(10);
	own(11);
	other(11);
	take_over();
	assert_sent(1, 10);
	assert_int_equal(counted(KERNEL_REPLAY_LATE), 1);
}

static void test_jumbo_frame_is_held(void **state)
{
	programs.gates[1].mtu = RIG_MTU;
	own(2900);
	own(2901);
	other(2900);
	take_over();
	assert_sent(1, 2901);
}

static void test_fragments_match_by_their_datagram_and_their_place(void **state)
{
	rig.datagram.size = 1024;
	rig.datagram.may_fragment = true;

	struct frame whole = frame_of_datagram(rig.datagram), routed = routed_frame(1);
	struct frame others = routed_frame(TEST_LINKS);

	for (size_t offset = 0; offset < 768; offset += 256)
		send_frame(0, frame_fragment(&whole, offset, 256));
	send_frame(1, frame_fragment(&others, 0, 256));
	send_frame(1, frame_fragment(&others, 512, 256));
	take_over();
	assert_int_equal(arrived_at(1), 1);
	assert_frame(arrival_at(1, 0), frame_fragment(&routed, 256, 256));
}

static void test_packet_past_the_mtu_is_held_as_the_fragments_that_the_dr_makes(void **state)
{
	rig.datagram.may_fragment = true;
	programs.gates[1].mtu = 1000;
	own(2500);
	if (rig.family == FAMILY_IPV6) {
		assert_false(holds_any(1));
		return;
	}

	struct frame routed = routed_frame(1), others = routed_frame(TEST_LINKS);

	send_frame(1, frame_fragment(&others, 0, 976));
	take_over();
	assert_int_equal(arrived_at(1), 2);
	assert_frame(arrival_at(1, 0), frame_fragment(&routed, 976, 976));
	assert_frame(arrival_at(1, 1), frame_fragment(&routed, 2 * 976, 2508 - 2 * 976));
}

static void test_packet_that_cannot_be_held_is_counted_and_forwarded_as_without(void **state)
{
	static const uint8_t no_operations[] = {1, 1, 1, 1};

	if (rig.family == FAMILY_IPV6)
		return; /* it is never fragmented */
	rig.datagram.options = no_operations;
	rig.datagram.options_size = sizeof(no_operations);
	rig.datagram.may_fragment = true;
	own(2000);
	assert_int_equal(counted(KERNEL_REPLAY_UNFIT), 1);
	take_over();
	assert_copies(0);
	own(2000);
	assert_int_equal(arrived_at(1), 2);
}

/* The IP header has the socket's own values, and the rest is what a NIC would have made of it. */
static void assert_finished_udp(size_t index, uint16_t size)
{
	const struct arrival *arrival = arrival_at(1, index);
	size_t length = UDP_HEADER_SIZE + size;

	rig.datagram.size = size;

	struct frame expected = routed_frame(1);

	assert_false(arrival->unfinished_checksum);
	assert_int_equal(arrival->frame.length, expected.length);
	assert_memory_equal(arrival->frame.bytes + expected.length - length,
			    expected.bytes + expected.length - length, length);
}

static void test_gso_packet_is_held_as_its_segments(void **state)
{
	send_from_socket(2501, 1000);
	other(1000);
	take_over();
	assert_int_equal(arrived_at(1), 2);
	assert_finished_udp(0, 1000);
	assert_finished_udp(1, 501);
}

static void test_carrier_with_an_unfinished_checksum_spoils_no_record(void **state)
{
	send_from_socket(300, 0);
	open_gate(1);
	send_from_socket(2501, 1000);
	assert_finished_udp(0, 300);
}

static void test_full_ring_keeps_the_oldest_and_counts_the_rest(void **state)
{
	const size_t sent = 120;

	for (int lap = 0; lap < 2; lap++) {
		uint64_t before = counted(KERNEL_REPLAY_OVERFLOW);

		close_gate(1);
		for (size_t i = 0; i < sent; i++)
			own(1300 + i);
		take_over();
		assert_in_range(arrived_at(1), 80, sent - 1);
		assert_int_equal(counted(KERNEL_REPLAY_OVERFLOW) - before, sent - arrived_at(1));
		for (size_t i = 0; i < arrived_at(1); i++) {
			rig.datagram.size = 1300 + i;
			assert_frame(arrival_at(1, i), routed_frame(1));
		}
	}
}

static void test_link_without_memory_forwards_as_without_replay(void **state)
{
	replay_pages_install(bpf_map__fd(programs.bpf->maps.replay_pages), 1, 0, 0);
	own(10);
	assert_copies(0);
	open_gate(1);
	other(11);
	own(11);
	assert_sent(1, 11);
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		replay_test(test_what_the_dr_has_not_sent_is_sent_in_order),
		replay_test(test_copy_that_comes_before_ours_cancels_it),
		replay_test(test_identical_datagrams_are_each_delivered),
		replay_test(test_identical_datagram_that_our_feed_lost_cancels_no_later_one),
		replay_test(test_fingerprint_leaves_out_what_a_path_changes),
		replay_test(test_fingerprint_has_the_ports_and_each_byte_of_the_payload),
		replay_test(test_later_packet_carries_the_records_and_queues_behind_them),
		replay_test(test_carrier_still_reaches_a_socket_of_the_router),
		replay_test(test_each_lan_has_its_own_ledger_and_the_others_wait_for_nothing),
		replay_test(test_forwarder_drops_what_another_has_sent),
		replay_test(test_repair_is_counted_as_late),
		replay_test(test_jumbo_frame_is_held),
		replay_test(test_fragments_match_by_their_datagram_and_their_place),
		replay_test(test_packet_past_the_mtu_is_held_as_the_fragments_that_the_dr_makes),
		replay_test(test_packet_that_cannot_be_held_is_counted_and_forwarded_as_without),
		replay_test(test_gso_packet_is_held_as_its_segments),
		replay_test(test_carrier_with_an_unfinished_checksum_spoils_no_record),
		replay_test(test_full_ring_keeps_the_oldest_and_counts_the_rest),
		replay_test(test_link_without_memory_forwards_as_without_replay),
	};

	return rig_run_tests(DATA_PLANE_FORWARD, tests, ARRAY_SIZE(tests));
}
