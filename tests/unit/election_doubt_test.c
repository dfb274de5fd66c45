/* Routers that are cut off, unheard or reconfigured, and what they know when they are back. */
#include "proto/handover.h"
#include "proto/membership/membership.h"
#include "unit/election_fixture.h"

#define OPTIONS "election: options, startup-wait: 2s"

/* Router 2 is the DR, and would win any tie with router 1 by priority and by address. */
static struct stage *best_is_dr(void **state, const char *settings)
{
	char text[128];

	snprintf(text, sizeof(text), "priority: 200, %s", settings);
	start(*state, 1, settings);
	start(*state, 2, text);
	settle(*state);
	assert_true(all_agree(*state, 2, 1));
	return *state;
}

static void run_until_sticky(struct stage *stage, unsigned host)
{
	nsec_t end = now(stage) + SETTLE_TIME;

	while (strcmp(view(stage, host)->state, "sticky") != 0)
		assert_true(vnet_step(stage->net, end));
}

static void expect_never_unseated(struct stage *stage, unsigned host)
{
	for (nsec_t end = now(stage) + SETTLE_TIME; vnet_step(stage->net, end);)
		assert_true(lan_gate_open(stage->lan, host));
	assert_true(all_agree(stage, host, 3 - host));
}

static void returns_with_its_claim(struct stage *stage, bool restarts)
{
	port(stage, 2)->side = 1;
	run_until_sticky(stage, 1);
	if (restarts) {
		vnet_stop(router(stage, 2), STOP_UPGRADE);
		vnet_start(router(stage, 2));
	}
	assert_string_equal(view(stage, 2)->state, "sticky");
	port(stage, 2)->side = 0;
	expect_never_unseated(stage, 1);
}

static void test_dr_that_is_back_with_its_claim_does_not_unseat(void **state)
{
	returns_with_its_claim(best_is_dr(state, ""), false);
}

static void test_dr_that_is_back_and_names_itself_does_not_unseat(void **state)
{
	returns_with_its_claim(best_is_dr(state, OPTIONS), false);
}

static void test_doubt_outlasts_a_restart(void **state)
{
	returns_with_its_claim(best_is_dr(state, ""), true);
}

/* Router 1 is no head while it is drained, so the DR misses nothing but its Hellos. */
static void test_successor_that_the_dr_did_not_watch_waits_for_its_doubt(void **state)
{
	struct stage *stage = best_is_dr(state, "bfd: {classic: off}");

	handover_drain(link_of(stage, 1), false);
	settle(stage);
	hello_answer(link_of(stage, 1));
	run(stage, 60 * MSEC);
	port(stage, 2)->side = 1;
	handover_undrain(link_of(stage, 1));
	run_until_sticky(stage, 1);
	port(stage, 2)->side = 0;
	expect_never_unseated(stage, 1);
}

/* A head is Down for its first detection time, and is not missed meanwhile. */
static void test_successor_whose_head_was_still_down_waits_for_the_drs_doubt(void **state)
{
	struct stage *stage = best_is_dr(state, "bfd: {classic: off, interval: 200ms}");

	handover_drain(link_of(stage, 1), false);
	settle(stage);
	handover_undrain(link_of(stage, 1));
	run(stage, 590 * MSEC);
	port(stage, 2)->side = 1;
	run_until_sticky(stage, 1);
	port(stage, 2)->side = 0;
	expect_never_unseated(stage, 1);
}

static void test_doubt_that_runs_out_in_a_freeze_does_not_unseat(void **state)
{
	struct stage *stage = best_is_dr(state, "");

	vnet_set_carrier(port(stage, 1), false);
	run(stage, 310 * MSEC);
	vnet_set_carrier(port(stage, 1), true);
	run(stage, 100 * MSEC);
	vnet_freeze(router(stage, 2));
	settle(stage);
	vnet_thaw(router(stage, 2));
	assert_false(lan_gate_open(stage->lan, 2));
	expect_never_unseated(stage, 1);
}

static void test_router_that_is_cut_off_as_all_warm_up_makes_no_claim(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "priority: 200, startup-wait: 2s, bfd: off");
	start(stage, 2, "startup-wait: 2s, bfd: off");
	run(stage, 1900 * MSEC);
	hello_answer(link_of(stage, 1));
	run(stage, 90 * MSEC);
	port(stage, 2)->side = 1;
	run_until_sticky(stage, 1);
	run(stage, 100 * MSEC);
	port(stage, 2)->side = 0;
	expect_never_unseated(stage, 1);
}

static void test_router_that_is_back_for_an_instant_makes_no_claim(void **state)
{
	struct stage *stage = settled_pair(state, "");

	port(stage, 2)->side = 1;
	settle(stage);
	port(stage, 2)->side = 0;
	vhost_join(stage->receiver, &stage->source, &stage->group);
	run(stage, 60 * USEC);
	port(stage, 2)->side = 1;
	settle(stage);
	assert_int_equal(advertised(stage, 2), UNSURE);
	port(stage, 2)->side = 0;
	expect_never_unseated(stage, 1);
}

static void mute_dr_gives_way(struct stage *stage)
{
	port(stage, 2)->mute = true;
	run(stage, SETTLE_TIME);
	assert_true(is_host(stage, view(stage, 2)->dr, 1));
	assert_false(lan_gate_open(stage->lan, 2));
	port(stage, 2)->mute = false;
	expect_never_unseated(stage, 1);
}

static void test_mute_dr_gives_way_to_a_lower_address(void **state)
{
	mute_dr_gives_way(best_is_dr(state, "bfd: {classic: off}"));
}

static void test_mute_dr_gives_way_to_a_lower_priority(void **state)
{
	mute_dr_gives_way(best_is_dr(state, OPTIONS ", bfd: off"));
}

static void test_mute_dr_of_the_standard_election_reports_its_rival(void **state)
{
	struct stage *stage = best_is_dr(state, "election: standard");

	assert_false(view(stage, 2)->disagreement);
	port(stage, 2)->mute = true;
	run(stage, SETTLE_TIME);
	assert_true(forwards(stage, 1));
	assert_true(view(stage, 2)->disagreement);
}

static void test_starter_does_not_forward_beside_a_frozen_dr(void **state)
{
	struct stage *stage = settled_pair(state, "bfd: off");

	handover_drain(link_of(stage, 2), false);
	start(stage, 3, "priority: 50, bfd: off");
	settle(stage);
	vnet_freeze(router(stage, 1));
	vnet_power_off(router(stage, 2));
	start(stage, 4, "bfd: off");
	lan_run_closed(stage->lan, 4, 2500 * MSEC);
	vnet_thaw(router(stage, 1));
	run(stage, SETTLE_TIME);
	assert_int_equal(view(stage, 1)->role, ROLE_DR);
	expect_gap(stage, 0, 0);
}

static void test_lone_router_finds_its_members_soon_after_its_port_opens(void **state)
{
	struct stage *stage = *state;

	configure(stage, 1, "election: standard");
	port(stage, 1)->side = 1;
	vnet_start(router(stage, 1));
	run(stage, 50 * SEC_NS);
	port(stage, 1)->side = 0;
	run(stage, 50 * SEC_NS / 8 + 500 * MSEC);
	assert_true(forwards(stage, 1));

	nsec_t since = now(stage);

	run(stage, 90 * SEC_NS);
	assert_int_equal(sent_since(stage, 1, VNET_QUERY, since), 0);
}

static void test_queries_on_an_empty_lan_fall_back_to_the_interval(void **state)
{
	struct stage *stage = *state;

	stage->receiver->port->deaf = true;
	start(stage, 1, "bfd: off, hello-interval: 30s");
	run(stage, 1200 * SEC_NS);

	nsec_t since = now(stage);

	run(stage, 500 * SEC_NS);
	assert_int_equal(sent_since(stage, 1, VNET_QUERY, since), 4);
}

static void test_starter_whose_queries_are_lost_asks_again(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "");
	run(stage, 40 * SEC_NS);
	stage->receiver->port->deaf = true;
	start(stage, 2, "");
	run(stage, 3 * SEC_NS);
	stage->receiver->port->deaf = false;
	run(stage, 2500 * MSEC);
	assert_non_null(vnet_flow_output(port(stage, 2), &stage->source, &stage->group));
}

static void test_young_router_asks_for_the_members_when_it_takes_over(void **state)
{
	struct stage *stage = *state;
	struct vhost *other = vhost_create(stage->lan->segment, 101);
	struct addr group = vnet_ssm_group(stage->lan->family, 2);

	vhost_join(other, &stage->source, &group);
	start(stage, 1, "");
	run(stage, 45 * SEC_NS);
	other->port->deaf = true;
	start(stage, 2, "");
	settle(stage);
	other->port->deaf = false;
	assert_false(membership_interest(link_of(stage, 2), &stage->source, &group));
	handover_drain(link_of(stage, 1), true);
	run(stage, 500 * MSEC);
	assert_true(membership_interest(link_of(stage, 2), &stage->source, &group));
	vhost_destroy(other);
}

static void test_sticky_priority_changes_in_any_order(void **state)
{
	static const struct {
		unsigned first;
		uint32_t value;
	} changes[] = {{1, 1024}, {2, STICKY}, {2, 1024}, {1, STICKY}};
	struct stage *stage = settled_pair(state, "");
	char text[64];

	for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
		snprintf(text, sizeof(text), "sticky-priority: %u", changes[i].value);
		configure(stage, changes[i].first, text);
		expect_never_unseated(stage, 1);
		vnet_stop(router(stage, changes[i].first), STOP_UPGRADE);
		vnet_start(router(stage, changes[i].first));
		expect_never_unseated(stage, 1);
		configure(stage, 3 - changes[i].first, text);
		expect_never_unseated(stage, 1);
		assert_int_equal(advertised(stage, 1), changes[i].value);
		assert_int_equal(advertised(stage, 2), changes[i].value - 1);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STAGE_TEST(test_dr_that_is_back_with_its_claim_does_not_unseat),
		STAGE_TEST(test_dr_that_is_back_and_names_itself_does_not_unseat),
		STAGE_TEST(test_doubt_outlasts_a_restart),
		STAGE_TEST(test_successor_that_the_dr_did_not_watch_waits_for_its_doubt),
		STAGE_TEST(test_successor_whose_head_was_still_down_waits_for_the_drs_doubt),
		STAGE_TEST(test_doubt_that_runs_out_in_a_freeze_does_not_unseat),
		STAGE_TEST(test_router_that_is_cut_off_as_all_warm_up_makes_no_claim),
		STAGE_TEST(test_router_that_is_back_for_an_instant_makes_no_claim),
		STAGE_TEST(test_mute_dr_gives_way_to_a_lower_address),
		STAGE_TEST(test_mute_dr_gives_way_to_a_lower_priority),
		STAGE_TEST(test_mute_dr_of_the_standard_election_reports_its_rival),
		STAGE_TEST(test_starter_does_not_forward_beside_a_frozen_dr),
		STAGE_TEST(test_lone_router_finds_its_members_soon_after_its_port_opens),
		STAGE_TEST(test_queries_on_an_empty_lan_fall_back_to_the_interval),
		STAGE_TEST(test_starter_whose_queries_are_lost_asks_again),
		STAGE_TEST(test_young_router_asks_for_the_members_when_it_takes_over),
		STAGE_TEST(test_sticky_priority_changes_in_any_order),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
