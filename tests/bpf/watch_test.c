/* Other routers' copies: events for the agent, a kernel with no agent, and flow watch. */
#include <bpf/bpf.h>

#include "bpf/rig.h"

/* Long enough that no stall of a test machine looks like a silent DR. */
#define PATIENCE (400 * MSEC)

static void age_watch(struct watch *watch, nsec_t span)
{
	nsec_t *times[] = {&watch->last_own, &watch->own_run_start, &watch->last_other,
			   &watch->overlap_start};

	for (size_t i = 0; i < ARRAY_SIZE(times); i++)
		*times[i] -= earlier(*times[i], span);
}

/* Moves the times of the flow and of its watches back, as if this long had passed. */
static void pass_time(nsec_t span)
{
	int flows = bpf_map__fd(programs.bpf->maps.flows);
	int watches = bpf_map__fd(programs.bpf->maps.watches);
	struct flow_key name = {rig.flow.source, rig.flow.group};
	struct flow_entry flow;
	struct watch watch;

	assert_int_equal(bpf_map_lookup_elem(flows, &name, &flow), 0);
	flow.last_packet -= earlier(flow.last_packet, span);
	age_watch(&flow.watch, span);
	assert_int_equal(bpf_map_update_elem(flows, &name, &flow, BPF_EXIST), 0);
	for (uint32_t slot = 1; slot < RIG_PORTS; slot++) {
		struct watch_key key = {{rig.datagram.source, rig.datagram.destination}, slot};

		if (bpf_map_lookup_elem(watches, &key, &watch))
			continue;
		age_watch(&watch, span);
		assert_int_equal(bpf_map_update_elem(watches, &key, &watch, BPF_EXIST), 0);
	}
}

static struct watch_view order_on(uint32_t slot, enum watch_order order, nsec_t quiet_until)
{
	struct watch_view view;

	host_watch(&programs.links[slot],
		   &(struct flow_name){rig.datagram.source, rig.datagram.destination}, order,
		   quiet_until, &view);
	return view;
}

static struct watch_view look(void)
{
	return order_on(1, WATCH_READ, 0);
}

/* Sends our own feed's packets, and returns how many of them went out on the LAN. */
static size_t feed(int packets)
{
	size_t copies = 0;

	while (packets--) {
		send_datagram(0);
		copies += arrived_at(1);
	}
	return copies;
}

static size_t others_send(int packets)
{
	size_t events = 0;

	while (packets--) {
		send_other_copy(1);
		events += rig.event_count;
	}
	return events;
}

static void test_unknown_flow_is_reported_once_a_second(void **state)
{
	send_datagram(2);
	assert_event(DATA_NEW_SOURCE, 2);
	assert_frame(arrival_at(STACK, 0), frame_of_datagram(rig.datagram));
	send_datagram(2);
	assert_int_equal(rig.event_count, 0);
	send_datagram(0);
	assert_event(DATA_NEW_SOURCE, 0);
	reset_throttles();
	send_datagram(2);
	assert_event(DATA_NEW_SOURCE, 2);
	assert_int_equal(counted(KERNEL_DROP_NO_FLOW), 4);
}

/* Sends an unknown flow's packet, as if another's report had taken its place that long ago. */
static void send_behind_report(nsec_t age)
{
	int throttles = bpf_map__fd(programs.bpf->maps.throttles);
	struct {
		uint32_t tag, sent;
	} report = {0};
	uint32_t index = -1;

	while (!report.sent) {
		index++;
		assert_false(bpf_map_lookup_elem(throttles, &index, &report));
	}
	report.tag++;
	report.sent = TICKS(monotonic_time() - age);
	assert_false(bpf_map_update_elem(throttles, &index, &report, BPF_ANY));
	send_datagram(2);
}

static void test_first_packet_that_meets_another_in_the_table_is_counted(void **state)
{
	send_datagram(2);
	/* Only a stall of the machine lets the other report grow old meanwhile. */
	for (int tries = 0; rig.event_count && tries < 20; tries++)
		send_behind_report(0);
	assert_int_equal(counted(KERNEL_FIRST_PACKETS_COLLIDED), 1);
	send_behind_report(SEC_NS);
	assert_event(DATA_NEW_SOURCE, 2);
	send_datagram(2);
	assert_int_equal(counted(KERNEL_FIRST_PACKETS_COLLIDED), 1);
}

static void test_flood_of_unknown_flows_is_rate_limited(void **state)
{
	struct rate *rate = &programs.bpf->bss->rates[RATE_FLOW];
	uint32_t slot = 3;
	size_t events = 0;

	*rate = (struct rate){.interval = 60 * SEC_NS, .burst = 250 * SEC_NS};
	for (uint32_t i = 0; i < 20; i++) {
		rig.datagram.destination.words[3] ^= be32(i + 1) ^ be32(i);
		send_datagram(slot);
		events += rig.event_count;
	}
	*rate = (struct rate){0};
	bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.rate_states), &slot,
			    (nsec_t[RATE_CLASS_COUNT]){0}, BPF_ANY);
	assert_int_equal(events, 5);
	assert_int_equal(counted(KERNEL_FLOW_EVENT_RATE_LIMITED), 15);
}

static void test_copy_on_an_open_output_asks_for_an_assert(void **state)
{
	rig.flow.outputs = 40;
	install();
	for (int port = 1; port <= 4; port += 3) {
		send_other_copy(port);
		assert_event(DATA_WRONG_INPUT, port);
		send_other_copy(port);
		assert_int_equal(rig.event_count, 0);
		assert_copies(0);
	}
}

static void test_backup_hears_nothing_of_the_drs_copies(void **state)
{
	rig.flow.rp = rig.flow.source;
	install();
	close_gate(1);
	assert_int_equal(others_send(5), 0);
	rig.flow.ungated = true;
	install();
	send_other_copy(1);
	assert_event(DATA_WRONG_INPUT, 1);
}

static void test_source_tree_arriving_is_reported_only_outside_ssm(void **state)
{
	install();
	send_datagram(2);
	assert_int_equal(rig.event_count, 0);
	rig.flow.rp = rig.flow.source;
	install();
	send_datagram(2);
	assert_event(DATA_WRONG_INPUT, 2);
}

static void test_flow_with_no_input_drops_quietly(void **state)
{
	rig.flow.input = -1;
	rig.flow.rp = rig.flow.source;
	install();
	assert_int_equal(feed(1) + rig.event_count, 0);
	assert_int_equal(counted(KERNEL_DROP_WRONG_INPUT), 1);
}

static void test_own_reflected_copy_is_ignored(void **state)
{
	install();
	programs.gates[1].lease_until = 0;
	send_frame(1, routed_frame(1));
	assert_int_equal(rig.event_count, 0);
	assert_int_equal(feed(1), 1);
}

static void test_only_a_kernel_with_no_agent_yields(void **state)
{
	struct gate *gate = &programs.gates[1];

	install();
	others_send(1);
	assert_int_equal(feed(1), 1);
	gate->lease_until = 0;
	assert_int_equal(feed(1), 1);

	nsec_t before = monotonic_time();

	others_send(1);
	assert_in_range(gate->yield_until, before + 100 * MSEC, monotonic_time() + SEC_NS);
	gate->yield_until = NEVER;
	assert_int_equal(feed(1), 0);
	others_send(1);
	assert_true(gate->yield_until < NEVER); /* each copy renews it */
	gate->yield_until = before;
	assert_int_equal(feed(1), 1);
}

static void test_kernel_with_no_agent_does_not_yield_to_a_host(void **state)
{
	rig.flow.source = ADDR_NONE;
	install();
	programs.gates[1].lease_until = 0;
	others_send(3);
	assert_int_equal(counted(KERNEL_YIELDED), 0);
	feed(1);
	others_send(1);
	assert_int_equal(counted(KERNEL_YIELDED), 1);
}

static void be_backup(void)
{
	install();
	close_gate(1);
	programs.gates[1].place = 1;
	programs.gates[1].flow_watch_ns = PATIENCE;
}

/* The DR answers one packet, and then no more for just over the patience. */
static void dr_falls_silent(void)
{
	feed(1);
	others_send(1);
	assert_int_equal(feed(1), 0);
	pass_time(PATIENCE / 2);
	assert_int_equal(feed(1), 0);
	pass_time(PATIENCE / 2);
}

static void test_backup_covers_until_any_other_copy(void **state)
{
	be_backup();
	dr_falls_silent();
	send_datagram(0);
	assert_copies(PORT(1));
	assert_int_equal(feed(4), 4);
	assert_int_equal(others_send(1), 0);
	assert_int_equal(feed(4), 0);
	assert_int_equal(stats().covered, 5);
	assert_int_equal(counted(KERNEL_WATCH_COVERED), 5);
	assert_int_equal(counted(KERNEL_WATCH_DUPLICATES), 0);
}

static void test_backup_waits_for_the_time_however_many_packets(void **state)
{
	be_backup();
	others_send(1);
	assert_int_equal(feed(10), 0);
}

static void test_slow_flow_is_covered_from_its_third_packet(void **state)
{
	be_backup();
	feed(1);
	others_send(1);
	for (int packet = 1; packet <= 4; packet++) {
		pass_time(5 * PATIENCE);
		assert_int_equal(feed(1), packet >= 3);
	}
}

static void test_watch_is_not_armed_before_the_drs_copy_is_seen(void **state)
{
	be_backup();
	programs.gates[1].flow_watch_ns = 1;
	assert_int_equal(feed(10), 0);
	others_send(1);
	assert_int_equal(feed(10), 8);
}

static void test_router_that_is_not_eligible_does_not_cover(void **state)
{
	be_backup();
	programs.gates[1].place = 0;
	dr_falls_silent();
	assert_int_equal(feed(5), 0);
}

static void test_bursts_are_not_covered_whichever_copy_comes_first(void **state)
{
	be_backup();
	others_send(5);
	for (int burst = 0; burst < 6; burst++) {
		if (burst % 2)
			others_send(5);
		assert_int_equal(feed(5), 0);
		if (burst % 2 == 0)
			others_send(5);
		pass_time(5 * PATIENCE);
	}
}

static void test_lagging_dr_shows_its_lag_and_the_duplicates(void **state)
{
	be_backup();
	others_send(1);
	pass_time(10 * PATIENCE);
	assert_int_equal(feed(3), 0);
	pass_time(PATIENCE);
	assert_int_equal(feed(2), 2);
	others_send(5);
	assert_in_range(stats().dr_lag, PATIENCE, 2 * PATIENCE);
	assert_int_equal(counted(KERNEL_WATCH_DUPLICATES), 2);
}

static void test_former_dr_starts_its_watch_afresh(void **state)
{
	be_backup();
	dr_falls_silent();
	assert_int_equal(feed(1), 1);
	programs.gates[1].closed_until = 0;
	assert_int_equal(feed(1), 1);
	close_gate(1);
	assert_int_equal(feed(3), 0);
}

static void test_dr_with_a_silent_feed_learns_that_it_is_covered(void **state)
{
	install();
	programs.gates[1].flow_watch_ns = PATIENCE;
	feed(1);
	assert_int_equal(others_send(3), 0);
	pass_time(PATIENCE);
	send_other_copy(1);
	assert_event(DATA_WATCH, 1);
	assert_true(look().starved && !look().overlaps && !look().missing);
	assert_memory_equal(look().other_mac, link_mac(TEST_LINKS).bytes, 6);
	reset_throttles();
	/* The backup's last copies cross our first, which a stall may have delayed. */
	for (int i = 0; i < 2; i++) {
		pass_time(PATIENCE / 2);
		feed(1);
		assert_false(look().starved);
		assert_int_equal(others_send(1), 0);
	}
}

static void test_held_watch_waits_afresh_once_released(void **state)
{
	be_backup();
	programs.gates[1].holds_watches = true;
	dr_falls_silent();
	assert_int_equal(feed(4), 0);
	programs.gates[1].holds_watches = false;
	assert_int_equal(feed(4), 0);
	pass_time(PATIENCE);
	assert_int_equal(feed(1), 1);
}

static void test_held_watch_goes_on_covering_until_another_copy(void **state)
{
	be_backup();
	dr_falls_silent();
	assert_int_equal(feed(1), 1);
	programs.gates[1].holds_watches = true;
	assert_int_equal(feed(4), 4);
	others_send(1);
	assert_int_equal(feed(4), 0);
}

static void test_held_watch_is_not_starved(void **state)
{
	be_backup();
	feed(1);
	programs.gates[1].holds_watches = true;
	assert_int_equal(others_send(3), 0);
	pass_time(PATIENCE);
	assert_int_equal(others_send(1), 0);
	programs.gates[1].holds_watches = false;
	assert_int_equal(others_send(1), 0);
	pass_time(PATIENCE);
	assert_int_equal(others_send(1), 1);
}

static void test_lasting_overlap_is_reported_until_it_ends(void **state)
{
	install();
	programs.gates[1].flow_watch_ns = PATIENCE;
	others_send(1);
	for (int i = 0; i < 2; i++) {
		feed(1);
		assert_int_equal(others_send(1), 0);
	}
	pass_time(PATIENCE / 2);
	feed(1);
	send_other_copy(1);
	assert_event(DATA_WATCH, 1);
	assert_true(look().overlaps && !look().starved);
	pass_time(PATIENCE / 2);
	feed(1);
	assert_false(look().overlaps);
}

static void test_second_in_line_waits_twice_as_long(void **state)
{
	be_backup();
	programs.gates[1].place = 2;
	dr_falls_silent();
	assert_int_equal(feed(3), 0);
	pass_time(PATIENCE);
	assert_int_equal(feed(1), 1);
}

static void test_second_in_line_may_wait_longer_than_32_bits(void **state)
{
	be_backup();
	programs.gates[1].place = 2;
	programs.gates[1].flow_watch_ns = 3 * SEC_NS;
	dr_falls_silent();
	pass_time(3 * SEC_NS);
	assert_int_equal(feed(3), 0);
	pass_time(3 * SEC_NS);
	assert_int_equal(feed(1), 1);
}

static void test_flow_never_seen_is_reported_and_covered_by_order(void **state)
{
	be_backup();
	assert_int_equal(feed(3) + rig.event_count, 0);
	assert_false(look().missing);
	pass_time(PATIENCE);
	assert_int_equal(feed(1), 0);
	assert_event(DATA_WATCH, 1);
	assert_true(look().missing && !look().armed && !look().last_other);
	assert_true(order_on(1, WATCH_ARM, 0).armed);
	assert_int_equal(feed(2), 2);
	assert_false(order_on(1, WATCH_DISARM, 0).missing);
	assert_int_equal(feed(3), 0);
	assert_false(look().missing);
	pass_time(PATIENCE);
	assert_int_equal(feed(1), 0);
	assert_true(look().missing);
}

static void test_quiet_watch_is_not_reported(void **state)
{
	be_backup();
	dr_falls_silent();
	order_on(1, WATCH_READ, NEVER);
	assert_int_equal(feed(1), 1);
	assert_int_equal(rig.event_count, 0);
	order_on(1, WATCH_READ, monotonic_time() - 1);
	feed(1);
	assert_event(DATA_WATCH, 1);
}

static void test_standby_output_is_closed_but_covered(void **state)
{
	rig.flow.outputs = 3;
	rig.flow.standby = true;
	install();
	for (int slot = 1; slot <= 3; slot++) {
		programs.gates[slot].place = 1;
		programs.gates[slot].flow_watch_ns = PATIENCE;
	}
	feed(2);
	assert_copies(0);
	send_other_copy(1);
	send_other_copy(3);
	assert_int_equal(rig.event_count, 0);
	for (int half = 0; half < 2; half++) {
		feed(2);
		assert_copies(0);
		pass_time(PATIENCE / 2);
	}
	feed(1);
	assert_copies(PORT(1) | PORT(3));
	assert_int_equal(rig.event_count, 3);
	assert_true(order_on(2, WATCH_READ, 0).missing);
	send_other_copy(1);
	feed(1);
	assert_copies(PORT(3));
}

static void test_source_of_a_shared_tree_is_covered(void **state)
{
	rig.flow.source = ADDR_NONE;
	be_backup();
	dr_falls_silent();
	assert_int_equal(feed(1), 1);
	rig.flow.source = rig.datagram.source;
	install();
	assert_int_equal(feed(1), 1);
}

/* The sender of send_other_copy() is the one neighbour. */
static void set_neighbor(bool is_below, bool is_group_dr)
{
	struct neighbor_table table = {.count = 1, .balance.count = is_group_dr};
	uint32_t slot = 1;

	table.slots[0].is_below = is_below;
	table.slots[0].heard = monotonic_time();
	table.slots[0].hello.has_tenure = true;
	memcpy(table.slots[0].mac, link_mac(TEST_LINKS).bytes, 6);
	assert_false(bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.neighbors), &slot, &table,
					 BPF_ANY));
}

static void test_of_two_that_cover_only_the_lower_stops(void **state)
{
	be_backup();
	dr_falls_silent();
	assert_int_equal(feed(1), 1);
	set_neighbor(true, false);
	others_send(2);
	assert_true(look().missing);
	assert_int_equal(feed(2), 2);
	set_neighbor(true, true);
	others_send(1);
	assert_int_equal(feed(1), 0);
	set_neighbor(false, false);
}

/* The other no longer knows us, and so stops at our copy. */
static void test_cover_without_an_agent_goes_on_beside_a_higher_router(void **state)
{
	be_backup();
	dr_falls_silent();
	assert_int_equal(feed(1), 1);
	programs.gates[1].lease_until = 1;
	set_neighbor(false, false);
	others_send(1);
	assert_int_equal(feed(1), 1);
}

static void test_cover_ends_if_the_lower_router_does_not_stop(void **state)
{
	be_backup();
	dr_falls_silent();
	feed(1);
	set_neighbor(true, false);
	for (int i = 0; i < 2; i++) {
		others_send(1);
		assert_int_equal(feed(1), 1);
	}
	pass_time(PATIENCE / 2);
	others_send(1);
	assert_int_equal(feed(1), 0);
	set_neighbor(false, false);
}

/* Past 256 bytes, with the kernel's header of 56, each flow would take 512. */
_Static_assert(sizeof(struct flow_key) + sizeof(struct flow_entry) <= 200, "a flow is too large");

static void test_forwarder_keeps_no_watch(void **state)
{
	struct flow_key name = {rig.flow.source, rig.flow.group};
	struct flow_entry flow;
	struct watch_key key;

	rig.flow.outputs = 2;
	install();
	programs.gates[1].flow_watch_ns = programs.gates[2].flow_watch_ns = PATIENCE;
	assert_int_equal(look().last_own, 0);
	assert_int_equal(feed(3), 3);
	assert_int_equal(look().last_own, stats().last_packet);
	assert_false(bpf_map_lookup_elem(bpf_map__fd(programs.bpf->maps.flows), &name, &flow));
	assert_int_equal(flow.watch.owner, 0);
	assert_true(bpf_map_get_next_key(bpf_map__fd(programs.bpf->maps.watches), NULL, &key));
}

static void test_copy_that_cannot_leave_is_no_sign_of_a_feed(void **state)
{
	rig.flow.outputs = 3;
	install();
	for (int slot = 1; slot <= 3; slot++)
		programs.gates[slot].flow_watch_ns = PATIENCE;
	close_gate(3);
	rig.datagram.ttl = 1;
	feed(1);
	for (int slot = 1; slot <= 3; slot++)
		assert_int_equal(order_on(slot, WATCH_READ, 0).last_own, 0);
	rig.datagram.ttl = 2;
	rig.datagram.size = 1400;
	rig.datagram.may_fragment = false;
	programs.gates[2].mtu = programs.gates[3].mtu = 1280;
	feed(1);
	for (int slot = 1; slot <= 3; slot++)
		assert_int_equal(order_on(slot, WATCH_READ, 0).last_own != 0, slot == 1);
	programs.gates[2].mtu = 1500;
	feed(1);
	assert_int_not_equal(order_on(2, WATCH_READ, 0).last_own, 0);
}

static void test_flow_with_no_input_is_starved(void **state)
{
	rig.flow.input = -1;
	install();
	programs.gates[1].flow_watch_ns = PATIENCE;
	assert_int_equal(others_send(3), 0);
	pass_time(PATIENCE);
	send_other_copy(1);
	assert_event(DATA_WATCH, 1);
	assert_true(look().starved && !look().last_own);
}

/* As a migration leaves it: the fields that its release lacked are zero. */
static void inherit_watch(const struct watch *watch)
{
	struct watch_key key = {{rig.flow.source, rig.flow.group}, 1};

	assert_false(
		bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.watches), &key, watch, BPF_ANY));
}

static void test_held_cover_of_an_earlier_release_goes_on(void **state)
{
	nsec_t now = monotonic_time();
	struct watch watch = {
		.last_own = now, .own_run_start = now - PATIENCE, .own_run = 3, .covered = 1};

	be_backup();
	programs.gates[1].holds_watches = true;
	inherit_watch(&watch);
	assert_int_equal(feed(3), 3);
}

static void test_watch_of_an_earlier_release_is_armed(void **state)
{
	struct watch watch = {.last_other = monotonic_time() - 2 * PATIENCE};

	be_backup();
	inherit_watch(&watch);
	feed(2);
	pass_time(PATIENCE);
	assert_int_equal(feed(1), 1);
}

static void test_watch_ends_with_its_link(void **state)
{
	be_backup();
	dr_falls_silent();
	flows_expire_watches(programs.flows, 2);
	assert_int_equal(feed(1), 1);
	flows_expire_watches(programs.flows, 1);
	assert_int_equal(feed(5), 0);
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		rig_test(test_unknown_flow_is_reported_once_a_second),
		rig_test(test_first_packet_that_meets_another_in_the_table_is_counted),
		rig_test(test_flood_of_unknown_flows_is_rate_limited),
		rig_test(test_copy_on_an_open_output_asks_for_an_assert),
		rig_test(test_backup_hears_nothing_of_the_drs_copies),
		rig_test(test_source_tree_arriving_is_reported_only_outside_ssm),
		rig_test(test_flow_with_no_input_drops_quietly),
		rig_test(test_own_reflected_copy_is_ignored),
		rig_test(test_only_a_kernel_with_no_agent_yields),
		rig_test(test_kernel_with_no_agent_does_not_yield_to_a_host),
		rig_test(test_backup_covers_until_any_other_copy),
		rig_test(test_backup_waits_for_the_time_however_many_packets),
		rig_test(test_slow_flow_is_covered_from_its_third_packet),
		rig_test(test_watch_is_not_armed_before_the_drs_copy_is_seen),
		rig_test(test_router_that_is_not_eligible_does_not_cover),
		rig_test(test_bursts_are_not_covered_whichever_copy_comes_first),
		rig_test(test_lagging_dr_shows_its_lag_and_the_duplicates),
		rig_test(test_former_dr_starts_its_watch_afresh),
		rig_test(test_dr_with_a_silent_feed_learns_that_it_is_covered),
		rig_test(test_held_watch_waits_afresh_once_released),
		rig_test(test_held_watch_goes_on_covering_until_another_copy),
		rig_test(test_held_watch_is_not_starved),
		rig_test(test_lasting_overlap_is_reported_until_it_ends),
		rig_test(test_second_in_line_waits_twice_as_long),
		rig_test(test_second_in_line_may_wait_longer_than_32_bits),
		rig_test(test_flow_never_seen_is_reported_and_covered_by_order),
		rig_test(test_quiet_watch_is_not_reported),
		rig_test(test_standby_output_is_closed_but_covered),
		rig_test(test_source_of_a_shared_tree_is_covered),
		rig_test(test_of_two_that_cover_only_the_lower_stops),
		rig_test(test_cover_without_an_agent_goes_on_beside_a_higher_router),
		rig_test(test_cover_ends_if_the_lower_router_does_not_stop),
		rig_test(test_forwarder_keeps_no_watch),
		rig_test(test_copy_that_cannot_leave_is_no_sign_of_a_feed),
		rig_test(test_flow_with_no_input_is_starved),
		rig_test(test_held_cover_of_an_earlier_release_goes_on),
		rig_test(test_watch_of_an_earlier_release_is_armed),
		rig_test(test_watch_ends_with_its_link),
	};

	return rig_run_tests(DATA_PLANE_FORWARD, tests, ARRAY_SIZE(tests));
}
