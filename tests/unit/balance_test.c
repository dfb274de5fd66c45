/* DR load balancing (RFC 8775, with RFC 9186, 2.2): the hash, the list, and each share's gate. */
#include "balance.h"

#include "proto/balance/balance.h"
#include "proto/handover.h"
#include "support/bfd_lan.h"

#define SHARING "election: options, load-balancing: on, bfd: {interval: 10ms}"
#define STANDARD "election: standard, load-balancing: on, bfd: {interval: 10ms}"
#define GROUPS 300
#define BRIEFING_TIME (2 * SEC_NS)

static struct addr mask(uint32_t ipv4)
{
	return (struct addr){{0, 0, 0, be32(ipv4)}};
}

static uint32_t hash(const struct balance_masks *masks, uint32_t candidates, const char *source,
		     const char *group, const char *rp)
{
	struct addr addresses[] = {vnet_parse(source), vnet_parse(group),
				   rp ? vnet_parse(rp) : ADDR_NONE};

	return balance_index(masks, candidates, &addresses[0], &addresses[1], &addresses[2]);
}

static void hash_gives_the_worked_examples(void **state __attribute__((unused)))
{
	struct balance_masks ipv4 = {.rp = mask(0xff00)};
	struct balance_masks ipv6 = {.rp = {{0, 0, 0xffffffff, be32(0xffff0000)}}};

	assert_int_equal(hash(&ipv4, 3, "192.0.2.9", "239.1.1.1", "192.0.2.1"), 2);
	assert_int_equal(hash(&ipv4, 3, "192.0.2.9", "239.1.1.2", "198.51.100.2"), 1);
	assert_int_equal(hash(&ipv6, 3, "2001:db8::9", "ff0e::1", "2001:db8::1:0:5678:1"), 2);
	assert_int_equal(hash(&ipv6, 3, "2001:db8::9", "ff0e::2", "2001:db8::1:0:1234:2"), 1);
}

static void hash_takes_the_source_only_in_the_ssm_range(void **state __attribute__((unused)))
{
	struct balance_masks masks = {.group = mask(0xf0), .source = mask(0xf000f)};

	assert_int_equal(hash(&masks, UINT32_MAX, "198.51.100.7", "239.1.1.83", "192.0.2.1"), 5);
	assert_int_equal(hash(&masks, UINT32_MAX, "198.51.100.7", "232.1.1.83", NULL), 0x30007 ^ 5);
	masks.rp = mask(UINT32_MAX);
	assert_int_equal(hash(&masks, UINT32_MAX, "198.51.100.7", "232.1.1.83", NULL), 0x30007 ^ 5);
}

static void hash_reads_32_bits_from_the_masks_lowest(void **state __attribute__((unused)))
{
	struct addr address = vnet_parse("ff3e:1357:9bdf:2468:ace0:fedc:ba98:7654");
	unsigned __int128 number =
		(unsigned __int128)addr_half(&address, 0) << 64 | addr_half(&address, 2);

	assert_int_equal(balance_bits(&address, &ADDR_NONE), 0);
	for (int zeros = 0; zeros < 128; zeros++) {
		unsigned __int128 ones = ~(unsigned __int128)0 << zeros;
		struct addr bits = {
			{be32(ones >> 96), be32(ones >> 64), be32(ones >> 32), be32(ones)}};

		assert_int_equal(balance_bits(&address, &bits), (uint32_t)(number >> zeros));
	}
}

static struct hello last_hello(const struct bfd_lan *lan, unsigned host)
{
	return sent_hello(vnet_last(lan->net, lan_match(lan, host, VNET_HELLO, 0)));
}

/* `hosts` has a digit for each candidate, in order. */
static void expect_list(const struct bfd_lan *lan, unsigned dr, const char *hosts)
{
	struct hello hello = last_hello(lan, dr);
	size_t count = 0;

	assert_true(hello.has_balance_list);
	for (; hosts[count]; count++) {
		struct addr address = lan_address(lan, hosts[count] - '0');

		assert_memory_equal(&hello.candidates[count], &address, sizeof(address));
	}
	assert_int_equal(hello.candidate_count, count);
}

/* The kernel's decision, as the data path makes it. */
static bool forwards(const struct bfd_lan *lan, unsigned host, unsigned number)
{
	const struct gate *gate =
		lan->ports[host] ? vnet_gate(lan->ports[host], lan->family) : NULL;
	struct addr source = vnet_remote(lan->family, 1),
		    group = vnet_ssm_group(lan->family, number);

	if (!gate || !gate->candidates)
		return gate && lan_gate_open(lan, host);

	uint32_t index = balance_index(&gate->masks, gate->candidates, &source, &group, &ADDR_NONE);

	return gate_open(gate, gate->candidate_closed_until[index], vnet_now(lan->net));
}

static unsigned share(const struct bfd_lan *lan, unsigned host)
{
	unsigned count = 0;

	for (unsigned number = 0; number < GROUPS; number++)
		count += forwards(lan, host, number);
	return count;
}

static bool one_forwarder_each(const struct bfd_lan *lan, unsigned groups)
{
	for (unsigned number = 0; number < groups; number++) {
		unsigned forwarders = 0;

		for (unsigned host = 1; host <= LAN_ROUTERS_MAX; host++)
			forwarders += forwards(lan, host, number);
		if (forwarders != 1)
			return false;
	}
	return true;
}

/* For how much of the time some group has no forwarder, or two. Eight cover every share. */
static nsec_t disturbance(struct bfd_lan *lan, nsec_t duration)
{
	nsec_t end = vnet_now(lan->net) + duration, total = 0;

	for (bool more = true; more;) {
		nsec_t before = vnet_now(lan->net);
		bool calm = one_forwarder_each(lan, 8);

		more = vnet_step(lan->net, end);
		total += calm ? 0 : vnet_now(lan->net) - before;
	}
	assert_true(one_forwarder_each(lan, GROUPS));
	return total;
}

static struct bfd_lan *start_three(void **state, const char *settings)
{
	struct bfd_lan *lan = *state;

	for (unsigned host = 1; host <= 3; host++)
		lan_configure(lan, host, settings);
	vnet_run(lan->net, 6 * SEC_NS);
	expect_list(lan, 3, "321");
	return lan;
}

/* The peer becomes a capable router with the lowest address. */
static void peer_offers_to_share(struct bfd_lan *lan)
{
	lan->hello.summary.rank.address = lan_address(lan, 1);
	lan->hello.summary.rank.priority = 100;
	lan->hello.has_balance_cap = true;
}

static void dr_lists_the_candidates_from_high_to_low(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);
	struct balance_masks masks = last_hello(lan, 3).masks;

	assert_int_equal(masks.group.words[3] & masks.source.words[3], UINT32_MAX);
	assert_true(addr_is_none(&masks.rp));
	assert_true(one_forwarder_each(lan, GROUPS));
	for (unsigned host = 1; host <= 3; host++) {
		assert_true(last_hello(lan, host).has_balance_cap);
		assert_int_equal(last_hello(lan, host).has_balance_list, host == 3);
		assert_in_range(share(lan, host), 95, 105);
	}
}

static void agent_and_kernel_name_the_same_group_dr(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);
	struct addr source = vnet_remote(lan->family, 1), self = lan_address(lan, 1);

	for (unsigned number = 0; number < GROUPS; number++) {
		struct addr group = vnet_ssm_group(lan->family, number);
		struct addr dr = balance_group_dr(lan_link(lan, 1), &source, &group, &ADDR_NONE);

		assert_int_equal(addr_equal(&dr, &self), forwards(lan, 1, number));
	}
}

static void candidates_need_the_drs_priority_and_algorithm(void **state)
{
	struct bfd_lan *lan = *state;

	peer_offers_to_share(lan);
	lan->hello.hash_algorithm = 1;
	lan_configure(lan, 2, "election: standard");
	lan_configure(lan, 3, STANDARD ", priority: 99");
	lan_configure(lan, 4, STANDARD);
	peer_hello(lan);
	vnet_run(lan->net, 6 * SEC_NS);
	expect_list(lan, 4, "4");
	assert_int_equal(share(lan, 4), GROUPS);
	assert_true(one_forwarder_each(lan, GROUPS));
	lan->hello.hash_algorithm = 0;
	peer_hello(lan);
	vnet_run(lan->net, BRIEFING_TIME);
	expect_list(lan, 4, "41");
	lan->hello.has_balance_cap = false;
	peer_hello(lan);
	expect_list(lan, 4, "4");
}

static void expect_briefing(struct bfd_lan *lan)
{
	nsec_t since = vnet_now(lan->net);

	peer_hello(lan);
	vnet_run(lan->net, BRIEFING_TIME - 2 * MSEC);
	expect_list(lan, 2, "2");
	assert_int_equal(share(lan, 2), GROUPS);
	assert_true(vnet_count(lan->net, lan_match(lan, 2, VNET_QUERY, since)) >= 2);
	vnet_run(lan->net, 2 * MSEC);
	expect_list(lan, 2, "21");
}

/* Another maker's router advertises its priority from its first Hello on. */
static void candidate_that_starts_or_restarts_hears_the_members_first(void **state)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 2, STANDARD);
	vnet_run(lan->net, 400 * SEC_NS);
	peer_offers_to_share(lan);
	expect_briefing(lan);
	lan->hello.summary.generation_id++;
	expect_briefing(lan);
	vnet_stop(lan->ports[2]->router, STOP_UPGRADE);
	vnet_start(lan->ports[2]->router);
	peer_hello(lan);
	expect_list(lan, 2, "21");
}

static void dr_that_may_not_query_lists_a_candidate_after_a_query_interval(void **state)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 2, STANDARD ", membership: {querier: never, query-interval: 30s}");
	vnet_run(lan->net, 6 * SEC_NS);
	peer_offers_to_share(lan);
	peer_hello(lan);
	vnet_run(lan->net, 39 * SEC_NS);
	expect_list(lan, 2, "2");
	vnet_run(lan->net, SEC_NS);
	expect_list(lan, 2, "21");
}

static void router_in_the_options_drafts_wait_is_no_candidate(void **state)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 2, SHARING);
	peer_offers_to_share(lan);
	lan->hello.summary.rank.has_dr_option = lan->hello.summary.has_bdr_option = true;
	peer_hello(lan);
	vnet_run(lan->net, 10 * SEC_NS);
	expect_list(lan, 2, "2");
	lan->hello.summary.dr = lan_address(lan, 2);
	peer_hello(lan);
	vnet_run(lan->net, BRIEFING_TIME);
	expect_list(lan, 2, "21");
}

static void list_names_a_candidate_by_its_router_id(void **state)
{
	struct bfd_lan *lan = *state;
	struct addr name = vnet_parse(lan->family == FAMILY_IPV4 ? "1.0.0.2" : "::100:2");

	peer_offers_to_share(lan);
	lan->hello.router_id = 0x01000002;
	lan_configure(lan, 2, STANDARD);
	peer_hello(lan);
	vnet_run(lan->net, 6 * SEC_NS);

	struct hello hello = last_hello(lan, 2);

	assert_memory_equal(&hello.candidates[1], &name, sizeof(name));
	assert_int_equal(share(lan, 2), GROUPS / 2);
}

static void every_candidate_is_a_head_for_as_long_as_it_is_one(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);

	assert_int_equal(election_role(lan_link(lan, 1)), ROLE_OTHER);
	assert_int_equal(lan_session(lan, 3, "tail", 1).state, BFD_UP);
	lan_configure(lan, 1, SHARING ", priority: 99");
	assert_in_range(disturbance(lan, 2 * SEC_NS), 0, MSEC);
	expect_list(lan, 3, "32");
	assert_null(lan_session(lan, 1, "head", 0).kind);
	assert_int_equal(lan_link(lan, 3)->router->counters[COUNT_BFD_FAILURES], 0);
}

static void failed_candidate_leaves_the_list_at_once(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);

	vnet_power_off(lan->ports[1]->router);
	vnet_run(lan->net, 31 * MSEC);
	expect_list(lan, 3, "32");
	assert_int_equal(share(lan, 2), GROUPS / 2);
}

static void dead_candidates_share_moves_without_any_agent(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);

	lan_configure(lan, 1, "election: options, load-balancing: on, bfd: {interval: 1s}");
	lan_configure(lan, 2, "election: options, load-balancing: on, bfd: {interval: 1s}");
	vnet_run(lan->net, SEC_NS);
	vnet_freeze(lan->ports[1]->router);
	vnet_freeze(lan->ports[2]->router);
	vnet_power_off(lan->ports[3]->router);
	vnet_run(lan->net, 31 * MSEC);
	assert_in_range(share(lan, 2), 195, 205);
	assert_true(one_forwarder_each(lan, GROUPS));
}

static void backup_covers_the_dead_drs_share_and_then_publishes_a_list(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);
	unsigned others = share(lan, 1);

	lan_configure(lan, 2, "election: options, load-balancing: on, bfd: {interval: 1s}");
	vnet_run(lan->net, SEC_NS);
	vnet_freeze(lan->ports[2]->router);
	vnet_power_off(lan->ports[3]->router);
	vnet_run(lan->net, 31 * MSEC);
	assert_false(last_hello(lan, 2).has_balance_list);
	assert_int_equal(share(lan, 1), others);
	assert_int_equal(share(lan, 2), GROUPS - others);
	vnet_thaw(lan->ports[2]->router);
	vnet_run(lan->net, MSEC);
	expect_list(lan, 2, "21");
	assert_int_equal(share(lan, 1), GROUPS / 2);
	assert_true(one_forwarder_each(lan, GROUPS));
}

static void each_fails_and_returns(struct bfd_lan *lan)
{
	for (unsigned host = 1; host <= 3; host++) {
		vnet_power_off(lan->ports[host]->router);
		assert_in_range(disturbance(lan, 2 * SEC_NS), 20 * MSEC, 31 * MSEC);
		assert_int_equal(share(lan, host % 3 + 1), GROUPS / 2);
		vnet_start(lan->ports[host]->router);
		assert_in_range(disturbance(lan, 4 * SEC_NS), 0, MSEC);
		assert_in_range(share(lan, host), 95, 105);
	}
}

static void any_router_may_fail_and_return_under_options(void **state)
{
	each_fails_and_returns(start_three(state, SHARING));
}

static void any_router_may_fail_and_return_under_standard(void **state)
{
	each_fails_and_returns(start_three(state, STANDARD));
}

static void drain_moves_a_share_at_once(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);

	for (unsigned host = 1; host <= 3; host++) {
		handover_drain(lan_link(lan, host), false);
		assert_in_range(disturbance(lan, 2 * SEC_NS), 0, MSEC);
		assert_int_equal(share(lan, host), 0);
		handover_undrain(lan_link(lan, host));
		assert_in_range(disturbance(lan, 3 * SEC_NS), 0, MSEC);
	}
}

static void upgrade_moves_no_share(void **state)
{
	struct bfd_lan *lan = start_three(state, SHARING);

	for (unsigned host = 1; host <= 3; host++) {
		vnet_stop(lan->ports[host]->router, STOP_UPGRADE);
		assert_int_equal(disturbance(lan, SEC_NS), 0);
		vnet_start(lan->ports[host]->router);
		assert_int_equal(disturbance(lan, 3 * SEC_NS), 0);
		assert_in_range(share(lan, host), 95, 105);
	}
}

/* The peer is DR, and lists itself and router 1. */
static struct bfd_lan *follow_peer(void **state)
{
	struct bfd_lan *lan = *state;

	lan->hello.summary.rank.priority = 100;
	lan->hello.has_balance_cap = lan->hello.has_balance_list = true;
	lan->hello.masks.group = mask(0x100);
	lan->hello.candidates[0] = lan->peer_address;
	lan->hello.candidates[1] = lan_address(lan, 1);
	lan->hello.candidate_count = 2;
	lan_configure(lan, 1, STANDARD);
	peer_hello(lan);
	vnet_run(lan->net, 4 * SEC_NS);
	return lan;
}

static void candidate_uses_the_drs_masks(void **state)
{
	struct bfd_lan *lan = follow_peer(state);

	assert_int_equal(share(lan, 1), GROUPS - 0x100);
	lan->hello.masks.group = mask(1);
	peer_hello(lan);
	assert_int_equal(share(lan, 1), GROUPS / 2);
}

static void share_ends_with_the_list_that_gave_it(void **state)
{
	struct bfd_lan *lan = follow_peer(state);
	struct hello usual = lan->hello, changed[] = {usual, usual, usual, usual, usual};

	changed[0].has_balance_list = false;
	changed[1].has_balance_cap = false;
	changed[2].hash_algorithm = 1;
	changed[3].candidates[1] = lan_address(lan, 7);
	changed[4].candidate_count = 0;
	for (size_t i = 0; i < ARRAY_SIZE(changed); i++) {
		lan->hello = changed[i];
		peer_hello(lan);
		assert_int_equal(share(lan, 1), 0);
		lan->hello = usual;
		peer_hello(lan);
		assert_int_not_equal(share(lan, 1), 0);
	}
	lan_configure(lan, 1, "election: standard");
	assert_int_equal(share(lan, 1), 0);
}

static void list_from_a_router_that_is_not_dr_is_ignored(void **state)
{
	struct bfd_lan *lan = follow_peer(state);

	lan->hello.summary.rank.address = lan_address(lan, 5);
	lan->hello.masks.group = mask(1);
	peer_hello(lan);
	assert_int_equal(share(lan, 1), GROUPS - 0x100);
}

static void old_list_ends_if_a_new_dr_publishes_none(void **state)
{
	struct bfd_lan *lan = follow_peer(state);

	lan->hello.summary.rank.address = lan_address(lan, PEER_HOST + 1);
	lan->hello.has_balance_list = false;
	peer_hello(lan);
	assert_int_not_equal(share(lan, 1), 0);
	vnet_run(lan->net, SEC_NS);
	assert_int_equal(share(lan, 1), 0);
}

static void dr_that_cannot_balance_serves_every_group(void **state)
{
	struct bfd_lan *lan = start_three(state, STANDARD);

	peer_hello(lan);
	for (unsigned host = 1; host <= 3; host++) {
		assert_false(balance_active(lan_link(lan, host)));
		assert_int_equal(share(lan, host), 0);
	}
	assert_false(last_hello(lan, 3).has_balance_list);
}

static void list_stops_at_the_limit(void **state)
{
	struct bfd_lan *lan = *state;

	lan_configure(lan, 4, STANDARD);
	lan->ports[4]->status[lan->family].address = lan_address(lan, 99);
	vnet_port_changed(lan->ports[4]);
	peer_offers_to_share(lan);
	for (unsigned host = 10; host < 30; host++) {
		lan->hello.summary.rank.address = lan_address(lan, host);
		peer_hello(lan);
	}
	vnet_run(lan->net, 6 * SEC_NS);
	assert_int_equal(last_hello(lan, 4).candidate_count, BALANCE_CANDIDATES_MAX);
	assert_true(balance_is_candidate(lan_link(lan, 4)));
	assert_int_equal(lan_link(lan, 4)->router->counters[COUNT_BALANCE_TOO_MANY], 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(hash_gives_the_worked_examples),
		cmocka_unit_test(hash_takes_the_source_only_in_the_ssm_range),
		cmocka_unit_test(hash_reads_32_bits_from_the_masks_lowest),
		BFD_LAN_TEST(dr_lists_the_candidates_from_high_to_low),
		BFD_LAN_TEST(agent_and_kernel_name_the_same_group_dr),
		BFD_LAN_TEST(candidates_need_the_drs_priority_and_algorithm),
		BFD_LAN_TEST(candidate_that_starts_or_restarts_hears_the_members_first),
		BFD_LAN_TEST(dr_that_may_not_query_lists_a_candidate_after_a_query_interval),
		BFD_LAN_TEST(router_in_the_options_drafts_wait_is_no_candidate),
		BFD_LAN_TEST(list_names_a_candidate_by_its_router_id),
		BFD_LAN_TEST(every_candidate_is_a_head_for_as_long_as_it_is_one),
		BFD_LAN_TEST(failed_candidate_leaves_the_list_at_once),
		BFD_LAN_TEST(dead_candidates_share_moves_without_any_agent),
		BFD_LAN_TEST(backup_covers_the_dead_drs_share_and_then_publishes_a_list),
		BFD_LAN_TEST(any_router_may_fail_and_return_under_options),
		BFD_LAN_TEST(any_router_may_fail_and_return_under_standard),
		BFD_LAN_TEST(drain_moves_a_share_at_once),
		BFD_LAN_TEST(upgrade_moves_no_share),
		BFD_LAN_TEST(candidate_uses_the_drs_masks),
		BFD_LAN_TEST(share_ends_with_the_list_that_gave_it),
		BFD_LAN_TEST(list_from_a_router_that_is_not_dr_is_ignored),
		BFD_LAN_TEST(old_list_ends_if_a_new_dr_publishes_none),
		BFD_LAN_TEST(dr_that_cannot_balance_serves_every_group),
		BFD_LAN_TEST(list_stops_at_the_limit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
