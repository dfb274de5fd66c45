/* Our Hellos, and what we make of the neighbours' (RFC 7761, 4.3). */
#include "unit/election_fixture.h"

#define HOLDTIME(seconds) 0, 1, 0, 2, (seconds) >> 8, (seconds)&0xff
#define PRIORITY(value) 0, 19, 0, 4, 0, 0, 0, value

static struct stage *lone_router(void **state)
{
	start(*state, 1, "bfd: off");
	settle(*state);
	return *state;
}

static struct neighbor *peer(const struct stage *stage)
{
	return neighbor_find(link_of(stage, 1), &stage->lan->peer_address);
}

static struct vnet_match uplink_hellos(const struct stage *stage, unsigned host, nsec_t since)
{
	struct vnet_match match = lan_match(stage->lan, host, VNET_HELLO, since);

	match.port = stage->uplinks[host];
	return match;
}

static void test_hello_carries_the_standard_options(void **state)
{
	struct stage *stage = lone_router(state);
	const struct vnet_sent *sent =
		vnet_last(stage->net, lan_match(stage->lan, 1, VNET_HELLO, 0));
	struct addr group = addr_all_pim_routers(stage->lan->family);
	struct hello hello = sent_hello(sent);

	assert_true(addr_equal(&sent->packet.destination, &group));
	assert_true(is_host(stage, sent->packet.source, 1));
	assert_int_equal(sent->packet.ttl, 1);
	assert_int_equal(hello.summary.holdtime, 4);
	assert_true(hello.summary.rank.has_priority && hello.summary.has_generation_id);
	assert_true(hello.has_prune_delay);
	assert_int_equal(hello.propagation_delay_ms, 500);
	assert_int_equal(hello.override_interval_ms, 2500);
	assert_false(hello.summary.rank.has_dr_option || hello.summary.has_bdr_option);
}

static void test_hellos_keep_their_period_through_triggered_ones(void **state)
{
	struct stage *stage = lone_router(state);
	nsec_t last = vnet_last(stage->net, lan_match(stage->lan, 1, VNET_HELLO, 0))->time;

	run(stage, last + 1400 * MSEC - now(stage));
	peer_hello(stage->lan);
	run(stage, last + 5500 * MSEC - now(stage));
	assert_int_equal(sent_since(stage, 1, VNET_HELLO, last + 1900 * MSEC), 4);
	assert_int_equal(vnet_last(stage->net, lan_match(stage->lan, 1, VNET_HELLO, 0))->time,
			 last + 5 * SEC_NS);
}

static void test_uplink_speaks_at_once_and_elects_without_waiting(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "");
	assert_int_equal(vnet_count(stage->net, uplink_hellos(stage, 1, 0)), 1);
	assert_int_equal(election_role(vnet_link(stage->uplinks[1], stage->lan->family)), ROLE_DR);
	run(stage, SEC_NS);

	nsec_t met = now(stage);

	start(stage, 2, "");
	run(stage, MSEC);
	assert_int_equal(vnet_count(stage->net, uplink_hellos(stage, 1, met)), 1);
	assert_false(vnet_gate_open(stage->uplinks[1], stage->lan->family));
	assert_true(vnet_gate_open(stage->uplinks[2], stage->lan->family));
}

static void test_new_or_restarted_neighbor_is_answered_at_once(void **state)
{
	struct stage *stage = lone_router(state);

	for (int restarts = 0; restarts < 2; restarts++) {
		nsec_t met = now(stage);

		stage->lan->hello.summary.generation_id++;
		peer_hello(stage->lan);
		assert_int_equal(sent_since(stage, 1, VNET_HELLO, met), 1);
		run(stage, 100 * MSEC);
	}
}

static void test_answers_to_a_flood_are_bounded_but_precede_other_messages(void **state)
{
	struct stage *stage = lone_router(state);
	nsec_t began = now(stage);

	for (int i = 0; i < 505; i++) {
		stage->lan->hello.summary.generation_id++;
		peer_hello(stage->lan);
	}
	assert_in_range(sent_since(stage, 1, VNET_HELLO, began), 25, 55);

	size_t before = sent_since(stage, 1, VNET_HELLO, began);

	hello_ensure_sent(link_of(stage, 1));
	hello_ensure_sent(link_of(stage, 1));
	assert_int_equal(sent_since(stage, 1, VNET_HELLO, began), before + 1);
}

static void test_generation_id_changes_when_the_link_restarts(void **state)
{
	struct stage *stage = lone_router(state);
	uint32_t first = last_hello(stage, 1).summary.generation_id;

	vnet_set_carrier(port(stage, 1), false);
	vnet_set_carrier(port(stage, 1), true);
	assert_int_not_equal(last_hello(stage, 1).summary.generation_id, first);
}

static void test_new_generation_id_discards_what_was_known(void **state)
{
	struct stage *stage = lone_router(state);
	struct hello *hello = &stage->lan->hello;

	hello->addresses[hello->address_count++] = lan_address(stage->lan, 77);
	peer_hello(stage->lan);
	run(stage, SEC_NS);
	hello->summary.generation_id++;
	hello->summary.rank.priority = 7;
	hello->address_count = 0;
	peer_hello(stage->lan);
	assert_int_equal(counted(stage, 1, NEIGHBOR_UP), 2);
	assert_in_range(peer(stage)->since, now(stage) - MSEC, now(stage));
	assert_int_equal(peer(stage)->highest_priority, 7);
	assert_null(neighbor_owning(link_of(stage, 1), &hello->addresses[0]));
}

static void test_new_address_says_goodbye_from_the_old_one(void **state)
{
	struct stage *stage = lone_router(state);
	struct link_status *status = &port(stage, 1)->status[stage->lan->family];
	struct vnet_match match = lan_match(stage->lan, 1, VNET_HELLO, now(stage));

	status->address = status->addresses[0].address = lan_address(stage->lan, 33);
	vnet_port_changed(port(stage, 1));

	const struct vnet_sent *first = vnet_next(stage->net, match, NULL);

	assert_int_equal(sent_hello(first).summary.holdtime, 0);
	assert_true(is_host(stage, first->packet.source, 1));
	assert_int_equal(last_hello(stage, 1).summary.holdtime, 4);
	assert_true(is_host(stage, last_hello(stage, 1).summary.rank.address, 33));
}

static void test_link_without_an_address_waits_for_one(void **state)
{
	struct stage *stage = *state;

	configure(stage, 1, "");

	struct link_status *status = &port(stage, 1)->status[stage->lan->family];

	status->address = ADDR_NONE;
	vnet_start(router(stage, 1));
	lan_run_closed(stage->lan, 1, SETTLE_TIME);
	assert_int_equal(sent_since(stage, 1, VNET_ANY, 0), 0);
	status->address = lan_address(stage->lan, 1);
	vnet_port_changed(port(stage, 1));
	settle(stage);
	assert_true(all_agree(stage, 1, 0));
}

static void test_secondary_addresses_are_listed_at_once_without_the_primary(void **state)
{
	struct stage *stage = lone_router(state);
	struct link_status *status = &port(stage, 1)->status[stage->lan->family];

	while (status->address_count < LINK_ADDRESSES_MAX) {
		status->addresses[status->address_count] = status->addresses[0];
		status->addresses[status->address_count].address = vnet_address(
			stage->lan->segment, stage->lan->family, 200 + status->address_count);
		status->address_count++;
	}
	vnet_port_changed(port(stage, 1));

	struct hello hello = last_hello(stage, 1);

	assert_int_equal(hello.summary.holdtime, 4);
	assert_int_equal(hello.address_count, LINK_ADDRESSES_MAX - 1);
	for (size_t i = 0; i < hello.address_count; i++)
		assert_true(addr_equal(&hello.addresses[i], &status->addresses[i + 1].address));
}

static void test_address_list_replaces_the_last_and_omits_the_primary(void **state)
{
	struct stage *stage = lone_router(state);
	struct hello *hello = &stage->lan->hello;
	struct addr first = lan_address(stage->lan, 71), second = lan_address(stage->lan, 72);

	hello->addresses[0] = first;
	hello->addresses[1] = stage->lan->peer_address;
	hello->address_count = 2;
	peer_hello(stage->lan);
	assert_ptr_equal(neighbor_owning(link_of(stage, 1), &first), peer(stage));
	assert_int_equal(peer(stage)->hello.address_count, 1);
	hello->addresses[0] = second;
	peer_hello(stage->lan);
	assert_null(neighbor_owning(link_of(stage, 1), &first));
	assert_non_null(neighbor_owning(link_of(stage, 1), &second));
	hello->address_count = 0;
	peer_hello(stage->lan);
	assert_null(neighbor_owning(link_of(stage, 1), &second));
}

static void test_contested_address_goes_to_the_latest_with_one_warning(void **state)
{
	struct stage *stage = lone_router(state);
	struct hello *hello = &stage->lan->hello;

	watch_warnings("list the address");
	hello->addresses[hello->address_count++] = lan_address(stage->lan, 71);
	for (unsigned turn = 0; turn < 6; turn++) {
		hello->summary.rank.address = lan_address(stage->lan, 20 + turn % 2);
		peer_hello(stage->lan);
		assert_true(is_host(stage,
				    neighbor_owning(link_of(stage, 1), hello->addresses)->address,
				    20 + turn % 2));
	}
	assert_int_equal(counted(stage, 1, NEIGHBOR_ADDRESS_CONFLICT), 5);
	assert_int_equal(watched_warnings, 1);
}

static void test_address_list_that_mixes_families_is_ignored(void **state)
{
	struct stage *stage = lone_router(state);
	struct hello *hello = &stage->lan->hello;

	hello->addresses[hello->address_count++] = vnet_parse("192.0.2.7");
	hello->addresses[hello->address_count++] = vnet_parse("2001:db8::7");
	peer_hello(stage->lan);
	assert_int_equal(peer(stage)->hello.address_count, 0);
	assert_int_equal(counted(stage, 1, HELLO_OPTION_IGNORED), 1);
}

static void expect_peer_lasts(struct stage *stage, nsec_t holdtime)
{
	run(stage, holdtime - 2 * MSEC);
	assert_non_null(peer(stage));
	run(stage, 3 * MSEC);
	assert_null(peer(stage));
}

static void test_neighbor_lasts_for_its_holdtime_or_the_default(void **state)
{
	struct stage *stage = lone_router(state);

	PEER_OPTIONS(stage, HOLDTIME(7), PRIORITY(1));
	expect_peer_lasts(stage, 7 * SEC_NS);
	PEER_OPTIONS(stage, PRIORITY(1));
	expect_peer_lasts(stage, 105 * SEC_NS);
}

static void test_holdtime_ffff_never_ends_and_0_ends_at_once(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "election: standard, bfd: off, hello-interval: 3600s");
	timer_stop(&stage->net->clock, &stage->stream);
	PEER_OPTIONS(stage, HOLDTIME(0xffff), PRIORITY(200));
	lan_run_closed(stage->lan, 1, 66000 * SEC_NS);
	PEER_OPTIONS(stage, HOLDTIME(0), PRIORITY(200));
	assert_null(peer(stage));
	assert_true(all_agree(stage, 1, 0));
}

static void test_neighbor_with_holdtime_below_its_interval_is_survived(void **state)
{
	struct stage *stage = settled_pair(state, "");

	stage->ordinary->holdtime = 1;
	stage->ordinary->hello_interval = 3 * SEC_NS;
	ordinary_start(stage->ordinary);
	run(stage, 30 * SEC_NS);
	assert_in_range(counted(stage, 1, NEIGHBOR_LOST), 8, 20);
	assert_int_equal(advertised(stage, 1), STICKY);
	expect_gap(stage, 0, 0);
}

static void test_own_holdtime_below_the_interval_is_refused(void **state)
{
	const char *yaml = "lans: {eth1: {hello-interval: 5s, holdtime: 4s}}";
	struct config_error error;

	(void)state;
	assert_null(config_parse("test", yaml, strlen(yaml), &error));
	assert_non_null(strstr(error.text, "holdtime"));
}

static void test_unknown_options_are_skipped_wherever_they_stand(void **state)
{
	struct stage *stage = lone_router(state);

	PEER_OPTIONS(stage, 0, 18, 0, 3, 1, 2, 3, HOLDTIME(9), 0xfd, 0xec, 0, 0, PRIORITY(42), 0,
		     99, 0, 1, 5);
	assert_int_equal(peer(stage)->hello.summary.holdtime, 9);
	assert_int_equal(peer(stage)->hello.summary.rank.priority, 42);
	assert_int_equal(counted(stage, 1, HELLO_OPTION_IGNORED), 0);
}

static void test_malformed_hello_makes_no_neighbor(void **state)
{
	struct stage *stage = lone_router(state);

	PEER_OPTIONS(stage, HOLDTIME(9), 0, 19, 0, 4, 0, 0);
	PEER_OPTIONS(stage, HOLDTIME(9), 0, 19, 0, 2, 0, 0);
	PEER_OPTIONS(stage, HOLDTIME(9), 0);
	assert_null(peer(stage));
	PEER_OPTIONS(stage, PRIORITY(1), 0, 2, 0, 1, 0, 0, 24, 0, 1, 9, 0, 35, 0, 3, 0, 0, 0);
	assert_false(peer(stage)->hello.has_prune_delay || peer(stage)->hello.has_balance_list);
	assert_int_equal(counted(stage, 1, HELLO_OPTION_IGNORED), 1);
}

static void test_bad_discriminator_is_logged_under_a_throttle(void **state)
{
	struct stage *stage = lone_router(state);

	watch_warnings("option (39)");
	PEER_OPTIONS(stage, 0, 39, 0, 4, 0, 0, 0, 0, PRIORITY(5));
	assert_int_equal(peer(stage)->hello.summary.rank.priority, 5);
	PEER_OPTIONS(stage, PRIORITY(6), 0, 39, 0, 2, 1, 1, HOLDTIME(9));
	assert_int_equal(peer(stage)->hello.summary.rank.priority, 6);
	assert_int_equal(peer(stage)->hello.summary.holdtime, HOLDTIME_DEFAULT);
	assert_int_equal(counted(stage, 1, HELLO_BAD_DISCRIMINATOR), 2);
	assert_int_equal(watched_warnings, 1);
}

static void test_prune_delay_is_the_largest_if_all_send_one(void **state)
{
	struct stage *stage = lone_router(state);
	const struct link *link = link_of(stage, 1);

	PEER_OPTIONS(stage, PRIORITY(1), 0, 2, 0, 4, 0x83, 0xe8, 0, 100);
	assert_int_equal(neighbors_propagation_delay(link), SEC_NS);
	assert_int_equal(neighbors_override_interval(link), 2500 * MSEC);
	assert_false(neighbors_suppression_enabled(link));
	ordinary_start(stage->ordinary);
	run(stage, SEC_NS + MSEC);
	assert_int_equal(neighbors_propagation_delay(link), 500 * MSEC);
	assert_true(neighbors_suppression_enabled(link));
}

static void test_configured_prune_delay_is_sent_and_used(void **state)
{
	struct stage *stage = settled_pair(state, "propagation-delay: 100ms, override-interval: 0");
	const struct link *link = link_of(stage, 1);

	assert_int_equal(neighbors_propagation_delay(link), 100 * MSEC);
	assert_int_equal(neighbors_override_interval(link), 0);
	PEER_OPTIONS(stage, PRIORITY(1));
	assert_int_equal(neighbors_propagation_delay(link), 500 * MSEC);
	assert_int_equal(neighbors_override_interval(link), 2500 * MSEC);
}

static void test_load_balancing_options_survive_a_round_trip(void **state)
{
	struct stage *stage = lone_router(state);
	struct hello *hello = &stage->lan->hello;

	hello->router_id = 0x01020304;
	hello->interface_id = 5;
	hello->has_balance_cap = hello->has_balance_list = true;
	hello->hash_algorithm = 3;
	hello->masks.group.words[3] = be32(0xffffff00);
	hello->masks.rp.words[3] = be32(0xff);
	for (unsigned i = 0; i < BALANCE_CANDIDATES_MAX; i++)
		hello->candidates[hello->candidate_count++] = lan_address(stage->lan, 50 - i);
	peer_hello(stage->lan);
	assert_memory_equal(&peer(stage)->hello, hello, sizeof(*hello));
}

#define ONLY_THE_PAIR "allow-neighbors: [10.1.0.0/30, 'fe80::/126']"

static void test_router_outside_the_allow_list_is_not_heard(void **state)
{
	struct stage *stage = settled_pair(state, ONLY_THE_PAIR);

	stage->lan->hello.summary.rank.priority = OVERRIDE;
	peer_hello(stage->lan);
	run(stage, SEC_NS);
	assert_null(peer(stage));
	assert_true(all_agree(stage, 1, 2));
	expect_gap(stage, 0, 0);
}

/* The peer takes the role from router 1, and would never time out. */
static struct stage *usurped_router(void **state)
{
	struct stage *stage = lone_router(state);

	stage->lan->hello.summary.rank.priority = OVERRIDE;
	stage->lan->hello.summary.holdtime = HOLDTIME_FOREVER;
	peer_hello(stage->lan);
	run(stage, SEC_NS);
	assert_non_null(peer(stage));
	assert_false(lan_gate_open(stage->lan, 1));
	return stage;
}

static void expect_evicted(struct stage *stage)
{
	assert_null(peer(stage));
	assert_int_equal(vnet_table(port(stage, 1), stage->lan->family)->count, 0);
	assert_true(all_agree(stage, 1, 0));
}

static void test_narrower_allow_list_evicts_a_neighbor(void **state)
{
	struct stage *stage = usurped_router(state);

	configure(stage, 1, "allow-neighbors: [10.1.0.0/16, 'fe80::/64']");
	assert_non_null(peer(stage));
	configure(stage, 1, ONLY_THE_PAIR);
	expect_evicted(stage);
	assert_non_null(strstr(view(stage, 1)->cause, "is no longer in allow-neighbors"));
}

static void test_restart_adopts_no_neighbor_outside_the_allow_list(void **state)
{
	struct stage *stage = usurped_router(state);

	vnet_stop(router(stage, 1), STOP_UPGRADE);
	start(stage, 1, ONLY_THE_PAIR);
	expect_evicted(stage);
}

static void test_neighbors_past_the_limit_are_refused(void **state)
{
	struct stage *stage = settled_pair(state, "bfd: {classic: off}");
	unsigned count = 0;

	for (unsigned host = 200; host < 300; host++) {
		stage->lan->hello.summary.rank.address = lan_address(stage->lan, host);
		peer_hello(stage->lan);
	}
	for_each_neighbor(neighbor, link_of(stage, 1))
		count++;
	assert_int_equal(count, NEIGHBORS_MAX);
	assert_true(all_agree(stage, 1, 2));
}

static void test_flood_of_restarts_does_not_flood_the_log(void **state)
{
	struct stage *stage = lone_router(state);
	uint64_t before = router(stage, 1)->router->history.total;

	watch_warnings("too fast");
	for (int i = 0; i < 1000; i++) {
		stage->lan->hello.summary.generation_id++;
		peer_hello(stage->lan);
	}
	assert_in_range(router(stage, 1)->router->history.total - before, 256, 260);
	assert_int_equal(counted(stage, 1, NEIGHBOR_UP), 1000);
	assert_int_equal(watched_warnings, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STAGE_TEST(test_hello_carries_the_standard_options),
		STAGE_TEST(test_hellos_keep_their_period_through_triggered_ones),
		STAGE_TEST(test_uplink_speaks_at_once_and_elects_without_waiting),
		STAGE_TEST(test_new_or_restarted_neighbor_is_answered_at_once),
		STAGE_TEST(test_answers_to_a_flood_are_bounded_but_precede_other_messages),
		STAGE_TEST(test_generation_id_changes_when_the_link_restarts),
		STAGE_TEST(test_new_generation_id_discards_what_was_known),
		STAGE_TEST(test_new_address_says_goodbye_from_the_old_one),
		STAGE_TEST(test_link_without_an_address_waits_for_one),
		STAGE_TEST(test_secondary_addresses_are_listed_at_once_without_the_primary),
		STAGE_TEST(test_address_list_replaces_the_last_and_omits_the_primary),
		STAGE_TEST(test_contested_address_goes_to_the_latest_with_one_warning),
		STAGE_TEST(test_address_list_that_mixes_families_is_ignored),
		STAGE_TEST(test_neighbor_lasts_for_its_holdtime_or_the_default),
		STAGE_TEST(test_holdtime_ffff_never_ends_and_0_ends_at_once),
		STAGE_TEST(test_neighbor_with_holdtime_below_its_interval_is_survived),
		STAGE_TEST(test_own_holdtime_below_the_interval_is_refused),
		STAGE_TEST(test_unknown_options_are_skipped_wherever_they_stand),
		STAGE_TEST(test_malformed_hello_makes_no_neighbor),
		STAGE_TEST(test_bad_discriminator_is_logged_under_a_throttle),
		STAGE_TEST(test_prune_delay_is_the_largest_if_all_send_one),
		STAGE_TEST(test_configured_prune_delay_is_sent_and_used),
		STAGE_TEST(test_load_balancing_options_survive_a_round_trip),
		STAGE_TEST(test_router_outside_the_allow_list_is_not_heard),
		STAGE_TEST(test_narrower_allow_list_evicts_a_neighbor),
		STAGE_TEST(test_restart_adopts_no_neighbor_outside_the_allow_list),
		STAGE_TEST(test_neighbors_past_the_limit_are_refused),
		STAGE_TEST(test_flood_of_restarts_does_not_flood_the_log),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
