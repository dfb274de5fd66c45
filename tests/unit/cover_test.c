/* Each flow has one forwarder, whatever part of a router's feed or of the switch has failed. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "proto/cover/cover.h"
#include "proto/handover.h"
#include "support/ordinary.h"
#include "support/tree_bed.h"

/* The stream has a packet each MOMENT, and BFD fails a router after 300 ms. */
#define WAIT_PACKETS (300 * MSEC / MOMENT)
#define PACKETS(duration) ((duration) / MOMENT)

/* The switches drop data on the ways that are listed here. NULL stands for any port. */
static struct way {
	const struct vnet_port *from, *to;
	const struct addr *source;
} dropped[8];
static size_t dropped_count;
static size_t arrived;
static struct addr other_source; /* sends beside bed->source, unless it is none */

static void switch_hook(const struct vnet_sent *sent, const struct vnet_port *to,
			struct vnet_fate *fate, void *context)
{
	const struct bed *bed = context;

	if (vnet_kind_of(&sent->packet) != VNET_DATA)
		return;
	for (const struct way *way = dropped; way < dropped + dropped_count; way++) {
		if ((!way->from || way->from == sent->port) && (!way->to || way->to == to) &&
		    (!way->source || addr_equal(way->source, &sent->packet.source)))
			fate->copies = 0;
	}
	if (to == bed->host->port && addr_equal(&sent->packet.source, &bed->source))
		arrived += fate->copies;
}

static void drop(const struct vnet_port *from, const struct vnet_port *to,
		 const struct addr *source)
{
	dropped[dropped_count++] = (struct way){from, to, source};
}

static void hide_routers_from_each_other(const struct bed *bed)
{
	drop(bed->a.lan, bed->b.lan, NULL);
	drop(bed->b.lan, bed->a.lan, NULL);
}

struct tally {
	size_t lost, doubled;
};

static struct tally stream(struct bed *bed, nsec_t duration)
{
	struct tally tally = {0};

	for (size_t i = 0; i < PACKETS(duration); i++) {
		arrived = 0;
		if (!addr_is_none(&other_source))
			vnet_inject_data(bed->up, &other_source, &bed->group);
		bed_copies(bed, bed->up, bed->lan);
		tally.lost += !arrived;
		tally.doubled += arrived ? arrived - 1 : 0;
	}
	return tally;
}

#define expect_stream(bed, duration, most_lost, most_doubled)    \
	do {                                                     \
		struct tally tally = stream(bed, duration);      \
		assert_in_range(tally.lost, 0, most_lost);       \
		assert_in_range(tally.doubled, 0, most_doubled); \
	} while (0)

static struct bed *wire(void **state)
{
	struct bed *bed = *state;

	dropped_count = 0;
	other_source = ADDR_NONE;
	bed->up->hook = bed->lan->hook = switch_hook;
	bed->up->hook_context = bed->lan->hook_context = bed;
	return bed;
}

static struct bed *start(void **state)
{
	struct bed *bed = wire(state);

	bed_start_both(bed);
	return bed;
}

static void watch_two_channels(struct bed *bed)
{
	other_source = vnet_remote(bed->family, 7);
	bed_join(bed, &other_source);
	bed_join(bed, &bed->source);
	expect_stream(bed, SEC_NS, 0, 0);
}

static struct link *lan(const struct bed *bed, const struct bed_router *router)
{
	return bed_link(bed, router->lan);
}

static uint32_t troubled(const struct bed *bed, const struct bed_router *router,
			 enum trouble trouble)
{
	return cover_summary(lan(bed, router), trouble)->count;
}

static void expect_healthy(const struct bed *bed, const struct bed_router *router)
{
	assert_int_equal(cover_feed(lan(bed, router)), FEED_OK);
	assert_true(election_view(lan(bed, router))->warm);
	for (enum trouble trouble = TROUBLE_COVERING; trouble < TROUBLE_COUNT; trouble++)
		assert_int_equal(troubled(bed, router, trouble), 0);
}

static bool has_event(const struct bed_router *router, const char *words)
{
	const struct history *history = &router->node->router->history;
	struct history_cursor cursor = {0};

	for (const struct history_entry *entry; (entry = history_next(history, &cursor));) {
		if (strstr(entry->text, words))
			return true;
	}
	return false;
}

static void test_healthy_lan_asks_nothing(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	expect_stream(bed, 10 * SEC_NS, 0, 0);
	assert_int_equal(bed_counter(bed->a, ASSERT_SENT) + bed_counter(bed->b, ASSERT_SENT), 0);
	expect_healthy(bed, &bed->a);
	expect_healthy(bed, &bed->b);
}

static void test_one_dead_flow_is_covered_named_and_then_handed_over(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(NULL, bed->a.up, &bed->source);
	expect_stream(bed, 2 * SEC_NS, WAIT_PACKETS + 1, 0);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
	assert_int_equal(troubled(bed, &bed->b, TROUBLE_COVERING), 1);
	assert_true(addr_equal(&cover_summary(lan(bed, &bed->a), TROUBLE_LACKING)->example.source,
			       &bed->source));
	assert_false(election_view(lan(bed, &bed->a))->warm);
	assert_true(has_event(&bed->a, "lacking ("));
	assert_true(has_event(&bed->b, "covering ("));
	expect_stream(bed, 4 * SEC_NS, 0, 0);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
	assert_int_equal(cover_feed(lan(bed, &bed->a)), FEED_PARTIAL);
	assert_string_equal(election_view(lan(bed, &bed->a))->state, "lacking");
	dropped_count = 0;
	expect_stream(bed, 6 * SEC_NS, 0, 0);
	expect_healthy(bed, &bed->a);
	expect_healthy(bed, &bed->b);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_BDR);
}

static void test_feed_that_is_silent_altogether_says_so(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(NULL, bed->a.up, NULL);
	expect_stream(bed, 6 * SEC_NS, WAIT_PACKETS + 1, 0);
	assert_int_equal(cover_feed(lan(bed, &bed->a)), FEED_SILENT);
	assert_int_equal(troubled(bed, &bed->a, TROUBLE_LACKING), 2);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
	assert_non_null(neighbors_first(lan(bed, &bed->b)));
}

static void test_cover_ends_when_the_feed_is_back(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(NULL, bed->a.up, &bed->source);
	stream(bed, 1500 * MSEC);
	dropped_count = 0;
	expect_stream(bed, 5 * SEC_NS, 0, 1);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
	expect_healthy(bed, &bed->a);
	expect_healthy(bed, &bed->b);
	assert_true(has_event(&bed->b, "no longer covering"));
}

static void test_flow_that_was_never_seen_is_asked_about_and_covered(void **state)
{
	struct bed *bed = start(state);

	vnet_route_delete(bed->a.node, bed_default_route(bed));
	bed_join(bed, &bed->source);
	expect_stream(bed, 2 * SEC_NS, WAIT_PACKETS + PACKETS(SEC_NS), 0);
	assert_true(bed_counter(bed->b, COVER_QUESTIONS) >= 2);
	assert_int_equal(bed_counter(bed->a, ASSERT_SENT), 0);
	expect_stream(bed, 4 * SEC_NS, 0, 0);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
}

static void test_group_whose_shared_tree_is_dead_at_the_dr_is_covered(void **state)
{
	struct bed *bed = start(state);

	bed->group = vnet_group(bed->family, 1);
	drop(NULL, bed->a.up, NULL);
	bed_join(bed, NULL);
	expect_stream(bed, 2 * SEC_NS, WAIT_PACKETS + PACKETS(SEC_NS), 0);
	expect_stream(bed, 10 * SEC_NS, 0, 0);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
}

static void test_routers_that_each_lack_a_flow_cover_each_other(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(NULL, bed->b.up, &other_source);
	drop(NULL, bed->a.up, &bed->source);
	expect_stream(bed, 30 * SEC_NS, WAIT_PACKETS + 1, 0);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
	assert_int_equal(handover_drain(lan(bed, &bed->b), false), HANDOVER_NO_SUCCESSOR);
	assert_false(lan(bed, &bed->b)->memory.drained);
}

static void test_dr_keeps_the_role_from_an_upgraded_backup_that_lacks_a_flow(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(NULL, bed->a.up, &bed->source);
	stream(bed, 2 * SEC_NS);
	drop(NULL, bed->b.up, &other_source);
	stream(bed, SEC_NS + 200 * MSEC);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
	vnet_stop(bed->b.node, STOP_UPGRADE);
	bed_launch(bed, &bed->b);
	expect_stream(bed, 10 * SEC_NS, 0, 0);
	assert_int_equal(bed_counter(bed->a, FEED_FAILED), 0);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
}

static void test_drained_router_covers(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	handover_drain(lan(bed, &bed->a), false);
	expect_stream(bed, SEC_NS, 0, 0);
	drop(NULL, bed->b.up, &bed->source);
	expect_stream(bed, 10 * SEC_NS, WAIT_PACKETS + 1, 0);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
}

static void test_drain_to_a_backup_that_lacks_a_flow_is_refused(void **state)
{
	struct bed *bed = start(state);
	struct link *link = lan(bed, &bed->a);

	watch_two_channels(bed);
	drop(NULL, bed->b.up, &bed->source);
	expect_stream(bed, SEC_NS, 0, 0);
	assert_false(election_view(lan(bed, &bed->b))->warm);
	assert_int_equal(handover_drain(link, false), HANDOVER_NO_SUCCESSOR);
	assert_false(link->memory.drained);
	assert_non_null(strstr(handover_cost(link).text, addr_text(&bed->source)));
	assert_null(strstr(handover_cost(link).text, addr_text(&other_source)));
	expect_stream(bed, 2 * SEC_NS, 0, 0);
	assert_int_equal(handover_resign(link), HANDOVER_WAITING);
	expect_stream(bed, 4 * SEC_NS, 0, 0);
	assert_int_equal(handover_resign(link), HANDOVER_WAITING);
	expect_stream(bed, SEC_NS, 0, 0);
	assert_int_not_equal(handover_resign(link), HANDOVER_WAITING);
}

static void test_stop_keeps_the_role_from_a_backup_that_has_just_lost_a_flow(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(NULL, bed->b.up, &bed->source);
	expect_stream(bed, 700 * MSEC, 0, 0);
	assert_true(election_view(lan(bed, &bed->b))->advertised_priority > 0);
	assert_int_equal(handover_resign(lan(bed, &bed->a)), HANDOVER_WAITING);
	expect_stream(bed, 3 * SEC_NS, 0, 0);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
}

static void test_hidden_copies_are_not_doubled_and_questions_back_off(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	bed_join(bed, &bed->source);
	expect_stream(bed, 200 * SEC_NS, 0, 0);
	assert_in_range(bed_counter(bed->b, COVER_QUESTIONS), 6, 12);
	assert_int_equal(bed_counter(bed->a, COVER_ANSWERS), bed_counter(bed->b, COVER_QUESTIONS));
	expect_healthy(bed, &bed->a);
	expect_healthy(bed, &bed->b);
}

static void test_hidden_dr_says_when_its_packets_stop_and_start(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	watch_two_channels(bed);
	stream(bed, 70 * SEC_NS);
	drop(NULL, bed->a.up, &bed->source);
	expect_stream(bed, 3 * SEC_NS, WAIT_PACKETS + PACKETS(1500 * MSEC), 0);
	assert_int_equal(troubled(bed, &bed->a, TROUBLE_LACKING), 1);
	dropped_count--;
	expect_stream(bed, 10 * SEC_NS, 0, PACKETS(300 * MSEC));
	expect_healthy(bed, &bed->a);
}

static void test_hidden_backup_learns_that_it_lacks_a_flow(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	watch_two_channels(bed);
	stream(bed, 20 * SEC_NS);
	drop(NULL, bed->b.up, &bed->source);
	expect_stream(bed, 3 * SEC_NS, 0, 0);
	assert_int_equal(troubled(bed, &bed->b, TROUBLE_LACKING), 1);
	expect_stream(bed, 100 * SEC_NS, 0, 0);
	assert_int_equal(handover_drain(lan(bed, &bed->a), false), HANDOVER_NO_SUCCESSOR);
	dropped_count--;
	expect_stream(bed, 5 * SEC_NS, 0, 0);
	expect_healthy(bed, &bed->b);
}

static void test_hidden_dr_that_hands_over_knows_what_it_lacks(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	watch_two_channels(bed);
	drop(NULL, bed->a.up, &bed->source);
	stream(bed, 3 * SEC_NS);
	expect_stream(bed, 100 * SEC_NS, 0, 0);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
	assert_false(has_event(&bed->a, "the feed is back"));
	assert_int_equal(handover_drain(lan(bed, &bed->b), false), HANDOVER_NO_SUCCESSOR);
}

static void test_hidden_flow_that_pauses_is_not_doubled(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	bed_join(bed, &bed->source);
	for (nsec_t pause = 100 * MSEC; pause < 100 * SEC_NS; pause *= 2) {
		expect_stream(bed, SEC_NS, 0, 0);
		bed_run(bed, pause);
		expect_stream(bed, MOMENT, 0, 0);
		bed_run(bed, pause);
	}
	assert_int_equal(bed_counter(bed->a, FEED_FAILED), 0);
}

static void test_takeover_after_the_dr_has_answered(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	bed_join(bed, &bed->source);
	stream(bed, 3 * SEC_NS);
	assert_true(bed_counter(bed->a, COVER_ANSWERS) > 0);
	bed->a.lan->side = 1;
	expect_stream(bed, 3 * SEC_NS, WAIT_PACKETS + 1, 0);
}

static void test_answer_ends_a_cover_after_the_switch_prunes(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	hide_routers_from_each_other(bed);
	expect_stream(bed, 10 * SEC_NS, 0, 2);
	expect_healthy(bed, &bed->b);
}

static void test_switch_that_hides_one_way_leaves_one_forwarder(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(bed->a.lan, bed->b.lan, NULL);
	expect_stream(bed, SEC_NS, 0, PACKETS(200 * MSEC));
	expect_stream(bed, 20 * SEC_NS, 0, 0);
}

static void test_dr_whose_data_a_filter_drops_is_covered(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(bed->a.lan, NULL, NULL);
	expect_stream(bed, 20 * SEC_NS, WAIT_PACKETS + 1, 0);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
}

static void test_new_flow_that_a_filter_drops_is_covered_beside_one_that_shows(void **state)
{
	struct bed *bed = start(state);

	drop(bed->a.lan, NULL, &bed->source);
	other_source = vnet_remote(bed->family, 7);
	bed_join(bed, &other_source);
	stream(bed, SEC_NS);
	bed_join(bed, &bed->source);
	expect_stream(bed, 10 * SEC_NS, WAIT_PACKETS + 3, 0);
}

static void test_one_flow_that_the_switch_hides_is_tried_once(void **state)
{
	struct bed *bed = start(state);

	drop(bed->a.lan, bed->b.lan, &bed->source);
	drop(bed->b.lan, bed->a.lan, &bed->source);
	other_source = vnet_remote(bed->family, 7);
	bed_join(bed, &other_source);
	bed_join(bed, &bed->source);
	expect_stream(bed, 100 * SEC_NS, 0, 2);
	expect_healthy(bed, &bed->a);
	expect_healthy(bed, &bed->b);
}

static void filter_and_mend(struct bed *bed)
{
	watch_two_channels(bed);
	drop(bed->a.lan, NULL, &bed->source);
	expect_stream(bed, 100 * SEC_NS, WAIT_PACKETS + 1, 0);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
	assert_int_equal(troubled(bed, &bed->a, TROUBLE_LACKING), 1);
	assert_false(election_view(lan(bed, &bed->a))->warm);
	dropped_count = 0;
	expect_stream(bed, 100 * SEC_NS, 0, 1);
	expect_healthy(bed, &bed->a);
	assert_int_equal(troubled(bed, &bed->b, TROUBLE_COVERING), 0);
}

static void test_standard_dr_behind_a_filter_keeps_the_role_and_loses_packets_once(void **state)
{
	struct bed *bed = wire(state);

	bed->lan_keys = "election: standard";
	bed_start_both(bed);
	filter_and_mend(bed);
}

static void test_dr_takes_a_flow_back_from_a_drained_router(void **state)
{
	struct bed *bed = start(state);

	handover_drain(lan(bed, &bed->b), true);
	filter_and_mend(bed);
}

static void test_hidden_dr_that_was_upgraded_still_says_when_its_packets_stop(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	watch_two_channels(bed);
	stream(bed, 70 * SEC_NS);
	vnet_stop(bed->a.node, STOP_UPGRADE);
	bed_launch(bed, &bed->a);
	expect_stream(bed, SEC_NS, 0, 0);
	drop(NULL, bed->a.up, &bed->source);
	expect_stream(bed, 3 * SEC_NS, WAIT_PACKETS + PACKETS(1500 * MSEC), 0);
}

static void test_hidden_cover_ends_soon_though_the_dr_has_forgotten_it(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	handover_drain(lan(bed, &bed->b), true);
	watch_two_channels(bed);
	drop(NULL, bed->a.up, &bed->source);
	stream(bed, 70 * SEC_NS);
	vnet_stop(bed->a.node, STOP_UPGRADE);
	bed_launch(bed, &bed->a);
	dropped_count--;
	expect_stream(bed, 40 * SEC_NS, 0, PACKETS(1100 * MSEC));
}

/* `a` is the DR, and `b` has the Join and would win any Assert. */
static struct bed *start_with_a_join_at_the_backup(void **state)
{
	struct bed *bed = start(state);

	bed->holdtime = HOLDTIME_FOREVER;
	station_hello(bed, bed->near);
	bed_join(bed, &bed->source);
	expect_stream(bed, SEC_NS, 0, 0);
	return bed;
}

static void test_starved_router_with_a_join_wins_no_assert(void **state)
{
	struct bed *bed = start_with_a_join_at_the_backup(state);

	drop(NULL, bed->b.up, &bed->source);
	stream(bed, SEC_NS);
	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	station_assert(bed, bed->near, &bed->source, 120, 20);
	expect_stream(bed, 10 * SEC_NS, 0, 0);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
}

static void test_filtered_router_with_a_join_ends_no_cover(void **state)
{
	struct bed *bed = start_with_a_join_at_the_backup(state);

	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	expect_stream(bed, SEC_NS, 0, 1);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
	drop(bed->b.lan, NULL, &bed->source);
	expect_stream(bed, 30 * SEC_NS, WAIT_PACKETS + 1, 0);
}

static void test_loser_of_an_assert_stays_joined_and_covers(void **state)
{
	struct bed *bed = start(state);

	station_hello(bed, bed->near);
	station_hello(bed, bed->far);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	station_say(bed, bed->far, bed->b.lan, JOIN_SOURCE);
	stream(bed, SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 0);
	drop(NULL, bed->b.up, &bed->source);
	expect_stream(bed, 10 * SEC_NS, WAIT_PACKETS + 1, 0);
}

static void test_dr_behind_a_filter_is_upgraded_without_loss(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	handover_drain(lan(bed, &bed->b), true);
	drop(bed->a.lan, NULL, &bed->source);
	expect_stream(bed, 3 * SEC_NS, WAIT_PACKETS + 1, 0);
	vnet_stop(bed->a.node, STOP_UPGRADE);
	bed_launch(bed, &bed->a);
	expect_stream(bed, 20 * SEC_NS, 0, 0);
}

static void test_hidden_dr_stays_when_the_source_pauses_between_rare_questions(void **state)
{
	struct bed *bed = start(state);

	hide_routers_from_each_other(bed);
	bed_join(bed, &bed->source);
	expect_stream(bed, 10 * SEC_NS, 0, 0);
	bed_run(bed, 10 * SEC_NS);
	assert_int_equal(bed_counter(bed->a, FEED_FAILED), 0);
	expect_healthy(bed, &bed->a);
}

static void test_override_by_a_router_that_lacks_a_flow_is_refused(void **state)
{
	struct bed *bed = start(state);

	watch_two_channels(bed);
	drop(NULL, bed->b.up, &bed->source);
	expect_stream(bed, 700 * MSEC, 0, 0);
	assert_non_null(handover_reelect(lan(bed, &bed->b)));
	expect_stream(bed, 5 * SEC_NS, 0, 0);
}

static void test_router_with_some_flows_comes_before_one_with_no_feed(void **state)
{
	struct bed *bed = start(state);

	/* `b` is the DR, and has the higher address. */
	watch_two_channels(bed);
	assert_int_equal(handover_drain(lan(bed, &bed->a), false), HANDOVER_DONE);
	expect_stream(bed, 2 * SEC_NS, 0, 0);
	handover_undrain(lan(bed, &bed->a));
	drop(NULL, bed->a.up, &other_source);
	expect_stream(bed, 3 * SEC_NS, 0, 0);
	vnet_set_carrier(bed->b.up, false);
	vnet_set_carrier(bed->b.side, false);
	expect_stream(bed, 3 * SEC_NS, 1, 0);
	assert_int_equal(election_role(lan(bed, &bed->a)), ROLE_DR);
}

static void test_dr_and_coverer_do_not_both_stop_a_slow_flow(void **state)
{
	struct bed *bed = start(state);
	size_t lost = 0;

	bed_join(bed, &bed->source);
	for (int deaf_until = 5; deaf_until < 12; deaf_until++) {
		/* While `b` is deaf, the DR leaves the flow to it. Then both miss it at the same
		 * packet. */
		for (int i = 0; i < deaf_until + 20; i++) {
			bed->b.lan->deaf = i >= 3 && i < deaf_until;
			lost += stream(bed, MOMENT).lost && i > deaf_until + 7;
			bed_run(bed, 900 * MSEC);
		}
	}
	assert_int_equal(lost, 0);
}

static void test_dr_takes_a_slow_flow_back_when_its_rival_steps_down(void **state)
{
	struct bed *bed = start(state);

	bed_join(bed, &bed->source);
	for (int i = 0; i < 12; i++) {
		bed->b.lan->deaf = i >= 3;
		stream(bed, MOMENT);
		bed_run(bed, 900 * MSEC);
	}
	assert_true(has_event(&bed->a, "leaving ("));
	stream(bed, MOMENT);
	bed->b.lan->deaf = false;
	bed_run(bed, 1400 * MSEC);
	assert_int_equal(stream(bed, MOMENT).lost, 0);
}

static void test_router_with_no_feed_leaves_for_an_ordinary_one_at_priority_0(void **state)
{
	struct bed *bed = wire(state);
	struct ordinary *other = ordinary_create(bed->lan, bed->family, 0, 0);

	ordinary_start(other);
	bed_start(bed);
	vnet_set_carrier(bed->a.up, false);
	vnet_set_carrier(bed->a.side, false);
	bed_run(bed, MOMENT);

	struct addr dr = ordinary_dr(other);

	assert_true(addr_equal(&dr, &other->port->status[bed->family].address));
	vnet_set_carrier(bed->a.up, true);
	bed_run(bed, 2 * SEC_NS);
	dr = ordinary_dr(other);
	assert_true(addr_equal(&dr, &lan(bed, &bed->a)->status.address));
	ordinary_destroy(other);
}

static void test_dr_at_its_limit_answers_for_what_it_refused(void **state)
{
	struct bed *bed = wire(state);

	bed->top = "limits: {flows: 1}";
	bed_launch(bed, &bed->a);
	bed->top = "";
	bed_launch(bed, &bed->b);
	bed_run(bed, SETTLE);
	other_source = vnet_remote(bed->family, 7);
	bed_join(bed, &other_source);
	bed_join(bed, &bed->source);
	assert_int_equal(stream(bed, 10 * SEC_NS).lost, PACKETS(10 * SEC_NS));
	assert_true(bed_counter(bed->b, COVER_QUESTIONS) > 0);
}

static void test_flow_that_has_lost_its_route_everywhere_is_black(void **state)
{
	struct bed *bed = wire(state);

	other_source = vnet_remote(bed->family, 7);
	bed_start_both(bed);
	bed_route(bed, bed->a.up, &other_source, bed->core);
	bed_route(bed, bed->b.up, &other_source, bed->core);
	watch_two_channels(bed);
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	vnet_route_delete(bed->b.node, bed_default_route(bed));
	stream(bed, 10 * SEC_NS);
	assert_int_equal(cover_feed(lan(bed, &bed->a)), FEED_BLACK);
	assert_true(addr_equal(&cover_summary(lan(bed, &bed->a), TROUBLE_BLACK)->example.source,
			       &bed->source));
	assert_false(election_view(lan(bed, &bed->a))->warm);
	assert_string_equal(election_view(lan(bed, &bed->a))->state, "sticky");
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_BDR);
}

/* Returns how many packets `a` forwarded. */
static size_t stream_beside(struct bed *bed, struct vnet_port *station, nsec_t duration)
{
	size_t copies = 0;

	for (size_t i = 0; i < PACKETS(duration); i++) {
		station_forward(bed, station);
		copies += bed_copies(bed, bed->up, bed->lan);
	}
	return copies;
}

static void test_dr_leaves_a_flow_to_a_router_that_ignores_asserts(void **state)
{
	struct bed *bed = wire(state);

	bed_start(bed);
	station_hello(bed, bed->near);
	bed_join(bed, &bed->source);
	bed_run(bed, SEC_NS);
	stream_beside(bed, bed->near, SEC_NS);
	assert_int_equal(cover_feed(lan(bed, &bed->a)), FEED_DOUBLED);
	assert_true(bed_counter(bed->a, ASSERT_SENT) > 0);
	stream_beside(bed, bed->near, 2 * SEC_NS);
	assert_int_equal(stream_beside(bed, bed->near, 10 * SEC_NS), 0);
	assert_true(has_event(&bed->a, "leaving ("));
	expect_stream(bed, 5 * SEC_NS, WAIT_PACKETS + 1, 0);
	expect_healthy(bed, &bed->a);
}

static void test_host_that_doubles_a_flow_is_reported_and_silences_nobody(void **state)
{
	struct bed *bed = wire(state);

	bed_start(bed);
	bed_join(bed, &bed->source);
	assert_int_equal(stream_beside(bed, bed->near, 10 * SEC_NS), PACKETS(10 * SEC_NS));
	assert_int_equal(troubled(bed, &bed->a, TROUBLE_DOUBLED), 1);
}

static void test_host_that_sends_an_unrouted_flow_counts_against_nobody(void **state)
{
	struct bed *bed = start(state);

	bed_join(bed, &bed->source);
	for (size_t i = 0; i < PACKETS(10 * SEC_NS); i++) {
		station_forward(bed, bed->near);
		bed_run(bed, MOMENT);
	}
	expect_healthy(bed, &bed->a);
	expect_healthy(bed, &bed->b);
}

/* `near` is an ordinary DR that answers every question, and forwards `other_source` if told to. */
static size_t stream_behind_ordinary_dr(struct bed *bed, bool shows_data)
{
	struct addr source = bed->source;
	uint64_t answered = 0;
	size_t copies = 0;

	bed->lan_keys = "election: standard";
	bed_start(bed);
	bed->priority = 1000;
	station_hello(bed, bed->near);
	other_source = vnet_remote(bed->family, 7);
	bed_join(bed, &other_source);
	bed_join(bed, &source);
	for (size_t i = 0; i < PACKETS(8 * SEC_NS); i++) {
		bed->source = other_source;
		if (shows_data)
			station_forward(bed, bed->near);
		bed->source = source;
		copies += bed_copies(bed, bed->up, bed->lan);
		if (bed_counter(bed->a, COVER_QUESTIONS) > answered)
			station_assert(bed, bed->near, &source, 1, 1);
		answered = bed_counter(bed->a, COVER_QUESTIONS);
	}
	return copies;
}

static void test_ordinary_answer_counts_behind_a_hiding_switch_and_is_reported(void **state)
{
	struct bed *bed = wire(state);

	assert_int_equal(stream_behind_ordinary_dr(bed, false), 0);
	assert_int_equal(troubled(bed, &bed->a, TROUBLE_UNVERIFIED), 1);
}

static void test_ordinary_answer_is_void_where_its_data_shows(void **state)
{
	struct bed *bed = wire(state);

	assert_true(stream_behind_ordinary_dr(bed, true) > PACKETS(6 * SEC_NS));
	assert_int_equal(troubled(bed, &bed->a, TROUBLE_COVERING), 1);
}

static void send_from_lan(struct bed *bed, nsec_t duration)
{
	for (size_t i = 0; i < PACKETS(duration); i++)
		bed_copies(bed, bed->lan, bed->up);
}

static void test_backup_registers_when_only_it_reaches_the_rp(void **state)
{
	struct bed *bed = start(state);

	bed->group = vnet_group(bed->family, 1);
	bed->source = vnet_address(bed->lan, bed->family, 9);
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	vnet_route_delete(bed->b.node, bed_default_route(bed));
	send_from_lan(bed, 10 * SEC_NS);
	assert_int_equal(bed_counter(bed->a, FEED_FAILED) + bed_counter(bed->b, FEED_FAILED), 0);
	bed_route(bed, bed->b.up, &bed->rp, bed->core);
	send_from_lan(bed, 500 * MSEC);
	assert_int_equal(election_role(lan(bed, &bed->b)), ROLE_DR);
	assert_true(bed_counter(bed->b, REGISTER_SENT) > 0);
}

static void test_router_without_a_feed_stays_the_neighbor_of_our_downstream_router(void **state)
{
	struct bed *bed = *state;

	vnet_reload(bed->a.node, "lans: {lan2: {}}\nuplinks: {lan: {}}");
	vnet_start(bed->a.node);
	bed_launch(bed, &bed->b);
	bed_run(bed, SETTLE);
	bed_join(bed, &bed->source);
	vnet_route_delete(bed->b.node, bed_default_route(bed));
	bed_run(bed, SETTLE);
	assert_string_equal(election_view(lan(bed, &bed->b))->state, "no-feed");
	assert_false(election_is_silent(lan(bed, &bed->b)));
}

static void test_dead_agents_kernel_leaves_a_slow_flow_to_a_successor_at_priority_0(void **state)
{
	struct bed *bed = wire(state);
	size_t copies = 0;

	bed_start(bed);
	bed_join(bed, &bed->source);
	bed_run(bed, SEC_NS);
	vnet_crash(bed->a.node);
	bed_run(bed, 10 * SEC_NS);
	bed->priority = 0;
	station_hello(bed, bed->near);
	for (int i = 0; i < 10; i++) {
		copies += bed_copies(bed, bed->up, bed->lan);
		station_forward(bed, bed->near);
		bed_run(bed, 3 * SEC_NS);
	}
	assert_int_equal(copies, 1);
	expect_stream(bed, 5 * SEC_NS, WAIT_PACKETS + 1, 0);
}

static void test_flow_watch_off_covers_nothing(void **state)
{
	struct bed *bed = wire(state);

	bed->lan_keys = "flow-watch: off";
	bed_start_both(bed);
	watch_two_channels(bed);
	drop(NULL, bed->a.up, &bed->source);
	assert_int_equal(stream(bed, 5 * SEC_NS).lost, PACKETS(5 * SEC_NS));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_healthy_lan_asks_nothing),
		BED_TEST(test_one_dead_flow_is_covered_named_and_then_handed_over),
		BED_TEST(test_feed_that_is_silent_altogether_says_so),
		BED_TEST(test_cover_ends_when_the_feed_is_back),
		BED_TEST(test_flow_that_was_never_seen_is_asked_about_and_covered),
		BED_TEST(test_group_whose_shared_tree_is_dead_at_the_dr_is_covered),
		BED_TEST(test_routers_that_each_lack_a_flow_cover_each_other),
		BED_TEST(test_dr_keeps_the_role_from_an_upgraded_backup_that_lacks_a_flow),
		BED_TEST(test_drained_router_covers),
		BED_TEST(test_drain_to_a_backup_that_lacks_a_flow_is_refused),
		BED_TEST(test_stop_keeps_the_role_from_a_backup_that_has_just_lost_a_flow),
		BED_TEST(test_hidden_copies_are_not_doubled_and_questions_back_off),
		BED_TEST(test_hidden_dr_says_when_its_packets_stop_and_start),
		BED_TEST(test_hidden_backup_learns_that_it_lacks_a_flow),
		BED_TEST(test_hidden_dr_that_hands_over_knows_what_it_lacks),
		BED_TEST(test_hidden_flow_that_pauses_is_not_doubled),
		BED_TEST(test_takeover_after_the_dr_has_answered),
		BED_TEST(test_answer_ends_a_cover_after_the_switch_prunes),
		BED_TEST(test_switch_that_hides_one_way_leaves_one_forwarder),
		BED_TEST(test_dr_whose_data_a_filter_drops_is_covered),
		BED_TEST(test_new_flow_that_a_filter_drops_is_covered_beside_one_that_shows),
		BED_TEST(test_one_flow_that_the_switch_hides_is_tried_once),
		BED_TEST(test_standard_dr_behind_a_filter_keeps_the_role_and_loses_packets_once),
		BED_TEST(test_dr_takes_a_flow_back_from_a_drained_router),
		BED_TEST(test_hidden_dr_that_was_upgraded_still_says_when_its_packets_stop),
		BED_TEST(test_hidden_cover_ends_soon_though_the_dr_has_forgotten_it),
		BED_TEST(test_starved_router_with_a_join_wins_no_assert),
		BED_TEST(test_filtered_router_with_a_join_ends_no_cover),
		BED_TEST(test_loser_of_an_assert_stays_joined_and_covers),
		BED_TEST(test_dr_behind_a_filter_is_upgraded_without_loss),
		BED_TEST(test_hidden_dr_stays_when_the_source_pauses_between_rare_questions),
		BED_TEST(test_override_by_a_router_that_lacks_a_flow_is_refused),
		BED_TEST(test_router_with_some_flows_comes_before_one_with_no_feed),
		BED_TEST(test_dr_and_coverer_do_not_both_stop_a_slow_flow),
		BED_TEST(test_dr_takes_a_slow_flow_back_when_its_rival_steps_down),
		BED_TEST(test_router_with_no_feed_leaves_for_an_ordinary_one_at_priority_0),
		BED_TEST(test_dr_at_its_limit_answers_for_what_it_refused),
		BED_TEST(test_flow_that_has_lost_its_route_everywhere_is_black),
		BED_TEST(test_dr_leaves_a_flow_to_a_router_that_ignores_asserts),
		BED_TEST(test_host_that_doubles_a_flow_is_reported_and_silences_nobody),
		BED_TEST(test_host_that_sends_an_unrouted_flow_counts_against_nobody),
		BED_TEST(test_ordinary_answer_counts_behind_a_hiding_switch_and_is_reported),
		BED_TEST(test_ordinary_answer_is_void_where_its_data_shows),
		BED_TEST(test_backup_registers_when_only_it_reaches_the_rp),
		BED_TEST(test_router_without_a_feed_stays_the_neighbor_of_our_downstream_router),
		BED_TEST(test_dead_agents_kernel_leaves_a_slow_flow_to_a_successor_at_priority_0),
		BED_TEST(test_flow_watch_off_covers_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
