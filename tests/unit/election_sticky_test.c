/* The sticky election (draft-mankamana-pim-pim-sticky-dr). */
#include "proto/handover.h"
#include "unit/election_fixture.h"

static struct stage *settled_three(void **state)
{
	start(*state, 1, "priority: 100");
	start(*state, 2, "priority: 200");
	start(*state, 3, "priority: 300");
	settle(*state);
	return *state;
}

/* Router 3 is the best, but came after router 1 had become the DR. */
static struct stage *pair_and_latecomer(void **state)
{
	struct stage *stage = settled_pair(state, "");

	start(stage, 3, "priority: 400");
	settle(stage);
	return stage;
}

static void test_best_priority_goes_sticky_and_the_next_is_backup(void **state)
{
	struct stage *stage = settled_three(state);

	assert_true(all_agree(stage, 3, 2));
	assert_int_equal(advertised(stage, 3), 0xfffffffe);
	assert_int_equal(advertised(stage, 2), 0xfffffffd);
	assert_int_equal(advertised(stage, 1), 100);
}

static void test_later_router_with_a_better_priority_does_not_preempt(void **state)
{
	struct stage *stage = settled_three(state);

	start(stage, 4, "priority: 400");
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 3, 2));
	assert_int_equal(advertised(stage, 4), 400);
	expect_gap(stage, 0, 0);
}

static void test_lone_router_forwards_when_startup_wait_ends(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "");
	assert_string_equal(view(stage, 1)->state, "listening");
	assert_int_equal(view(stage, 1)->role, ROLE_OTHER);
	lan_expect_opening(stage->lan, 1, now(stage) + 6 * SEC_NS);
	assert_true(forwards(stage, 1));
	run(stage, SEC_NS);
	assert_int_equal(advertised(stage, 1), STICKY);
}

static void test_routers_that_start_in_the_same_millisecond_elect_one(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, "");
	start(stage, 2, "");
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 1));
	expect_gap(stage, 6 * SEC_NS + HITLESS, HITLESS);
}

static void test_routers_that_start_together_elect_by_priority_with_idle_flows(void **state)
{
	struct stage *stage = *state;

	timer_stop(&stage->net->clock, &stage->stream);
	start(stage, 2, "startup-wait: 1s");
	run(stage, 900 * MSEC);
	start(stage, 1, "startup-wait: 1s, priority: 200");
	settle(stage);
	assert_true(all_agree(stage, 1, 2));
}

static void test_backup_takes_over_and_a_third_router_moves_up(void **state)
{
	struct stage *stage = settled_three(state);

	vnet_power_off(router(stage, 3));
	run(stage, 2 * SEC_NS);
	expect_gap(stage, 300 * MSEC + HITLESS, 0);
	assert_true(all_agree(stage, 2, 1));
	assert_int_equal(advertised(stage, 2), STICKY);
	assert_int_equal(advertised(stage, 1), BACKUP);
}

static void test_override_elects_the_best_priority_without_a_gap(void **state)
{
	struct stage *stage = pair_and_latecomer(state);

	assert_null(handover_reelect(link_of(stage, 2)));
	run(stage, 2900 * MSEC);
	assert_int_equal(advertised(stage, 2), 0xffffffff);
	assert_int_equal(advertised(stage, 1), 200);
	assert_true(all_agree(stage, 2, 3));
	run(stage, 200 * MSEC);
	assert_int_equal(advertised(stage, 2), 100);
	assert_int_equal(advertised(stage, 3), 400);
	run(stage, SEC_NS);
	assert_int_equal(advertised(stage, 3), STICKY);
	assert_true(all_agree(stage, 3, 1));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_override_by_config_waits_until_the_router_is_warm(void **state)
{
	struct stage *stage = settled_pair(state, "");

	start(stage, 3, "priority: 400, reelect: on");
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 3, 1));
	expect_gap(stage, HITLESS, HITLESS);
	configure(stage, 2, "priority: 500, reelect: on");
	settle(stage);
	assert_true(all_agree(stage, 2, 3));
	configure(stage, 3, "priority: 600, reelect: on");
	settle(stage);
	assert_true(all_agree(stage, 2, 3));
}

static void test_two_overrides_at_once_are_hitless(void **state)
{
	struct stage *stage = pair_and_latecomer(state);

	assert_null(handover_reelect(link_of(stage, 1)));
	assert_null(handover_reelect(link_of(stage, 2)));
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 3, 1));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_override_whose_initiator_dies_costs_one_detection_time(void **state)
{
	struct stage *stage = pair_and_latecomer(state);

	assert_null(handover_reelect(link_of(stage, 2)));
	run(stage, 1500 * MSEC);
	vnet_power_off(router(stage, 2));
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 3, 1));
	assert_int_equal(advertised(stage, 3), STICKY);
	expect_gap(stage, 300 * MSEC + HITLESS, HITLESS);
}

static void test_override_is_refused_where_it_cannot_work(void **state)
{
	struct stage *stage = settled_pair(state, "");

	handover_drain(link_of(stage, 2), false);
	assert_string_equal(handover_reelect(link_of(stage, 2)), "this router is drained");
	configure(stage, 1, "election: standard");
	assert_non_null(strstr(handover_reelect(link_of(stage, 1)), "standard"));
}

static void test_dr_keeps_the_role_over_a_brief_loss_of_carrier(void **state)
{
	struct stage *stage = settled_pair(state, "");

	vnet_set_carrier(port(stage, 1), false);
	run(stage, 100 * MSEC);
	vnet_set_carrier(port(stage, 1), true);
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 2));
	expect_gap(stage, 100 * MSEC, 0);
}

static void test_dr_that_was_replaced_comes_back_as_backup(void **state)
{
	struct stage *stage = settled_pair(state, "");

	vnet_set_carrier(port(stage, 1), false);
	run(stage, 400 * MSEC);
	vnet_set_carrier(port(stage, 1), true);
	lan_run_closed(stage->lan, 1, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 1));
}

static void test_dr_of_before_a_power_cut_takes_the_role_again(void **state)
{
	struct stage *stage = pair_and_latecomer(state);

	for (unsigned host = 1; host <= 3; host++)
		vnet_power_off(router(stage, host));
	for (unsigned host = 3; host >= 1; host--) {
		vnet_start(router(stage, host));
		run(stage, 300 * MSEC);
	}
	settle(stage);
	assert_true(all_agree(stage, 1, 3));
}

static void test_router_that_booted_behind_a_blocked_port_does_not_unseat(void **state)
{
	struct stage *stage = settled_pair(state, "");

	configure(stage, 3, "priority: 400");
	port(stage, 3)->side = 1;
	vnet_start(router(stage, 3));
	run(stage, 30 * SEC_NS);
	assert_int_equal(advertised(stage, 3), UNSURE);
	port(stage, 3)->side = 0;
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 2));
	assert_int_equal(view(stage, 1)->role_changes, 1);
}

static void test_dr_that_was_cut_off_for_two_seconds_does_not_unseat(void **state)
{
	struct stage *stage = settled_three(state);

	port(stage, 3)->side = 1;
	run(stage, 2 * SEC_NS);
	assert_int_equal(advertised(stage, 3), UNSURE);
	assert_true(lan_gate_open(stage->lan, 3));
	mark(stage);
	port(stage, 3)->side = 0;
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 1));
	expect_gap(stage, 0, 100 * MSEC);
}

static void test_backup_that_was_cut_off_briefly_does_not_unseat(void **state)
{
	struct stage *stage = pair_and_latecomer(state);

	for (nsec_t length = 200 * MSEC; length < 1500 * MSEC; length += 130 * MSEC) {
		port(stage, 2)->side = 1;
		run(stage, length);
		port(stage, 2)->side = 0;
		run(stage, 2 * SEC_NS);
	}
	assert_int_equal(view(stage, 1)->role, ROLE_DR);
	assert_int_equal(stage->dark, 0);
}

static void test_dr_whose_hosts_answer_stays_sticky_when_its_backup_dies(void **state)
{
	struct stage *stage = settled_pair(state, "");

	vnet_power_off(router(stage, 2));
	for (int tenths = 0; tenths < 30; tenths++) {
		run(stage, 100 * MSEC);
		assert_int_equal(advertised(stage, 1), STICKY);
	}
}

static void test_two_sticky_drs_that_meet_leave_one_which_queries(void **state)
{
	struct stage *stage = settled_pair(state, "");
	struct vhost *other = vhost_create(stage->lan->segment, 101);

	vhost_join(other, &stage->source, &stage->group);
	other->port->side = port(stage, 2)->side = 1;
	settle(stage);
	assert_int_equal(advertised(stage, 1), STICKY);
	assert_int_equal(advertised(stage, 2), STICKY);

	nsec_t healed = now(stage);

	other->port->side = port(stage, 2)->side = 0;
	run(stage, 101 * MSEC);
	assert_true(all_agree(stage, 2, 1));
	assert_int_equal(sent_since(stage, 2, VNET_QUERY, healed), 1);
	vhost_destroy(other);
}

static void test_deaf_dr_keeps_the_role_and_its_backup_releases(void **state)
{
	struct stage *stage = settled_pair(state, "");

	port(stage, 1)->deaf = true;
	run(stage, SETTLE_TIME);
	assert_int_equal(advertised(stage, 1), UNSURE);
	assert_int_equal(advertised(stage, 2), 100);
	expect_gap(stage, 0, 0);
}

static void test_deaf_backup_unseats_nobody_but_forwards_too(void **state)
{
	struct stage *stage = settled_pair(state, "");

	port(stage, 2)->deaf = true;
	run(stage, SETTLE_TIME);
	assert_true(forwards(stage, 1) && forwards(stage, 2));
	port(stage, 2)->deaf = false;
	run(stage, SEC_NS);
	assert_true(all_agree(stage, 1, 2));
	assert_int_equal(stage->dark, 0);
}

static void test_mute_dr_is_replaced_and_steps_down(void **state)
{
	struct stage *stage = settled_pair(state, "");

	port(stage, 1)->mute = true;
	run(stage, SETTLE_TIME);
	assert_true(forwards(stage, 2));
	assert_false(lan_gate_open(stage->lan, 1));
	expect_gap(stage, 300 * MSEC + HITLESS, 0);
}

static void test_ordinary_dr_is_not_unseated_by_its_backup(void **state)
{
	struct stage *stage = *state;

	stage->ordinary->priority = 500;
	ordinary_start(stage->ordinary);
	start(stage, 1, "priority: 200");
	start(stage, 2, "");
	lan_run_closed(stage->lan, 1, SETTLE_TIME);
	assert_true(all_agree(stage, ORDINARY_HOST, 1));
	assert_int_equal(advertised(stage, 1), 200);
	ordinary_stop(stage->ordinary, true);
	run(stage, HITLESS);
	assert_true(forwards(stage, 1));
}

static void test_ordinary_router_defers_as_backup_and_as_bystander(void **state)
{
	struct stage *stage = *state;

	stage->ordinary->priority = 150;
	ordinary_start(stage->ordinary);
	start(stage, 1, "priority: 200");
	start(stage, 2, "");
	settle(stage);
	assert_true(all_agree(stage, 1, ORDINARY_HOST));
	assert_int_equal(advertised(stage, 1), STICKY);
	configure(stage, 2, "priority: 160");
	stage->ordinary->priority = 9000;
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 2));
	expect_gap(stage, 0, 0);
}

static void test_reserved_priority_wins_by_rfc_7761_with_a_throttled_warning(void **state)
{
	struct stage *stage = *state;

	watch_warnings("reserved DR priority");
	pair_and_latecomer(state);
	assert_int_equal(watched_warnings, 0);
	stage->ordinary->priority = STICKY;
	ordinary_start(stage->ordinary);
	run(stage, SETTLE_TIME);
	assert_true(is_host(stage, view(stage, 1)->dr, ORDINARY_HOST));
	assert_true(is_host(stage, ordinary_dr(stage->ordinary), ORDINARY_HOST));
	assert_true(counted(stage, 1, RESERVED_PRIORITY) > 5);
	assert_int_equal(watched_warnings, 3); /* one from each router */
}

static void test_sticky_priority_can_be_another_vendors(void **state)
{
	struct stage *stage = settled_pair(state, "sticky-priority: 1024");

	assert_int_equal(advertised(stage, 1), 1024);
	assert_int_equal(advertised(stage, 2), 1023);
	stage->ordinary->priority = 1024;
	ordinary_start(stage->ordinary);
	settle(stage);
	assert_true(all_agree(stage, ORDINARY_HOST, 1));
	assert_int_equal(advertised(stage, 1), 1023);
}

static void test_each_role_change_is_one_event_with_its_cause(void **state)
{
	struct stage *stage = settled_pair(state, "");
	const struct history *history = &router(stage, 2)->router->history;
	uint64_t first = history->total;
	struct history_cursor cursor = {0};
	unsigned found = 0;

	port(stage, 1)->side = 1;
	settle(stage);
	for (const struct history_entry *entry; (entry = history_next(history, &cursor));) {
		if (entry->sequence > first && !strcmp(entry->kind, "role")) {
			found++;
			assert_non_null(strstr(entry->text, "now dr, was bdr"));
			assert_non_null(strstr(entry->text, "1 failed (BFD)"));
		}
	}
	assert_int_equal(found, 1);
}

/* It has forgotten the DR, to which it is no news, and may hear a host before the DR's Hello. */
static void test_bystander_that_was_cut_off_briefly_does_not_unseat_the_dr(void **state)
{
	struct stage *stage = settled_pair(state, "bfd: {classic: off}");

	start(stage, 3, "priority: 50, bfd: {classic: off}");
	for (nsec_t cut = 400 * MSEC; cut < 1200 * MSEC; cut += 20 * MSEC) {
		settle(stage);
		port(stage, 3)->side = 1;
		run(stage, cut);
		port(stage, 3)->side = 0;
		run(stage, 2 * SEC_NS);
		assert_int_equal(view(stage, 1)->role, ROLE_DR);
		/* It may have become the backup. */
		handover_drain(link_of(stage, 3), false);
		run(stage, SEC_NS);
		handover_undrain(link_of(stage, 3));
	}
}

static void test_starter_that_first_hears_a_leaving_backup_keeps_its_gate_closed(void **state)
{
	struct stage *stage = settled_pair(state, "bfd: {classic: off}");

	start(stage, 3, "priority: 50");
	hello_answer(link_of(stage, 2));
	vnet_stop(router(stage, 2), STOP_LEAVING);
	for (nsec_t end = now(stage) + SEC_NS; vnet_step(stage->net, end);)
		assert_false(lan_gate_open(stage->lan, 3));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STAGE_TEST(test_best_priority_goes_sticky_and_the_next_is_backup),
		STAGE_TEST(test_later_router_with_a_better_priority_does_not_preempt),
		STAGE_TEST(test_lone_router_forwards_when_startup_wait_ends),
		STAGE_TEST(test_routers_that_start_in_the_same_millisecond_elect_one),
		STAGE_TEST(test_routers_that_start_together_elect_by_priority_with_idle_flows),
		STAGE_TEST(test_backup_takes_over_and_a_third_router_moves_up),
		STAGE_TEST(test_override_elects_the_best_priority_without_a_gap),
		STAGE_TEST(test_override_by_config_waits_until_the_router_is_warm),
		STAGE_TEST(test_two_overrides_at_once_are_hitless),
		STAGE_TEST(test_override_whose_initiator_dies_costs_one_detection_time),
		STAGE_TEST(test_override_is_refused_where_it_cannot_work),
		STAGE_TEST(test_dr_keeps_the_role_over_a_brief_loss_of_carrier),
		STAGE_TEST(test_dr_that_was_replaced_comes_back_as_backup),
		STAGE_TEST(test_dr_of_before_a_power_cut_takes_the_role_again),
		STAGE_TEST(test_router_that_booted_behind_a_blocked_port_does_not_unseat),
		STAGE_TEST(test_dr_that_was_cut_off_for_two_seconds_does_not_unseat),
		STAGE_TEST(test_backup_that_was_cut_off_briefly_does_not_unseat),
		STAGE_TEST(test_dr_whose_hosts_answer_stays_sticky_when_its_backup_dies),
		STAGE_TEST(test_two_sticky_drs_that_meet_leave_one_which_queries),
		STAGE_TEST(test_deaf_dr_keeps_the_role_and_its_backup_releases),
		STAGE_TEST(test_deaf_backup_unseats_nobody_but_forwards_too),
		STAGE_TEST(test_mute_dr_is_replaced_and_steps_down),
		STAGE_TEST(test_ordinary_dr_is_not_unseated_by_its_backup),
		STAGE_TEST(test_ordinary_router_defers_as_backup_and_as_bystander),
		STAGE_TEST(test_reserved_priority_wins_by_rfc_7761_with_a_throttled_warning),
		STAGE_TEST(test_sticky_priority_can_be_another_vendors),
		STAGE_TEST(test_each_role_change_is_one_event_with_its_cause),
		STAGE_TEST(test_bystander_that_was_cut_off_briefly_does_not_unseat_the_dr),
		STAGE_TEST(test_starter_that_first_hears_a_leaving_backup_keeps_its_gate_closed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
