/* Asserts, and how they live with the gate. The routers' routes have the metric 110/20. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proto/election/election.h"
#include "proto/events.h"
#include "proto/handover.h"
#include "support/tree_bed.h"
#include "wire/pim.h"

#define BETTER 110, 19
#define WORSE 110, 21
#define CANCEL UINT32_MAX, UINT32_MAX

static void meet(struct bed *bed)
{
	station_hello(bed, bed->near);
	station_hello(bed, bed->far);
	bed_run(bed, SEC_NS);
	vnet_clear_log(bed->net);
}

static void start_with_members(struct bed *bed)
{
	bed_start_both(bed);
	bed_join(bed, &bed->source);
	meet(bed);
}

static void start_with_a_join(struct bed *bed, enum bed_entry join)
{
	if (join == JOIN_STAR)
		bed->group = vnet_group(bed->family, 1);
	bed_start(bed);
	meet(bed);
	station_say(bed, bed->near, bed->a.lan, join);
}

/* A router asserts only for what it really sends. */
static void own_copy(struct bed *bed)
{
	bed_copies(bed, bed->up, bed->lan);
}

/* Another router's copy appears on the LAN. */
static void duplicate(struct bed *bed)
{
	bed_copies(bed, bed->lan, bed->lan);
}

/* Such copies go on beside the routers' own, for longer than the end of a cover would explain. */
static void lasting_duplicates(struct bed *bed)
{
	for (int i = 0; i < 5; i++) {
		bed_copies(bed, bed->up, bed->lan);
		duplicate(bed);
	}
}

static void expect_assert(struct bed *bed, const struct bed_router *router,
			  const struct addr *source, uint32_t preference, uint32_t metric)
{
	const struct packet *packet = bed_last(bed, router, VNET_ASSERT);
	struct addr zero = vnet_parse(bed->family == FAMILY_IPV4 ? "0.0.0.0" : "::");
	struct pim_message message;

	assert_non_null(packet);
	assert_int_equal(pim_parse(packet, &message), PIM_HEADER_OK);

	struct addr group = pim_read_masked(&message.body).prefix.address;
	struct addr named = pim_read_unicast(&message.body);

	assert_true(addr_equal(&group, &bed->group));
	assert_true(addr_equal(&named, source ? source : &zero));
	assert_int_equal(reader_u32(&message.body), preference);
	assert_int_equal(reader_u32(&message.body), metric);
	assert_false(message.body.failed || message.body.left);
	vnet_clear_log(bed->net);
}

static void test_duplicate_makes_the_dr_assert_but_not_the_backup(void **state)
{
	struct bed *bed = *state;

	start_with_members(bed);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 0);
	lasting_duplicates(bed);
	assert_int_equal(bed_count(bed, &bed->b, VNET_ASSERT), 0);
	expect_assert(bed, &bed->a, &bed->source, 110, 20);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
	assert_int_equal(bed_output(bed, bed->b.lan), GATED);
}

static void test_winner_repeats_its_assert(void **state)
{
	struct bed *bed = *state;

	start_with_a_join(bed, JOIN_SOURCE);
	own_copy(bed);
	station_assert(bed, bed->far, &bed->source, WORSE);
	expect_assert(bed, &bed->a, &bed->source, 110, 20);
	station_assert(bed, bed->far, &bed->source, ASSERT_RPT_BIT, 0);
	expect_assert(bed, &bed->a, &bed->source, 110, 20);
	bed_run(bed, 176 * SEC_NS);
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 0);
	bed_run(bed, SEC_NS);
	expect_assert(bed, &bed->a, &bed->source, 110, 20);
}

static void test_lasting_duplicates_are_asserted_at_a_limited_rate(void **state)
{
	struct bed *bed = *state;

	start_with_a_join(bed, JOIN_SOURCE);
	for (int i = 0; i < 60; i++)
		duplicate(bed);
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 2); /* the kernel's pace */
	bed_run(bed, SEC_NS);
	vnet_clear_log(bed->net);
	for (int i = 0; i < 60; i++) {
		link_data_event(bed_link(bed, bed->a.lan), DATA_WRONG_INPUT, &bed->source,
				&bed->group, NULL, 0);
		bed_run(bed, MOMENT);
	}
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 3);
}

static void test_metrics_compare_by_preference_then_metric_then_address(void **state)
{
	static const struct {
		uint32_t preference, metric;
		enum bed_output ours;
	} cases[] = {
		{109, 99, STANDBY}, {111, 0, UNGATED},	{110, 19, STANDBY},
		{110, 21, UNGATED}, {110, 20, STANDBY}, {ASSERT_RPT_BIT, 0, UNGATED},
	};
	struct bed *bed = *state;

	start_with_a_join(bed, JOIN_SOURCE);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		station_assert(bed, bed->far, &bed->source, cases[i].preference, cases[i].metric);
		assert_int_equal(bed_output(bed, bed->a.lan), cases[i].ours);
		station_assert(bed, bed->far, &bed->source, CANCEL);
	}
}

static void lose(struct bed *bed)
{
	/* Until the link has settled, a first Assert is only challenged. */
	bed_run(bed, SEC_NS);
	station_assert(bed, bed->far, &bed->source, BETTER);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
}

static void test_loser_resumes_when_its_loss_ends(void **state)
{
	struct bed *bed = *state;

	bed->holdtime = HOLDTIME_FOREVER;
	bed->lan_keys = "flow-watch: off";
	start_with_a_join(bed, JOIN_SOURCE);
	lose(bed);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 1);
	station_assert(bed, bed->near, &bed->source, CANCEL);
	bed_run(bed, 179 * SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);

	lose(bed);
	station_assert(bed, bed->far, &bed->source, WORSE);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);

	lose(bed);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);

	lose(bed);
	bed->generation++;
	station_hello(bed, bed->far);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);

	lose(bed);
	station_goodbye(bed, bed->far);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);

	station_hello(bed, bed->far);
	lose(bed);
	bed_route(bed, bed->a.up, &bed->source, bed->core);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
}

static void test_dr_leaves_members_to_a_winner_but_stays_joined(void **state)
{
	struct bed *bed = *state;

	start_with_members(bed);
	lose(bed);
	assert_int_equal(bed_output(bed, bed->b.lan), GATED);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
	station_assert(bed, bed->far, &bed->source, CANCEL);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
}

static void test_drained_dr_cancels_its_assert(void **state)
{
	struct bed *bed = *state;

	start_with_members(bed);
	lasting_duplicates(bed);
	handover_drain(bed_link(bed, bed->a.lan), true);
	bed_run(bed, 10 * SEC_NS);
	expect_assert(bed, &bed->a, &bed->source, CANCEL);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_winner_cancels_when_its_last_router_leaves(void **state)
{
	struct bed *bed = *state;

	start_with_a_join(bed, JOIN_SOURCE);
	duplicate(bed);
	station_say(bed, bed->near, bed->a.lan, PRUNE_SOURCE);
	bed_run(bed, 3 * SEC_NS);
	expect_assert(bed, &bed->a, &bed->source, CANCEL);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

static void test_assert_during_a_takeover_leaves_no_black_hole(void **state)
{
	struct bed *bed = *state;

	start_with_members(bed);
	vnet_power_off(bed->a.node);
	while (election_role(bed_link(bed, bed->b.lan)) != ROLE_DR)
		bed_run(bed, MSEC);
	duplicate(bed);
	assert_int_equal(bed_count(bed, &bed->b, VNET_ASSERT), 0);
	station_assert(bed, bed->far, &bed->source, BETTER);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);

	/* Only if the winner really forwards do we give way. */
	for (int i = 0; i < 10; i++) {
		own_copy(bed);
		station_forward(bed, bed->far);
		bed_run(bed, MOMENT);
	}
	assert_int_equal(bed_output(bed, bed->b.lan), STANDBY);
}

static void lose_asserts(const struct vnet_sent *sent, const struct vnet_port *to,
			 struct vnet_fate *fate, void *context)
{
	(void)to;
	(void)context;
	if (vnet_kind_of(&sent->packet) == VNET_ASSERT)
		fate->copies = 0;
}

static void test_lost_cancel_of_a_rival_dr_darkens_a_flow_briefly(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "election: standard, flow-watch: off";
	start_with_members(bed);
	/* `a` goes unheard, and never learns that `b` takes itself for the DR. */
	bed->a.lan->mute = true;
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 2);
	duplicate(bed);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);

	bed->lan->hook = lose_asserts;
	bed->a.lan->mute = false;
	bed_run(bed, 1200 * MSEC);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_BDR);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void lose_to_the_former_dr(struct bed *bed)
{
	bed_launch(bed, &bed->a);
	station_hello(bed, bed->far);
	bed_run(bed, SETTLE);
	bed_join(bed, &bed->source);
	assert_int_equal(election_role(bed_link(bed, bed->a.lan)), ROLE_DR);
	lose(bed);
	vnet_clear_log(bed->net);
}

static void test_dr_does_not_stay_a_loser_to_a_silent_former_dr(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "flow-watch: off";
	lose_to_the_former_dr(bed);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_any_other_winner_is_asked_after_ten_seconds(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "flow-watch: off";
	start_with_members(bed);
	lose(bed);
	bed_run(bed, 9 * SEC_NS);
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 0);
	bed_run(bed, SEC_NS);
	expect_assert(bed, &bed->a, &bed->source, CANCEL);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
	bed_run(bed, 500 * MSEC);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
}

static void test_former_dr_that_answers_stays_the_winner(void **state)
{
	struct bed *bed = *state;
	unsigned questions = 0;

	bed->lan_keys = "flow-watch: off";
	lose_to_the_former_dr(bed);
	for (int i = 0; i < 1000; i++) {
		bed_run(bed, 100 * MSEC);
		assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
		if (!bed_count(bed, &bed->a, VNET_ASSERT))
			continue;
		questions++;
		expect_assert(bed, &bed->a, &bed->source, CANCEL);
		station_assert(bed, bed->far, &bed->source, BETTER);
	}
	assert_int_equal(questions, 8);
}

static void test_handover_beside_a_downstream_router_doubles_one_packet(void **state)
{
	struct bed *bed = *state;
	size_t copies = 0;

	start_with_members(bed);
	bed_route(bed, bed->a.up, &bed->source, bed->core);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	bed_copies(bed, bed->up, bed->lan);
	handover_drain(bed_link(bed, bed->a.lan), true);
	for (int i = 0; i < 200; i++) {
		size_t count = bed_copies(bed, bed->up, bed->lan);

		assert_true(count > 0);
		copies += count;
	}
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_DR);
	assert_int_equal(copies, 201);
}

static void test_backup_that_lost_a_routers_flow_keeps_it_gated(void **state)
{
	struct bed *bed = *state;

	start_with_members(bed);
	bed_route(bed, bed->a.up, &bed->source, bed->core);
	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 2);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_output(bed, bed->b.lan), GATED);

	vnet_freeze(bed->b.node);
	vnet_power_off(bed->a.node);
	bed_run(bed, 400 * MSEC);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_two_halves_of_a_lan_merge(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	bed->b.lan->side = bed->far->side = 1;
	bed_run(bed, SETTLE);
	meet(bed);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	station_say(bed, bed->far, bed->b.lan, JOIN_SOURCE);
	/* Both win, unheard by the other. */
	duplicate(bed);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 2);

	bed->b.lan->side = bed->far->side = 0;
	for (int i = 0; i < 50; i++)
		assert_true(bed_copies(bed, bed->up, bed->lan) >= 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_only_the_group_dr_asserts(void **state)
{
	struct bed *bed = *state;
	size_t by_b = 0;

	bed->lan_keys = "election: standard, load-balancing: on";
	bed->equal_priorities = true;
	start_with_members(bed);
	for (uint32_t i = 0; i < 8; i++) {
		bed->group = vnet_ssm_group(bed->family, 10 + i);
		bed_join(bed, &bed->source);

		uint64_t before = bed->b.lan->forwarded;

		assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);

		size_t is_of_b = bed->b.lan->forwarded - before;

		vnet_clear_log(bed->net);
		lasting_duplicates(bed);
		assert_int_equal(bed_count(bed, &bed->b, VNET_ASSERT), is_of_b);
		assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT) +
					 bed_count(bed, &bed->b, VNET_ASSERT),
				 1);
		by_b += is_of_b;
	}
	assert_in_range(by_b, 1, 7);
}

static void test_joins_follow_the_winner_on_the_uplink(void **state)
{
	struct bed *bed = *state;

	start_with_members(bed);
	station_hello(bed, bed->rival);
	vnet_clear_log(bed->net);
	station_assert(bed, bed->rival, &bed->source, WORSE);
	assert_int_equal(bed_entries(bed, &bed->a, bed->rival, JOIN_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 0);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);

	station_assert(bed, bed->rival, &bed->source, CANCEL);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);

	station_assert(bed, bed->rival, &bed->source, WORSE);
	bed_route(bed, bed->a.side, &bed->source, bed->edge);
	assert_int_equal(bed_entries(bed, &bed->a, bed->rival, PRUNE_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_SOURCE), 1);
}

static void test_shared_tree_asserts_with_the_rpt_bit(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "flow-watch: off";
	start_with_a_join(bed, JOIN_STAR);
	duplicate(bed);
	expect_assert(bed, &bed->a, &bed->source, ASSERT_RPT_BIT | 110, 20);
	station_assert(bed, bed->far, NULL, ASSERT_RPT_BIT | WORSE);
	expect_assert(bed, &bed->a, NULL, ASSERT_RPT_BIT | 110, 20);
	station_assert(bed, bed->far, NULL, ASSERT_RPT_BIT | BETTER);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_STAR), 1);
	station_assert(bed, bed->far, NULL, CANCEL);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_source_assert_takes_one_source_from_the_shared_tree(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "flow-watch: off";
	start_with_a_join(bed, JOIN_STAR);
	station_assert(bed, bed->far, &bed->source, WORSE);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	duplicate(bed);
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 0);
	bed->source = vnet_remote(bed->family, 101);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_shared_tree_follows_winners_on_the_uplink(void **state)
{
	struct bed *bed = *state;

	start_with_a_join(bed, JOIN_STAR);
	station_hello(bed, bed->rival);
	station_assert(bed, bed->rival, &bed->source, WORSE);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	station_assert(bed, bed->rival, &bed->source, CANCEL);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_RPT), 1);
	station_assert(bed, bed->rival, NULL, ASSERT_RPT_BIT | WORSE);
	assert_int_equal(bed_entries(bed, &bed->a, bed->rival, JOIN_STAR), 1);
}

static void test_winner_of_the_group_serves_members_too(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed->top = "spt-switch: never";
	bed_start_both(bed);
	bed_join(bed, NULL);
	meet(bed);
	station_say(bed, bed->near, bed->b.lan, JOIN_STAR);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 2);
	assert_int_equal(bed_output(bed, bed->a.lan), STANDBY);
	station_say(bed, bed->near, bed->b.lan, JOIN_STAR | PRUNE_RPT);
	bed_run(bed, 4 * SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_bad_asserts_change_nothing(void **state)
{
	struct bed *bed = *state;
	uint8_t bytes[64];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	start_with_a_join(bed, JOIN_SOURCE);
	pim_write_header(&writer, PIM_ASSERT, 0);
	pim_write_masked(&writer, &bed->group, 0);
	pim_write_unicast(&writer, &bed->source);
	writer_u32(&writer, 0);
	station_send(bed, bed->far, &writer);
	station_assert(bed, bed->far, NULL, BETTER);
	station_assert(bed, bed->far, &bed->group, BETTER);
	assert_int_equal(bed_counter(bed->a, ASSERT_MALFORMED), 3);
	station_assert(bed, bed->host->port, &bed->source, BETTER);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
}

/* Where a neighbour sends no priority, a drained router says goodbye. Its uplink still works. */
static void fall_silent(struct bed *bed, struct bed_router *router)
{
	uint8_t bytes[64];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	hello_write(&writer, bed->family, &(struct hello){.summary.holdtime = HOLDTIME_FOREVER});
	station_send(bed, bed->far, &writer);
	handover_drain(bed_link(bed, router->lan), true);
	bed_run(bed, SETTLE);
	assert_true(election_is_silent(bed_link(bed, router->lan)));
	vnet_clear_log(bed->net);
}

static void test_router_that_said_goodbye_forwards_until_another_asserts(void **state)
{
	struct bed *bed = *state;

	start_with_a_join(bed, JOIN_SOURCE);
	station_assert(bed, bed->near, &bed->source, WORSE);
	fall_silent(bed, &bed->a);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	duplicate(bed);
	bed_run(bed, 20 * SEC_NS);
	duplicate(bed);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);

	station_assert(bed, bed->near, &bed->source, WORSE);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	station_assert(bed, bed->near, &bed->source, CANCEL);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 0);
}

static void test_it_gives_way_to_the_shared_tree_too(void **state)
{
	struct bed *bed = *state;

	start_with_a_join(bed, JOIN_SOURCE);
	fall_silent(bed, &bed->a);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	station_assert(bed, bed->near, &bed->source, ASSERT_RPT_BIT | WORSE);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	station_assert(bed, bed->near, &bed->source, CANCEL);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

/* Once a second, as the kernel reports duplicates. */
static size_t copies_after(struct bed *bed, unsigned seconds)
{
	while (seconds--) {
		bed_copies(bed, bed->up, bed->lan);
		bed_run(bed, SEC_NS - MOMENT);
	}
	return bed_copies(bed, bed->up, bed->lan);
}

static void expect_backup_to_replace_the_silent(struct bed *bed, enum bed_entry join)
{
	bed_start_both(bed);
	meet(bed);
	bed->b.lan->deaf = true; /* or it would take the Join by itself */
	station_say(bed, bed->near, bed->a.lan, join);
	bed->b.lan->deaf = false;
	fall_silent(bed, &bed->a);
	assert_int_equal(copies_after(bed, 1), 1);
	station_say(bed, bed->near, bed->b.lan, join);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 2);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_output(bed, bed->b.lan), UNGATED);
}

static void test_join_to_another_router_ends_the_copies_of_one_that_said_goodbye(void **state)
{
	expect_backup_to_replace_the_silent(*state, JOIN_SOURCE);
}

static void test_so_does_a_join_of_the_shared_tree(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	expect_backup_to_replace_the_silent(bed, JOIN_STAR);
}

static void test_of_two_routers_that_said_goodbye_one_stays(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	meet(bed);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	fall_silent(bed, &bed->a);
	fall_silent(bed, &bed->b);
	assert_int_equal(copies_after(bed, 1), 2);
	assert_int_equal(copies_after(bed, 10), 1);
	assert_int_equal(copies_after(bed, 10), 1);

	/* The one that gave way forwards again once it can assert. */
	struct bed_router *loser = bed_output(bed, bed->a.lan) ? &bed->b : &bed->a;

	handover_undrain(bed_link(bed, loser->lan));
	bed_run(bed, SETTLE);
	assert_int_equal(bed_output(bed, loser->lan), UNGATED);
	assert_int_equal(copies_after(bed, 1), 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_duplicate_makes_the_dr_assert_but_not_the_backup),
		BED_TEST(test_winner_repeats_its_assert),
		BED_TEST(test_lasting_duplicates_are_asserted_at_a_limited_rate),
		BED_TEST(test_metrics_compare_by_preference_then_metric_then_address),
		BED_TEST(test_loser_resumes_when_its_loss_ends),
		BED_TEST(test_dr_leaves_members_to_a_winner_but_stays_joined),
		BED_TEST(test_drained_dr_cancels_its_assert),
		BED_TEST(test_winner_cancels_when_its_last_router_leaves),
		BED_TEST(test_assert_during_a_takeover_leaves_no_black_hole),
		BED_TEST(test_lost_cancel_of_a_rival_dr_darkens_a_flow_briefly),
		BED_TEST(test_dr_does_not_stay_a_loser_to_a_silent_former_dr),
		BED_TEST(test_any_other_winner_is_asked_after_ten_seconds),
		BED_TEST(test_former_dr_that_answers_stays_the_winner),
		BED_TEST(test_handover_beside_a_downstream_router_doubles_one_packet),
		BED_TEST(test_backup_that_lost_a_routers_flow_keeps_it_gated),
		BED_TEST(test_two_halves_of_a_lan_merge),
		BED_TEST(test_only_the_group_dr_asserts),
		BED_TEST(test_joins_follow_the_winner_on_the_uplink),
		BED_TEST(test_shared_tree_asserts_with_the_rpt_bit),
		BED_TEST(test_source_assert_takes_one_source_from_the_shared_tree),
		BED_TEST(test_shared_tree_follows_winners_on_the_uplink),
		BED_TEST(test_winner_of_the_group_serves_members_too),
		BED_TEST(test_bad_asserts_change_nothing),
		BED_TEST(test_router_that_said_goodbye_forwards_until_another_asserts),
		BED_TEST(test_it_gives_way_to_the_shared_tree_too),
		BED_TEST(test_join_to_another_router_ends_the_copies_of_one_that_said_goodbye),
		BED_TEST(test_so_does_a_join_of_the_shared_tree),
		BED_TEST(test_of_two_routers_that_said_goodbye_one_stays),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
