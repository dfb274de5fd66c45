/* Planned hand-overs, dead agents, lost feeds, and observe mode. */
#include "proto/events.h"
#include "proto/handover.h"
#include "unit/election_fixture.h"

static const char *const every_election[] = {
	"election: sticky",
	"election: options, startup-wait: 2s",
	"election: standard",
};

/* Runs the test once under each election, on a settled pair. */
static void under_each_election(void **state, void (*test)(struct stage *stage, bool sticks))
{
	for (size_t i = 0; i < ARRAY_SIZE(every_election); i++) {
		enum family family = ((struct stage *)*state)->lan->family;

		stage_free(state);
		(family == FAMILY_IPV4 ? stage_ipv4 : stage_ipv6)(state);
		test(settled_pair(state, every_election[i]), i != ELECTION_STANDARD);
	}
}

static void drain_and_undrain(struct stage *stage, bool sticks)
{
	assert_int_equal(handover_drain(link_of(stage, 1), false), HANDOVER_DONE);
	run(stage, 2 * SEC_NS);
	assert_true(all_agree(stage, 2, 0));
	handover_undrain(link_of(stage, 1));
	run(stage, 2 * SEC_NS);
	assert_true(sticks ? all_agree(stage, 2, 1) : all_agree(stage, 1, 2));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_drain_and_undrain_are_hitless(void **state)
{
	under_each_election(state, drain_and_undrain);
}

static void test_drain_waits_for_the_successors_flows(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "");
	settle(stage);
	start(stage, 2, "");
	stage->uplinks[2]->deaf = true;
	run(stage, 100 * MSEC);
	assert_int_equal(handover_drain(link_of(stage, 1), false), HANDOVER_WAITING);
	run(stage, 2 * SEC_NS);
	assert_int_equal(handover_progress(link_of(stage, 1)), HANDOVER_WAITING);
	assert_int_equal(advertised(stage, 1), 1);
	stage->uplinks[2]->deaf = false;
	run(stage, 600 * MSEC);
	assert_int_equal(handover_progress(link_of(stage, 1)), HANDOVER_DONE);
	assert_int_equal(advertised(stage, 1), 0);
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_drain_without_a_successor_is_refused_unless_forced(void **state)
{
	struct stage *stage = settled_pair(state, "");
	struct link *link = link_of(stage, 1);

	assert_int_equal(handover_drain(link_of(stage, 2), false), HANDOVER_DONE);
	run(stage, MSEC);
	assert_int_equal(handover_drain(link, false), HANDOVER_NO_SUCCESSOR);
	assert_int_equal(advertised(stage, 1), STICKY);
	assert_int_equal(handover_drain(link, true), HANDOVER_NO_SUCCESSOR);
	assert_true(link->memory.drained);
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 0));
	expect_gap(stage, 0, 0);
}

static void test_drained_router_that_starts_alone_stops_a_dead_agents_kernel(void **state)
{
	struct stage *stage = settled_pair(state, "election: standard, bfd: off");

	handover_drain(link_of(stage, 2), false);
	vnet_power_off(router(stage, 2));
	vnet_crash(router(stage, 1));
	vnet_start(router(stage, 2));
	run(stage, SETTLE_TIME);
	assert_int_equal(advertised(stage, 2), 1);
	mark(stage);
	run(stage, SETTLE_TIME);
	expect_gap(stage, 0, 0);
}

static void test_drain_lasts_across_a_reboot(void **state)
{
	struct stage *stage = settled_pair(state, "election: standard");

	handover_drain(link_of(stage, 1), false);
	vnet_power_off(router(stage, 1));
	vnet_start(router(stage, 1));
	lan_run_closed(stage->lan, 1, SETTLE_TIME);
	assert_string_equal(view(stage, 1)->state, "drained");
}

static void lose_one_hello(const struct vnet_sent *sent, const struct vnet_port *to,
			   struct vnet_fate *fate, void *context)
{
	if (to == context && vnet_kind_of(&sent->packet) == VNET_HELLO) {
		fate->copies = 0;
		sent->segment->hook = NULL;
	}
}

static void drain_with_loss(struct stage *stage, bool sticks)
{
	(void)sticks;
	stage->lan->segment->hook = lose_one_hello;
	stage->lan->segment->hook_context = port(stage, 2);
	handover_drain(link_of(stage, 1), false);
	run(stage, SEC_NS);
	assert_null(stage->lan->segment->hook);
	expect_gap(stage, 2 * MSEC + HITLESS, 0);
}

/* Without the repeat, each would take the other for the DR until the next periodic Hello. */
static void test_one_lost_hello_costs_milliseconds(void **state)
{
	under_each_election(state, drain_with_loss);
}

static void stop_and_start(struct stage *stage, bool sticks)
{
	assert_int_equal(handover_resign(link_of(stage, 1)), HANDOVER_DONE);
	vnet_stop(router(stage, 1), STOP_LEAVING);
	run(stage, MSEC);
	assert_true(all_agree(stage, 2, 0));
	assert_false(lan_knows(stage->lan, 2, 1));
	vnet_start(router(stage, 1));
	run(stage, SETTLE_TIME);
	assert_true(sticks ? all_agree(stage, 2, 1) : all_agree(stage, 1, 2));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_stop_hands_over_says_goodbye_and_is_not_remembered(void **state)
{
	under_each_election(state, stop_and_start);
}

static void restart_within_lease(struct stage *stage, bool sticks)
{
	(void)sticks;
	for (unsigned host = 1; host <= 2; host++) {
		struct hello before = last_hello(stage, host);
		nsec_t since = now(stage);

		vnet_crash(router(stage, host));
		run(stage, 50 * MSEC);
		vnet_start(router(stage, host));

		struct hello first = sent_hello(vnet_next(
			stage->net, lan_match(stage->lan, host, VNET_HELLO, since), NULL));

		assert_memory_equal(&first.summary, &before.summary, sizeof(first.summary));
		run(stage, 3 * SEC_NS);
	}
	assert_true(all_agree(stage, 1, 2));
	expect_gap(stage, 0, 0);
}

static void test_restart_within_the_lease_changes_nothing(void **state)
{
	under_each_election(state, restart_within_lease);
}

static void restart_past_lease(struct stage *stage, bool sticks)
{
	vnet_crash(router(stage, 1));
	run(stage, 2 * SEC_NS);
	assert_false(lan_gate_open(stage->lan, 1));
	vnet_start(router(stage, 1));
	run(stage, SETTLE_TIME);
	assert_true(sticks ? all_agree(stage, 2, 1) : all_agree(stage, 1, 2));
	expect_gap(stage, 0, HITLESS);
}

static void test_killed_dr_forwards_until_replaced_and_returns_quietly(void **state)
{
	under_each_election(state, restart_past_lease);
}

static void freeze_and_thaw(struct stage *stage, bool sticks)
{
	vnet_freeze(router(stage, 1));
	run(stage, 6 * SEC_NS);
	vnet_thaw(router(stage, 1));
	lan_run_closed(stage->lan, 1, 900 * MSEC);
	run(stage, SETTLE_TIME);
	assert_true(sticks ? all_agree(stage, 2, 1) : all_agree(stage, 1, 2));
	assert_int_equal(counted(stage, 1, LEASE_LAPSED), 1);
	expect_gap(stage, 0, HITLESS);
}

static void test_thawed_dr_does_not_forward_beside_its_successor(void **state)
{
	under_each_election(state, freeze_and_thaw);
}

static void frozen_backup(struct stage *stage, bool sticks)
{
	(void)sticks;
	vnet_freeze(router(stage, 2));
	run(stage, 6 * SEC_NS);
	vnet_power_off(router(stage, 1));
	run(stage, SEC_NS);
	assert_true(forwards(stage, 2));
	mark(stage);
	vnet_thaw(router(stage, 2));
	run(stage, 3 * SEC_NS);
	assert_true(all_agree(stage, 2, 0));
	expect_gap(stage, 0, 0);
}

static void test_frozen_backup_takes_over_and_keeps_the_role(void **state)
{
	under_each_election(state, frozen_backup);
}

static void test_dead_dr_forwards_until_an_ordinary_router_times_it_out(void **state)
{
	struct stage *stage = *state;

	ordinary_start(stage->ordinary);
	start(stage, 1, "");
	settle(stage);
	vnet_crash(router(stage, 1));
	run(stage, 4 * SEC_NS);
	expect_gap(stage, 0, 0);
	run(stage, 1400 * MSEC);
	assert_false(lan_gate_open(stage->lan, 1));
}

static void test_lone_dr_forwards_through_a_long_restart(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "");
	settle(stage);
	vnet_crash(router(stage, 1));
	run(stage, 20 * SEC_NS);
	vnet_start(router(stage, 1));
	run(stage, SETTLE_TIME);
	assert_int_equal(advertised(stage, 1), STICKY);
	expect_gap(stage, 0, 0);
}

static void lose_feed(struct stage *stage, bool sticks)
{
	vnet_set_carrier(stage->uplinks[1], false);
	run(stage, 3 * SEC_NS);
	assert_true(all_agree(stage, 2, 0));
	assert_true(lan_knows(stage->lan, 2, 1));
	assert_int_equal(advertised(stage, 1), 0);
	assert_string_equal(view(stage, 1)->state, "no-feed");
	vnet_set_carrier(stage->uplinks[1], true);
	run(stage, 3 * SEC_NS);
	assert_true(sticks ? all_agree(stage, 2, 1) : all_agree(stage, 1, 2));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_dr_that_loses_its_feed_hands_over(void **state)
{
	under_each_election(state, lose_feed);
}

static void test_dr_that_has_just_restarted_hands_over_at_once_too(void **state)
{
	struct stage *stage = settled_pair(state, "");

	vnet_stop(router(stage, 1), STOP_UPGRADE);
	vnet_start(router(stage, 1));
	run(stage, 100 * MSEC);
	vnet_set_carrier(stage->uplinks[1], false);
	run(stage, 10 * MSEC);
	assert_true(is_host(stage, view(stage, 2)->dr, 2));
}

static void test_dr_whose_feed_is_silent_hands_over(void **state)
{
	struct stage *stage = settled_pair(state, "");

	stage->uplinks[1]->deaf = true;
	run(stage, 5 * SEC_NS);
	assert_int_equal(view(stage, 2)->role, ROLE_DR);
	assert_int_equal(counted(stage, 1, FEED_FAILED), 1);
	expect_gap(stage, 300 * MSEC + 3 * HITLESS, HITLESS);
	stage->uplinks[1]->deaf = false;
	settle(stage);
	assert_true(all_agree(stage, 2, 1));
}

static void lose_all_feeds(struct stage *stage, bool sticks)
{
	(void)sticks;
	for (unsigned first = 1; first <= 2; first++) {
		vnet_set_carrier(stage->uplinks[1], false);
		vnet_set_carrier(stage->uplinks[2], false);
		run(stage, SEC_NS);

		unsigned changes = router(stage, 1)->role_changes + router(stage, 2)->role_changes;

		run(stage, 20 * SEC_NS);
		assert_int_equal(router(stage, 1)->role_changes + router(stage, 2)->role_changes,
				 changes);
		assert_true(all_agree(stage, 1, 0) || all_agree(stage, 2, 0));
		mark(stage);
		vnet_set_carrier(stage->uplinks[first], true);
		run(stage, 2 * SEC_NS);
		assert_true(all_agree(stage, first, 0));
		expect_gap(stage, HITLESS, 0);
	}
}

static void test_with_every_feed_lost_nothing_flaps_and_the_first_back_serves(void **state)
{
	under_each_election(state, lose_all_feeds);
}

static void test_flapping_feed_is_damped(void **state)
{
	struct stage *stage = settled_pair(state, "election: standard");
	uint64_t changes = view(stage, 2)->role_changes;

	for (int flaps = 0; flaps < 12; flaps++) {
		vnet_set_carrier(stage->uplinks[1], false);
		run(stage, SEC_NS);
		vnet_set_carrier(stage->uplinks[1], true);
		run(stage, 4 * SEC_NS);
	}
	assert_int_equal(view(stage, 2)->role_changes - changes, 5);
	assert_string_equal(view(stage, 1)->state, "damped");
	run(stage, 62 * SEC_NS);
	assert_true(all_agree(stage, 1, 2));
}

static void test_drained_router_serves_when_no_other_has_a_feed(void **state)
{
	struct stage *stage = settled_pair(state, "");

	handover_drain(link_of(stage, 1), false);
	run(stage, SEC_NS);
	vnet_set_carrier(stage->uplinks[2], false);
	run(stage, SEC_NS);
	assert_true(all_agree(stage, 1, 0));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_observer_shows_the_lan_and_never_forwards(void **state)
{
	struct stage *stage = settled_pair(state, "election: standard");

	stage->top_level = "observe: on";
	start(stage, 3, "election: standard, priority: 150");
	lan_run_closed(stage->lan, 3, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 2));
	assert_string_equal(view(stage, 3)->state, "observing");
	assert_int_equal(view(stage, 3)->would_be, ROLE_BDR);
	vnet_power_off(router(stage, 1));
	vnet_power_off(router(stage, 2));
	lan_run_closed(stage->lan, 3, SETTLE_TIME);
	assert_int_equal(view(stage, 3)->would_be, ROLE_DR);
	assert_int_equal(view(stage, 3)->role, ROLE_OTHER);
	assert_int_equal(counted(stage, 3, HELLO_SENT), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STAGE_TEST(test_drain_and_undrain_are_hitless),
		STAGE_TEST(test_drain_waits_for_the_successors_flows),
		STAGE_TEST(test_drain_without_a_successor_is_refused_unless_forced),
		STAGE_TEST(test_drained_router_that_starts_alone_stops_a_dead_agents_kernel),
		STAGE_TEST(test_drain_lasts_across_a_reboot),
		STAGE_TEST(test_one_lost_hello_costs_milliseconds),
		STAGE_TEST(test_stop_hands_over_says_goodbye_and_is_not_remembered),
		STAGE_TEST(test_restart_within_the_lease_changes_nothing),
		STAGE_TEST(test_killed_dr_forwards_until_replaced_and_returns_quietly),
		STAGE_TEST(test_thawed_dr_does_not_forward_beside_its_successor),
		STAGE_TEST(test_frozen_backup_takes_over_and_keeps_the_role),
		STAGE_TEST(test_dead_dr_forwards_until_an_ordinary_router_times_it_out),
		STAGE_TEST(test_lone_dr_forwards_through_a_long_restart),
		STAGE_TEST(test_dr_that_loses_its_feed_hands_over),
		STAGE_TEST(test_dr_that_has_just_restarted_hands_over_at_once_too),
		STAGE_TEST(test_dr_whose_feed_is_silent_hands_over),
		STAGE_TEST(test_with_every_feed_lost_nothing_flaps_and_the_first_back_serves),
		STAGE_TEST(test_flapping_feed_is_damped),
		STAGE_TEST(test_drained_router_serves_when_no_other_has_a_feed),
		STAGE_TEST(test_observer_shows_the_lan_and_never_forwards),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
