/* Forwarding: which copies leave, with which bytes, and what the router's own stack gets. */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "balance.h"
#include "bpf/rig.h"
#include "datapath/flows/output_lists.h"

static void assert_passed_unchanged(struct frame frame)
{
	send_frame(0, frame);
	assert_int_equal(rig.arrival_count, 1);
	assert_frame(arrival_at(STACK, 0), frame);
}

static void test_copy_has_new_mac_ttl_and_checksum(void **state)
{
	install();
	send_datagram(0);
	assert_copies(PORT(1));
	assert_int_equal(arrived_at(STACK) + rig.event_count, 0);
	assert_int_equal(counted(rig.hook == HOOK_TC ? KERNEL_FORWARDED_TC : KERNEL_FORWARDED_XDP),
			 1);
	assert_int_equal(stats().packets, 1);
	assert_in_range(stats().last_packet, monotonic_time() - 10 * SEC_NS, monotonic_time());
}

/* The header checksums from 0xfefd to 0xff01 include those where the update carries. */
static void test_checksum_is_right_around_the_carry(void **state)
{
	struct frame frame = frame_of_datagram(rig.datagram);
	uint32_t first = load16(frame_ip(&frame) + 10) + 0xffff - 0xff01;

	install();
	for (uint32_t i = 0; i < 5; i++) {
		rig.datagram.identification = (first + i) % 0xffff;
		send_datagram(0);
		assert_copies(PORT(1));
	}
}

static void test_each_open_output_gets_one_copy(void **state)
{
	rig.flow.outputs = 3;
	install();
	for (unsigned open = 0; open < 8; open++) {
		for (int slot = 1; slot <= 3; slot++)
			programs.gates[slot].closed_until = open << 1 & PORT(slot) ? 0 : NEVER;
		send_datagram(0);
		assert_copies(open << 1);
	}
	assert_int_equal(counted(KERNEL_DROP_GATE_CLOSED), 12);
	assert_int_equal(
		counted(rig.hook == HOOK_XDP_NATIVE ? KERNEL_FORWARDED_XDP : KERNEL_FORWARDED_TC),
		12);
	assert_int_equal(stats().packets, 8);
}

static void test_gate_opens_at_its_deadline(void **state)
{
	install();
	programs.gates[1].closed_until = monotonic_time() + 60 * SEC_NS;
	send_datagram(0);
	assert_copies(0);
	programs.gates[1].closed_until = monotonic_time();
	send_datagram(0);
	assert_copies(PORT(1));
}

static void test_ungated_output_bypasses_the_gate(void **state)
{
	rig.flow.ungated = true;
	rig.flow.outputs = 2;
	install();
	close_gate(1);
	close_gate(2);
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2));
}

static void test_group_drs_deadline_governs_its_flows(void **state)
{
	struct gate *gate = &programs.gates[1];

	gate->candidates = 3;
	memset(&gate->masks.rp, 0xff, sizeof(gate->masks.rp));
	memset(&gate->masks.group, 0xff, sizeof(gate->masks.group));
	close_gate(1);
	for (uint32_t host = 0; host < 4; host++) { /* the first has no RP */
		rig.flow.rp = host ? rig.flow.source : ADDR_NONE;
		rig.flow.rp.words[3] ^= be32(host);
		install();

		uint32_t own = balance_index(&gate->masks, 3, &rig.flow.source, &rig.flow.group,
					     &rig.flow.rp);

		for (uint32_t open = 0; open < 3; open++) {
			for (uint32_t i = 0; i < 3; i++)
				gate->candidate_closed_until[i] = i == open ? 0 : NEVER;
			send_datagram(0);
			assert_copies(open == own ? PORT(1) : 0);
		}
	}
}

static void test_256_outputs_get_one_copy_each(void **state)
{
	rig.flow.outputs = 256;
	install();
	send_datagram(0);
	assert_int_equal(rig.arrival_count, 256);
	for (int slot = 1; slot <= 256; slot++) {
		int port = MIN(slot, RIG_PORTS - 1);

		assert_frame(arrival_at(port, slot - port), routed_frame(slot));
	}
}

static void test_source_flow_comes_before_group_flow(void **state)
{
	rig.flow.source = ADDR_NONE;
	rig.flow.outputs = 2;
	install();
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2));
	assert_event(DATA_NEW_SOURCE, 0);

	rig.flow.source = rig.datagram.source;
	rig.flow.outputs = 1;
	install();
	reset_throttles();
	send_datagram(0);
	assert_copies(PORT(1));
	assert_int_equal(rig.event_count, 0);
}

static void test_rpf_check_refuses_other_links(void **state)
{
	install();
	send_datagram(2);
	assert_copies(0);
	assert_int_equal(counted(KERNEL_DROP_WRONG_INPUT), 1);
	assert_int_equal(stats().wrong_input, 1);
	assert_int_equal(stats().packets, 0);
}

static void test_ttl_below_two_is_not_forwarded(void **state)
{
	install();
	for (rig.datagram.ttl = 0; rig.datagram.ttl <= 2; rig.datagram.ttl++) {
		send_datagram(0);
		assert_copies(rig.datagram.ttl == 2 ? PORT(1) : 0);
	}
	assert_int_equal(counted(KERNEL_DROP_TTL_EXPIRED), 2);
	assert_int_equal(stats().ttl_expired, 2);
}

static void test_flow_without_outputs_is_counted(void **state)
{
	rig.flow.outputs = 0;
	install();
	send_datagram(0);
	assert_copies(0);
	assert_int_equal(counted(KERNEL_DROP_NO_OUTPUT), 1);
	assert_int_equal(stats().packets, 1);
}

static void test_bad_headers_are_counted_and_not_forwarded(void **state)
{
	struct frame good = frame_of_datagram(rig.datagram), version = good, cut = good;

	install();
	frame_ip(&version)[0] ^= 0x10;
	assert_passed_unchanged(version);
	cut.length--;
	assert_passed_unchanged(cut);
	assert_int_equal(counted(KERNEL_DROP_MALFORMED), 2);
	if (rig.family == FAMILY_IPV4) {
		struct frame sum = good, short_header = good;

		frame_ip(&sum)[11]++;
		assert_passed_unchanged(sum);
		frame_ip(&short_header)[0]--;
		frame_fix_ipv4_checksum(&short_header);
		assert_passed_unchanged(short_header);
		assert_int_equal(counted(KERNEL_DROP_MALFORMED), 4);
	}
	assert_int_equal(stats().packets, 0);
}

static void test_unroutable_sources_are_not_forwarded(void **state)
{
	static const char *const sources[][2] = {
		{"0.0.0.0", "::"},
		{"127.0.0.1", "::1"},
		{"169.254.1.1", "fe80::1"},
		{"239.1.1.1", "ff0e::1"},
		{"255.255.255.255", "::ffff:192.0.2.100"},
	};

	rig.flow.source = ADDR_NONE;
	install();
	for (size_t i = 0; i < ARRAY_SIZE(sources); i++) {
		struct frame frame = frame_of_datagram(rig.datagram);

		assert_int_equal(inet_pton(family_domain(rig.family), sources[i][rig.family],
					   frame_ip(&frame) + (rig.family == FAMILY_IPV4 ? 12 : 8)),
				 1);
		if (rig.family == FAMILY_IPV4)
			frame_fix_ipv4_checksum(&frame);
		assert_passed_unchanged(frame);
		assert_int_equal(rig.event_count, 0);
	}
	assert_int_equal(counted(KERNEL_DROP_BAD_SOURCE), ARRAY_SIZE(sources));
}

static void test_unicast_and_link_local_groups_pass_unchanged(void **state)
{
	static const char *const destinations[][2] = {
		{"198.51.100.7", "2001:db8:2::7"},
		{"224.0.0.251", "ff02::fb"},
		{"224.0.0.5", "ff32::8000:1"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(destinations); i++) {
		rig.flow.group = test_address(rig.family, destinations[i][0], destinations[i][1]);
		rig.datagram.destination = rig.flow.group;
		install();
		assert_passed_unchanged(frame_of_datagram(rig.datagram));
		assert_int_equal(stats().packets + rig.event_count, 0);
	}
}

static void test_group_sent_to_a_unicast_mac_is_forwarded_only_if_it_is_ours(void **state)
{
	struct frame frame = frame_of_datagram(rig.datagram);

	install();
	memcpy(frame.bytes, link_mac(0).bytes, sizeof(struct mac));
	send_frame(0, frame);
	assert_copies(PORT(1));
	frame.bytes[5]++;
	send_frame(0, frame);
	assert_copies(0);
}

static void assert_reads(int fd, size_t size)
{
	uint8_t payload[PACKET_MAX];

	assert_int_equal(recv(fd, payload, sizeof(payload), 0), size);
	assert_int_equal(payload[size - 1], payload_byte(size - 1));
	assert_int_equal(recv(fd, payload, sizeof(payload), 0), -1);
}

static void test_routers_own_socket_gets_the_packet_unchanged(void **state)
{
	int fd = open_listener(0);

	for (rig.flow.outputs = 0; rig.flow.outputs <= 2; rig.flow.outputs++) {
		install();
		send_datagram(0);
		assert_copies(PORT(rig.flow.outputs + 1) - 2);
		assert_frame(arrival_at(STACK, 0), frame_of_datagram(rig.datagram));
		assert_reads(fd, rig.datagram.size);
	}
	assert_int_equal(stats().packets, 3);
	close(fd);
}

static void test_socket_that_opens_later_gets_the_flow(void **state)
{
	install();
	send_datagram(0);

	int fd = open_listener(0);

	usleep(50000); /* for 10 ms and a jiffy, the flow remembers that there was none */
	send_datagram(0);
	assert_copies(PORT(1));
	assert_reads(fd, rig.datagram.size);
	close(fd);
}

static void test_socket_on_a_lan_gets_another_routers_copy(void **state)
{
	int fd = open_listener(1);

	install();
	send_other_copy(1);
	assert_reads(fd, rig.datagram.size);
	close(fd);
}

static void send_in_two_fragments(void)
{
	struct frame whole = frame_of_datagram(rig.datagram), routed = routed_frame(1);

	for (size_t offset = 0; offset < 2000; offset += 1000) {
		send_frame(0, frame_fragment(&whole, offset, 1000));
		assert_frame(arrival_at(1, 0), frame_fragment(&routed, offset, 1000));
	}
}

static void test_fragments_are_forwarded_as_they_are(void **state)
{
	rig.datagram.size = 2000 - UDP_HEADER_SIZE;
	install();
	send_in_two_fragments();
	assert_int_equal(counted(KERNEL_PASSED_TO_TC), 0);
}

static void test_routers_own_socket_gets_all_fragments(void **state)
{
	int fd = open_listener(0);

	rig.datagram.size = 2000 - UDP_HEADER_SIZE;
	install();
	send_in_two_fragments();
	assert_reads(fd, rig.datagram.size);
	close(fd);
}

static void test_update_keeps_the_statistics(void **state)
{
	install();
	send_datagram(0);
	rig.flow.outputs = 2;
	install();
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2));
	assert_int_equal(stats().packets, 2);

	datapath_delete_flow(programs.flows->datapath, &rig.flow.source, &rig.flow.group);
	flows_flush(programs.flows);
	send_datagram(0);
	assert_copies(0);
	assert_false(datapath_flow_stats(programs.flows->datapath, &rig.flow.source,
					 &rig.flow.group, &(struct flow_stats){0}));
}

static void test_full_table_refuses_only_new_flows(void **state)
{
	struct test_flow other = rig.flow;
	uint64_t refused = programs.router.counters[COUNT_FLOW_NOT_INSTALLED];

	install();
	for (uint32_t i = 1; i <= RIG_FLOWS; i++) {
		other.source.words[3] = rig.flow.source.words[3] ^ be32(i);
		assert_int_equal(programs_queue_flow(other), i < RIG_FLOWS);
	}
	assert_int_equal(programs.router.counters[COUNT_FLOW_NOT_INSTALLED], refused + 1);
	rig.flow.outputs = 2;
	install();
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2));
	datapath_delete_flow(programs.flows->datapath, &rig.flow.source, &rig.flow.group);
	assert_true(programs_queue_flow(other));
}

static void pass_time(nsec_t span)
{
	for (nsec_t end = programs.router.clock->now + span; programs.router.clock->now < end;) {
		programs.router.clock->now += MSEC;
		while (clock_fire_next(programs.router.clock))
			continue;
	}
}

static size_t lists_in_kernel(void)
{
	int map = bpf_map__fd(programs.bpf->maps.output_lists);
	size_t count = 0;

	for (uint16_t key, *previous = NULL; !bpf_map_get_next_key(map, previous, &key);
	     previous = &key)
		count++;
	return count;
}

static void test_output_list_goes_a_moment_after_its_last_user(void **state)
{
	struct test_flow twin;

	pass_time(2 * OUTPUT_LIST_GRACE);

	size_t others = lists_in_kernel();

	rig.flow.outputs = 2 + OUTPUT_LIST_SIZE;
	twin = rig.flow;
	twin.source.words[3] ^= be32(1);
	install();
	assert_true(programs_queue_flow(twin));
	rig.flow.outputs = 1;
	install();
	pass_time(2 * OUTPUT_LIST_GRACE);
	assert_int_equal(lists_in_kernel(), others + 2);
	datapath_delete_flow(programs.flows->datapath, &twin.source, &twin.group);
	flows_flush(programs.flows);
	pass_time(OUTPUT_LIST_GRACE - MSEC);
	assert_int_equal(lists_in_kernel(), others + 2);
	pass_time(2 * MSEC);
	assert_int_equal(lists_in_kernel(), others);
}

static void test_full_output_lists_refuse_only_new_outputs(void **state)
{
	static uint16_t keys[OUTPUT_LISTS_MAX];
	struct output_lists *lists = programs.flows->lists;
	size_t count = 0;

	pass_time(2 * OUTPUT_LIST_GRACE);
	rig.flow.outputs = 3;
	install();
	while (output_lists_intern(lists, (struct output[]){{count, 0}, {NO_LINK, 0}}, 2, false,
				   &keys[count]))
		count++;
	rig.flow.outputs = 4;
	assert_false(programs_queue_flow(rig.flow));
	pass_time(2 * OUTPUT_LIST_GRACE);
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2) | PORT(3));
	rig.flow.outputs = 2;
	programs_queue_flow(rig.flow);
	flows_flush(programs.flows);
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2));
	while (count)
		output_lists_release(lists, keys[--count]);
	pass_time(4 * OUTPUT_LIST_GRACE);
	rig.flow.outputs = 4;
	install();
	send_datagram(0);
	assert_copies(PORT(1) | PORT(2) | PORT(3) | PORT(4));
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		rig_test(test_copy_has_new_mac_ttl_and_checksum),
		rig_test(test_checksum_is_right_around_the_carry),
		rig_test(test_each_open_output_gets_one_copy),
		rig_test(test_gate_opens_at_its_deadline),
		rig_test(test_ungated_output_bypasses_the_gate),
		rig_test(test_group_drs_deadline_governs_its_flows),
		rig_test(test_256_outputs_get_one_copy_each),
		rig_test(test_source_flow_comes_before_group_flow),
		rig_test(test_rpf_check_refuses_other_links),
		rig_test(test_ttl_below_two_is_not_forwarded),
		rig_test(test_flow_without_outputs_is_counted),
		rig_test(test_bad_headers_are_counted_and_not_forwarded),
		rig_test(test_unroutable_sources_are_not_forwarded),
		rig_test(test_unicast_and_link_local_groups_pass_unchanged),
		rig_test(test_group_sent_to_a_unicast_mac_is_forwarded_only_if_it_is_ours),
		rig_test(test_routers_own_socket_gets_the_packet_unchanged),
		rig_test(test_socket_that_opens_later_gets_the_flow),
		rig_test(test_socket_on_a_lan_gets_another_routers_copy),
		rig_test(test_fragments_are_forwarded_as_they_are),
		rig_test(test_routers_own_socket_gets_all_fragments),
		rig_test(test_update_keeps_the_statistics),
		rig_test(test_output_list_goes_a_moment_after_its_last_user),
		rig_test(test_full_output_lists_refuse_only_new_outputs),
		rig_test(test_full_table_refuses_only_new_flows),
	};

	return rig_run_tests(DATA_PLANE_FORWARD, tests, ARRAY_SIZE(tests));
}
