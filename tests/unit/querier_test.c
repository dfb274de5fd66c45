/* General queries, the querier's election, and Multicast Router Discovery. */
#include "edge_fixture.h"
#include "proto/election/election.h"
#include "proto/membership/group.h"

#define SLOW_PIM "bfd: off, hello-interval: 30s, startup-wait: 0,"

static unsigned warnings;

static void count_warning(enum log_level level, const char *line)
{
	warnings += level == LEVEL_WARNING && strstr(line, "queries with");
}

static void assert_querier(const struct vnet_port *port, const struct vnet_port *querier)
{
	struct addr elected = membership_querier(link_of(port));

	assert_addr_equal(&elected, querier ? &querier->status[edge.family].address : &ADDR_NONE);
}

static size_t queries_of(const struct vnet_port *port)
{
	return vnet_count(edge.net, sent_by(port, VNET_QUERY));
}

static struct gmp_query last_query_of(const struct vnet_port *port)
{
	return parsed(vnet_last(edge.net, sent_by(port, VNET_QUERY))).query;
}

static struct vhost *member(void)
{
	struct vhost *host = vhost_create(edge.lan, 101);

	vhost_join(host, NULL, &edge.group);
	run(MSEC);
	return host;
}

TEST(queries_are_quick_at_first_and_then_periodic)
{
	struct vhost *host = member();
	nsec_t started = vnet_now(edge.net);
	static const nsec_t times[] = {0, SEC_NS, 31250 * MSEC, 156250 * MSEC, 281250 * MSEC};
	struct addr all_hosts = addr_link_group(edge.family, 1);
	const struct vnet_sent *sent = NULL;

	configure(edge.a, SLOW_PIM "election: standard,", "", "");
	run(300 * SEC_NS);
	assert_int_equal(queries_of(edge.a_lan), ARRAY_SIZE(times));
	assert_int_equal(queries_of(edge.a_uplink), 0);
	for (size_t i = 0; i < ARRAY_SIZE(times); i++) {
		sent = vnet_next(edge.net, sent_by(edge.a_lan, VNET_QUERY), sent);

		struct gmp_query asked = parsed(sent).query;

		assert_int_equal(sent->time - started, times[i]);
		assert_int_equal(asked.response_time, i < 2 ? 500 * MSEC : 10 * SEC_NS);
		assert_int_equal(asked.interval, 125 * SEC_NS);
		assert_int_equal(asked.robustness, 2);
		assert_true(sent->packet.ttl == 1 && sent->packet.router_alert);
		assert_int_equal(sent->packet.length, gmp_query_header_size(edge.family));
		assert_addr_equal(&sent->packet.destination, &all_hosts);
		assert_addr_equal(&sent->packet.source, &edge.a_lan->status[edge.family].address);
	}
	vhost_destroy(host);
}

TEST(a_newcomer_learns_the_members_and_leaves_the_querier_alone)
{
	struct vhost *host = member();

	configure(edge.a, SLOW_PIM "membership: {query-interval: 60s, robustness: 3},", "", "");
	run(40 * SEC_NS);
	configure(edge.b, SLOW_PIM, "", "");
	run(MSEC);
	assert_querier(edge.a_lan, edge.a_lan);
	assert_querier(edge.b_lan, edge.a_lan);
	assert_int_equal(last_query_of(edge.a_lan).response_time, 500 * MSEC);
	run(500 * MSEC);
	assert_wants(edge.b_lan, &edge.group, "*");
	run(SEC_NS);
	assert_true(last_query_of(edge.b_lan).suppress);
	assert_int_equal(last_query_of(edge.b_lan).interval, 60 * SEC_NS);
	assert_int_equal(last_query_of(edge.b_lan).robustness, 3);
	vnet_clear_log(edge.net);
	run(600 * SEC_NS);
	assert_int_equal(queries_of(edge.a_lan), 10);
	assert_int_equal(queries_of(edge.b_lan), 0);
	vhost_destroy(host);
}

TEST(the_lowest_address_becomes_the_querier)
{
	struct vhost *host = member();

	configure(edge.b, SLOW_PIM, "", "");
	run(10 * SEC_NS);
	configure(edge.a, SLOW_PIM, "", "");
	run(10 * SEC_NS);
	vnet_clear_log(edge.net);
	run(600 * SEC_NS);
	assert_querier(edge.b_lan, edge.a_lan);
	assert_int_equal(queries_of(edge.a_lan), 5);
	assert_int_equal(queries_of(edge.b_lan), 0);
	vhost_destroy(host);
}

TEST(a_specific_query_elects_its_sender_only_in_mld)
{
	configure(edge.a, SLOW_PIM, "", "");
	query(edge.low, GMP_V3, (struct gmp_query){.group = edge.group, .response_time = SEC_NS},
	      "");
	assert_querier(edge.a_lan, edge.family == FAMILY_IPV4 ? edge.a_lan : edge.low);
}

TEST(the_backup_queries_at_once_when_the_querier_dies)
{
	struct addr sender = vnet_address(edge.uplink, edge.family, 7);

	configure(edge.a, "priority: 200,", "", "");
	configure(edge.b, "", "", "");
	vnet_send_record(edge.host, RECORD_ALLOW, &edge.ssm_group, &sender, 1);
	run(15 * SEC_NS);
	assert_int_equal(election_role(link_of(edge.b_lan)), ROLE_BDR);
	vnet_clear_log(edge.net);
	vnet_power_off(edge.a);
	run(301 * MSEC);
	assert_querier(edge.b_lan, edge.b_lan);
	assert_int_equal(last_query_of(edge.b_lan).response_time, 500 * MSEC);

	/* No host has answered, and the flow does not wait for one. */
	vnet_inject_data(edge.uplink, &sender, &edge.ssm_group);
	run(MSEC);
	assert_int_equal(edge.host->data_received, 1);
}

static void delay_queries(const struct vnet_sent *sent, const struct vnet_port *to,
			  struct vnet_fate *fate, void *context)
{
	if (vnet_kind_of(&sent->packet) == VNET_QUERY && to == edge.b_lan)
		fate->delay = *(const nsec_t *)context;
}

/* `a` says goodbye, and its last Query reaches `b` after that. */
static void leave_behind_a_query(void)
{
	static nsec_t delay = 200 * MSEC;

	edge.lan->hook = delay_queries;
	edge.lan->hook_context = &delay;
	assert_true(membership_query_now(link_of(edge.a_lan), MSEC));
	vnet_stop(edge.a, STOP_LEAVING);
	run(delay + MSEC);
	edge.lan->hook = NULL;
}

TEST(a_query_that_its_routers_goodbye_overtook_elects_nobody)
{
	configure(edge.a, SLOW_PIM, "", "");
	configure(edge.b, SLOW_PIM, "", "");
	run(10 * SEC_NS);
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	leave_behind_a_query();
	assert_querier(edge.b_lan, edge.b_lan);
	report(RECORD_TO_INCLUDE, &edge.group, "");
	run(2 * SEC_NS);
	assert_wants(edge.b_lan, &edge.group, "");
}

TEST(a_late_first_query_elects_nobody_either)
{
	configure(edge.b, SLOW_PIM, "", "");
	run(10 * SEC_NS);
	edge.lan->hook = delay_queries;
	edge.lan->hook_context = &(nsec_t){100 * MSEC};
	configure(edge.a, SLOW_PIM, "", "");
	run(MSEC);
	leave_behind_a_query();
	assert_querier(edge.b_lan, edge.b_lan);
}

TEST(a_querier_that_returns_at_once_is_soon_the_only_one_again)
{
	configure(edge.a, SLOW_PIM, "", "");
	configure(edge.b, SLOW_PIM, "", "");
	run(10 * SEC_NS);
	leave_behind_a_query();
	vnet_start(edge.a);
	run(810 * MSEC);
	assert_querier(edge.a_lan, edge.a_lan);
	assert_querier(edge.b_lan, edge.a_lan);
}

TEST(memberships_outlive_a_querier_that_falls_silent)
{
	struct vhost *host = member();

	configure(edge.a, SLOW_PIM, "", "");
	run(2 * SEC_NS);
	query(edge.low, GMP_V3,
	      (struct gmp_query){
		      .response_time = 100 * MSEC, .robustness = 3, .interval = 20 * SEC_NS},
	      "");
	vnet_clear_log(edge.net);
	run(65 * SEC_NS - 2 * MSEC);
	assert_querier(edge.a_lan, edge.low);
	assert_int_equal(queries_of(edge.a_lan), 0);
	run(2 * MSEC);
	assert_querier(edge.a_lan, edge.a_lan);
	assert_int_equal(last_query_of(edge.a_lan).interval, 125 * SEC_NS);
	for (int i = 0; i < 300; i++) {
		run(100 * MSEC);
		assert_wants(edge.a_lan, &edge.group, "*");
	}
	vhost_destroy(host);
}

TEST(memberships_outlive_a_querier_whose_last_query_was_specific)
{
	struct vhost *host = member();

	configure(edge.a, SLOW_PIM, "", "");
	run(2 * SEC_NS);
	query(edge.low, GMP_V3, (struct gmp_query){.response_time = SEC_NS}, "");
	run(100 * SEC_NS);
	query(edge.low, GMP_V3, (struct gmp_query){.group = edge.ssm_group}, "1");
	for (int second = 0; second < 300; second++) {
		run(SEC_NS);
		assert_wants(edge.a_lan, &edge.group, "*");
	}
	assert_querier(edge.a_lan, edge.a_lan);
	vhost_destroy(host);
}

/* The querier is no PIM router, so nothing tells of its end. */
static void start_behind_a_dead_querier(void)
{
	configure(edge.a, SLOW_PIM, "", "");
	run(2 * SEC_NS);
	query(edge.low, GMP_V3, (struct gmp_query){.response_time = SEC_NS}, "");
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	report(RECORD_ALLOW, &edge.ssm_group, "12");
	run(10 * SEC_NS);
	vnet_clear_log(edge.net);
}

TEST(a_leave_that_the_querier_ignores_is_asked_about)
{
	start_behind_a_dead_querier();
	report(RECORD_TO_INCLUDE, &edge.group, "");
	report(RECORD_BLOCK, &edge.ssm_group, "2");
	run(990 * MSEC);
	assert_int_equal(queries_of(edge.a_lan), 0);
	run(2 * SEC_NS);
	assert_wants(edge.a_lan, &edge.group, "*");
	run(20 * MSEC);
	assert_wants(edge.a_lan, &edge.group, "");
	assert_wants(edge.a_lan, &edge.ssm_group, "+1");
	assert_int_equal(queries_of(edge.a_lan), 4);
	assert_int_equal(counter(edge.a, MEMBERSHIP_LEAVE_UNANSWERED), 2);
	assert_querier(edge.a_lan, edge.low);
}

TEST(a_member_that_stays_answers_the_router_that_asks_instead)
{
	struct vhost *host = member();

	start_behind_a_dead_querier();
	report(RECORD_TO_INCLUDE, &edge.group, "");
	for (int i = 0; i < 100; i++) {
		run(100 * MSEC);
		assert_wants(edge.a_lan, &edge.group, "*");
	}
	assert_int_equal(queries_of(edge.a_lan), 2);
	vhost_destroy(host);
}

TEST(a_leave_just_after_the_queriers_death_takes_effect)
{
	configure(edge.a, "", "", "");
	configure(edge.b, "", "", "");
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	run(15 * SEC_NS);
	vnet_power_off(edge.a);
	report(RECORD_TO_INCLUDE, &edge.group, "");
	assert_querier(edge.b_lan, edge.a_lan);
	run(3 * SEC_NS);
	assert_wants(edge.b_lan, &edge.group, "");
}

TEST(never_sends_no_query_and_still_listens)
{
	configure(edge.a, "membership: {querier: never},", "", "");
	assert_false(membership_query_now(link_of(edge.a_lan), SEC_NS));
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	report(RECORD_TO_INCLUDE, &edge.group, "");
	run(10 * SEC_NS);
	assert_wants(edge.a_lan, &edge.group, "*");
	assert_querier(edge.a_lan, NULL);
	query(edge.host, GMP_V3, (struct gmp_query){.interval = 10 * SEC_NS}, "");
	assert_querier(edge.a_lan, edge.host);
	run(30 * SEC_NS);
	assert_querier(edge.a_lan, NULL);
	assert_int_equal(queries_of(edge.a_lan), 0);

	configure(edge.a, "", "", "");
	assert_int_equal(queries_of(edge.a_lan), 1);
	configure(edge.a, "membership: {querier: never},", "", "");
	run(200 * SEC_NS);
	assert_int_equal(queries_of(edge.a_lan), 1);
}

TEST(a_query_without_a_routers_address_wins_no_election)
{
	edge.low->status[edge.family].address =
		vnet_parse(edge.family == FAMILY_IPV4 ? "0.0.0.0" : "2001:db8::1");
	configure(edge.a, SLOW_PIM, "", "");
	query(edge.low, GMP_V3, (struct gmp_query){0}, "");
	assert_querier(edge.a_lan, edge.a_lan);
	assert_int_equal(counter(edge.a, MEMBERSHIP_BAD_ADDRESS), edge.family == FAMILY_IPV6);
}

TEST(a_flood_of_queries_is_not_echoed)
{
	configure(edge.a, SLOW_PIM, "", "");
	run(5 * SEC_NS);
	vnet_clear_log(edge.net);
	for (int i = 0; i < 1000; i++)
		query(edge.host, GMP_V3, (struct gmp_query){.response_time = SEC_NS}, "");
	assert_int_equal(queries_of(edge.a_lan), 4);
}

TEST(ever_lower_queriers_do_not_flood_the_events)
{
	configure(edge.a, SLOW_PIM "membership: {querier: never},", "", "");
	run(5 * SEC_NS);

	struct link *link = link_of(edge.a_lan);
	struct gmp_message message = {.version = GMP_V3};
	struct addr sender;
	uint64_t events = link->router->history.total;

	for (unsigned host = 250; host > 50; host--) {
		sender = vnet_link_address(edge.lan, edge.family, host);
		querier_heard_query(&link->membership->querier, &sender, &message);
	}
	assert_addr_equal(&link->membership->querier.elected, &sender);
	assert_in_range(link->router->history.total - events, 1, 10);
}

TEST(a_query_of_no_known_length_is_ignored)
{
	uint8_t bytes[64];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct addr to = gmp_write_query(&writer, edge.family, GMP_V3, &(struct gmp_query){0});

	configure(edge.a, SLOW_PIM, "", "");
	writer.length -= 2;
	vnet_send_message(edge.low, &writer, to);
	run(MSEC);
	assert_querier(edge.a_lan, edge.a_lan);
	assert_int_equal(counter(edge.a, MEMBERSHIP_MALFORMED), 1);
}

TEST(older_versions_are_configured_and_a_mismatch_warns_once)
{
	struct vhost *host = member();

	configure(edge.a,
		  SLOW_PIM "membership: {igmp-version: 2, mld-version: 1, response-interval: 25s},",
		  "", "");
	run(40 * SEC_NS);

	const struct vnet_sent *sent = vnet_last(edge.net, sent_by(edge.a_lan, VNET_QUERY));

	assert_int_equal(sent->packet.length, edge.family == FAMILY_IPV4 ? 8 : 24);
	assert_int_equal(parsed(sent).query.response_time, 25 * SEC_NS);
	warnings = 0;
	log_set_level(LEVEL_WARNING);
	log_set_sink(count_warning);
	for (int i = 0; i < 10; i++)
		query(edge.host, GMP_V3, (struct gmp_query){0}, "");
	assert_int_equal(warnings, 1);
	vhost_destroy(host);
}

TEST(an_igmpv1_query_has_no_response_time)
{
	configure(edge.a, SLOW_PIM "membership: {igmp-version: 1},", "", "");

	const struct vnet_sent *sent = vnet_last(edge.net, sent_by(edge.a_lan, VNET_QUERY));

	assert_int_equal(sent->packet.length, 8);
	assert_memory_equal(sent->packet.payload, "\x11\x00\xee\xff\0\0\0\0", 8);
}

TEST(long_times_are_written_as_floats_and_rounded_down)
{
	struct vhost *host = member();

	configure(edge.a, SLOW_PIM "membership: {query-interval: 300s, response-interval: 41s},",
		  "", "");
	run(80 * SEC_NS);

	const struct vnet_sent *sent = vnet_last(edge.net, sent_by(edge.a_lan, VNET_QUERY));
	const uint8_t *bytes = sent->packet.payload;

	/* 288 is 0x12 << 4, 400 is 0x19 << 4, and 41000 is 0x1405 << 3. */
	assert_int_equal(bytes[sent->packet.length - 3], 0x92);
	assert_int_equal(parsed(sent).query.interval, 288 * SEC_NS);
	assert_int_equal(edge.family == FAMILY_IPV4 ? bytes[1] : load16(bytes + 4),
			 edge.family == FAMILY_IPV4 ? 0x99 : 0x8405);
	assert_int_equal(parsed(sent).query.response_time,
			 (edge.family == FAMILY_IPV4 ? 40 : 41) * SEC_NS);
	vhost_destroy(host);
}

TEST(every_router_advertises_itself_to_switches)
{
	struct vhost *host = member();
	struct vnet_match match = sent_by(edge.b_lan, VNET_ROUTER_DISCOVERY);
	uint8_t advertisement = edge.family == FAMILY_IPV4 ? 0x30 : 151;
	struct addr snoopers = vnet_parse(edge.family == FAMILY_IPV4 ? "224.0.0.106" : "ff02::6a");

	configure(edge.a, SLOW_PIM, "", "");
	configure(edge.b, SLOW_PIM, "", "");

	const struct vnet_sent *sent = vnet_next(edge.net, match, NULL);

	assert_true(sent && sent < vnet_next(edge.net, sent_by(edge.b_lan, VNET_QUERY), NULL));
	assert_addr_equal(&sent->packet.destination, &snoopers);
	assert_int_equal(load16(sent->packet.payload), advertisement << 8 | 20);
	assert_int_equal(load32(sent->packet.payload + 4), 125 << 16 | 2);
	run(110 * SEC_NS);
	assert_int_equal(vnet_count(edge.net, match), 3 + 5);

	uint8_t bytes[4] = {advertisement + 1};
	struct writer solicitation = {.start = bytes, .capacity = 4, .length = 4};

	vnet_send_message(edge.low, &solicitation, addr_link_group(edge.family, 2));
	run(2 * SEC_NS + MSEC);
	assert_int_equal(vnet_count(edge.net, match), 3 + 5 + 1);
	vnet_stop(edge.b, STOP_LEAVING);
	assert_int_equal(vnet_last(edge.net, match)->packet.payload[0], advertisement + 2);
	vhost_destroy(host);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(queries_are_quick_at_first_and_then_periodic),
		IN_BOTH(a_newcomer_learns_the_members_and_leaves_the_querier_alone),
		IN_BOTH(the_lowest_address_becomes_the_querier),
		IN_BOTH(a_specific_query_elects_its_sender_only_in_mld),
		IN_BOTH(the_backup_queries_at_once_when_the_querier_dies),
		IN_BOTH(a_query_that_its_routers_goodbye_overtook_elects_nobody),
		IN_BOTH(a_late_first_query_elects_nobody_either),
		IN_BOTH(a_querier_that_returns_at_once_is_soon_the_only_one_again),
		IN_BOTH(memberships_outlive_a_querier_that_falls_silent),
		IN_BOTH(memberships_outlive_a_querier_whose_last_query_was_specific),
		IN_BOTH(a_leave_that_the_querier_ignores_is_asked_about),
		IN_BOTH(a_member_that_stays_answers_the_router_that_asks_instead),
		IN_BOTH(a_leave_just_after_the_queriers_death_takes_effect),
		IN_BOTH(never_sends_no_query_and_still_listens),
		IN_BOTH(a_query_without_a_routers_address_wins_no_election),
		IN_BOTH(a_flood_of_queries_is_not_echoed),
		IN_BOTH(ever_lower_queriers_do_not_flood_the_events),
		IN_BOTH(a_query_of_no_known_length_is_ignored),
		IN_BOTH(older_versions_are_configured_and_a_mismatch_warns_once),
		IN_IPV4(an_igmpv1_query_has_no_response_time),
		IN_BOTH(long_times_are_written_as_floats_and_rounded_down),
		IN_BOTH(every_router_advertises_itself_to_switches),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
