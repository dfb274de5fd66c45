/* The options election (draft-ietf-pim-dr-improvement) and the standard one (draft-ietf-pim-bdr).
 */
#include "proto/handover.h"
#include "unit/election_fixture.h"

#define OPTIONS "election: options, startup-wait: 2s"
#define STANDARD "election: standard"

static bool names(const struct stage *stage, unsigned host, unsigned dr, unsigned bdr)
{
	struct hello_summary hello = last_hello(stage, host).summary;

	return hello.rank.has_dr_option && is_host(stage, hello.dr, dr) &&
	       is_host(stage, hello.bdr, bdr);
}

/* Router 1 is the DR, though router 2 has the better priority. */
static struct stage *incumbent_and_better(void **state)
{
	start(*state, 1, OPTIONS ", priority: 100");
	settle(*state);
	start(*state, 2, OPTIONS ", priority: 200");
	run(*state, SETTLE_TIME);
	assert_true(all_agree(*state, 1, 2));
	expect_gap((struct stage *)*state, 0, 0);
	return *state;
}

/* Every Hello of the wait, while another router waits too and so shows no DR. */
static void test_options_are_zero_until_the_waiting_timer_ends(void **state)
{
	struct stage *stage = *state;
	struct vnet_match hellos;
	unsigned count = 0;

	stage->lan->hello.summary.rank.has_dr_option = true;
	stage->lan->hello.summary.has_bdr_option = true;
	stage->lan->hello.summary.holdtime = HOLDTIME_FOREVER;
	start(stage, 1, "election: options");
	hellos = lan_match(stage->lan, 1, VNET_HELLO, 0);
	peer_hello(stage->lan);
	lan_run_closed(stage->lan, 1, 105 * SEC_NS - MSEC - 1);
	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(stage->net, hellos, sent));) {
		struct hello_summary hello = sent_hello(sent).summary;

		assert_true(hello.rank.has_dr_option && addr_is_none(&hello.dr));
		assert_true(hello.has_bdr_option && addr_is_none(&hello.bdr));
		count++;
	}
	assert_true(count >= 105);
	assert_int_equal(view(stage, 1)->role_changes, 0);
	run(stage, 1);
	assert_true(all_agree(stage, 1, 0));
}

static void test_wait_ends_when_the_dr_names_itself(void **state)
{
	struct stage *stage = *state;
	struct hello_summary *hello = &stage->lan->hello.summary;

	start(stage, 1, "election: options");
	hello->rank.has_dr_option = true;
	hello->dr = lan_address(stage->lan, 7);
	peer_hello(stage->lan);
	run(stage, 60 * SEC_NS);
	assert_true(names(stage, 1, 0, 0));
	hello->rank.address = hello->dr;
	peer_hello(stage->lan);
	run(stage, 30 * MSEC);
	assert_true(names(stage, 1, 7, PEER_HOST));
}

/* Neither the highest address nor the first to start has the best priority. */
static void test_all_zero_options_elect_the_best_as_dr_and_the_next_as_bdr(void **state)
{
	static const char *const priorities[] = {"priority: 200", "priority: 300", "priority: 100"};
	struct stage *stage = *state;
	char text[64];

	for (unsigned host = 1; host <= 3; host++) {
		snprintf(text, sizeof(text), "election: options, %s", priorities[host - 1]);
		start(stage, host, text);
	}
	run(stage, 105 * SEC_NS - 1);
	for (unsigned host = 1; host <= 3; host++)
		assert_true(names(stage, host, 0, 0));
	mark(stage);
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 1));
	for (unsigned host = 1; host <= 3; host++)
		assert_true(names(stage, host, 2, 1));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_lone_dr_names_itself_and_sends_no_bdr_option(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, OPTIONS);
	settle(stage);
	assert_true(names(stage, 1, 1, 0));
	assert_false(last_hello(stage, 1).summary.has_bdr_option);
	assert_int_equal(advertised(stage, 1), 100);
	start(stage, 2, OPTIONS ", priority: 0");
	settle(stage);
	assert_false(last_hello(stage, 1).summary.has_bdr_option);
}

static void test_role_options_hold_a_bare_link_address(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS ", bfd: off");
	const struct packet *packet =
		&vnet_last(stage->net, lan_match(stage->lan, 1, VNET_HELLO, 0))->packet;
	size_t size = family_address_size(stage->lan->family);

	for (unsigned host = 1; host <= 2; host++) {
		const uint8_t *option = packet->payload + packet->length - (3 - host) * (4 + size);
		struct addr address = lan_address(stage->lan, host);

		assert_int_equal(load16(option), 36 + host);
		assert_int_equal(load16(option + 2), size);
		assert_memory_equal(option + 4, addr_bytes(&address), size);
	}
}

/* It is no BFD head, so a DR that is cut off takes longer to miss it than to miss a backup. */
static void test_router_at_priority_0_claims_no_sooner_than_a_cut_dr_doubts(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, OPTIONS ", priority: 0, bfd: {classic: off}");
	start(stage, 2, OPTIONS ", priority: 100, bfd: {classic: off}");
	start(stage, 3, OPTIONS ", priority: 0, bfd: {classic: off}");
	settle(stage);
	port(stage, 2)->side = 1;
	run(stage, 1200 * MSEC);
	assert_int_equal(view(stage, 3)->role, ROLE_DR);
	assert_string_not_equal(view(stage, 3)->state, "sticky");
}

/* Section 3 of the draft: C, then B, then A. */
static void test_dr_is_sticky_and_the_bdr_is_not(void **state)
{
	struct stage *stage = incumbent_and_better(state);

	start(stage, 3, OPTIONS ", priority: 300");
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 3));
	for (unsigned host = 1; host <= 3; host++) {
		assert_true(names(stage, host, 1, 3));
		assert_int_equal(advertised(stage, host), 100 * host);
	}
	assert_int_equal(view(stage, 2)->role, ROLE_OTHER);
	expect_gap(stage, 0, 0);
}

/* Figure 2 of the draft. */
static void test_newcomer_names_the_dr_and_the_better_bdr(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	start(stage, 3, "election: options, priority: 50");
	assert_true(names(stage, 3, 0, 0));
	run(stage, 2 * SEC_NS);
	assert_true(names(stage, 3, 1, 2));
	assert_int_equal(view(stage, 3)->role, ROLE_OTHER);
	start(stage, 4, "election: options, priority: 150");
	run(stage, 2 * SEC_NS);
	assert_true(names(stage, 4, 1, 4));
	assert_true(all_agree(stage, 1, 4));
}

static void test_bdr_stands_by_and_takes_over_and_keeps_the_role(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	assert_non_null(vnet_flow_output(port(stage, 2), &stage->source, &stage->group));
	assert_false(lan_gate_open(stage->lan, 2));
	vnet_power_off(router(stage, 1));
	run(stage, 400 * MSEC);
	vnet_start(router(stage, 1));
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 1));
	assert_true(names(stage, 1, 2, 1) && names(stage, 2, 2, 1));
	expect_gap(stage, 300 * MSEC + HITLESS, 0);
}

static void test_option_that_names_no_known_neighbor_is_ignored(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);
	struct hello_summary *hello = &stage->lan->hello.summary;

	hello->rank.priority = 1;
	hello->rank.has_dr_option = hello->has_bdr_option = true;
	hello->dr = hello->bdr = lan_address(stage->lan, 77);
	peer_hello(stage->lan);
	assert_true(all_agree(stage, 1, 2));
	assert_false(view(stage, 1)->disagreement);
	hello->dr = lan_address(stage->lan, 2);
	peer_hello(stage->lan);
	assert_true(all_agree(stage, 1, 2));
	assert_true(view(stage, 1)->disagreement);
}

/* The peer sends priority 250, and `address` in option 37 in the Encoded-Unicast form. */
static void peer_names(struct stage *stage, const struct addr *address)
{
	uint8_t bytes[64];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	writer_u32(&writer, HELLO_DR_PRIORITY << 16 | 4);
	writer_u32(&writer, 250);
	writer_u32(&writer,
		   HELLO_DR_ADDRESS << 16 | (2 + family_address_size(addr_family(address))));
	pim_write_unicast(&writer, address);
	peer_options(stage, bytes, writer.length);
}

static void test_second_claim_in_encoded_form_is_settled_by_priority(void **state)
{
	struct stage *stage = incumbent_and_better(state);

	peer_names(stage, &stage->lan->peer_address);
	assert_true(all_agree(stage, PEER_HOST, 2));
	assert_int_equal(view(stage, 1)->in_effect, ELECTION_OPTIONS);
	assert_true(names(stage, 1, PEER_HOST, 2));
}

static void test_option_of_the_wrong_family_counts_as_absent(void **state)
{
	struct stage *stage = incumbent_and_better(state);
	struct addr other = vnet_parse(stage->lan->family == FAMILY_IPV4 ? "fe80::9" : "10.1.0.9");

	peer_names(stage, &other);
	assert_int_equal(view(stage, 1)->in_effect, ELECTION_STANDARD);
}

static void test_one_hello_without_option_37_falls_back_until_its_sender_is_gone(void **state)
{
	struct stage *stage = incumbent_and_better(state);

	stage->lan->hello.summary.rank.priority = 1;
	stage->lan->hello.summary.holdtime = 5;
	peer_hello(stage->lan);
	assert_true(all_agree(stage, 2, 1));
	assert_int_equal(view(stage, 1)->in_effect, ELECTION_STANDARD);
	assert_true(view(stage, 1)->disagreement);
	run(stage, 5 * SEC_NS);
	assert_int_equal(view(stage, 1)->in_effect, ELECTION_OPTIONS);
	start(stage, 3, OPTIONS ", priority: 300");
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 2, 3));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_nobody_names_itself_during_an_override(void **state)
{
	struct stage *stage = incumbent_and_better(state);

	assert_null(handover_reelect(link_of(stage, 2)));
	run(stage, 2 * SEC_NS);
	assert_true(names(stage, 1, 2, 1) && names(stage, 2, 0, 1));
	run(stage, 3 * SEC_NS);
	assert_true(names(stage, 2, 2, 1));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_unsure_dr_does_not_name_itself(void **state)
{
	struct stage *stage = settled_pair(state, OPTIONS);

	port(stage, 1)->side = 1;
	run(stage, 2 * SEC_NS);
	assert_true(names(stage, 1, 0, 0));
	port(stage, 1)->side = 0;
	settle(stage);
	assert_true(all_agree(stage, 2, 1));
}

static void test_routers_that_disagree_about_the_election_elect_one_and_say_so(void **state)
{
	struct stage *stage = *state;

	watch_warnings("election");
	start(stage, 1, "priority: 300");
	start(stage, 2, OPTIONS ", priority: 200");
	start(stage, 3, STANDARD);
	settle(stage);
	assert_true(all_agree(stage, 1, 2));
	for (unsigned host = 1; host <= 3; host++)
		assert_true(view(stage, host)->disagreement);
	assert_int_equal(watched_warnings, 3);
}

static void test_standard_elects_by_priority_then_address(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, STANDARD ", priority: 4294967295");
	start(stage, 2, STANDARD);
	start(stage, 3, STANDARD);
	ordinary_start(stage->ordinary);
	settle(stage);
	assert_true(all_agree(stage, 1, 3));
	assert_int_equal(advertised(stage, 3), 100);
	configure(stage, 1, STANDARD ", priority: 99");
	run(stage, HITLESS);
	assert_true(all_agree(stage, 3, 2));
}

static void test_standard_backup_is_replaced_and_replaces_the_dr(void **state)
{
	struct stage *stage = settled_pair(state, STANDARD);

	start(stage, 3, STANDARD ", priority: 50");
	settle(stage);
	vnet_power_off(router(stage, 2));
	run(stage, SEC_NS);
	assert_true(all_agree(stage, 1, 3));
	vnet_power_off(router(stage, 1));
	run(stage, SEC_NS);
	assert_true(all_agree(stage, 3, 0));
	expect_gap(stage, 300 * MSEC + HITLESS, 0);
}

static void test_better_router_preempts_only_once_its_flows_arrive(void **state)
{
	struct stage *stage = settled_pair(state, STANDARD);

	start(stage, 3, STANDARD ", priority: 300");
	stage->uplinks[3]->deaf = true;
	run(stage, 2500 * MSEC);
	assert_int_equal(advertised(stage, 3), 0);
	assert_non_null(vnet_flow_output(port(stage, 3), &stage->source, &stage->group));
	stage->uplinks[3]->deaf = false;
	run(stage, 600 * MSEC);
	assert_true(all_agree(stage, 3, 1));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_wait_for_idle_flows_is_bounded(void **state)
{
	struct stage *stage = settled_pair(state, STANDARD);

	timer_stop(&stage->net->clock, &stage->stream);
	start(stage, 3, STANDARD ", priority: 300");
	run(stage, 4500 * MSEC);
	assert_true(all_agree(stage, 3, 1));
}

static void test_startup_wait_0_advertises_the_priority_at_once(void **state)
{
	start(*state, 1, STANDARD ", startup-wait: 0");
	assert_int_equal(advertised(*state, 1), 100);
	assert_true(all_agree(*state, 1, 0));
}

static void test_dr_of_priority_0_is_not_unseated_by_a_listener(void **state)
{
	struct stage *stage = *state;

	start(stage, 1, STANDARD ", priority: 0");
	settle(stage);
	start(stage, 2, STANDARD ", priority: 0");
	run(stage, 2 * SETTLE_TIME);
	assert_true(all_agree(stage, 2, 0));
	expect_gap(stage, HITLESS, HITLESS);
}

static void test_neighbor_without_priority_makes_addresses_decide(void **state)
{
	struct stage *stage = settled_pair(state, "");

	stage->ordinary->has_priority = false;
	ordinary_start(stage->ordinary);
	settle(stage);
	assert_true(all_agree(stage, ORDINARY_HOST, 2));
}

static void test_unfit_router_falls_silent_where_addresses_decide(void **state)
{
	struct stage *stage = *state;

	stage->lan->hello.summary.rank = (struct rank){.address = lan_address(stage->lan, 1)};
	start(stage, 2, "");
	peer_hello(stage->lan);
	assert_int_equal(last_hello(stage, 2).summary.holdtime, 0);
	assert_false(lan_gate_open(stage->lan, 2));
	settle(stage);
	assert_true(all_agree(stage, 2, 1));
	assert_int_equal(handover_drain(link_of(stage, 2), false), HANDOVER_DONE);
	run(stage, SEC_NS);

	nsec_t since = now(stage);

	lan_run_closed(stage->lan, 2, SETTLE_TIME);
	assert_int_equal(last_hello(stage, 2).summary.holdtime, 0);
	assert_int_equal(sent_since(stage, 2, VNET_HELLO, since), 0);
}

static void test_newcomer_listens_on_while_the_named_dr_is_stalled(void **state)
{
	struct stage *stage = settled_pair(state, "election: options, startup-wait: 6s, bfd: off");

	vnet_freeze(router(stage, 1));
	start(stage, 3, "election: options, priority: 400, bfd: off");
	run(stage, 2500 * MSEC);
	vnet_thaw(router(stage, 1));
	run(stage, SETTLE_TIME);
	assert_true(all_agree(stage, 1, 3));
	expect_gap(stage, 0, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STAGE_TEST(test_options_are_zero_until_the_waiting_timer_ends),
		STAGE_TEST(test_wait_ends_when_the_dr_names_itself),
		STAGE_TEST(test_all_zero_options_elect_the_best_as_dr_and_the_next_as_bdr),
		STAGE_TEST(test_lone_dr_names_itself_and_sends_no_bdr_option),
		STAGE_TEST(test_role_options_hold_a_bare_link_address),
		STAGE_TEST(test_router_at_priority_0_claims_no_sooner_than_a_cut_dr_doubts),
		STAGE_TEST(test_dr_is_sticky_and_the_bdr_is_not),
		STAGE_TEST(test_newcomer_names_the_dr_and_the_better_bdr),
		STAGE_TEST(test_bdr_stands_by_and_takes_over_and_keeps_the_role),
		STAGE_TEST(test_option_that_names_no_known_neighbor_is_ignored),
		STAGE_TEST(test_second_claim_in_encoded_form_is_settled_by_priority),
		STAGE_TEST(test_option_of_the_wrong_family_counts_as_absent),
		STAGE_TEST(test_one_hello_without_option_37_falls_back_until_its_sender_is_gone),
		STAGE_TEST(test_nobody_names_itself_during_an_override),
		STAGE_TEST(test_unsure_dr_does_not_name_itself),
		STAGE_TEST(test_routers_that_disagree_about_the_election_elect_one_and_say_so),
		STAGE_TEST(test_standard_elects_by_priority_then_address),
		STAGE_TEST(test_standard_backup_is_replaced_and_replaces_the_dr),
		STAGE_TEST(test_better_router_preempts_only_once_its_flows_arrive),
		STAGE_TEST(test_wait_for_idle_flows_is_bounded),
		STAGE_TEST(test_startup_wait_0_advertises_the_priority_at_once),
		STAGE_TEST(test_dr_of_priority_0_is_not_unseated_by_a_listener),
		STAGE_TEST(test_neighbor_without_priority_makes_addresses_decide),
		STAGE_TEST(test_unfit_router_falls_silent_where_addresses_decide),
		STAGE_TEST(test_newcomer_listens_on_while_the_named_dr_is_stalled),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
