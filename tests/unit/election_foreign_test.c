/* The elections beside other makers' routers, which may do all that the standards allow. */
#include "proto/handover.h"
#include "unit/election_fixture.h"

#define OPTIONS "election: options, startup-wait: 2s"
/* Triggered_Hello_Delay */
#define SLOWEST_ANSWER (5 * SEC_NS)
#define BYSTANDER_HOST 7

static void foreign_hello(struct stage *stage, unsigned host, uint32_t priority)
{
	stage->lan->hello.summary.rank.address = lan_address(stage->lan, host);
	stage->lan->hello.summary.rank.priority = priority;
	peer_hello(stage->lan);
}

/* The DR has the lowest address, so that it would lose a tie. */
static void slow_dr_stays(struct stage *stage, const char *settings, uint32_t priority)
{
	start(stage, 2, settings);
	foreign_hello(stage, BYSTANDER_HOST, 1);
	lan_run_closed(stage->lan, 2, SLOWEST_ANSWER);
	assert_int_equal(advertised(stage, 2), 0);
	foreign_hello(stage, 1, priority);
	lan_run_closed(stage->lan, 2, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 2));
}

static void test_sticky_dr_may_answer_five_seconds_after_a_bystander(void **state)
{
	slow_dr_stays(*state, "", STICKY);
}

static void test_ordinary_dr_may_answer_five_seconds_after_a_bystander(void **state)
{
	slow_dr_stays(*state, "", 200);
}

static void test_standard_election_waits_for_a_slow_dr_too(void **state)
{
	slow_dr_stays(*state, "election: standard", 200);
}

static void test_options_election_waits_no_longer_for_an_ordinary_dr(void **state)
{
	slow_dr_stays(*state, "election: options", 200);
}

static void test_our_backup_does_not_answer_for_a_slow_dr(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "");
	foreign_hello(stage, PEER_HOST, 500);
	settle(stage);
	start(stage, 2, "priority: 200");
	lan_run_closed(stage->lan, 2, SLOWEST_ANSWER);
	foreign_hello(stage, PEER_HOST, 500);
	lan_run_closed(stage->lan, 2, SETTLE_TIME);
	assert_true(all_agree(stage, PEER_HOST, 2));
}

static void test_slow_dr_has_its_five_seconds_from_when_a_blocked_port_opens(void **state)
{
	struct stage *stage = *state;

	configure(stage, 2, "");
	for (nsec_t blocked = 3 * SEC_NS; blocked < 40 * SEC_NS; blocked *= 3) {
		port(stage, 2)->side = 1;
		vnet_start(router(stage, 2));
		run(stage, blocked);
		port(stage, 2)->side = 0;
		foreign_hello(stage, BYSTANDER_HOST, 1);
		run(stage, SLOWEST_ANSWER);
		assert_int_equal(advertised(stage, 2), blocked < 6 * SEC_NS ? 0 : UNSURE);
		foreign_hello(stage, 1, STICKY);
		run(stage, SETTLE_TIME);
		assert_true(all_agree(stage, 1, 2));
		vnet_power_off(router(stage, 2));
	}
}

static void test_router_that_was_cut_off_waits_for_a_slow_dr(void **state)
{
	struct stage *stage = *state;

	start(stage, 2, "");
	foreign_hello(stage, 1, STICKY);
	settle(stage);
	port(stage, 2)->side = 1;
	run(stage, 110 * SEC_NS);
	port(stage, 2)->side = 0;
	foreign_hello(stage, BYSTANDER_HOST, 1);
	run(stage, SLOWEST_ANSWER);
	assert_int_equal(advertised(stage, 2), UNSURE);
	foreign_hello(stage, 1, STICKY);
	assert_true(is_host(stage, view(stage, 2)->dr, 1));
}

static void test_start_beside_our_own_dr_is_quick_under_each_election(void **state)
{
	static const char *const kinds[] = {"election: sticky", OPTIONS, "election: standard"};
	struct stage *stage = *state;

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		start(stage, 2, kinds[i]);
		settle(stage);
		foreign_hello(stage, BYSTANDER_HOST, 1);
		start(stage, 1, kinds[i]);
		run(stage, 1100 * MSEC);
		assert_true(all_agree(stage, 2, 1));
		vnet_power_off(router(stage, 1));
		vnet_power_off(router(stage, 2));
	}
}

/* Section 3.2 of the options draft. Its priority and its address are the best. */
static void waiting_hello(struct stage *stage, bool has_bdr_option)
{
	stage->lan->hello.summary.rank.has_dr_option = true;
	stage->lan->hello.summary.has_bdr_option = has_bdr_option;
	foreign_hello(stage, PEER_HOST, 500);
}

static void dr_dies_beside_a_waiting_router(void **state, bool has_bdr_option)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	waiting_hello(stage, has_bdr_option);
	waiting_hello(stage, has_bdr_option);
	assert_true(all_agree(stage, 1, 2));
	vnet_power_off(router(stage, 1));
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 0));
	expect_gap(stage, 300 * MSEC + HITLESS, 0);
}

static void test_waiting_router_is_neither_dr_nor_bdr(void **state)
{
	dr_dies_beside_a_waiting_router(state, true);
}

static void test_waiting_router_need_not_send_option_38(void **state)
{
	dr_dies_beside_a_waiting_router(state, false);
}

static void test_kernel_takes_over_beside_a_waiting_router_with_no_agent(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	waiting_hello(stage, true);
	vnet_crash(router(stage, 2));
	vnet_power_off(router(stage, 1));
	run(stage, SETTLE_TIME);
	waiting_hello(stage, true); /* nor is it a successor, now that the lease is out */
	run(stage, SEC_NS);
	expect_gap(stage, 300 * MSEC + HITLESS, 0);
}

static void test_drain_passes_a_waiting_router_over(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	waiting_hello(stage, true);
	handover_drain(link_of(stage, 1), false);
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 0));
	assert_false(election_has_successor(link_of(stage, 2)));
	handover_drain(link_of(stage, 2), true);
	run(stage, SETTLE_TIME);
	assert_true(forwards(stage, 2));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_waiting_router_counts_once_its_timer_ends(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	waiting_hello(stage, true);
	stage->lan->hello.summary.dr = lan_address(stage->lan, 1);
	stage->lan->hello.summary.bdr = stage->lan->peer_address;
	peer_hello(stage->lan);
	assert_true(all_agree(stage, 1, PEER_HOST));
}

/* Section 5: the draft is then not in use, and nor is its wait. */
static void test_waiting_router_counts_where_rfc_7761_decides(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	ordinary_start(stage->ordinary);
	waiting_hello(stage, true);
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, PEER_HOST, 1));
}

/* That is what an unsure DR of the first release sends, with no backup and no BFD. */
static void test_router_that_has_named_a_dr_does_not_wait_again(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	stage->lan->hello.summary.dr = lan_address(stage->lan, 1);
	waiting_hello(stage, false);
	stage->lan->hello.summary.dr = ADDR_NONE;
	waiting_hello(stage, false);
	assert_true(all_agree(stage, 1, PEER_HOST));
}

/* Section 3.3 of the sticky draft, by a router whose address wins every tie. */
static void test_backup_stays_above_a_third_router_that_becomes_backup(void **state)
{
	struct stage *stage = settled_pair(state, "");

	foreign_hello(stage, PEER_HOST, 1);
	vnet_power_off(router(stage, 1));
	while (view(stage, 2)->role != ROLE_DR)
		assert_true(vnet_step(stage->net, now(stage) + SEC_NS));
	assert_int_equal(advertised(stage, 2), STICKY);
	assert_string_equal(view(stage, 2)->state, "unsure");
	foreign_hello(stage, PEER_HOST, BACKUP);
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, PEER_HOST));
	assert_string_equal(view(stage, 2)->state, "sticky");
	expect_gap(stage, 0, 0);
}

static void test_bdr_names_itself_before_a_third_router_can(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	stage->lan->hello.summary.rank.has_dr_option = true;
	stage->lan->hello.summary.dr = lan_address(stage->lan, 1);
	foreign_hello(stage, PEER_HOST, 1);
	vnet_power_off(router(stage, 1));
	while (view(stage, 2)->role != ROLE_DR)
		assert_true(vnet_step(stage->net, now(stage) + SEC_NS));
	assert_true(last_hello(stage, 2).summary.rank.names_itself);
}

static void test_backup_that_claims_at_once_unseats_no_dr(void **state)
{
	struct stage *stage = settled_pair(state, "");

	foreign_hello(stage, PEER_HOST, 1);
	for (nsec_t length = 310 * MSEC; length < 2 * SEC_NS; length += 130 * MSEC) {
		port(stage, 2)->side = 1;
		run(stage, length);
		port(stage, 2)->side = 0;
		run(stage, 2 * SEC_NS);
		assert_true(all_agree(stage, 1, 2));
	}
	port(stage, 2)->deaf = true;
	run(stage, SETTLE_TIME);
	assert_int_equal(advertised(stage, 2), UNSURE);
	assert_int_equal(view(stage, 1)->role_changes, 1);
}

/* That DR would not read the caveat, and so would give way to a backup that was only cut off. */
static void test_backup_that_was_cut_off_from_another_makers_dr_makes_no_claim(void **state)
{
	struct stage *stage = *state;

	start(stage, 2, "");
	foreign_hello(stage, BYSTANDER_HOST, 1);
	stage->lan->hello.summary.holdtime = 10;
	foreign_hello(stage, 1, STICKY);
	settle(stage);
	assert_int_equal(advertised(stage, 2), BACKUP);
	port(stage, 2)->side = 1;
	run(stage, 1100 * MSEC);
	assert_int_equal(advertised(stage, 2), UNSURE);
}

/* The third router's Hellos kept coming, so the backup knows that it was not cut off itself. */
static void test_backup_claims_at_once_when_another_makers_dr_times_out_alone(void **state)
{
	struct stage *stage = *state;

	start(stage, 2, "");
	ordinary_start(stage->ordinary);
	stage->lan->hello.summary.holdtime = 10;
	foreign_hello(stage, 1, STICKY);
	run(stage, 3 * SEC_NS);
	foreign_hello(stage, 1, STICKY);
	settle(stage);
	assert_int_equal(advertised(stage, 2), BACKUP);
	run(stage, SEC_NS);
	assert_int_equal(advertised(stage, 2), STICKY);
}

static void test_dr_that_restarts_unnoticed_names_its_successor_at_once(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "election: options");
	stage->lan->hello.summary.rank.has_dr_option = true;
	stage->lan->hello.summary.dr = lan_address(stage->lan, 1);
	foreign_hello(stage, PEER_HOST, 1);
	run(stage, 30 * MSEC);
	assert_true(is_host(stage, last_hello(stage, 1).summary.dr, PEER_HOST));
}

static void test_router_that_returns_names_no_dr_before_the_real_one_can_answer(void **state)
{
	struct stage *stage = *state;

	start(stage, 2, "election: options, startup-wait: 6s");
	port(stage, 2)->side = 1;
	settle(stage);
	port(stage, 2)->side = 0;
	stage->lan->hello.summary.rank.has_dr_option = true;
	stage->lan->hello.summary.dr = lan_address(stage->lan, 1);
	foreign_hello(stage, BYSTANDER_HOST, 500);
	run(stage, SLOWEST_ANSWER);
	assert_true(is_host(stage, last_hello(stage, 2).summary.dr, 0));
	foreign_hello(stage, 1, 1);
	assert_true(is_host(stage, last_hello(stage, 2).summary.dr, 1));
}

static void test_private_option_of_another_maker_is_not_ours(void **state)
{
	struct stage *stage = settled_pair(state, "");

	PEER_OPTIONS(stage, 0, 19, 0, 4, 0, 0, 0, 1, HELLO_TENURE >> 8, HELLO_TENURE & 0xff, 0, 4,
		     'x', 'y', 1, 0);
	assert_false(view(stage, 1)->disagreement);
	PEER_OPTIONS(stage, 0, 19, 0, 4, 0, 0, 0, 1, HELLO_TENURE >> 8, HELLO_TENURE & 0xff, 0, 4,
		     'p', 'l', 1, 0);
	assert_true(view(stage, 1)->disagreement);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STAGE_TEST(test_sticky_dr_may_answer_five_seconds_after_a_bystander),
		STAGE_TEST(test_ordinary_dr_may_answer_five_seconds_after_a_bystander),
		STAGE_TEST(test_standard_election_waits_for_a_slow_dr_too),
		STAGE_TEST(test_options_election_waits_no_longer_for_an_ordinary_dr),
		STAGE_TEST(test_our_backup_does_not_answer_for_a_slow_dr),
		STAGE_TEST(test_slow_dr_has_its_five_seconds_from_when_a_blocked_port_opens),
		STAGE_TEST(test_router_that_was_cut_off_waits_for_a_slow_dr),
		STAGE_TEST(test_start_beside_our_own_dr_is_quick_under_each_election),
		STAGE_TEST(test_waiting_router_is_neither_dr_nor_bdr),
		STAGE_TEST(test_waiting_router_need_not_send_option_38),
		STAGE_TEST(test_kernel_takes_over_beside_a_waiting_router_with_no_agent),
		STAGE_TEST(test_drain_passes_a_waiting_router_over),
		STAGE_TEST(test_waiting_router_counts_once_its_timer_ends),
		STAGE_TEST(test_waiting_router_counts_where_rfc_7761_decides),
		STAGE_TEST(test_router_that_has_named_a_dr_does_not_wait_again),
		STAGE_TEST(test_backup_stays_above_a_third_router_that_becomes_backup),
		STAGE_TEST(test_bdr_names_itself_before_a_third_router_can),
		STAGE_TEST(test_backup_that_claims_at_once_unseats_no_dr),
		STAGE_TEST(test_backup_that_was_cut_off_from_another_makers_dr_makes_no_claim),
		STAGE_TEST(test_backup_claims_at_once_when_another_makers_dr_times_out_alone),
		STAGE_TEST(test_dr_that_restarts_unnoticed_names_its_successor_at_once),
		STAGE_TEST(test_router_that_returns_names_no_dr_before_the_real_one_can_answer),
		STAGE_TEST(test_private_option_of_another_maker_is_not_ours),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
