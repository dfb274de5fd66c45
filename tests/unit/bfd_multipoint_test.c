/* Multipoint BFD (RFC 8562 and RFC 9186): our head, and our tails of a head that the test plays. */
#include "support/bfd_lan.h"

#define TIMERS "bfd: {interval: 10ms, multiplier: 3}"

static const struct bfd_fields head_up = {
	.state = BFD_UP,
	.flags = BFD_MULTIPOINT | BFD_DEMAND,
	.multiplier = 5,
	.my_discriminator = PEER_DISCRIMINATOR,
	.desired_tx = 7 * MSEC,
};

static struct vnet_match heartbeats(const struct bfd_lan *lan, nsec_t since)
{
	return lan_match(lan, 1, VNET_BFD, since);
}

static uint32_t announced(const struct bfd_lan *lan, unsigned host)
{
	return sent_hello(vnet_last(lan->net, lan_match(lan, host, VNET_HELLO, 0)))
		.summary.discriminator;
}

/* Router 1 is DR, and router 2 its backup. */
static struct bfd_lan *start_pair(void **state, const char *settings)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 1, settings);
	vnet_run(lan->net, 5 * SEC_NS);
	lan_configure(lan, 2, "priority: 50, " TIMERS);
	vnet_run(lan->net, 5 * SEC_NS);
	assert_int_equal(election_role(lan_link(lan, 1)), ROLE_DR);
	assert_int_equal(lan_session(lan, 2, "tail", 1).state, BFD_UP);
	return lan;
}

/* The peer is DR and an Up head, and router 1 its backup. */
static struct bfd_lan *start_tail(void **state)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 1, TIMERS);
	lan->hello.summary.discriminator = PEER_DISCRIMINATOR;
	peer_hello(lan);
	peer_repeat(lan, head_up, head_up.desired_tx);
	lan_run_closed(lan, 1, 4 * SEC_NS);
	assert_int_equal(lan_session(lan, 1, "tail", PEER_HOST).state, BFD_UP);
	return lan;
}

static void head_packets_have_the_multipoint_form(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);
	const struct vnet_sent *sent = vnet_last(lan->net, heartbeats(lan, 0));
	struct addr group = addr_all_pim_routers(lan->family), source = lan_address(lan, 1);
	const uint8_t *control = sent->packet.payload + UDP_HEADER_SIZE;

	assert_memory_equal(&sent->packet.source, &source, sizeof(source));
	assert_memory_equal(&sent->packet.destination, &group, sizeof(group));
	assert_int_equal(sent->packet.ttl, 255);
	assert_in_range(load16(sent->packet.payload), 49152, 65535);
	assert_int_equal(load32(control), 0x20c30318);
	assert_int_equal(load32(control + 4), announced(lan, 1));
	assert_int_equal(load32(control + 12), 10000);
	assert_int_equal(load32(control + 8) | load32(control + 16) | load32(control + 20), 0);
}

static void head_starts_with_a_down_period(void **state)
{
	struct bfd_lan *lan = *state;
	const struct vnet_sent *sent = NULL;

	lan_configure(lan, 1, TIMERS);
	vnet_run(lan->net, 5 * SEC_NS);

	nsec_t up = vnet_next(lan->net, heartbeats(lan, 0), NULL)->time + 30 * MSEC;

	while ((sent = vnet_next(lan->net, heartbeats(lan, 0), sent))) {
		assert_int_equal(sent_fields(sent).state, sent->time < up ? BFD_DOWN : BFD_UP);
		assert_int_equal(sent_fields(sent).my_discriminator, announced(lan, 1));
	}
	assert_int_equal(lan_session(lan, 1, "head", 0).since, up);
}

static void only_the_dr_and_the_backup_are_heads_by_default(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);

	lan_configure(lan, 3, "priority: 1");
	vnet_run(lan->net, 5 * SEC_NS);
	assert_int_not_equal(announced(lan, 2), 0);
	assert_int_equal(announced(lan, 3), 0);
	lan_configure(lan, 3, "priority: 1, bfd: {head: all}");
	lan_configure(lan, 1, "bfd: {head: none}");
	vnet_run(lan->net, SEC_NS);
	assert_int_equal(lan_session(lan, 2, "tail", 3).state, BFD_UP);
	assert_int_equal(announced(lan, 1), 0);
}

static void head_withdraws_the_option_and_then_says_admin_down(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);
	nsec_t since = vnet_now(lan->net);

	lan_configure(lan, 1, "bfd: off");
	lan_run_closed(lan, 2, 10 * SEC_NS);

	const struct vnet_sent *hello =
		vnet_next(lan->net, lan_match(lan, 1, VNET_HELLO, since), NULL);
	const struct vnet_sent *first = vnet_next(lan->net, heartbeats(lan, since), NULL);
	const struct vnet_sent *last = vnet_last(lan->net, heartbeats(lan, since));

	assert_int_equal(sent_hello(hello).summary.discriminator, 0);
	assert_true(hello < first);
	assert_int_equal(sent_fields(first).state, BFD_ADMIN_DOWN);
	assert_int_equal(sent_fields(last).state, BFD_ADMIN_DOWN);
	assert_in_range(last->time - since, 20 * MSEC, 30 * MSEC);
	assert_int_equal(lan_link(lan, 2)->router->counters[COUNT_BFD_FAILURES], 0);
}

static void head_polls_at_the_old_pace_before_it_slows_down(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);
	nsec_t since = vnet_now(lan->net);

	lan_configure(lan, 1, "bfd: {interval: 200ms}");
	lan_run_closed(lan, 2, 29 * MSEC);

	struct bfd_fields polling = sent_fields(vnet_last(lan->net, heartbeats(lan, since)));

	assert_true(vnet_count(lan->net, heartbeats(lan, since)) >= 3);
	assert_true(polling.flags & BFD_POLL);
	assert_int_equal(polling.desired_tx, 200 * MSEC);
	lan_run_closed(lan, 2, 5 * SEC_NS);
	assert_false(sent_fields(vnet_last(lan->net, heartbeats(lan, since))).flags & BFD_POLL);
	lan_expect_gaps(lan, heartbeats(lan, since + 30 * MSEC), 150 * MSEC, 200 * MSEC);
	assert_int_equal(lan_session(lan, 2, "tail", 1).detection_time, 600 * MSEC);
}

static void changing_timers_causes_no_false_failure(void **state)
{
	static const char *const timers[] = {
		"bfd: {interval: 1s}",
		"bfd: {interval: 2ms, multiplier: 1}",
		"bfd: {interval: 300ms, multiplier: 1}",
		"bfd: {interval: 5ms, multiplier: 50}",
		TIMERS,
	};
	struct bfd_lan *lan = start_pair(state, TIMERS);
	uint32_t discriminator = announced(lan, 1);

	for (size_t i = 0; i < 4 * ARRAY_SIZE(timers); i++) {
		lan_configure(lan, 1, timers[i % ARRAY_SIZE(timers)]);
		lan_run_closed(lan, 2, i % 2 ? MSEC : 1100 * MSEC);
	}
	assert_int_equal(announced(lan, 1), discriminator);
	assert_int_equal(lan_session(lan, 2, "tail", 1).flaps, 0);
}

static void head_keeps_its_session_when_the_role_changes(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);
	struct bfd_view before = lan_session(lan, 2, "head", 0);

	vnet_power_off(lan->ports[1]->router);
	vnet_run(lan->net, 3 * SEC_NS);
	assert_int_equal(election_role(lan_link(lan, 2)), ROLE_DR);
	assert_int_equal(announced(lan, 2), before.local_discriminator);
	assert_int_equal(lan_session(lan, 2, "head", 0).since, before.since);
}

static void heartbeats_renew_a_lease_of_one_detection_time(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);
	const struct gate *gate = vnet_gate(lan->ports[1], lan->family);

	assert_int_equal(gate->lease_until,
			 vnet_last(lan->net, heartbeats(lan, 0))->time + 30 * MSEC);
	lan_configure(lan, 1, "bfd: off");
	for (int i = 0; i < 500; i++) {
		vnet_run(lan->net, 10 * MSEC);
		assert_true(gate->lease_until > vnet_now(lan->net));
	}
}

static void expect_lease_to_end_as_the_backup_takes_over(struct bfd_lan *lan)
{
	nsec_t end = vnet_gate(lan->ports[1], lan->family)->lease_until;

	assert_in_range(vnet_gate(lan->ports[2], lan->family)->closed_until, end, end + MSEC / 10);
}

static void lease_ends_with_the_holdtime_if_that_comes_first(void **state)
{
	struct bfd_lan *lan =
		start_pair(state, "holdtime: 2s, bfd: {interval: 2500ms, multiplier: 2}");
	uint64_t lapses = lan_link(lan, 1)->router->counters[COUNT_LEASE_LAPSED];

	for (int i = 0; i < 100; i++) {
		lan_run_closed(lan, 2, 97 * MSEC);
		expect_lease_to_end_as_the_backup_takes_over(lan);
	}
	assert_int_equal(lan_link(lan, 1)->router->counters[COUNT_LEASE_LAPSED], lapses);
	vnet_stop(lan->ports[1]->router, STOP_UPGRADE);
	vnet_run(lan->net, MSEC);
	expect_lease_to_end_as_the_backup_takes_over(lan);
}

static void lease_follows_new_timers_as_soon_as_the_tails_do(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);

	lan_configure(lan, 1, "bfd: {interval: 200ms}");
	vnet_run(lan->net, MSEC);
	expect_lease_to_end_as_the_backup_takes_over(lan);
}

static void restart_within_the_lease_goes_unnoticed(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);
	uint32_t discriminator = announced(lan, 1);

	vnet_crash(lan->ports[1]->router);
	lan_run_closed(lan, 2, 15 * MSEC);
	vnet_start(lan->ports[1]->router);
	lan_run_closed(lan, 2, 5 * SEC_NS);
	assert_int_equal(announced(lan, 1), discriminator);
	assert_int_equal(lan_session(lan, 2, "tail", 1).flaps, 0);
}

static void tails_wait_for_an_upgrade(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);

	vnet_stop(lan->ports[1]->router, STOP_UPGRADE);
	lan_run_closed(lan, 2, 2900 * MSEC);
	vnet_start(lan->ports[1]->router);
	lan_run_closed(lan, 2, 5 * SEC_NS);
	assert_int_equal(lan_session(lan, 2, "tail", 1).flaps, 0);
	assert_int_equal(lan_session(lan, 2, "tail", 1).detection_time, 30 * MSEC);
	assert_in_range(lan_session(lan, 2, "tail", 1).longest_gap, 7 * MSEC, 10 * MSEC);

	vnet_stop(lan->ports[1]->router, STOP_UPGRADE);
	vnet_run(lan->net, 3001 * MSEC);
	assert_true(lan_gate_open(lan, 2));
}

static void planned_stop_is_no_failure(void **state)
{
	struct bfd_lan *lan = start_pair(state, TIMERS);

	vnet_stop(lan->ports[1]->router, STOP_LEAVING);
	vnet_run(lan->net, SEC_NS);
	assert_int_equal(sent_fields(vnet_last(lan->net, heartbeats(lan, 0))).state,
			 BFD_ADMIN_DOWN);
	assert_int_equal(lan_link(lan, 2)->router->counters[COUNT_BFD_FAILURES], 0);
}

static void tail_fails_at_the_heads_timers_and_deletes_the_neighbor(void **state)
{
	struct bfd_lan *lan = start_tail(state);

	peer_fall_silent(lan);
	lan_expect_opening(lan, 1, lan->last_sent + 35 * MSEC);
	vnet_run(lan->net, MSEC);
	assert_false(lan_knows(lan, 1, PEER_HOST));
	assert_int_equal(election_role(lan_link(lan, 1)), ROLE_DR);

	struct bfd_view tail = lan_session(lan, 1, "tail", PEER_HOST);

	assert_int_equal(tail.state, BFD_DOWN);
	assert_int_equal(tail.flaps, 1);
	assert_int_equal(tail.longest_gap, 7 * MSEC);
}

static void tail_comes_back_with_its_neighbor(void **state)
{
	struct bfd_lan *lan = start_tail(state);

	for (unsigned flaps = 1; flaps <= 3; flaps++) {
		peer_fall_silent(lan);
		vnet_run(lan->net, 100 * MSEC);
		assert_false(lan_knows(lan, 1, PEER_HOST));
		lan->hello.summary.discriminator += flaps % 2;
		lan->repeated.my_discriminator = lan->hello.summary.discriminator;
		peer_repeat(lan, lan->repeated, 7 * MSEC);
		peer_hello(lan);
		vnet_run(lan->net, 100 * MSEC);
		assert_int_equal(lan_session(lan, 1, "tail", PEER_HOST).state, BFD_UP);
		assert_int_equal(lan_session(lan, 1, "tail", PEER_HOST).flaps, flaps);
	}
}

static void tail_fails_at_once_when_the_head_says_down(void **state)
{
	struct bfd_lan *lan = start_tail(state);

	lan->repeated.state = BFD_DOWN;
	peer_send(lan, lan->repeated);
	assert_true(lan_gate_open(lan, 1));
	assert_false(lan_knows(lan, 1, PEER_HOST));
}

static void admin_down_leaves_the_neighbor_to_its_holdtime(void **state)
{
	struct bfd_lan *lan = start_tail(state);

	peer_fall_silent(lan);
	lan->repeated.state = BFD_ADMIN_DOWN;
	peer_send(lan, lan->repeated);
	lan_run_closed(lan, 1, 10 * SEC_NS);
	assert_int_equal(lan_session(lan, 1, "tail", PEER_HOST).state, BFD_DOWN);
	assert_int_equal(lan_session(lan, 1, "tail", PEER_HOST).flaps, 0);
}

static void withdrawn_option_closes_the_tail_and_keeps_the_neighbor(void **state)
{
	struct bfd_lan *lan = start_tail(state);

	peer_fall_silent(lan);
	lan->hello.summary.discriminator = 0;
	peer_hello(lan);
	lan_run_closed(lan, 1, 10 * SEC_NS);
	assert_null(lan_session(lan, 1, "tail", PEER_HOST).kind);
	assert_true(lan_knows(lan, 1, PEER_HOST));
}

static void tail_never_answers(void **state)
{
	struct bfd_lan *lan = start_tail(state);
	const struct vnet_sent *sent = NULL;

	lan->repeated.flags |= BFD_POLL;
	lan_run_closed(lan, 1, SEC_NS);
	while ((sent = vnet_next(lan->net, heartbeats(lan, 0), sent)))
		assert_int_equal(sent_fields(sent).flags, BFD_MULTIPOINT | BFD_DEMAND);
}

/* Each would fail the head or move its deadline, if it were taken. */
static void tail_discards_what_fails_a_check(void **state)
{
	struct bfd_lan *lan = start_tail(state);
	struct addr group = addr_all_pim_routers(lan->family);
	struct bfd_control good = bfd_encode(&head_up), bad[11];

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		bad[i] = good;
	bad[0].version_diagnostic = 2 << 5;
	bad[1].length = 23;
	bad[2].length = 25;
	bad[3].multiplier = 0;
	bad[4].my_discriminator = 0;
	bad[5].my_discriminator = be32(PEER_DISCRIMINATOR + 1);
	bad[6].your_discriminator = be32(1);
	bad[7].state_flags |= BFD_AUTHENTICATED;
	bad[8].state_flags &= ~BFD_MULTIPOINT;
	bad[9].state_flags = BFD_INIT << 6 | BFD_MULTIPOINT;
	bad[10].desired_tx_us = 0;
	peer_fall_silent(lan);

	nsec_t deadline = lan->last_sent + 35 * MSEC;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		peer_send_raw(lan, &group, &bad[i], BFD_TTL);
	peer_send_raw(lan, &group, &good, 254);
	lan->peer_address = lan_address(lan, PEER_HOST + 1);
	peer_send_raw(lan, &group, &good, BFD_TTL);
	lan_expect_opening(lan, 1, deadline);
}

static void late_heartbeat_counts_as_a_flap_and_changes_no_role(void **state)
{
	struct bfd_lan *lan = start_tail(state);

	lan_configure(lan, 1, "bfd: {interval: 1s}");
	vnet_run(lan->net, SEC_NS);
	vnet_freeze(lan->ports[1]->router);
	peer_fall_silent(lan);
	vnet_run(lan->net, 50 * MSEC);
	assert_true(lan_gate_open(lan, 1));
	peer_repeat(lan, head_up, 7 * MSEC);
	vnet_thaw(lan->ports[1]->router);
	lan_run_closed(lan, 1, SEC_NS);

	struct bfd_view tail = lan_session(lan, 1, "tail", PEER_HOST);

	assert_int_equal(tail.state, BFD_UP);
	assert_int_equal(tail.flaps, 1);
	assert_in_range(tail.longest_gap, 50 * MSEC, 57 * MSEC);
}

static void bfd_off_leaves_a_head_to_its_holdtime(void **state)
{
	struct bfd_lan *lan = start_tail(state);

	lan_configure(lan, 1, "bfd: off");
	vnet_run(lan->net, 20 * MSEC);
	peer_fall_silent(lan);
	lan_run_closed(lan, 1, 10 * SEC_NS);
	assert_null(lan_session(lan, 1, "tail", PEER_HOST).kind);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BFD_LAN_TEST(head_packets_have_the_multipoint_form),
		BFD_LAN_TEST(head_starts_with_a_down_period),
		BFD_LAN_TEST(only_the_dr_and_the_backup_are_heads_by_default),
		BFD_LAN_TEST(head_withdraws_the_option_and_then_says_admin_down),
		BFD_LAN_TEST(head_polls_at_the_old_pace_before_it_slows_down),
		BFD_LAN_TEST(changing_timers_causes_no_false_failure),
		BFD_LAN_TEST(head_keeps_its_session_when_the_role_changes),
		BFD_LAN_TEST(heartbeats_renew_a_lease_of_one_detection_time),
		BFD_LAN_TEST(lease_ends_with_the_holdtime_if_that_comes_first),
		BFD_LAN_TEST(lease_follows_new_timers_as_soon_as_the_tails_do),
		BFD_LAN_TEST(restart_within_the_lease_goes_unnoticed),
		BFD_LAN_TEST(tails_wait_for_an_upgrade),
		BFD_LAN_TEST(planned_stop_is_no_failure),
		BFD_LAN_TEST(tail_fails_at_the_heads_timers_and_deletes_the_neighbor),
		BFD_LAN_TEST(tail_comes_back_with_its_neighbor),
		BFD_LAN_TEST(tail_fails_at_once_when_the_head_says_down),
		BFD_LAN_TEST(admin_down_leaves_the_neighbor_to_its_holdtime),
		BFD_LAN_TEST(withdrawn_option_closes_the_tail_and_keeps_the_neighbor),
		BFD_LAN_TEST(tail_never_answers),
		BFD_LAN_TEST(tail_discards_what_fails_a_check),
		BFD_LAN_TEST(late_heartbeat_counts_as_a_flap_and_changes_no_role),
		BFD_LAN_TEST(bfd_off_leaves_a_head_to_its_holdtime),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
