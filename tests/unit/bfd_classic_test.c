/* Classic BFD (RFC 5880, 5881 and 5882), with an ordinary DR that the test plays. */
#include "support/bfd_lan.h"

#define TIMERS "bfd: {interval: 50ms, multiplier: 3, head: none}"
#define OTHER_DAEMON 0x777

static struct vnet_match ours(const struct bfd_lan *lan, nsec_t since)
{
	return lan_match(lan, 1, VNET_BFD, since);
}

static struct bfd_fields latest(const struct bfd_lan *lan)
{
	return sent_fields(vnet_last(lan->net, ours(lan, 0)));
}

static struct bfd_view session(const struct bfd_lan *lan)
{
	return lan_session(lan, 1, "classic", PEER_HOST);
}

/* The peer sends every 80 ms, can take a packet every 20 ms, and has a multiplier of 4. */
static struct bfd_fields says(const struct bfd_lan *lan, enum bfd_state state, uint8_t flags)
{
	return (struct bfd_fields){
		.state = state,
		.flags = flags,
		.multiplier = 4,
		.my_discriminator = PEER_DISCRIMINATOR,
		.your_discriminator = state == BFD_DOWN ? 0 : session(lan).local_discriminator,
		.desired_tx = state == BFD_UP ? 80 * MSEC : SEC_NS,
		.required_rx = 20 * MSEC,
	};
}

static struct bfd_lan *meet(void **state, bool has_daemon)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 1, TIMERS);
	lan->ports[1]->router->has_bfd_daemon = has_daemon;
	peer_hello(lan);
	lan_run_closed(lan, 1, 4 * SEC_NS);
	return lan;
}

static void shake_hands(struct bfd_lan *lan)
{
	peer_send(lan, says(lan, BFD_DOWN, 0));
	peer_send(lan, says(lan, BFD_UP, 0));
	peer_send(lan, says(lan, BFD_UP, BFD_FINAL));
	peer_repeat(lan, says(lan, BFD_UP, 0), 80 * MSEC);
	lan_run_closed(lan, 1, SEC_NS);
	assert_int_equal(session(lan).state, BFD_UP);
}

static struct bfd_lan *bring_up(void **state)
{
	shake_hands(meet(state, false));
	return *state;
}

static void classic_session_starts_down_and_slow(void **state)
{
	struct bfd_lan *lan = meet(state, false);

	lan_run_closed(lan, 1, 30 * SEC_NS);
	lan_expect_gaps(lan, ours(lan, 0), 750 * MSEC, SEC_NS);

	const struct vnet_sent *sent = vnet_last(lan->net, ours(lan, 0));
	const uint8_t *control = sent->packet.payload + UDP_HEADER_SIZE;

	assert_int_equal(load32(control), 0x20400318);
	assert_int_not_equal(load32(control + 4), 0);
	assert_int_equal(load32(control + 12), 1000000);
	assert_int_equal(load32(control + 16), 50000);
	assert_int_equal(load32(control + 8) | load32(control + 20), 0);
	assert_memory_equal(&sent->packet.destination, &lan->peer_address, sizeof(struct addr));
	assert_true(lan_knows(lan, 1, PEER_HOST));
}

static void every_packet_has_the_sessions_port_and_ttl_255(void **state)
{
	struct bfd_lan *lan = bring_up(state);
	const struct vnet_sent *sent = NULL;
	uint16_t port = bfd_source_port(session(lan).local_discriminator);

	peer_send(lan, says(lan, BFD_UP, BFD_POLL));
	assert_in_range(port, 49152, 65535);
	while ((sent = vnet_next(lan->net, ours(lan, 0), sent))) {
		assert_int_equal(load16(sent->packet.payload), port);
		assert_int_equal(sent->packet.ttl, 255);
		assert_int_equal(packet_checksum(&sent->packet), 0);
	}
}

static void sessions_have_their_own_discriminators_and_ports(void **state)
{
	struct bfd_lan *lan = meet(state, false);
	uint64_t same_draw = lan_link(lan, 1)->router->random;
	bool taken[BFD_SOURCE_PORTS] = {0};

	for (unsigned host = 10; host < 70; host++) {
		lan_link(lan, 1)->router->random = same_draw;
		lan->hello.summary.rank.address = lan_address(lan, host);
		peer_hello(lan);

		uint32_t discriminator = lan_session(lan, 1, "classic", host).local_discriminator;

		assert_false(taken[discriminator % BFD_SOURCE_PORTS]);
		taken[discriminator % BFD_SOURCE_PORTS] = true;
	}
}

static void classic_states_follow_the_table(void **state)
{
	static const struct {
		enum bfd_state heard, next;
	} walk[] = {
		{BFD_ADMIN_DOWN, BFD_DOWN}, {BFD_UP, BFD_DOWN},		{BFD_DOWN, BFD_INIT},
		{BFD_DOWN, BFD_INIT},	    {BFD_ADMIN_DOWN, BFD_DOWN}, {BFD_INIT, BFD_UP},
		{BFD_INIT, BFD_UP},	    {BFD_UP, BFD_UP},		{BFD_ADMIN_DOWN, BFD_DOWN},
		{BFD_DOWN, BFD_INIT},	    {BFD_INIT, BFD_UP},		{BFD_ADMIN_DOWN, BFD_DOWN},
		{BFD_DOWN, BFD_INIT},	    {BFD_UP, BFD_UP},		{BFD_DOWN, BFD_DOWN},
	};
	struct bfd_lan *lan = meet(state, false);

	for (size_t i = 0; i < ARRAY_SIZE(walk); i++) {
		peer_send(lan, says(lan, walk[i].heard, 0));
		assert_int_equal(latest(lan).state, walk[i].next);
		assert_int_equal(latest(lan).your_discriminator, PEER_DISCRIMINATOR);
	}
	assert_int_equal(latest(lan).diagnostic, BFD_NEIGHBOR_SIGNALED_DOWN);
}

static void init_times_out_and_forgets_the_peers_discriminator(void **state)
{
	struct bfd_lan *lan = meet(state, false);

	peer_send(lan, says(lan, BFD_DOWN, 0));
	lan_run_closed(lan, 1, 3990 * MSEC);
	assert_int_equal(latest(lan).state, BFD_INIT);
	lan_run_closed(lan, 1, 10 * MSEC);
	assert_int_equal(latest(lan).state, BFD_DOWN);
	assert_int_equal(latest(lan).diagnostic, BFD_DETECTION_EXPIRED);
	assert_int_equal(latest(lan).your_discriminator, 0);
}

static void poll_lasts_until_the_final(void **state)
{
	struct bfd_lan *lan = meet(state, false);

	peer_send(lan, says(lan, BFD_INIT, 0));
	peer_repeat(lan, says(lan, BFD_UP, 0), 80 * MSEC);
	lan_run_closed(lan, 1, SEC_NS);
	assert_int_equal(latest(lan).flags, BFD_POLL);
	assert_int_equal(latest(lan).desired_tx, 50 * MSEC);
	peer_send(lan, says(lan, BFD_UP, BFD_FINAL));
	assert_int_equal(latest(lan).flags, 0);
}

static void poll_is_answered_at_once_and_never_with_a_poll(void **state)
{
	struct bfd_lan *lan = meet(state, false);

	peer_send(lan, says(lan, BFD_DOWN, BFD_POLL));
	assert_int_equal(latest(lan).flags, BFD_FINAL);
	peer_send(lan, says(lan, BFD_UP, BFD_POLL));
	assert_int_equal(latest(lan).flags, BFD_FINAL);
	vnet_run(lan->net, 50 * MSEC);
	assert_int_equal(latest(lan).flags, BFD_POLL);
}

static void slower_side_sets_each_rate(void **state)
{
	struct bfd_lan *lan = bring_up(state);
	nsec_t since = vnet_now(lan->net);

	lan_run_closed(lan, 1, 2 * SEC_NS);
	lan_expect_gaps(lan, ours(lan, since), 37500 * USEC, 50 * MSEC);
	assert_int_equal(session(lan).detection_time, 4 * 80 * MSEC);

	lan->repeated.required_rx = 200 * MSEC;
	lan->repeated.desired_tx = 10 * MSEC;
	peer_repeat(lan, lan->repeated, 50 * MSEC);
	since = vnet_now(lan->net);
	lan_run_closed(lan, 1, 5 * SEC_NS);
	lan_expect_gaps(lan, ours(lan, since), 150 * MSEC, 200 * MSEC);
	assert_int_equal(session(lan).detection_time, 4 * 50 * MSEC);
}

static void longer_interval_waits_for_the_final(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	lan_configure(lan, 1, "bfd: {interval: 400ms, head: none}");
	lan_run_closed(lan, 1, SEC_NS);
	assert_int_equal(latest(lan).desired_tx, 400 * MSEC);
	assert_int_equal(session(lan).tx_interval, 50 * MSEC);
	assert_int_equal(session(lan).detection_time, 4 * 400 * MSEC);
	peer_send(lan, says(lan, BFD_UP, BFD_FINAL));
	assert_int_equal(session(lan).tx_interval, 400 * MSEC);
}

static void shorter_detection_waits_for_the_final(void **state)
{
	struct bfd_lan *lan = bring_up(state);
	struct bfd_fields final = says(lan, BFD_UP, BFD_FINAL);

	final.desired_tx = lan->repeated.desired_tx = 5 * MSEC;
	peer_repeat(lan, lan->repeated, 50 * MSEC);
	lan_configure(lan, 1, "bfd: {interval: 10ms, head: none}");
	lan_run_closed(lan, 1, SEC_NS);
	peer_fall_silent(lan);
	peer_send(lan, final);
	lan_expect_opening(lan, 1, lan->last_sent + 4 * 10 * MSEC);
}

static void second_change_waits_for_the_first_poll_to_end(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	lan_configure(lan, 1, "bfd: {interval: 60ms, head: none}");
	lan_configure(lan, 1, "bfd: {interval: 70ms, head: none}");
	lan_run_closed(lan, 1, SEC_NS);
	peer_send(lan, says(lan, BFD_UP, BFD_FINAL));
	assert_int_equal(latest(lan).desired_tx, 60 * MSEC);
	assert_int_equal(latest(lan).flags, 0);
	lan_run_closed(lan, 1, SEC_NS);
	assert_int_equal(latest(lan).desired_tx, 70 * MSEC);
	assert_int_equal(latest(lan).flags, BFD_POLL);
}

static void expect_sending(struct bfd_lan *lan, bool sending)
{
	peer_repeat(lan, lan->repeated, 80 * MSEC);

	nsec_t since = vnet_now(lan->net);

	lan_run_closed(lan, 1, 5 * SEC_NS);
	assert_int_equal(vnet_count(lan->net, ours(lan, since)) > 0, sending);
}

static void peer_can_stop_our_periodic_packets(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	lan->repeated.flags = BFD_DEMAND;
	expect_sending(lan, false);
	lan->repeated.flags = 0;
	expect_sending(lan, true);
	lan->repeated.required_rx = 0;
	expect_sending(lan, false);
}

static void silent_peer_fails_in_the_kernel(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	vnet_freeze(lan->ports[1]->router);
	lan_run_closed(lan, 1, 100 * MSEC);
	peer_fall_silent(lan);
	lan_expect_opening(lan, 1, lan->last_sent + 4 * 80 * MSEC);
}

static void classic_failure_deletes_the_neighbor_and_the_session_returns(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	peer_fall_silent(lan);
	vnet_run(lan->net, 400 * MSEC);
	assert_false(lan_knows(lan, 1, PEER_HOST));
	assert_int_equal(latest(lan).state, BFD_DOWN);
	assert_int_equal(latest(lan).diagnostic, BFD_DETECTION_EXPIRED);
	assert_int_equal(latest(lan).your_discriminator, 0);
	lan->hello.summary.rank.priority = UINT32_MAX - 1; /* by now we are DR ourselves */
	peer_hello(lan);
	shake_hands(lan);
	assert_int_equal(session(lan).flaps, 1);
}

static void peer_that_says_down_fails_at_once(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	peer_fall_silent(lan);
	peer_send(lan, says(lan, BFD_DOWN, 0));
	assert_true(lan_gate_open(lan, 1));
	assert_false(lan_knows(lan, 1, PEER_HOST));
	assert_int_equal(session(lan).flaps, 1);
}

static void peer_that_lost_our_packets_stays_dr(void **state)
{
	struct bfd_lan *lan = bring_up(state);
	struct bfd_fields down = says(lan, BFD_DOWN, 0);

	down.diagnostic = BFD_DETECTION_EXPIRED;
	vnet_freeze(lan->ports[1]->router);
	lan_run_closed(lan, 1, 200 * MSEC);
	peer_repeat(lan, down, SEC_NS);
	lan_run_closed(lan, 1, 5 * SEC_NS);
	vnet_thaw(lan->ports[1]->router);
	lan_run_closed(lan, 1, 5 * SEC_NS);
	shake_hands(lan);
	assert_int_equal(session(lan).flaps, 1);
}

static void peers_admin_down_is_no_failure(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	peer_fall_silent(lan);
	peer_send(lan, says(lan, BFD_ADMIN_DOWN, 0));
	lan_run_closed(lan, 1, 20 * SEC_NS);
	assert_int_equal(session(lan).flaps, 0);
}

static void disabled_session_says_admin_down_for_a_detection_time(void **state)
{
	struct bfd_lan *lan = bring_up(state);
	nsec_t since = vnet_now(lan->net);

	lan_configure(lan, 1, "bfd: off");
	peer_repeat(lan, says(lan, BFD_DOWN, 0), SEC_NS);
	lan_run_closed(lan, 1, 10 * SEC_NS);
	assert_int_equal(latest(lan).state, BFD_ADMIN_DOWN);
	assert_int_equal(latest(lan).diagnostic, BFD_ADMINISTRATIVELY_DOWN);
	assert_in_range(vnet_last(lan->net, ours(lan, 0))->time - since, 2 * SEC_NS, 3 * SEC_NS);
	lan_configure(lan, 1, TIMERS);
	shake_hands(lan);
}

static void upgrade_says_admin_down_and_keeps_the_peer(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	vnet_stop(lan->ports[1]->router, STOP_UPGRADE);
	peer_fall_silent(lan);
	lan_run_closed(lan, 1, 2 * SEC_NS);
	assert_int_equal(latest(lan).state, BFD_ADMIN_DOWN);
	assert_true(vnet_gate(lan->ports[1], lan->family)->lease_until > vnet_now(lan->net));
	vnet_start(lan->ports[1]->router);
	shake_hands(lan);
}

static void quick_restart_keeps_a_classic_session_up(void **state)
{
	struct bfd_lan *lan = bring_up(state);
	uint32_t discriminator = session(lan).local_discriminator;
	nsec_t since = vnet_now(lan->net);
	const struct vnet_sent *sent = NULL;

	vnet_crash(lan->ports[1]->router);
	lan_run_closed(lan, 1, 50 * MSEC);
	vnet_start(lan->ports[1]->router);
	lan_run_closed(lan, 1, 2 * SEC_NS);
	assert_true(vnet_count(lan->net, ours(lan, since)) >= 40);
	while ((sent = vnet_next(lan->net, ours(lan, since), sent))) {
		assert_int_equal(sent_fields(sent).state, BFD_UP);
		assert_int_equal(sent_fields(sent).my_discriminator, discriminator);
	}
}

/* Each would end the session, or move its timers, if it were taken. */
static void classic_discards_what_fails_a_check(void **state)
{
	struct bfd_lan *lan = bring_up(state);
	struct bfd_fields down = says(lan, BFD_DOWN, 0);
	struct bfd_control good = bfd_encode(&down), bad[9];
	struct addr us = lan_address(lan, 1);

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		bad[i] = good;
	bad[0].version_diagnostic = 0;
	bad[1].length = 23;
	bad[2].length = 25;
	bad[3].multiplier = 0;
	bad[4].my_discriminator = 0;
	bad[5].state_flags |= BFD_MULTIPOINT;
	bad[6].state_flags |= BFD_AUTHENTICATED;
	bad[7].state_flags = BFD_INIT << 6;
	bad[8].your_discriminator = be32(OTHER_DAEMON);
	peer_fall_silent(lan);

	nsec_t deadline = lan->last_sent + 4 * 80 * MSEC;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		peer_send_raw(lan, &us, &bad[i], BFD_TTL);
	peer_send_raw(lan, &us, &good, 254);
	lan_expect_opening(lan, 1, deadline);
}

static void peer_of_another_daemon_hears_nothing_from_us(void **state)
{
	struct bfd_lan *lan = meet(state, true);
	struct bfd_fields theirs = says(lan, BFD_UP, 0);

	theirs.your_discriminator = OTHER_DAEMON;
	for (int restarts = 0; restarts < 3; restarts++) {
		peer_repeat(lan, says(lan, BFD_DOWN, 0), SEC_NS);
		lan_run_closed(lan, 1, 1500 * MSEC);
		peer_repeat(lan, theirs, 80 * MSEC);
		lan_run_closed(lan, 1, 5 * SEC_NS);
	}
	assert_int_equal(vnet_count(lan->net, ours(lan, 0)), 0);
	assert_string_equal(session(lan).note, "another daemon on this host has the session");
}

static void peer_that_no_daemon_answers_gets_our_session_until_one_does(void **state)
{
	struct bfd_lan *lan = meet(state, true);

	peer_repeat(lan, says(lan, BFD_DOWN, 0), SEC_NS);
	lan_run_closed(lan, 1, 2100 * MSEC);
	assert_int_equal(latest(lan).state, BFD_INIT);
	shake_hands(lan);

	struct bfd_fields knocked = says(lan, BFD_DOWN, 0), theirs = says(lan, BFD_UP, 0);

	knocked.diagnostic = BFD_NEIGHBOR_SIGNALED_DOWN;
	theirs.your_discriminator = OTHER_DAEMON;
	peer_send(lan, knocked);

	nsec_t since = vnet_now(lan->net);

	peer_repeat(lan, theirs, 80 * MSEC);
	lan_run_closed(lan, 1, 10 * SEC_NS);
	assert_int_equal(latest(lan).state, BFD_UP);
	assert_int_equal(vnet_count(lan->net, ours(lan, since)), 0);
}

static void session_gives_way_to_a_daemon_that_the_peer_ignores(void **state)
{
	struct bfd_lan *lan = bring_up(state);

	lan->ports[1]->router->has_bfd_daemon = true;
	lan_run_closed(lan, 1, 3 * SEC_NS);
	assert_int_equal(session(lan).state, BFD_UP);
	lan->ports[1]->router->bfd_daemon_calls = lan->peer_address;
	lan_run_closed(lan, 1, SEC_NS);
	peer_repeat(lan, says(lan, BFD_DOWN, 0), SEC_NS);
	lan_run_closed(lan, 1, 58 * SEC_NS);
	assert_int_equal(latest(lan).state, BFD_ADMIN_DOWN);
	lan_run_closed(lan, 1, 5 * SEC_NS);
	assert_int_equal(latest(lan).state, BFD_INIT);
}

/* A head's heartbeats and a classic session's drift apart. The session is the older here. */
static void lease_ends_when_the_tails_would_fail(void **state)
{
	struct bfd_lan *lan = *state;
	nsec_t last = 0;

	lan_configure(lan, 1, "priority: 200, bfd: {interval: 50ms, head: none}");
	lan_configure(lan, 2, "bfd: {interval: 50ms, head: none}");
	vnet_run(lan->net, 10 * SEC_NS);
	lan_configure(lan, 1, "priority: 200, bfd: {interval: 50ms}");
	vnet_run(lan->net, 10 * SEC_NS);
	assert_int_equal(lan_session(lan, 1, "classic", 2).state, BFD_UP);
	for (int i = 0; i < 100; i++) {
		struct vnet_match match = lan_match(lan, 1, VNET_BFD, vnet_now(lan->net));

		vnet_run(lan->net, 60 * MSEC);
		for (const struct vnet_sent *sent = NULL;
		     (sent = vnet_next(lan->net, match, sent));)
			last = addr_is_multicast(&sent->packet.destination) ? sent->time : last;
		assert_int_equal(vnet_gate(lan->ports[1], lan->family)->lease_until,
				 last + 150 * MSEC);
	}
}

static void head_watches_a_router_that_is_none(void **state)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 1, "priority: 200, " TIMERS);
	lan_configure(lan, 2, "bfd: {interval: 50ms}");
	vnet_run(lan->net, 6 * SEC_NS);
	assert_int_equal(lan_session(lan, 2, "classic", 1).state, BFD_UP);
	assert_int_equal(lan_session(lan, 1, "tail", 2).state, BFD_UP);
	assert_int_equal(bfd_lease(lan_link(lan, 1)), 150 * MSEC);

	lan_configure(lan, 1, "priority: 200");
	lan_run_closed(lan, 2, 5 * SEC_NS);
	assert_null(lan_session(lan, 2, "classic", 1).kind);
	lan_configure(lan, 1, "priority: 200, " TIMERS);
	lan_run_closed(lan, 2, 5 * SEC_NS);
	assert_int_equal(lan_link(lan, 2)->router->counters[COUNT_BFD_FAILURES], 0);

	vnet_crash(lan->ports[1]->router);
	vnet_run(lan->net, 151 * MSEC);
	assert_true(lan_gate_open(lan, 2));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BFD_LAN_TEST(classic_session_starts_down_and_slow),
		BFD_LAN_TEST(every_packet_has_the_sessions_port_and_ttl_255),
		BFD_LAN_TEST(sessions_have_their_own_discriminators_and_ports),
		BFD_LAN_TEST(classic_states_follow_the_table),
		BFD_LAN_TEST(init_times_out_and_forgets_the_peers_discriminator),
		BFD_LAN_TEST(poll_lasts_until_the_final),
		BFD_LAN_TEST(poll_is_answered_at_once_and_never_with_a_poll),
		BFD_LAN_TEST(slower_side_sets_each_rate),
		BFD_LAN_TEST(longer_interval_waits_for_the_final),
		BFD_LAN_TEST(shorter_detection_waits_for_the_final),
		BFD_LAN_TEST(second_change_waits_for_the_first_poll_to_end),
		BFD_LAN_TEST(peer_can_stop_our_periodic_packets),
		BFD_LAN_TEST(silent_peer_fails_in_the_kernel),
		BFD_LAN_TEST(classic_failure_deletes_the_neighbor_and_the_session_returns),
		BFD_LAN_TEST(peer_that_says_down_fails_at_once),
		BFD_LAN_TEST(peer_that_lost_our_packets_stays_dr),
		BFD_LAN_TEST(peers_admin_down_is_no_failure),
		BFD_LAN_TEST(disabled_session_says_admin_down_for_a_detection_time),
		BFD_LAN_TEST(upgrade_says_admin_down_and_keeps_the_peer),
		BFD_LAN_TEST(quick_restart_keeps_a_classic_session_up),
		BFD_LAN_TEST(classic_discards_what_fails_a_check),
		BFD_LAN_TEST(peer_of_another_daemon_hears_nothing_from_us),
		BFD_LAN_TEST(peer_that_no_daemon_answers_gets_our_session_until_one_does),
		BFD_LAN_TEST(session_gives_way_to_a_daemon_that_the_peer_ignores),
		BFD_LAN_TEST(lease_ends_when_the_tails_would_fail),
		BFD_LAN_TEST(head_watches_a_router_that_is_none),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
