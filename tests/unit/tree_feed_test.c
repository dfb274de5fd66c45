/* What the tree tells the election, and what it does across a restart. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proto/cover/cover.h"
#include "proto/election/election.h"
#include "proto/events.h"
#include "proto/handover.h"
#include "support/tree_bed.h"

static enum feed feed(const struct bed *bed)
{
	return cover_feed(bed_link(bed, bed->a.lan));
}

static void expect_warmth(struct bed *bed, uint32_t wanted, uint32_t joined, uint32_t arriving)
{
	struct warmth warmth = tree_warmth(bed_link(bed, bed->a.lan));

	assert_int_equal(warmth.wanted, wanted);
	assert_int_equal(warmth.joined, joined);
	assert_int_equal(warmth.arriving, arriving);
}

static void test_feed_is_lost_with_the_last_uplink(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	vnet_set_carrier(bed->a.up, false);
	bed_run(bed, MOMENT);
	assert_int_equal(feed(bed), FEED_OK);
	vnet_set_carrier(bed->a.side, false);
	bed_run(bed, MOMENT);
	assert_int_equal(feed(bed), FEED_LOST);
}

static void test_dr_without_a_route_hands_over(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	bed_join(bed, &bed->source);
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	bed_run(bed, MOMENT);
	assert_int_equal(feed(bed), FEED_LOST);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "no-route");
	bed_run(bed, SEC_NS);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_DR);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_feed_survives_groups_that_cannot_be_had(void **state)
{
	struct bed *bed = *state;
	struct addr unrouted = vnet_remote(bed->family, 7), any = vnet_group(bed->family, 1);

	bed->has_rp = false;
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	bed_route(bed, bed->a.up, &bed->source, bed->core);
	bed_start(bed);
	vhost_join(bed->host, NULL, &any);
	bed_run(bed, MOMENT);
	assert_int_equal(feed(bed), FEED_OK);
	bed_join(bed, &bed->source);
	bed_join(bed, &unrouted);
	assert_int_equal(feed(bed), FEED_OK);
	expect_warmth(bed, 2, 1, 0);
	station_goodbye(bed, bed->core);
	assert_int_equal(feed(bed), FEED_LOST);
}

/* Both routers reach `source`, and neither reaches the address returned. */
static struct addr start_with_one_route(struct bed *bed)
{
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	vnet_route_delete(bed->b.node, bed_default_route(bed));
	bed_route(bed, bed->a.up, &bed->source, bed->core);
	bed_route(bed, bed->b.up, &bed->source, bed->core);
	bed_start_both(bed);
	return vnet_remote(bed->family, 7);
}

static void expect_dr_undisturbed(struct bed *bed)
{
	bed_run(bed, 2 * SETTLE);
	assert_int_equal(bed_counter(bed->a, FEED_FAILED), 0);
	assert_string_equal(election_view(bed_link(bed, bed->a.lan))->state, "sticky");
}

static void test_source_that_no_router_reaches_leaves_the_dr_alone(void **state)
{
	struct bed *bed = *state;
	struct addr unrouted = start_with_one_route(bed);

	bed_join(bed, &unrouted);
	expect_dr_undisturbed(bed);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_BDR);
	vnet_stop(bed->b.node, STOP_LEAVING);
	bed_launch(bed, &bed->b);
	expect_dr_undisturbed(bed);
	bed_join(bed, &bed->source);
	expect_dr_undisturbed(bed);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_BDR);
	bed_leave(bed, &bed->source);
	expect_dr_undisturbed(bed);
	assert_int_equal(bed_counter(bed->b, FEED_FAILED), 0);
}

/* With no flow watch, routes are all that there is to go by. */
static void test_dr_hands_over_to_a_router_that_has_the_route(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "flow-watch: off";
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	bed_start_both(bed);
	bed_join(bed, &bed->source);
	bed_run(bed, 3500 * MSEC);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_DR);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_dr_hands_over_to_a_router_that_gains_the_route(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "flow-watch: off";
	bed->source = start_with_one_route(bed);
	bed_join(bed, &bed->source);
	expect_dr_undisturbed(bed);
	bed_route(bed, bed->b.up, &bed->source, bed->core);
	bed_run(bed, 2 * SETTLE);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_DR);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void start_on_source_tree(struct bed *bed)
{
	bed->group = vnet_group(bed->family, 1);
	bed_route(bed, bed->a.side, &bed->source, bed->edge);
	bed_start(bed);
	bed_join(bed, NULL);
	bed_copies(bed, bed->up, bed->lan);
	bed_copies(bed, bed->side, bed->lan);
}

static void test_unroutable_member_does_not_cut_off_a_downstream_router(void **state)
{
	struct bed *bed = *state;
	struct addr unrouted = vnet_remote(bed->family, 7);

	vnet_route_delete(bed->a.node, bed_default_route(bed));
	bed_route(bed, bed->a.up, &bed->source, bed->core);
	bed_start(bed);
	station_hello(bed, bed->near);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	bed_join(bed, &unrouted);
	assert_int_equal(feed(bed), FEED_OK);
	assert_false(election_is_silent(bed_link(bed, bed->a.lan)));
	expect_warmth(bed, 2, 1, 0);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	bed_run(bed, 1500 * MSEC);
	assert_int_equal(feed(bed), FEED_OK);
	assert_int_equal(election_role(bed_link(bed, bed->a.lan)), ROLE_DR);
}

static void test_source_tree_keeps_the_feed_when_the_rp_is_lost(void **state)
{
	struct bed *bed = *state;

	start_on_source_tree(bed);
	station_goodbye(bed, bed->core);
	assert_int_equal(feed(bed), FEED_OK);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 1);
	expect_warmth(bed, 1, 1, 1);
	station_goodbye(bed, bed->edge);
	assert_int_equal(feed(bed), FEED_LOST);
}

static void test_router_without_uplinks_has_a_feed(void **state)
{
	struct bed *bed = *state;

	vnet_reload(bed->a.node, "lans: {lan: {}, lan2: {}}");
	vnet_start(bed->a.node);
	bed_join(bed, &bed->source);
	assert_int_equal(feed(bed), FEED_OK);
	bed->source = vnet_address(bed->lan2, bed->family, 9);
	bed_join(bed, &bed->source);
	assert_int_equal(feed(bed), FEED_OK);
	vnet_set_carrier(bed->a.lan2, false);
	bed_run(bed, MOMENT);
	assert_int_equal(feed(bed), FEED_LOST);
}

static void test_only_another_lans_source_feeds_a_group_with_no_rp(void **state)
{
	struct bed *bed = *state;

	bed->has_rp = false;
	bed->group = vnet_group(bed->family, 1);
	bed_start(bed);
	bed_join(bed, NULL);
	bed->source = vnet_address(bed->lan, bed->family, 9);
	bed_copies(bed, bed->lan, bed->lan);
	expect_warmth(bed, 0, 0, 0);
	bed->source = vnet_address(bed->lan2, bed->family, 9);
	bed_copies(bed, bed->lan2, bed->lan);
	assert_int_equal(bed_copies(bed, bed->lan2, bed->lan), 1);
	expect_warmth(bed, 1, 1, 1);
}

static void test_warmth_counts_flows_that_arrive(void **state)
{
	struct bed *bed = *state;
	struct addr idle = vnet_remote(bed->family, 7);

	bed_start(bed);
	expect_warmth(bed, 0, 0, 0);
	bed_join(bed, &bed->source);
	bed_join(bed, &idle);
	expect_warmth(bed, 2, 2, 0);
	bed_copies(bed, bed->up, bed->lan);
	expect_warmth(bed, 2, 2, 1);
	bed_run(bed, 2 * SEC_NS);
	expect_warmth(bed, 2, 2, 0);
}

/* No host answers the new agent. */
static void upgrade(struct bed *bed)
{
	bed->host->port->deaf = true;
	vnet_clear_log(bed->net);
	vnet_stop(bed->a.node, STOP_UPGRADE);
	bed_configure(bed, &bed->a);
	vnet_start(bed->a.node);
	bed_run(bed, MOMENT);
}

static void test_adopted_flow_is_joined_until_members_would_expire(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	bed_join(bed, &bed->source);
	bed_run(bed, 3 * SEC_NS); /* the host has answered, and no query is open */
	upgrade(bed);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
	assert_int_equal(feed(bed), FEED_OK);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	bed_run(bed, 269 * SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	bed_run(bed, SEC_NS);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 1);
}

static void test_relearned_flow_ends_with_its_members(void **state)
{
	struct bed *bed = *state;

	start_on_source_tree(bed);
	upgrade(bed);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	bed->host->port->deaf = false;
	bed_run(bed, SETTLE);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 1);
	bed_leave(bed, NULL);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 0);
}

static void test_adopted_group_keeps_its_rp_for_a_while(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed_start(bed);
	bed_join(bed, NULL);
	bed->has_rp = false;
	upgrade(bed);
	bed->host->port->deaf = false;
	bed_run(bed, 130 * SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	bed_run(bed, 141 * SEC_NS);
	assert_string_equal(bed_state(bed, &bed->a, NULL), "no-rp");
}

static void test_adopted_join_lasts_one_holdtime(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	station_hello(bed, bed->near);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	upgrade(bed);
	bed_run(bed, 209 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	bed_run(bed, SEC_NS);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
}

static void test_adopted_source_goes_to_the_proxy_uplink_once(void **state)
{
	struct bed *bed = *state;

	bed->up_keys = "protocol: proxy";
	bed->source = vnet_address(bed->lan, bed->family, 9);
	bed_start_both(bed);
	bed_copies(bed, bed->lan, bed->up);
	bed_copies(bed, bed->lan, bed->up);
	upgrade(bed);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
	handover_drain(bed_link(bed, bed->a.lan), false);
	bed_run(bed, SEC_NS);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_DR);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
}

static void test_source_reaches_the_proxy_uplink_with_no_agent_at_takeover(void **state)
{
	struct bed *bed = *state;

	bed->up_keys = "protocol: proxy";
	bed->source = vnet_address(bed->lan, bed->family, 9);
	bed_start_both(bed);
	bed_copies(bed, bed->lan, bed->up);
	vnet_freeze(bed->b.node);
	for (int i = 0; i < 100; i++)
		assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
	assert_int_equal(bed->b.up->forwarded, 0);
	vnet_power_off(bed->a.node);
	bed_run(bed, 310 * MSEC);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
}

/* A copy that appears on the uplink is another router's. */
static void test_only_a_dead_dr_gives_way_on_a_proxy_uplink(void **state)
{
	struct bed *bed = *state;

	bed->up_keys = "protocol: proxy";
	bed->source = vnet_address(bed->lan, bed->family, 9);
	bed_start(bed);
	bed_copies(bed, bed->lan, bed->up);
	bed_copies(bed, bed->up, bed->lan);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
	vnet_stop(bed->a.node, STOP_UPGRADE);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
	bed_copies(bed, bed->up, bed->lan);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_feed_is_lost_with_the_last_uplink),
		BED_TEST(test_dr_without_a_route_hands_over),
		BED_TEST(test_feed_survives_groups_that_cannot_be_had),
		BED_TEST(test_source_that_no_router_reaches_leaves_the_dr_alone),
		BED_TEST(test_dr_hands_over_to_a_router_that_has_the_route),
		BED_TEST(test_dr_hands_over_to_a_router_that_gains_the_route),
		BED_TEST(test_unroutable_member_does_not_cut_off_a_downstream_router),
		BED_TEST(test_source_tree_keeps_the_feed_when_the_rp_is_lost),
		BED_TEST(test_router_without_uplinks_has_a_feed),
		BED_TEST(test_only_another_lans_source_feeds_a_group_with_no_rp),
		BED_TEST(test_warmth_counts_flows_that_arrive),
		BED_TEST(test_adopted_flow_is_joined_until_members_would_expire),
		BED_TEST(test_relearned_flow_ends_with_its_members),
		BED_TEST(test_adopted_group_keeps_its_rp_for_a_while),
		BED_TEST(test_adopted_join_lasts_one_holdtime),
		BED_TEST(test_adopted_source_goes_to_the_proxy_uplink_once),
		BED_TEST(test_source_reaches_the_proxy_uplink_with_no_agent_at_takeover),
		BED_TEST(test_only_a_dead_dr_gives_way_on_a_proxy_uplink),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
