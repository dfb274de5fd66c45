/* Any-source groups: the shared tree, and the switch to the source tree. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proto/membership/membership.h"
#include "support/tree_bed.h"

/* The RP is behind `core`, and the source behind `edge`. */
static void start_shared(struct bed *bed)
{
	bed->group = vnet_group(bed->family, 1);
	bed_route(bed, bed->a.side, &bed->source, bed->edge);
	bed_start(bed);
	bed_join(bed, NULL);
}

static void switch_to_source_tree(struct bed *bed)
{
	bed_copies(bed, bed->up, bed->lan);
	bed_copies(bed, bed->side, bed->lan);
	vnet_clear_log(bed->net);
}

static void exclude(struct bed *bed, const struct addr *sources, size_t count)
{
	vnet_send_record(bed->host->port, RECORD_TO_EXCLUDE, &bed->group, sources, count);
	bed_run(bed, MOMENT);
}

static void test_any_source_member_joins_the_rp(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 1);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 2);
	bed_leave(bed, NULL);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_STAR), 1);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
}

static void test_shared_tree_serves_until_the_source_tree_delivers(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_SOURCE), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 0);

	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_counter(bed->a, SPT_SWITCHES), 1);

	vnet_clear_log(bed->net);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
}

static void test_same_neighbor_switches_without_a_prune(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	bed_route(bed, bed->a.up, &bed->source, bed->core);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 0);
}

static void test_other_neighbor_on_the_same_link_switches_at_its_assert(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	station_hello(bed, bed->rival);
	bed_route(bed, bed->a.up, &bed->source, bed->rival);
	bed_copies(bed, bed->up, bed->lan);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->rival, JOIN_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 0);
	station_assert(bed, bed->rival, &bed->source, 1, 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_spt_switch_never_stays_on_the_shared_tree(void **state)
{
	struct bed *bed = *state;

	bed->top = "spt-switch: never";
	start_shared(bed);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 0);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_SOURCE), 0);
}

static void test_lost_source_tree_falls_back_to_the_shared_tree(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	switch_to_source_tree(bed);
	station_goodbye(bed, bed->edge);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_keepalive_ends_a_silent_source(void **state)
{
	struct bed *bed = *state;

	bed->top = "keepalive: 20s";
	start_shared(bed);
	switch_to_source_tree(bed);
	for (int i = 0; i < 3; i++) {
		bed_run(bed, 15 * SEC_NS);
		assert_int_equal(bed_copies(bed, bed->side, bed->lan), 1);
	}
	bed_run(bed, 19 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, PRUNE_SOURCE), 0);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, PRUNE_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 1);
	assert_int_equal(vnet_flow_count(bed->a.node), 1);
}

static void test_leave_prunes_both_trees_and_rejoin_restores_them(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	switch_to_source_tree(bed);
	bed_leave(bed, NULL);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_STAR), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, PRUNE_SOURCE), 1);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 0);
	bed_join(bed, NULL);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_SOURCE), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_source_member_leaving_does_not_disturb_group_members(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed_route(bed, bed->a.side, &bed->source, bed->edge);
	bed_start(bed);
	bed_join(bed, &bed->source);
	vhost_join(bed->host2, NULL, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan2), 1);
	bed_leave(bed, &bed->source);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, PRUNE_SOURCE), 0);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan2), 1);
}

static void test_excluded_source_is_pruned_off_the_shared_tree(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed_start(bed);
	exclude(bed, &bed->source, 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);

	vhost_join(bed->host2, NULL, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan2), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
}

/* `b` stands in for the router that the proxy reports to. */
static void test_proxy_passes_an_exclusion_on(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed->up_keys = "protocol: proxy";
	bed_start(bed);
	vnet_reload(bed->b.node, "lans: {up: {}}");
	vnet_start(bed->b.node);

	const struct link *upstream = bed_link(bed, bed->b.up);

	exclude(bed, &bed->source, 1);
	bed_run(bed, SETTLE);
	assert_int_equal(membership_interest(upstream, &ADDR_NONE, &bed->group), INTEREST_INCLUDE);
	assert_int_equal(membership_interest(upstream, &bed->source, &bed->group),
			 INTEREST_EXCLUDE);

	vhost_join(bed->host2, &bed->source, &bed->group);
	bed_run(bed, SETTLE);
	assert_int_not_equal(membership_interest(upstream, &bed->source, &bed->group),
			     INTEREST_EXCLUDE);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan2), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
}

static void test_too_many_rpt_prunes_keep_the_lowest(void **state)
{
	struct bed *bed = *state;
	struct addr sources[300];

	bed->group = vnet_group(bed->family, 1);
	bed_start(bed);
	for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
		sources[i] = vnet_remote(bed->family, 1000 - i);
	exclude(bed, sources, ARRAY_SIZE(sources));
	vnet_clear_log(bed->net);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 1);

	size_t fit = bed->family == FAMILY_IPV4 ? 180 : 69;

	for (size_t i = 0; i < ARRAY_SIZE(sources); i++) {
		bed->source = sources[ARRAY_SIZE(sources) - 1 - i];
		assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), i < fit);
	}
}

static void test_prunes_of_the_shared_tree_are_overridden(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	station_hello(bed, bed->rival);
	vnet_clear_log(bed->net);
	station_say(bed, bed->rival, bed->core, PRUNE_RPT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 1);
	station_say(bed, bed->rival, bed->core, PRUNE_SOURCE);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 2);

	bed_route(bed, bed->a.up, &bed->source, bed->core);
	bed_copies(bed, bed->up, bed->lan);
	vnet_clear_log(bed->net);
	station_say(bed, bed->rival, bed->core, PRUNE_STAR);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
}

static void test_new_rp_is_joined(void **state)
{
	struct bed *bed = *state;
	struct addr old = bed->rp, new = vnet_remote(bed->family, 2);

	start_shared(bed);
	bed_route(bed, bed->a.side, &new, bed->edge);
	bed->rp = new;
	bed_configure(bed, &bed->a);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_STAR), 1);
	bed->rp = old;
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_STAR), 1);

	bed->rp = bed->source;
	bed_configure(bed, &bed->a);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_STAR), 1);
}

static void test_attached_rp_is_joined_at_its_primary_address(void **state)
{
	struct bed *bed = *state;

	bed->rp = vnet_address(bed->side, bed->family, bed->edge->host);
	start_shared(bed);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_STAR), 1);
}

static void test_without_an_rp_attached_and_named_sources_still_flow(void **state)
{
	struct bed *bed = *state;

	bed->has_rp = false;
	start_shared(bed);
	assert_string_equal(bed_state(bed, &bed->a, NULL), "no-rp");
	vhost_join(bed->host2, &bed->source, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_SOURCE), 1);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan2), 1);

	bed->source = vnet_address(bed->lan2, bed->family, 9);
	bed_copies(bed, bed->lan2, bed->lan);
	assert_int_equal(bed_copies(bed, bed->lan2, bed->lan), 1);
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 0);
}

/* The backup first meets the source in the DR's copies, on the wrong link. */
static void test_promoted_router_has_no_stale_drop_entry(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed_start_both(bed);
	bed_join(bed, NULL);
	bed->b.up->deaf = true;
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	bed->b.up->deaf = false;
	vnet_power_off(bed->a.node);
	bed_run(bed, 400 * MSEC);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_unwanted_traffic_makes_no_state(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed_start(bed);
	bed_copies(bed, bed->up, bed->lan);
	bed_copies(bed, bed->lan2, bed->lan);
	/* Attached, but not to this link. */
	bed->source = vnet_address(bed->lan2, bed->family, 9);
	bed_copies(bed, bed->side, bed->lan);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

static void test_ssm_range_can_change_under_a_flow(void **state)
{
	struct bed *bed = *state;

	start_shared(bed);
	switch_to_source_tree(bed);
	bed->top = "ssm-range: [239.0.0.0/8, 'ff0e::/16']";
	bed_configure(bed, &bed->a);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_STAR), 1);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 0);

	bed->top = "";
	bed_configure(bed, &bed->a);
	bed_join(bed, NULL);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan) + bed_copies(bed, bed->side, bed->lan),
			 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_any_source_member_joins_the_rp),
		BED_TEST(test_shared_tree_serves_until_the_source_tree_delivers),
		BED_TEST(test_same_neighbor_switches_without_a_prune),
		BED_TEST(test_other_neighbor_on_the_same_link_switches_at_its_assert),
		BED_TEST(test_spt_switch_never_stays_on_the_shared_tree),
		BED_TEST(test_lost_source_tree_falls_back_to_the_shared_tree),
		BED_TEST(test_keepalive_ends_a_silent_source),
		BED_TEST(test_leave_prunes_both_trees_and_rejoin_restores_them),
		BED_TEST(test_source_member_leaving_does_not_disturb_group_members),
		BED_TEST(test_excluded_source_is_pruned_off_the_shared_tree),
		BED_TEST(test_proxy_passes_an_exclusion_on),
		BED_TEST(test_too_many_rpt_prunes_keep_the_lowest),
		BED_TEST(test_prunes_of_the_shared_tree_are_overridden),
		BED_TEST(test_new_rp_is_joined),
		BED_TEST(test_attached_rp_is_joined_at_its_primary_address),
		BED_TEST(test_without_an_rp_attached_and_named_sources_still_flow),
		BED_TEST(test_promoted_router_has_no_stale_drop_entry),
		BED_TEST(test_unwanted_traffic_makes_no_state),
		BED_TEST(test_ssm_range_can_change_under_a_flow),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
