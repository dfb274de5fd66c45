/* The flow cache: it serves a flow from its second packet on, and nobody can tell. */
#include <bpf/bpf.h>
#include <unistd.h>

#include "bpf/rig.h"
#include "datapath/flows/cache.h"

static struct flow_key key(void)
{
	return (struct flow_key){rig.flow.source, rig.flow.group};
}

/* As bpftool shows it. */
static uint64_t pinned_packets(void)
{
	struct flow_key flow_key = key();
	struct flow_entry flow;

	assert_int_equal(
		bpf_map_lookup_elem(bpf_map__fd(programs.bpf->maps.flows), &flow_key, &flow), 0);
	return flow.packets;
}

static void send_and_expect(unsigned ports)
{
	send_datagram(0);
	assert_copies(ports);
}

/* Installs the flow, and sees the cache serve a packet. */
static void warm_up(void)
{
	install();
	send_and_expect(PORT(1));

	uint64_t before = pinned_packets();

	send_and_expect(PORT(1));
	assert_int_equal(pinned_packets(), before);
}

static size_t packet_size(void)
{
	return frame_of_datagram(rig.datagram).length - ETHERNET_HEADER_SIZE;
}

static void test_served_packets_are_counted_and_written_back(void **state)
{
	warm_up();
	usleep(30000); /* past a jiffy */

	nsec_t before = stats().last_packet;

	send_and_expect(PORT(1));
	assert_int_equal(stats().packets, 3);
	assert_int_equal(stats().bytes, 3 * packet_size());
	assert_in_range(stats().last_packet, before + 10 * MSEC, monotonic_time());
	for (int turn = 0; turn < 2; turn++) {
		cache_audit(programs.flows->datapath->cache);
		assert_int_equal(pinned_packets(), 3);
	}
}

static void test_count_passes_the_width_of_a_line(void **state)
{
	const uint32_t count = UINT16_MAX + 100;
	const struct pimlatch_bpf *bpf = programs.bpf;

	install();
	for (uint32_t i = 0; i < count; i++) {
		struct frame frame = frame_of_datagram(rig.datagram);

		frame_run(bpf->progs.pimlatch_tc, rig.ports[0], &frame, 1);
	}
	assert_int_equal(stats().packets, count);
	assert_int_equal(stats().bytes, count * packet_size());
}

static void test_flows_that_are_not_served_count_bytes(void **state)
{
	for (int turn = 0; turn < 2; turn++, rig.flow.source = ADDR_NONE) {
		for (rig.flow.outputs = 0; rig.flow.outputs <= 2; rig.flow.outputs++) {
			install();
			send_and_expect(PORT(rig.flow.outputs + 1) - 2);
		}
		assert_int_equal(stats().bytes, 3 * packet_size());
		datapath_delete_flow(programs.flows->datapath, &rig.flow.source, &rig.flow.group);
	}
}

static void test_changes_hold_from_the_next_packet_on(void **state)
{
	warm_up();
	close_gate(1);
	send_and_expect(0);
	programs.gates[1].closed_until = 0;

	warm_up();
	rig.flow.outputs = 2;
	install();
	send_and_expect(PORT(1) | PORT(2));
	rig.flow.outputs = 1;

	warm_up();
	rig.flow.input = 2;
	install();
	send_and_expect(0);
	rig.flow.input = 0;

	warm_up();
	rig.flow.registers = true;
	install();
	send_and_expect(PORT(1));
	assert_event(DATA_REGISTER, 0);
	rig.flow.registers = false;

	warm_up();
	datapath_delete_flow(programs.flows->datapath, &rig.flow.source, &rig.flow.group);
	flows_flush(programs.flows);
	send_and_expect(0);
}

static void test_line_ends_at_the_next_audit_if_its_flow_has_vanished(void **state)
{
	struct flow_key flow_key = key();

	warm_up();
	assert_false(bpf_map_delete_elem(bpf_map__fd(programs.bpf->maps.flows), &flow_key));
	cache_audit(programs.flows->datapath->cache);
	send_and_expect(0);
}

static void test_served_flow_still_checks_each_packet(void **state)
{
	const struct datagram usual = rig.datagram;

	warm_up();
	send_datagram(2);
	assert_copies(0);

	warm_up();
	rig.datagram.from = link_mac(0);
	send_and_expect(0);
	rig.datagram = usual;

	warm_up();
	rig.datagram.ttl = 1;
	send_and_expect(0);
	rig.datagram = usual;

	warm_up();
	rig.datagram.size = 1500;
	rig.datagram.may_fragment = false;
	send_and_expect(0);
	assert_int_equal(stats().wrong_input + stats().ttl_expired + stats().too_big, 3);
}

static void test_socket_that_opens_gets_a_served_flow(void **state)
{
	warm_up();

	int fd = open_listener(0);

	usleep(50000); /* for 10 ms and a jiffy, the line remembers that there was none */
	for (int i = 0; i < 2; i++) {
		send_and_expect(PORT(1));
		assert_int_equal(arrived_at(STACK), 1);
	}
	close(fd);
}

static void use_group(uint32_t number)
{
	rig.flow.group.words[3] = rig.datagram.destination.words[3] = be32(0xe8000000 + number);
}

static void find_groups_of_one_bucket(uint32_t *numbers, size_t count)
{
	for (uint32_t number = 0, found = 0; found < count; number++) {
		use_group(number);

		struct flow_key flow_key = key();

		if (!cache_bucket(&flow_key, programs.bpf->rodata->cache_bucket_count))
			numbers[found++] = number;
	}
}

static void test_flows_in_one_bucket_are_told_apart(void **state)
{
	uint32_t numbers[4];

	find_groups_of_one_bucket(numbers, ARRAY_SIZE(numbers));
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		use_group(numbers[i]);
		warm_up();
	}
	use_group(numbers[1]);
	datapath_delete_flow(programs.flows->datapath, &rig.flow.source, &rig.flow.group);
	flows_flush(programs.flows);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		use_group(numbers[i]);
		send_and_expect(i == 1 ? 0 : PORT(1));
		if (i != 1)
			assert_int_equal(stats().bytes, 3 * packet_size());
	}
}

static void test_full_bucket_keeps_its_flows_and_the_next_is_forwarded(void **state)
{
	const uint64_t *refused = &programs.router.counters[COUNT_FLOW_NOT_CACHED],
		       before = *refused;
	uint32_t numbers[CACHE_CHAIN_MAX + 1];

	find_groups_of_one_bucket(numbers, ARRAY_SIZE(numbers));
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		use_group(numbers[i]);
		install();
	}
	assert_int_equal(*refused, before + 1);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		use_group(numbers[i]);
		send_and_expect(PORT(1));
		assert_int_equal(stats().bytes, i < CACHE_CHAIN_MAX ? packet_size() : 0);
	}
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		rig_test(test_served_packets_are_counted_and_written_back),
		rig_test(test_count_passes_the_width_of_a_line),
		rig_test(test_flows_that_are_not_served_count_bytes),
		rig_test(test_changes_hold_from_the_next_packet_on),
		rig_test(test_line_ends_at_the_next_audit_if_its_flow_has_vanished),
		rig_test(test_served_flow_still_checks_each_packet),
		rig_test(test_socket_that_opens_gets_a_served_flow),
		rig_test(test_flows_in_one_bucket_are_told_apart),
		rig_test(test_full_bucket_keeps_its_flows_and_the_next_is_forwarded),
	};

	return rig_run_tests(DATA_PLANE_FORWARD, tests, ARRAY_SIZE(tests));
}
