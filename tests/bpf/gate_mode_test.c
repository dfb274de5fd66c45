/* Gate mode, where the kernel routes and the programs only gate what leaves. */
#include <bpf/bpf.h>
#include <linux/pkt_cls.h>

#include "bpf/rig.h"

/* Whether rig.datagram may leave by port 1, having come in on this interface. */
static bool may_leave(uint32_t came_in_on)
{
	struct frame frame = routed_frame(1);
	struct __sk_buff skb = {.ifindex = rig.ports[1], .ingress_ifindex = came_in_on};

	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame.bytes, .data_size_in = frame.length,
		    .ctx_in = &skb, .ctx_size_in = sizeof(skb));

	assert_int_equal(
		bpf_prog_test_run_opts(bpf_program__fd(programs.bpf->progs.pimlatch_egress), &run),
		0);
	return run.retval != TC_ACT_SHOT;
}

static void test_closed_gate_drops_routed_multicast(void **state)
{
	assert_true(may_leave(rig.ports[0]));
	close_gate(1);
	assert_false(may_leave(rig.ports[0]));
	assert_int_equal(counted(KERNEL_DROP_GATE_CLOSED), 1);
}

static void test_closed_gate_lets_everything_else_through(void **state)
{
	close_gate(1);
	assert_true(may_leave(0));
	rig.datagram.destination = test_address(rig.family, "224.0.0.251", "ff02::fb");
	assert_true(may_leave(rig.ports[0]));
	rig.datagram.destination = test_address(rig.family, "198.51.100.7", "2001:db8:2::7");
	assert_true(may_leave(rig.ports[0]));
}

static void test_uplink_has_no_gate(void **state)
{
	close_gate(1);
	programs.gates[1].flags = 0;
	assert_true(may_leave(rig.ports[0]));
}

static void test_all_multicast_reaches_the_kernels_routing(void **state)
{
	install();
	for (int port = 0; port <= 1; port++) {
		send_datagram(port);
		assert_int_equal(rig.arrival_count, 1);
		assert_frame(arrival_at(STACK, 0), frame_of_datagram(rig.datagram));
		assert_int_equal(rig.event_count, 0);
	}
}

static void test_gate_with_no_agent_yields_to_another_forwarder(void **state)
{
	programs.gates[1].lease_until = 0;
	send_other_copy(1);
	send_other_copy(1); /* so far, it may be a host's own traffic */
	assert_true(may_leave(rig.ports[0]));
	send_other_copy(1);
	assert_int_equal(counted(KERNEL_YIELDED), 1);
	assert_true(programs.gates[1].yield_until > 0);
}

static void test_flow_watch_opens_the_gate_for_one_flow(void **state)
{
	close_gate(1);
	programs.gates[1].place = 1;
	programs.gates[1].flow_watch_ns = 1;
	send_other_copy(1);
	for (int packet = 1; packet <= 4; packet++)
		assert_int_equal(may_leave(rig.ports[0]), packet >= 3);
	rig.datagram.source.words[3] ^= be32(1);
	assert_false(may_leave(rig.ports[0]));
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		rig_test(test_closed_gate_drops_routed_multicast),
		rig_test(test_closed_gate_lets_everything_else_through),
		rig_test(test_uplink_has_no_gate),
		rig_test(test_all_multicast_reaches_the_kernels_routing),
		rig_test(test_gate_with_no_agent_yields_to_another_forwarder),
		rig_test(test_flow_watch_opens_the_gate_for_one_flow),
	};

	return rig_run_tests(DATA_PLANE_GATE, tests, ARRAY_SIZE(tests));
}
