/* Joins that are addressed to `a`: `b` stands by for them, and takes them when `a` goes or drains.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proto/handover.h"
#include "support/tree_bed.h"

static struct bed *start(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	station_hello(bed, bed->near);
	return bed;
}

/* The packets that `to` misses. None may come twice. */
static size_t stream(struct bed *bed, struct vnet_segment *from, const struct vnet_segment *to,
		     nsec_t duration)
{
	size_t lost = 0;

	for (nsec_t time = 0; time < duration; time += MOMENT) {
		size_t copies = bed_copies(bed, from, to);

		assert_in_range(copies, 0, 1);
		lost += !copies;
	}
	return lost;
}

static struct bed *start_joined(void **state)
{
	struct bed *bed = start(state);

	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_int_equal(stream(bed, bed->up, bed->lan, SEC_NS), 0);
	return bed;
}

static void test_overheard_join_is_joined_and_stood_by_for_until_it_expires(void **state)
{
	struct bed *bed = start_joined(state);

	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);
	assert_int_equal(bed_entries(bed, &bed->b, bed->core, JOIN_SOURCE), 1);
	assert_int_equal(tree_warmth(bed_link(bed, bed->b.lan)).arriving, 1);
	assert_int_equal(bed_count(bed, &bed->b, VNET_ASSERT), 0);
	bed_run(bed, 208 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);
	bed_run(bed, 2 * SEC_NS);
	assert_string_equal(bed_state(bed, &bed->b, &bed->source), "absent");
}

static void test_dr_only_stands_by_for_a_join_to_the_backup(void **state)
{
	struct bed *bed = start(state);

	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
	assert_int_equal(stream(bed, bed->up, bed->lan, 2 * SEC_NS), 0);
	assert_int_equal(bed->a.lan->forwarded, 0);
}

static void test_overheard_prune_waits_for_an_override(void **state)
{
	struct bed *bed = start_joined(state);

	station_hello(bed, bed->far);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	station_say(bed, bed->far, bed->a.lan, JOIN_SOURCE);
	bed_run(bed, 4 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);

	station_say(bed, bed->far, bed->a.lan, PRUNE_SOURCE);
	bed_run(bed, 2900 * MSEC);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);
	bed_run(bed, 100 * MSEC);
	assert_string_equal(bed_state(bed, &bed->b, &bed->source), "absent");
}

static void test_prune_to_the_former_upstream_router_ends_nothing(void **state)
{
	struct bed *bed = start_joined(state);

	station_hello(bed, bed->far);
	station_say(bed, bed->near, bed->far, JOIN_SOURCE);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	bed_run(bed, 4 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);
}

static void test_overheard_shared_tree_follows_its_rpt_prunes(void **state)
{
	struct bed *bed = start(state);

	bed->group = vnet_group(bed->family, 1);
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);
	assert_int_equal(bed_entries(bed, &bed->b, bed->core, JOIN_STAR), 1);

	station_say(bed, bed->near, bed->a.lan, JOIN_STAR | PRUNE_RPT);
	bed_run(bed, 3 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->b.lan), NO_OUTPUT);
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);

	station_say(bed, bed->near, bed->a.lan, JOIN_STAR | PRUNE_RPT);
	bed_run(bed, 3 * SEC_NS);
	vnet_power_off(bed->a.node);
	bed_run(bed, SEC_NS);
	assert_int_equal(vnet_flow_output(bed->b.lan, NULL, &bed->group)->mode, OUTPUT_ALWAYS);
	assert_int_equal(bed_output(bed, bed->b.lan), NO_OUTPUT);
}

static void test_overheard_join_causes_no_join_across_a_lan(void **state)
{
	struct bed *bed = start(state);

	station_hello(bed, bed->far);
	bed_route(bed, bed->b.lan, &bed->source, bed->far);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_string_equal(bed_state(bed, &bed->b, &bed->source), "absent");

	bed_route(bed, bed->b.lan2, &bed->source, bed->a.lan2);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_string_equal(bed_state(bed, &bed->b, &bed->source), "absent");
	assert_int_equal(bed_count(bed, &bed->b, VNET_JOIN_PRUNE), 0);
}

static void test_join_overheard_on_an_uplink_for_a_remote_source_makes_no_flow(void **state)
{
	struct bed *bed = start(state);

	station_hello(bed, bed->rival);
	station_say(bed, bed->rival, bed->core, JOIN_SOURCE);
	assert_string_equal(bed_state(bed, &bed->b, &bed->source), "absent");
}

static void test_downstream_router_is_covered_when_its_upstream_router_starves(void **state)
{
	struct bed *bed = start_joined(state);

	bed->a.up->deaf = true;
	assert_in_range(stream(bed, bed->up, bed->lan, 2 * SEC_NS), 1, 300 * MSEC / MOMENT + 3);
	assert_int_equal(stream(bed, bed->up, bed->lan, 10 * SEC_NS), 0);
}

static void test_join_of_a_router_that_has_gone_is_taken_over(void **state)
{
	struct bed *bed = start_joined(state);

	vnet_stop(bed->a.node, STOP_LEAVING);
	bed_run(bed, MSEC);
	assert_int_equal(bed_output(bed, bed->b.lan), UNGATED);
	assert_int_equal(bed_count(bed, &bed->b, VNET_ASSERT), 1);
	assert_int_equal(stream(bed, bed->up, bed->lan, SEC_NS), 0);
	station_say(bed, bed->near, bed->b.lan, PRUNE_SOURCE);
	assert_string_equal(bed_state(bed, &bed->b, &bed->source), "absent");
}

static void test_overheard_join_outlasts_an_upgrade(void **state)
{
	struct bed *bed = start_joined(state);

	vnet_stop(bed->b.node, STOP_UPGRADE);
	vnet_start(bed->b.node);
	assert_int_equal(stream(bed, bed->up, bed->lan, 5 * SEC_NS), 0);
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	bed_run(bed, 3 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->b.lan), NO_OUTPUT);
}

static void test_joins_are_repeated_for_a_new_neighbor_to_overhear(void **state)
{
	struct bed *bed = start_joined(state);

	vnet_clear_log(bed->net);
	station_hello(bed, bed->rival);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
}

/* Returns how many flows `a` still carries. */
static uint32_t drain(struct bed *bed, struct vnet_segment *from, const struct vnet_segment *to)
{
	struct link *lan = bed_link(bed, bed->a.lan);

	assert_int_equal(handover_drain(lan, false), HANDOVER_WAITING);
	for (int packets = 0; handover_progress(lan) == HANDOVER_WAITING; packets++) {
		assert_true(packets < 100);
		assert_int_equal(stream(bed, from, to, MOMENT), 0);
	}
	return tree_transit(lan).count;
}

static void test_drain_moves_a_downstream_routers_join(void **state)
{
	struct bed *bed = start_joined(state);

	assert_int_equal(drain(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_output(bed, bed->b.lan), UNGATED);
	vnet_power_off(bed->a.node);
	assert_int_equal(stream(bed, bed->up, bed->lan, SEC_NS), 0);
}

static struct bed *start_with_a_source_on_the_lan(void **state)
{
	struct bed *bed = start(state);

	bed->source = vnet_address(bed->lan, bed->family, 100);
	station_say(bed, bed->core, bed->a.up, JOIN_SOURCE);
	assert_int_equal(stream(bed, bed->lan, bed->up, SEC_NS), 0);
	return bed;
}

static void test_drain_moves_an_upstream_routers_join_of_a_lans_source(void **state)
{
	struct bed *bed = start_with_a_source_on_the_lan(state);

	assert_int_equal(drain(bed, bed->lan, bed->up), 0);
	vnet_power_off(bed->a.node);
	assert_int_equal(stream(bed, bed->lan, bed->up, SEC_NS), 0);
}

static void test_drained_router_keeps_and_names_a_flow_that_nobody_can_take(void **state)
{
	struct bed *bed = *state;

	bed->b.up->side = 1;
	start_with_a_source_on_the_lan(state);
	assert_int_equal(drain(bed, bed->lan, bed->up), 1);

	struct link *lan = bed_link(bed, bed->a.lan);
	struct tree_transit transit = tree_transit(lan);

	assert_true(addr_equal(&transit.example.source, &bed->source));
	assert_ptr_equal(transit.output, bed_link(bed, bed->a.up));
	assert_int_equal(stream(bed, bed->lan, bed->up, 30 * SEC_NS), 0);
	assert_in_range(bed_count(bed, &bed->a, VNET_ASSERT), 3, 8);
	handover_undrain(lan);
	bed_run(bed, MOMENT);
	assert_int_equal(tree_transit(lan).count, 0);
}

static void drop_data_to_b(const struct vnet_sent *sent, const struct vnet_port *to,
			   struct vnet_fate *fate, void *context)
{
	const struct bed *bed = context;

	if (to == bed->b.lan && vnet_kind_of(&sent->packet) == VNET_DATA)
		fate->copies = 0;
}

static void test_flow_that_does_not_arrive_is_not_taken_until_it_does(void **state)
{
	struct bed *bed = *state;

	bed->lan->hook = drop_data_to_b;
	bed->lan->hook_context = bed;
	start_with_a_source_on_the_lan(state);
	assert_int_equal(drain(bed, bed->lan, bed->up), 1);
	bed->lan->hook = NULL;
	assert_int_equal(stream(bed, bed->lan, bed->up, 3 * SEC_NS), 0);
	assert_int_equal(tree_transit(bed_link(bed, bed->a.lan)).count, 0);
}

static void test_join_for_ever_ends_a_holdtime_after_its_router(void **state)
{
	struct bed *bed = start(state);

	bed->holdtime = HOLDTIME_FOREVER;
	station_hello(bed, bed->far);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	station_goodbye(bed, bed->far);
	bed_run(bed, 300 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	station_goodbye(bed, bed->near);
	bed_run(bed, 209 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	bed_run(bed, SEC_NS);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "absent");
	assert_string_equal(bed_state(bed, &bed->b, &bed->source), "absent");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_overheard_join_is_joined_and_stood_by_for_until_it_expires),
		BED_TEST(test_dr_only_stands_by_for_a_join_to_the_backup),
		BED_TEST(test_overheard_prune_waits_for_an_override),
		BED_TEST(test_prune_to_the_former_upstream_router_ends_nothing),
		BED_TEST(test_overheard_shared_tree_follows_its_rpt_prunes),
		BED_TEST(test_overheard_join_causes_no_join_across_a_lan),
		BED_TEST(test_join_overheard_on_an_uplink_for_a_remote_source_makes_no_flow),
		BED_TEST(test_downstream_router_is_covered_when_its_upstream_router_starves),
		BED_TEST(test_join_of_a_router_that_has_gone_is_taken_over),
		BED_TEST(test_overheard_join_outlasts_an_upgrade),
		BED_TEST(test_joins_are_repeated_for_a_new_neighbor_to_overhear),
		BED_TEST(test_drain_moves_a_downstream_routers_join),
		BED_TEST(test_drain_moves_an_upstream_routers_join_of_a_lans_source),
		BED_TEST(test_drained_router_keeps_and_names_a_flow_that_nobody_can_take),
		BED_TEST(test_flow_that_does_not_arrive_is_not_taken_until_it_does),
		BED_TEST(test_join_for_ever_ends_a_holdtime_after_its_router),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
