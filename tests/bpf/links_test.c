/* What real links bring: MTUs, dead ports, VLAN tags, offloads and optional headers. */
#include <string.h>
#include <unistd.h>

#include "bpf/rig.h"

/* A timestamp option, which only the first fragment keeps, and a Router Alert, which all do. */
static const uint8_t ipv4_options[] = {68, 8, 9, 0, 1, 2, 3, 4, 148, 4, 0, 0};
static const uint8_t later_ipv4_options[] = {1, 1, 1, 1, 1, 1, 1, 1, 148, 4, 0, 0};
static const uint8_t hop_by_hop[] = {PROTOCOL_UDP, 0, 1, 4, 0, 0, 0, 0};

static size_t header_size(void)
{
	return packet_header_size(rig.family, false) + rig.datagram.options_size;
}

static void fill_packet_to(size_t length)
{
	rig.datagram.size = length - header_size() - UDP_HEADER_SIZE;
}

static void add_options(void)
{
	rig.datagram.options = rig.family == FAMILY_IPV4 ? ipv4_options : hop_by_hop;
	rig.datagram.options_size =
		rig.family == FAMILY_IPV4 ? sizeof(ipv4_options) : sizeof(hop_by_hop);
}

static void test_options_and_extension_headers_are_kept(void **state)
{
	add_options();
	install();
	send_datagram(0);
	assert_copies(PORT(1));
}

static void test_packet_past_one_mtu_is_counted_and_reaches_the_others(void **state)
{
	rig.flow.outputs = 3;
	install();
	programs.gates[2].mtu = 1400;
	fill_packet_to(1400);
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2) | PORT(3));
	fill_packet_to(1401);
	send_datagram(0);
	assert_copies(PORT(1) | PORT(3));
	assert_int_equal(counted(KERNEL_DROP_TOO_BIG), 1);
	assert_int_equal(stats().too_big, 1);
}

static void assert_fragments(int port, size_t room)
{
	struct frame first = routed_frame(port), rest = first;
	size_t total = UDP_HEADER_SIZE + rig.datagram.size;

	if (rig.datagram.options)
		memcpy(frame_ip(&rest) + IPV4_HEADER_SIZE, later_ipv4_options,
		       sizeof(ipv4_options));
	assert_int_equal(arrived_at(port), (total + room - 1) / room);
	for (size_t offset = 0; offset < total; offset += room)
		assert_frame(
			arrival_at(port, offset / room),
			frame_fragment(offset ? &rest : &first, offset, MIN(room, total - offset)));
}

static void test_only_ipv4_without_df_is_fragmented(void **state)
{
	int fd = open_listener(0);

	rig.flow.outputs = 3;
	install();
	programs.gates[1].mtu = 576;
	programs.gates[2].mtu = 1280;
	rig.datagram.may_fragment = true;
	rig.datagram.identification = 77;
	add_options();
	fill_packet_to(1500);
	send_datagram(0);
	close(fd);
	assert_frame(arrival_at(3, 0), routed_frame(3));
	assert_frame(arrival_at(STACK, 0), frame_of_datagram(rig.datagram));
	assert_int_equal(
		counted(rig.family == FAMILY_IPV4 ? KERNEL_FRAGMENTED : KERNEL_DROP_TOO_BIG), 2);
	if (rig.family == FAMILY_IPV4) {
		assert_fragments(1, 544);
		assert_fragments(2, 1248);
	} else {
		assert_int_equal(arrived_at(1) + arrived_at(2), 0);
	}
}

static void test_fragment_is_fragmented_again(void **state)
{
	install();
	programs.gates[1].mtu = 620;
	rig.datagram.size = 2900;

	struct frame whole = frame_of_datagram(rig.datagram), routed = routed_frame(1);

	send_frame(0, frame_fragment(&whole, 1000, 1000));
	assert_int_equal(arrived_at(1), rig.family == FAMILY_IPV4 ? 2 : 0);
	if (rig.family == FAMILY_IPV4) {
		assert_frame(arrival_at(1, 0), frame_fragment(&routed, 1000, 600));
		assert_frame(arrival_at(1, 1), frame_fragment(&routed, 1600, 400));
	}
}

static void test_port_that_is_down_costs_the_others_nothing(void **state)
{
	rig.flow.outputs = 3;
	install();
	for (int down = 1; down <= 3; down++) {
		programs.gates[down].flags |= GATE_NO_CARRIER;
		send_datagram(0);
		assert_copies((PORT(1) | PORT(2) | PORT(3)) & ~PORT(down));
		programs.gates[down].flags &= ~GATE_NO_CARRIER;
	}
	assert_int_equal(counted(KERNEL_DROP_OUTPUT_DOWN), 3);
}

static void test_output_that_xdp_cannot_reach_is_served_by_tc(void **state)
{
	programs_set_link(1, rig.family, rig.ports[1], HOOK_TC);
	install();
	send_datagram(0);
	assert_copies(PORT(1));
	assert_int_equal(counted(KERNEL_FORWARDED_TC), 1);
	assert_int_equal(counted(KERNEL_PASSED_TO_TC), rig.hook != HOOK_TC);
	assert_int_equal(stats().packets, 1);

	programs_set_link(1, rig.family, rig.ports[1], rig.hook);
	send_datagram(0);
	assert_int_equal(counted(KERNEL_FORWARDED_XDP), rig.hook != HOOK_TC);
}

static void test_packet_does_not_overtake_one_that_waits_for_tc(void **state)
{
	const struct bpf_program *xdp = programs.bpf->progs.pimlatch_xdp;
	struct frame frame = frame_of_datagram(rig.datagram);

	if (rig.hook != HOOK_XDP_NATIVE) /* only that one queues */
		return;
	install();
	programs_set_link(1, rig.family, rig.ports[1], HOOK_TC);
	assert_int_equal(frame_run(xdp, rig.ports[0], &frame, 1).verdict, XDP_PASS);
	programs_set_link(1, rig.family, rig.ports[1], HOOK_XDP_NATIVE);
	assert_int_equal(frame_run(xdp, rig.ports[0], &frame, 1).verdict, XDP_PASS);
	frame_run(programs.bpf->progs.pimlatch_tc, rig.ports[0], &frame, 1);
	frame = frame_of_datagram(rig.datagram);
	assert_int_equal(frame_run(xdp, rig.ports[0], &frame, 1).verdict, XDP_REDIRECT);
}

static void test_interface_with_uppers_leaves_every_packet_to_them(void **state)
{
	datapath_link(&programs.links[0])->interface.has_uppers = true;
	flows_set_hook(programs.flows, &programs.links[0], rig.hook, false);
	install();
	send_datagram(0);
	assert_copies(PORT(1));
	assert_frame(arrival_at(STACK, 0), frame_of_datagram(rig.datagram));
}

static struct frame tagged_frame(uint16_t tag)
{
	struct frame frame = frame_of_datagram(rig.datagram);

	memmove(frame.bytes + 16, frame.bytes + 12, frame.length - 12);
	memcpy(frame.bytes + 12, (uint8_t[]){0x81, 0x00, tag >> 8, tag}, 4);
	frame.length += 4;
	return frame;
}

static void test_frame_of_a_vlan_is_left_alone(void **state)
{
	install();
	send_frame(0, tagged_frame(10));
	assert_copies(0);
	assert_int_equal(stats().packets + stats().wrong_input, 0);
}

static void test_frame_with_only_a_priority_tag_is_forwarded(void **state)
{
	install();
	send_frame(0, tagged_frame(0xa000));
	assert_copies(PORT(1));
}

static void assert_udp(const uint8_t *ip, size_t length, size_t size)
{
	struct packet packet;

	assert_true(packet_parse(ip, length, &packet));
	assert_int_equal(packet.length, UDP_HEADER_SIZE + size);
	assert_int_equal(load16(packet.payload + 4), packet.length);
	assert_int_equal(packet.payload[packet.length - 1], payload_byte(size - 1));
	assert_int_equal(packet_checksum(&packet), 0);
}

static void assert_udp_frame(const struct frame *frame, size_t size)
{
	assert_udp(frame->bytes + ETHERNET_HEADER_SIZE, frame->length - ETHERNET_HEADER_SIZE, size);
}

static void test_local_senders_checksum_is_finished_or_still_marked(void **state)
{
	install();
	send_from_socket(333, 0);
	assert_int_equal(arrived_at(1), 1);
	assert_int_equal(counted(KERNEL_PASSED_TO_TC), 0);
	assert_int_equal(arrival_at(1, 0)->unfinished_checksum, rig.hook != HOOK_XDP_NATIVE);
	if (rig.hook == HOOK_XDP_NATIVE)
		assert_udp_frame(&arrival_at(1, 0)->frame, 333);
}

static void test_local_senders_checksum_is_finished_before_fragmenting(void **state)
{
	install();
	send_from_socket(2000, 0);
	assert_int_equal(arrived_at(1), rig.family == FAMILY_IPV4 ? 2 : 0);
	if (rig.family == FAMILY_IPV6)
		return;

	rig.datagram.size = 2000;

	struct frame routed = routed_frame(1);
	const size_t udp = ETHERNET_HEADER_SIZE + IPV4_HEADER_SIZE;

	for (size_t i = 0; i < 2; i++) {
		const struct arrival *fragment = arrival_at(1, i);

		assert_false(fragment->unfinished_checksum);
		assert_memory_equal(fragment->frame.bytes + udp, routed.bytes + udp + 1480 * i,
				    fragment->frame.length - udp);
	}
}

static void test_gso_packet_goes_by_the_size_of_its_segments(void **state)
{
	size_t bytes = 0;

	install();
	send_from_socket(5000, 1000);
	for (size_t i = 0; i < arrived_at(1); i++)
		bytes += arrival_at(1, i)->frame.length - ETHERNET_HEADER_SIZE - header_size() -
			 UDP_HEADER_SIZE;
	assert_int_equal(bytes, 5000);
	assert_int_equal(counted(KERNEL_DROP_TOO_BIG), 0);
}

static void test_register_has_the_whole_packet(void **state)
{
	rig.flow.registers = true;
	install();
	fill_packet_to(1500);
	send_datagram(0);
	assert_copies(PORT(1));
	assert_event(DATA_REGISTER, 0);

	struct frame sent = frame_of_datagram(rig.datagram);

	assert_int_equal(rig.events[0].frame.length, sent.length);
	assert_memory_equal(frame_ip(&rig.events[0].frame), frame_ip(&sent), 1500);
	send_datagram(0);
	assert_event(DATA_REGISTER, 0);
}

static void test_register_needs_an_open_gate_and_a_ttl(void **state)
{
	rig.flow.registers = true;
	install();
	close_gate(0);
	send_datagram(0);
	assert_int_equal(rig.event_count, 0);
	programs.gates[0].closed_until = 0;
	rig.datagram.ttl = 1;
	send_datagram(0);
	assert_int_equal(rig.event_count, 0);
}

static void test_register_has_a_finished_checksum(void **state)
{
	rig.flow.registers = true;
	install();
	send_from_socket(777, 0);
	assert_event(DATA_REGISTER, 0);
	assert_udp_frame(&rig.events[0].frame, 777);
}

static void test_register_splits_a_gso_packet(void **state)
{
	rig.flow.registers = true;
	install();
	send_from_socket(2501, 1000);
	assert_int_equal(rig.event_count, 3);
	for (int i = 0; i < 3; i++)
		assert_udp_frame(&rig.events[i].frame, i < 2 ? 1000 : 501);
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		rig_test(test_options_and_extension_headers_are_kept),
		rig_test(test_packet_past_one_mtu_is_counted_and_reaches_the_others),
		rig_test(test_only_ipv4_without_df_is_fragmented),
		rig_test(test_fragment_is_fragmented_again),
		rig_test(test_port_that_is_down_costs_the_others_nothing),
		rig_test(test_output_that_xdp_cannot_reach_is_served_by_tc),
		rig_test(test_packet_does_not_overtake_one_that_waits_for_tc),
		rig_test(test_interface_with_uppers_leaves_every_packet_to_them),
		rig_test(test_frame_of_a_vlan_is_left_alone),
		rig_test(test_frame_with_only_a_priority_tag_is_forwarded),
		rig_test(test_local_senders_checksum_is_finished_or_still_marked),
		rig_test(test_local_senders_checksum_is_finished_before_fragmenting),
		rig_test(test_gso_packet_goes_by_the_size_of_its_segments),
		rig_test(test_register_has_the_whole_packet),
		rig_test(test_register_needs_an_open_gate_and_a_ttl),
		rig_test(test_register_has_a_finished_checksum),
		rig_test(test_register_splits_a_gso_packet),
	};

	return rig_run_tests(DATA_PLANE_FORWARD, tests, ARRAY_SIZE(tests));
}
