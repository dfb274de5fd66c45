/* Joins and Prunes from routers on the LAN, good and bad. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "support/tree_bed.h"
#include "wire/pim.h"

static void start_with_near(struct bed *bed)
{
	bed_start(bed);
	station_hello(bed, bed->near);
}

static void test_join_bypasses_the_gate_until_its_holdtime(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	station_hello(bed, bed->near);
	bed->holdtime = 10;
	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	assert_int_equal(bed_entries(bed, &bed->b, bed->core, JOIN_SOURCE), 1);
	assert_int_equal(bed_output(bed, bed->b.lan), UNGATED);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);

	/* A shorter holdtime does not shorten it. */
	bed->holdtime = 1;
	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	bed_run(bed, 9 * SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_entries(bed, &bed->b, bed->core, PRUNE_SOURCE), 1);
}

static void test_join_with_holdtime_forever_stays(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "bfd: off, hello-interval: 1000s";
	start_with_near(bed);
	bed->holdtime = HOLDTIME_FOREVER;
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	bed_run(bed, (HOLDTIME_FOREVER + 10) * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
}

static void test_prune_from_the_only_neighbor_acts_at_once(void **state)
{
	struct bed *bed = *state;

	start_with_near(bed);
	bed_join(bed, &bed->source);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
}

static void test_prune_waits_for_an_override_and_is_echoed(void **state)
{
	struct bed *bed = *state;

	start_with_near(bed);
	station_hello(bed, bed->far);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	bed_run(bed, 2900 * MSEC);
	station_say(bed, bed->far, bed->a.lan, JOIN_SOURCE);
	bed_run(bed, 5 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);

	station_say(bed, bed->far, bed->a.lan, PRUNE_SOURCE);
	bed_run(bed, 2900 * MSEC);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	bed_run(bed, 100 * MSEC);
	assert_int_equal(bed_output(bed, bed->a.lan), NO_OUTPUT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->a.lan, PRUNE_SOURCE), 1);
}

static void test_join_from_a_stranger_or_for_another_router_is_ignored(void **state)
{
	struct bed *bed = *state;

	start_with_near(bed);
	station_say(bed, bed->far, bed->a.lan, JOIN_SOURCE);
	station_say(bed, bed->near, bed->far, JOIN_SOURCE);
	assert_int_equal(bed_counter(bed->a, PIM_NOT_NEIGHBOR), 1);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

static void test_join_to_zero_counts_only_on_a_point_to_point_link(void **state)
{
	struct bed *bed = *state;

	start_with_near(bed);
	station_say(bed, bed->near, NULL, JOIN_SOURCE);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
	bed_link(bed, bed->a.lan)->status.is_point_to_point = true;
	station_say(bed, bed->near, NULL, JOIN_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
}

static void test_star_join_must_name_our_rp(void **state)
{
	struct bed *bed = *state;
	struct addr rp = bed->rp, other = vnet_remote(bed->family, 2);

	bed->group = vnet_group(bed->family, 1);
	start_with_near(bed);
	bed->rp = other;
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR | JOIN_SOURCE);
	assert_int_equal(bed_counter(bed->a, JOIN_WRONG_RP), 1);
	assert_string_equal(bed_state(bed, &bed->a, NULL), "absent");
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "joined");

	bed->rp = rp;
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 1);
	bed->rp = other;
	station_say(bed, bed->near, bed->a.lan, PRUNE_STAR);
	assert_string_equal(bed_state(bed, &bed->a, NULL), "absent");
}

static void test_rpt_prune_lasts_while_star_joins_repeat_it(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	start_with_near(bed);
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	/* The switch to the source tree is the last hop's to make. */
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 0);

	station_say(bed, bed->near, bed->a.lan, PRUNE_RPT);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR | PRUNE_RPT);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 0);

	station_say(bed, bed->near, bed->a.lan, JOIN_STAR);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 1);
}

static void test_rpt_prune_can_be_overridden_and_expires(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	start_with_near(bed);
	station_hello(bed, bed->far);
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR | PRUNE_RPT);
	station_say(bed, bed->far, bed->a.lan, JOIN_RPT);
	bed_run(bed, 4 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);

	bed->holdtime = 10;
	station_say(bed, bed->near, bed->a.lan, PRUNE_RPT);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	bed_run(bed, 3 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), NO_OUTPUT);
	bed_run(bed, 7 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
}

static void test_ssm_groups_have_no_shared_tree(void **state)
{
	struct bed *bed = *state;

	start_with_near(bed);
	station_say(bed, bed->near, bed->a.lan, JOIN_STAR | PRUNE_RPT);
	bed_join(bed, NULL);
	assert_int_equal(bed_counter(bed->a, JOIN_PRUNE_IGNORED), 2);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
}

static void test_joins_of_unroutable_addresses_are_ignored(void **state)
{
	struct bed *bed = *state;
	enum family other = bed->family == FAMILY_IPV4 ? FAMILY_IPV6 : FAMILY_IPV4;
	const struct flow_name names[] = {
		{bed->source, addr_all_pim_routers(bed->family)},
		{bed->source, bed->source},
		{bed->group, bed->group},
		{ADDR_NONE, bed->group},
		{vnet_remote(other, 1), bed->group},
		{vnet_remote(other, 1), vnet_ssm_group(other, 1)},
	};

	start_with_near(bed);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		bed->source = names[i].source;
		bed->group = names[i].group;
		station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	}
	assert_int_equal(bed_counter(bed->a, JOIN_PRUNE_IGNORED), ARRAY_SIZE(names));
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

/* The first entry of each is sound, and must not take effect either. */
static void test_malformed_join_changes_nothing(void **state)
{
	struct bed *bed = *state;
	uint8_t bytes[128];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct addr target = bed_address(bed, bed->a.lan);

	start_with_near(bed);
	pim_write_header(&writer, PIM_JOIN_PRUNE, 0);
	pim_write_unicast(&writer, &target);
	writer_u32(&writer, 1 << 16 | 210);
	pim_write_masked(&writer, &bed->group, 0);
	writer_u32(&writer, 2 << 16);
	pim_write_masked(&writer, &bed->source, 0x04);

	size_t mask_offset = writer.length + 3;

	pim_write_masked(&writer, &bed->rp, 0x04);

	size_t whole = writer.length;

	for (writer.length = PIM_HEADER_SIZE; writer.length < whole; writer.length++)
		station_send(bed, bed->near, &writer);
	bytes[mask_offset]--;
	station_send(bed, bed->near, &writer);
	assert_int_equal(bed_counter(bed->a, JOIN_PRUNE_MALFORMED), whole - PIM_HEADER_SIZE + 1);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);

	bytes[mask_offset]++;
	station_send(bed, bed->near, &writer);
	assert_int_equal(tree_flow_count(bed->a.node->router), 2);
}

static void test_prune_that_its_routers_goodbye_overtook_counts(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	station_hello(bed, bed->near);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	station_goodbye(bed, bed->near);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), NO_OUTPUT);

	bed_run(bed, SEC_NS);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), NO_OUTPUT);
	assert_int_equal(bed_counter(bed->a, PIM_NOT_NEIGHBOR), 1);
}

static void test_such_a_prune_waits_for_the_one_router_that_is_left(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	station_hello(bed, bed->near);
	station_hello(bed, bed->far);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	station_goodbye(bed, bed->near);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	bed_run(bed, 3 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), NO_OUTPUT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_prune_that_its_routers_goodbye_overtook_counts),
		BED_TEST(test_such_a_prune_waits_for_the_one_router_that_is_left),
		BED_TEST(test_join_bypasses_the_gate_until_its_holdtime),
		BED_TEST(test_join_with_holdtime_forever_stays),
		BED_TEST(test_prune_from_the_only_neighbor_acts_at_once),
		BED_TEST(test_prune_waits_for_an_override_and_is_echoed),
		BED_TEST(test_join_from_a_stranger_or_for_another_router_is_ignored),
		BED_TEST(test_join_to_zero_counts_only_on_a_point_to_point_link),
		BED_TEST(test_star_join_must_name_our_rp),
		BED_TEST(test_rpt_prune_lasts_while_star_joins_repeat_it),
		BED_TEST(test_rpt_prune_can_be_overridden_and_expires),
		BED_TEST(test_ssm_groups_have_no_shared_tree),
		BED_TEST(test_joins_of_unroutable_addresses_are_ignored),
		BED_TEST(test_malformed_join_changes_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
