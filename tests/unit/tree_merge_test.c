/* Joining a merged flow: its second path, or its twin. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "proto/tree/tree.h"
#include "support/tree_bed.h"

static char top[512];

static void merge_group(struct bed *bed, const char *keys)
{
	snprintf(top, sizeof(top), "merge: [{groups: '%s', %s}]", addr_text(&bed->group), keys);
	bed->top = top;
}

/* A route to the remote addresses that is worse than the default one would be, were it as long. */
static void route_through_side(struct bed *bed)
{
	struct address_text source = addr_format(&bed->source), rp = addr_format(&bed->rp);

	vnet_route_add(bed->a.up, source.text, bed->core->host);
	vnet_route_add(bed->a.up, rp.text, bed->core->host);
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	vnet_route_add(bed->a.side, bed_default_route(bed), bed->edge->host);
}

static struct flow_merge merge_of(const struct bed *bed, const struct addr *source)
{
	struct flow_view view;

	assert_true(tree_find_flow(bed->a.node->router, source ?: &ADDR_NONE, &bed->group, &view));
	return view.spec.merge;
}

static void assert_paths(const struct bed *bed, const struct addr *source,
			 const struct vnet_port *first, const struct vnet_port *second)
{
	struct flow_merge merge = merge_of(bed, source);

	assert_ptr_equal(merge.paths[0].link, first ? bed_link(bed, first) : NULL);
	assert_ptr_equal(merge.paths[1].link, second ? bed_link(bed, second) : NULL);
}

static size_t sent_to(const struct bed *bed, const struct vnet_port *upstream, enum bed_entry entry)
{
	return bed_entries(bed, &bed->a, upstream, entry);
}

static void start_on_two_paths(struct bed *bed)
{
	merge_group(bed, "");
	route_through_side(bed);
	bed_start(bed);
	bed_join(bed, &bed->source);
}

static void test_equal_cost_paths_are_both_joined_and_both_pruned(void **state)
{
	struct bed *bed = *state;

	merge_group(bed, "");
	vnet_route_add(bed->a.side, bed_default_route(bed), bed->edge->host);
	bed_start(bed);
	bed_join(bed, &bed->source);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(sent_to(bed, bed->core, JOIN_SOURCE), 2);
	assert_int_equal(sent_to(bed, bed->edge, JOIN_SOURCE), 2);
	bed_leave(bed, &bed->source);
	assert_int_equal(sent_to(bed, bed->core, PRUNE_SOURCE), 1);
	assert_int_equal(sent_to(bed, bed->edge, PRUNE_SOURCE), 1);
}

static void test_path_that_comes_and_goes_leaves_the_other_joined(void **state)
{
	struct bed *bed = *state;

	start_on_two_paths(bed);
	assert_paths(bed, &bed->source, bed->a.up, bed->a.side);
	station_goodbye(bed, bed->core);
	assert_paths(bed, &bed->source, bed->a.side, bed->a.up);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "joined");
	vnet_set_carrier(bed->a.up, false);
	bed_run(bed, MOMENT);
	assert_paths(bed, &bed->source, bed->a.side, NULL);
	vnet_set_carrier(bed->a.up, true);
	bed_run(bed, SEC_NS);
	station_hello(bed, bed->core);
	assert_paths(bed, &bed->source, bed->a.up, bed->a.side);
	assert_int_equal(sent_to(bed, bed->edge, PRUNE_SOURCE), 0);
}

static void test_named_uplink_needs_no_route(void **state)
{
	struct bed *bed = *state;

	merge_group(bed, "");
	bed_start(bed);
	bed_join(bed, &bed->source);
	assert_paths(bed, &bed->source, bed->a.up, NULL);
	merge_group(bed, "uplinks: [side, up]");
	bed_configure(bed, &bed->a);
	bed_run(bed, MOMENT);
	assert_paths(bed, &bed->source, bed->a.up, bed->a.side);
	assert_int_equal(sent_to(bed, bed->edge, JOIN_SOURCE), 1);
	bed->top = "";
	bed_configure(bed, &bed->a);
	bed_run(bed, MOMENT);
	assert_int_equal(sent_to(bed, bed->edge, PRUNE_SOURCE), 1);
	assert_int_equal(sent_to(bed, bed->core, PRUNE_SOURCE), 0);
}

static void test_second_join_never_crosses_a_lan(void **state)
{
	struct bed *bed = *state;

	merge_group(bed, "");
	vnet_route_add(bed->a.up, addr_text(&bed->source), bed->core->host);
	vnet_route_add(bed->a.lan, bed_default_route(bed), bed->near->host);
	bed_start(bed);
	station_hello(bed, bed->near);
	bed_join(bed, &bed->source);
	assert_paths(bed, &bed->source, bed->a.up, NULL);
	assert_int_equal(sent_to(bed, bed->near, JOIN_SOURCE), 0);
}

static void test_second_join_ends_where_that_router_joins_us(void **state)
{
	struct bed *bed = *state;

	start_on_two_paths(bed);
	station_say(bed, bed->edge, bed->a.side, JOIN_SOURCE);
	assert_int_equal(sent_to(bed, bed->edge, PRUNE_SOURCE), 1);
	assert_paths(bed, &bed->source, bed->a.up, NULL);
	assert_int_equal(bed_output(bed, bed->a.side), UNGATED);
}

static void test_second_join_follows_an_assert_and_overrides_a_prune(void **state)
{
	struct bed *bed = *state;
	struct vnet_port *other = vnet_station(bed->side, 251, NULL, NULL);

	start_on_two_paths(bed);
	station_hello(bed, other);
	bed_run(bed, 3 * SEC_NS);
	vnet_clear_log(bed->net);
	station_say(bed, other, bed->edge, PRUNE_SOURCE);
	assert_int_equal(sent_to(bed, bed->edge, JOIN_SOURCE), 1);
	station_assert(bed, other, &bed->source, 1, 1);
	assert_int_equal(sent_to(bed, other, JOIN_SOURCE), 1);
}

static void test_any_source_is_learned_on_the_second_shared_tree(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	merge_group(bed, "");
	route_through_side(bed);
	bed_start(bed);
	bed_join(bed, NULL);
	assert_int_equal(sent_to(bed, bed->core, JOIN_STAR), 1);
	assert_int_equal(sent_to(bed, bed->edge, JOIN_STAR), 1);
	bed_copies(bed, bed->side, bed->lan);
	assert_paths(bed, &bed->source, bed->a.up, bed->a.side);
	assert_int_equal(sent_to(bed, bed->edge, JOIN_SOURCE), 1);
	assert_int_equal(sent_to(bed, bed->edge, PRUNE_RPT), 0);
}

static void test_source_is_pruned_off_a_second_shared_tree_that_it_has_left(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	merge_group(bed, "");
	vnet_route_add(bed->a.side, addr_text(&bed->rp), bed->edge->host);
	vnet_route_add(bed->a.up, addr_text(&bed->rp), bed->core->host);
	bed_start(bed);
	bed_join(bed, NULL);
	bed_copies(bed, bed->up, bed->lan);
	assert_paths(bed, &bed->source, bed->a.up, NULL);
	assert_int_equal(sent_to(bed, bed->edge, PRUNE_RPT), 1);
	assert_int_equal(sent_to(bed, bed->core, PRUNE_RPT), 0);
}

/* Returns the twin's source. Its group is the flow's own. */
static struct addr merge_twin(struct bed *bed)
{
	struct addr twin = vnet_remote(bed->family, 200);

	snprintf(top, sizeof(top),
		 "merge: [{group: '%s', source: '%s', with: {group: '%s', source: '%s'}}]",
		 addr_text(&bed->group), addr_text(&bed->source), addr_text(&bed->group),
		 addr_text(&twin));
	bed->top = top;
	vnet_route_add(bed->a.side, addr_text(&twin), bed->edge->host);
	bed_start(bed);
	return twin;
}

static void test_twin_is_joined_while_the_first_flow_is_wanted(void **state)
{
	struct bed *bed = *state;
	struct addr twin = merge_twin(bed);

	bed_join(bed, &bed->source);
	assert_paths(bed, &bed->source, bed->a.up, bed->a.side);
	assert_string_equal(bed_state(bed, &bed->a, &twin), "joined");
	bed_leave(bed, &bed->source);
	assert_string_equal(bed_state(bed, &bed->a, &twin), "absent");
}

static void test_twin_alone_is_a_feed(void **state)
{
	struct bed *bed = *state;

	merge_twin(bed);
	bed_join(bed, &bed->source);
	vnet_set_carrier(bed->a.up, false);
	bed_run(bed, SEC_NS);
	assert_paths(bed, &bed->source, NULL, bed->a.side);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
	assert_false(tree_feed(bed_link(bed, bed->a.lan))->lost);
}

static void test_any_source_member_gets_twins_that_have_not_sent(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);

	struct addr twin = merge_twin(bed);

	bed_join(bed, NULL);
	assert_paths(bed, &bed->source, bed->a.up, bed->a.side);
	bed_leave(bed, NULL);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "absent");
	assert_string_equal(bed_state(bed, &bed->a, &twin), "absent");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_equal_cost_paths_are_both_joined_and_both_pruned),
		BED_TEST(test_path_that_comes_and_goes_leaves_the_other_joined),
		BED_TEST(test_named_uplink_needs_no_route),
		BED_TEST(test_second_join_never_crosses_a_lan),
		BED_TEST(test_second_join_ends_where_that_router_joins_us),
		BED_TEST(test_second_join_follows_an_assert_and_overrides_a_prune),
		BED_TEST(test_any_source_is_learned_on_the_second_shared_tree),
		BED_TEST(test_source_is_pruned_off_a_second_shared_tree_that_it_has_left),
		BED_TEST(test_twin_is_joined_while_the_first_flow_is_wanted),
		BED_TEST(test_twin_alone_is_a_feed),
		BED_TEST(test_any_source_member_gets_twins_that_have_not_sent),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
