/* What reports do to a LAN's groups and sources. Router a is the querier, and b is not. */
#include "edge_fixture.h"

#include <stdlib.h>

#define LEAVE_TIME (2 * SEC_NS)
#define MEMBERSHIP_TIME (270 * SEC_NS)
#define SLOW_PIM "bfd: off, hello-interval: 30s,"

/* A proxy needs no neighbour upstream, so both routers have a feed and stay neighbours. */
static void start_both(const char *lan)
{
	char keys[256];

	snprintf(keys, sizeof(keys), SLOW_PIM "%s", lan);
	configure(edge.a, keys, "protocol: proxy,", "");
	configure(edge.b, keys, "protocol: proxy,", "");
	run(10 * SEC_NS);
	vnet_clear_log(edge.net);
}

static void assert_both_want(const struct addr *group, const char *expected)
{
	assert_wants(edge.a_lan, group, expected);
	assert_wants(edge.b_lan, group, expected);
}

/* The specific queries since the last call: "(12)" for two sources, "S()" for the group with S. */
static struct text describe_queries(void)
{
	struct vnet_match match = {.family = edge.family, .kind = VNET_QUERY};
	struct text text = {""};

	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(edge.net, match, sent));) {
		struct gmp_query asked = parsed(sent).query;

		if (addr_is_none(&asked.group) || !sent->router)
			continue;
		assert_ptr_equal(sent->router, edge.a);
		assert_addr_equal(&sent->packet.destination, &asked.group);
		append(&text, asked.suppress ? "S(" : "(");
		append_sources(&text, &asked.sources);
		append(&text, ")");
	}
	vnet_clear_log(edge.net);
	return text;
}

#define assert_queries(expected) assert_string_equal(describe_queries().text, expected)

struct transition {
	enum gmp_record_type type;
	const char *sources;
	const char *at_once, *queries, *unanswered;
};

static void check_transitions(const struct transition *rows, size_t count, bool from_exclude)
{
	start_both("");
	for (size_t i = 0; i < count; i++) {
		struct addr group = vnet_group(edge.family, i);

		if (from_exclude)
			report(RECORD_IS_EXCLUDE, &group, "45");
		report(RECORD_IS_INCLUDE, &group, "12");
		assert_both_want(&group, from_exclude ? "*+1+2-4-5" : "+1+2");
		vnet_clear_log(edge.net);
		report(rows[i].type, &group, rows[i].sources);
		assert_both_want(&group, rows[i].at_once);
		assert_queries(rows[i].queries);
		run(LEAVE_TIME + 10 * MSEC);
		assert_both_want(&group, rows[i].unanswered);
		assert_queries(rows[i].queries);
	}
}

TEST(include_mode_follows_the_table)
{
	static const struct transition rows[] = {
		{RECORD_IS_INCLUDE, "23", "+1+2+3", "", "+1+2+3"},
		{RECORD_IS_EXCLUDE, "23", "*+2-3", "", "*+2-3"},
		{RECORD_ALLOW, "23", "+1+2+3", "", "+1+2+3"},
		{RECORD_BLOCK, "23", "+1+2", "(2)", "+1"},
		{RECORD_TO_EXCLUDE, "23", "*+2-3", "(2)", "*-2-3"},
		{RECORD_TO_INCLUDE, "23", "+1+2+3", "(1)", "+2+3"},
	};

	check_transitions(rows, ARRAY_SIZE(rows), false);
}

TEST(exclude_mode_follows_the_table)
{
	static const struct transition rows[] = {
		{RECORD_IS_INCLUDE, "234", "*+1+2+3+4-5", "", "*+1+2+3+4-5"},
		{RECORD_IS_EXCLUDE, "234", "*+2-4", "", "*+2-4"},
		{RECORD_ALLOW, "234", "*+1+2+3+4-5", "", "*+1+2+3+4-5"},
		{RECORD_BLOCK, "234", "*+1+2-4-5", "(23)", "*+1-2-3-4-5"},
		{RECORD_TO_EXCLUDE, "234", "*+2-4", "(23)", "*-2-3-4"},
		{RECORD_TO_INCLUDE, "234", "*+1+2+3+4-5", "(1)()", "+2+3+4"},
	};

	check_transitions(rows, ARRAY_SIZE(rows), true);
}

TEST(memberships_run_out_and_exclude_falls_back_to_include)
{
	start_both("");
	report(RECORD_TO_EXCLUDE, &edge.group, "2");
	run(100 * SEC_NS);
	report(RECORD_ALLOW, &edge.group, "1");
	run(MEMBERSHIP_TIME - 101 * SEC_NS);
	assert_both_want(&edge.group, "*+1-2");
	run(SEC_NS);
	assert_both_want(&edge.group, "+1");
	run(100 * SEC_NS);
	assert_both_want(&edge.group, "");
	assert_int_equal(edge.a->router->membership_count, 0);
}

TEST(a_report_makes_a_flow_with_no_delay)
{
	struct addr sender = vnet_address(edge.uplink, edge.family, 7);

	start_both("");
	vnet_send_record(edge.host, RECORD_ALLOW, &edge.ssm_group, &sender, 1);
	run(edge.lan->delay);
	assert_non_null(vnet_flow_output(edge.a_lan, &sender, &edge.ssm_group));
	assert_non_null(vnet_flow_output(edge.b_lan, &sender, &edge.ssm_group));
}

TEST(a_receiver_leaves_and_rejoins_within_a_second)
{
	start_both("");
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	report(RECORD_ALLOW, &edge.ssm_group, "12");
	report(RECORD_TO_INCLUDE, &edge.group, "");
	report(RECORD_BLOCK, &edge.ssm_group, "12");
	report(RECORD_TO_INCLUDE, &edge.group, "");
	assert_queries("()(12)");
	run(500 * MSEC);
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	report(RECORD_ALLOW, &edge.ssm_group, "1");
	for (int i = 0; i < 100; i++) {
		run(50 * MSEC);
		assert_both_want(&edge.group, "*");
		assert_memory_equal(describe_interest(edge.b_lan, &edge.ssm_group).text, "+1", 2);
	}
	assert_queries("S()S(1)(2)");
	assert_both_want(&edge.ssm_group, "+1");
}

TEST(only_a_query_without_the_s_flag_lowers_timers)
{
	struct gmp_query asked = {
		.group = edge.group, .response_time = 300 * MSEC, .suppress = true};

	start_both("");
	query(edge.low, GMP_V3, (struct gmp_query){.response_time = SEC_NS}, "");
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	query(edge.low, GMP_V3, asked, "");
	report(RECORD_TO_INCLUDE, &edge.group, "");
	query(edge.low, GMP_V3, asked, "");
	run(10 * SEC_NS);
	assert_queries("");
	assert_both_want(&edge.group, "*");
	asked.suppress = false;
	query(edge.low, GMP_V3, asked, "");
	run(590 * MSEC);
	assert_both_want(&edge.group, "*");
	run(20 * MSEC);
	assert_both_want(&edge.group, "");
}

static void old_report(enum gmp_version version, const struct addr *group, bool is_leave)
{
	vnet_send_old_report(edge.host, version, group, is_leave);
	run(MSEC);
}

TEST(an_older_host_turns_source_lists_off_for_a_time)
{
	start_both("");
	old_report(GMP_V2, &edge.group, false);
	report(RECORD_TO_EXCLUDE, &edge.group, "1");
	report(RECORD_BLOCK, &edge.group, "2");
	run(200 * SEC_NS);
	assert_queries("");
	assert_both_want(&edge.group, "*");
	report(RECORD_IS_EXCLUDE, &edge.group, "");
	run(62 * SEC_NS);
	report(RECORD_BLOCK, &edge.group, "2");
	run(LEAVE_TIME + MSEC);
	assert_both_want(&edge.group, "*-2");
}

TEST(an_older_leave_ends_the_group)
{
	start_both("");
	old_report(GMP_V2, &edge.group, false);
	old_report(GMP_V2, &edge.group, true);
	run(LEAVE_TIME + MSEC);
	assert_queries("()()");
	assert_both_want(&edge.group, "");
}

TEST(leaves_are_ignored_beside_an_igmpv1_host)
{
	start_both("");
	old_report(GMP_V1, &edge.group, false);
	old_report(GMP_V2, &edge.group, true);
	report(RECORD_TO_INCLUDE, &edge.group, "");
	run(10 * SEC_NS);
	assert_queries("");
	assert_both_want(&edge.group, "*");
}

TEST(an_igmpv1_router_ignores_leaves)
{
	start_both("membership: {igmp-version: 1},");
	old_report(GMP_V2, &edge.group, false);
	old_report(GMP_V2, &edge.group, true);
	run(10 * SEC_NS);
	assert_queries("");
	assert_both_want(&edge.group, "*");
}

TEST(an_older_router_stops_asking_once_a_host_answers)
{
	start_both("membership: {igmp-version: 2, mld-version: 1},");
	old_report(GMP_V2, &edge.group, false);
	old_report(GMP_V2, &edge.group, true);
	old_report(GMP_V2, &edge.group, false);
	run(10 * SEC_NS);
	assert_queries("()");
	assert_both_want(&edge.group, "*");
}

TEST(the_ssm_range_takes_only_named_sources)
{
	start_both("");
	report(RECORD_ALLOW, &edge.ssm_group, "12");
	report(RECORD_TO_EXCLUDE, &edge.ssm_group, "1");
	report(RECORD_IS_EXCLUDE, &edge.ssm_group, "");
	old_report(GMP_V2, &edge.ssm_group, false);
	old_report(GMP_V2, &edge.ssm_group, true);
	run(10 * SEC_NS);
	assert_both_want(&edge.ssm_group, "+1+2");
	assert_int_equal(counter(edge.a, MEMBERSHIP_SSM_WITHOUT_SOURCE), 3);
	report(RECORD_TO_INCLUDE, &edge.ssm_group, "2");
	run(LEAVE_TIME + MSEC);
	assert_both_want(&edge.ssm_group, "+2");
}

TEST(static_groups_outlast_hosts_and_follow_reloads)
{
	struct addr first = source('1');
	struct text keys = {SLOW_PIM};

	append(&keys, "static-groups: [{group: '%s'}, {group: '%s', source: '%s'}],",
	       addr_text(&edge.group), addr_text(&edge.ssm_group), addr_text(&first));
	configure(edge.a, keys.text, "", "");
	report(RECORD_TO_EXCLUDE, &edge.group, "2");
	report(RECORD_ALLOW, &edge.ssm_group, "12");
	report(RECORD_BLOCK, &edge.ssm_group, "12");
	run(LEAVE_TIME + MSEC);
	assert_wants(edge.a_lan, &edge.group, "*");
	assert_wants(edge.a_lan, &edge.ssm_group, "+1");
	configure(edge.a, SLOW_PIM, "", "");
	assert_wants(edge.a_lan, &edge.group, "*-2");
	assert_wants(edge.a_lan, &edge.ssm_group, "");
	configure(edge.a, keys.text, "", "");
	run(2 * MEMBERSHIP_TIME);
	assert_wants(edge.a_lan, &edge.group, "*");
	assert_wants(edge.a_lan, &edge.ssm_group, "+1");
}

#define LONG_LIST 3000

static void reload_static_groups(unsigned first)
{
	char *yaml = calloc(LONG_LIST + 2, 64), *end = yaml;

	end += sprintf(end, "lans: {lan: {" SLOW_PIM "static-groups: [");
	for (unsigned number = first; number < first + LONG_LIST; number++) {
		struct addr group = vnet_group(edge.family, number);

		end += sprintf(end, "'%s',", addr_text(&group));
	}
	sprintf(end, "], families: [%s]}}", family_name(edge.family));
	vnet_reload(edge.a, yaml);
	free(yaml);
}

static unsigned count_wanted(unsigned first, unsigned count)
{
	unsigned wanted = 0;

	for (unsigned number = first; number < first + count; number++) {
		struct addr group = vnet_group(edge.family, number);

		wanted += membership_interest(link_of(edge.a_lan), &ADDR_NONE, &group) != 0;
	}
	return wanted;
}

TEST(long_static_lists_apply_in_slices_and_what_stays_never_lapses)
{
	configure(edge.a, SLOW_PIM, "", "");
	reload_static_groups(1);
	assert_true(count_wanted(1, LONG_LIST) < LONG_LIST);
	run(SEC_NS);
	assert_int_equal(count_wanted(1, LONG_LIST), LONG_LIST);
	/* Each reload overtakes the last at a later point. */
	for (unsigned turn = 1; turn <= 12; turn++) {
		reload_static_groups(1 + 10 * turn);
		for (unsigned slice = 0; slice < turn; slice++) {
			assert_int_equal(count_wanted(121, LONG_LIST - 120), LONG_LIST - 120);
			run(100 * USEC);
		}
	}
	run(SEC_NS);
	assert_int_equal(count_wanted(121, LONG_LIST), LONG_LIST);
	assert_int_equal(edge.a->router->membership_count, LONG_LIST);
}

TEST(memberships_outlast_a_short_loss_of_carrier)
{
	struct addr sender = vnet_address(edge.uplink, edge.family, 7);

	start_both("");
	vnet_send_record(edge.host, RECORD_ALLOW, &edge.ssm_group, &sender, 1);
	run(MSEC);
	vnet_set_carrier(edge.a_lan, false);
	run(SEC_NS);
	assert_null(vnet_flow_output(edge.a_lan, &sender, &edge.ssm_group));
	vnet_set_carrier(edge.a_lan, true);
	run(0);
	assert_non_null(vnet_flow_output(edge.a_lan, &sender, &edge.ssm_group));
}

TEST(past_the_limit_new_records_are_refused_and_old_ones_work)
{
	configure(edge.a, SLOW_PIM, "", "limits: {memberships: 3},");
	report(RECORD_ALLOW, &edge.ssm_group, "123");
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	assert_int_equal(counter(edge.a, MEMBERSHIP_LIMIT), 2);
	run(200 * SEC_NS);
	report(RECORD_IS_INCLUDE, &edge.ssm_group, "1");
	run(100 * SEC_NS);
	assert_wants(edge.a_lan, &edge.ssm_group, "+1");
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	assert_wants(edge.a_lan, &edge.group, "*");
}

static size_t count_rows(void)
{
	struct membership_cursor cursor = {0};
	struct membership_view view;
	size_t count = 0;

	while (membership_next(link_of(edge.a_lan), &cursor, &view))
		count++;
	return count;
}

/* In IPv4 they are groups with a source each, and in IPv6 the sources of one group. */
TEST(a_hundred_thousand_memberships_come_and_go)
{
	configure(edge.a, SLOW_PIM, "", "limits: {flows: 100},");
	edge.net->logging = false;
	for (uint32_t i = 0; i < 100000; i++) {
		bool many_groups = edge.family == FAMILY_IPV4;
		struct addr group = vnet_ssm_group(edge.family, many_groups ? i : 0);
		struct addr sender = vnet_remote(edge.family, many_groups ? 1 : i + 1);

		vnet_send_record(edge.host, RECORD_ALLOW, &group, &sender, 1);
		run(edge.lan->delay);
	}
	assert_int_equal(count_rows(), 100000);
	run(MEMBERSHIP_TIME + 2 * SEC_NS);
	assert_int_equal(count_rows(), 0);
	assert_int_equal(edge.a->router->membership_count, 0);
}

static size_t count_members(void)
{
	struct member_view view;
	size_t count = 0;

	for (uint32_t cursor = 0; membership_next_member(link_of(edge.a_lan), &cursor, &view);)
		count++;
	return count;
}

static void allow_sources(uint32_t count)
{
	for (uint32_t i = 1; i <= count; i++) {
		struct addr sender = vnet_remote(edge.family, i);

		vnet_send_record(edge.host, RECORD_ALLOW, &edge.group, &sender, 1);
		run(edge.lan->delay);
	}
}

/* That is done in slices, and a host may return between two of them. */
TEST(a_leave_of_very_many_sources_asks_about_each_twice)
{
	const uint32_t count = 7000, returning = 10;
	struct vnet_match match = {.family = edge.family, .kind = VNET_QUERY};
	size_t named = 0;

	configure(edge.a, SLOW_PIM, "", "limits: {flows: 100},");
	edge.net->logging = false;
	allow_sources(count);
	edge.net->logging = true;
	report(RECORD_TO_INCLUDE, &edge.group, "");
	assert_int_equal(count_members(), 0);
	allow_sources(returning);
	run(LEAVE_TIME + SEC_NS);
	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(edge.net, match, sent));)
		named += parsed(sent).query.sources.count;
	assert_int_equal(named, 2 * count);
	assert_int_equal(count_rows(), returning);
	assert_int_equal(count_members(), returning);
	assert_int_equal(edge.a->router->member_count, returning);
}

static void join_groups(uint32_t first, uint32_t count)
{
	for (uint32_t i = first; i < first + count; i++) {
		struct addr group = vnet_group(edge.family, i);

		report(RECORD_TO_EXCLUDE, &group, "");
	}
}

TEST(a_listing_in_slices_gives_each_group_once_while_the_table_grows)
{
	uint8_t counts[100] = {0};
	struct membership_cursor cursor = {0};
	struct membership_view view;

	configure(edge.a, SLOW_PIM, "", "");
	join_groups(0, 100);
	for (int i = 0; membership_next(link_of(edge.a_lan), &cursor, &view); i++) {
		uint32_t number = be32(view.group.words[3]) & 0xffff;

		if (number < ARRAY_SIZE(counts))
			counts[number]++;
		join_groups(100 + 10 * i, i < 50 ? 10 : 0);
	}
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
		assert_int_equal(counts[i], 1);
}

TEST(a_long_source_query_is_split_at_the_mtu)
{
	struct vnet_match match = sent_by(edge.a_lan, VNET_QUERY);
	struct addr sources[500];
	size_t asked = 0, packets = 0;

	for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
		sources[i] = vnet_remote(edge.family, i + 1);
	start_both("");
	vnet_send_record(edge.host, RECORD_ALLOW, &edge.ssm_group, sources, ARRAY_SIZE(sources));
	report(RECORD_TO_INCLUDE, &edge.ssm_group, "");
	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(edge.net, match, sent));) {
		asked += parsed(sent).query.sources.count;
		packets += addr_equal(&sent->packet.destination, &edge.ssm_group);
	}
	assert_int_equal(asked, ARRAY_SIZE(sources));
	assert_int_equal(packets, edge.family == FAMILY_IPV4 ? 2 : 6);
}

struct draft {
	uint8_t bytes[256];
	struct writer writer;
	struct addr destination;
};

static void begin_report(struct draft *draft)
{
	draft->writer = (struct writer){.start = draft->bytes, .capacity = sizeof(draft->bytes)};
	draft->destination = gmp_write_report(&draft->writer, edge.family);
}

static struct packet finish(struct draft *draft)
{
	return gmp_finish(&draft->writer, &edge.host->status[edge.family].address,
			  &draft->destination);
}

static struct packet joining_report(struct draft *draft)
{
	begin_report(draft);
	gmp_add_record(&draft->writer, RECORD_TO_EXCLUDE, &edge.group);
	return finish(draft);
}

static void deliver(struct packet packet)
{
	vnet_inject(edge.lan, &packet);
	run(MSEC);
}

TEST(bad_reports_are_counted_by_reason_and_change_nothing)
{
	struct draft draft;
	struct packet packet = joining_report(&draft);

	start_both("");
	packet.ttl = 2;
	deliver(packet);
	assert_int_equal(counter(edge.a, MEMBERSHIP_BAD_HEADER), 1);

	packet = joining_report(&draft);
	draft.bytes[2] ^= 1;
	deliver(packet);
	assert_int_equal(counter(edge.a, MEMBERSHIP_BAD_CHECKSUM), 1);

	joining_report(&draft);
	gmp_add_record(&draft.writer, RECORD_ALLOW, &edge.ssm_group);
	draft.writer.length--;
	deliver(finish(&draft));
	assert_int_equal(counter(edge.a, MEMBERSHIP_MALFORMED), 1);

	struct addr sender = vnet_parse(edge.family == FAMILY_IPV4 ? "224.0.0.9" : "2001:db8::9");

	joining_report(&draft);
	deliver(gmp_finish(&draft.writer, &sender, &draft.destination));
	assert_int_equal(counter(edge.a, MEMBERSHIP_BAD_ADDRESS), 1);
	assert_int_equal(edge.a->router->membership_count, 0);
}

TEST(mld_needs_router_alert_and_an_address_but_igmp_does_not)
{
	struct addr nobody = edge.family == FAMILY_IPV4 ? addr_from_ipv4(0) : ADDR_NONE;
	const char *expected = edge.family == FAMILY_IPV4 ? "*" : "";
	struct draft draft;
	struct packet packet = joining_report(&draft);

	start_both("");
	packet.router_alert = false;
	deliver(packet);
	assert_both_want(&edge.group, expected);
	edge.group = vnet_group(edge.family, 2);
	joining_report(&draft);
	deliver(gmp_finish(&draft.writer, &nobody, &draft.destination));
	assert_both_want(&edge.group, expected);
}

TEST(odd_records_and_extra_bytes_are_skipped_and_the_rest_is_taken)
{
	struct addr unicast = source('1'), local = addr_link_group(edge.family, 251);
	struct draft draft;

	start_both("");
	begin_report(&draft);
	gmp_add_record(&draft.writer, RECORD_BLOCK + 1, &edge.ssm_group);
	gmp_add_record(&draft.writer, RECORD_TO_EXCLUDE, &unicast);
	gmp_add_record(&draft.writer, RECORD_TO_EXCLUDE, &edge.ssm_group);
	gmp_add_source(&draft.writer, gmp_add_record(&draft.writer, RECORD_ALLOW, &edge.ssm_group),
		       &local);
	draft.bytes[gmp_add_record(&draft.writer, RECORD_TO_EXCLUDE, &local) + 1] = 1;
	writer_u32(&draft.writer, 0xdeadbeef); /* that record's auxiliary data */
	gmp_add_record(&draft.writer, RECORD_TO_EXCLUDE, &edge.group);
	writer_u16(&draft.writer, 0xfeed);
	deliver(finish(&draft));
	assert_both_want(&edge.group, "*");
	assert_int_equal(edge.a->router->membership_count, 1);
	assert_int_equal(counter(edge.a, MEMBERSHIP_BAD_RECORD), 3);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(include_mode_follows_the_table),
		IN_BOTH(exclude_mode_follows_the_table),
		IN_BOTH(memberships_run_out_and_exclude_falls_back_to_include),
		IN_BOTH(a_report_makes_a_flow_with_no_delay),
		IN_BOTH(a_receiver_leaves_and_rejoins_within_a_second),
		IN_BOTH(only_a_query_without_the_s_flag_lowers_timers),
		IN_BOTH(an_older_host_turns_source_lists_off_for_a_time),
		IN_BOTH(an_older_leave_ends_the_group),
		IN_IPV4(leaves_are_ignored_beside_an_igmpv1_host),
		IN_IPV4(an_igmpv1_router_ignores_leaves),
		IN_BOTH(an_older_router_stops_asking_once_a_host_answers),
		IN_BOTH(the_ssm_range_takes_only_named_sources),
		IN_BOTH(static_groups_outlast_hosts_and_follow_reloads),
		IN_IPV4(long_static_lists_apply_in_slices_and_what_stays_never_lapses),
		IN_BOTH(memberships_outlast_a_short_loss_of_carrier),
		IN_BOTH(past_the_limit_new_records_are_refused_and_old_ones_work),
		IN_BOTH(a_hundred_thousand_memberships_come_and_go),
		IN_BOTH(a_leave_of_very_many_sources_asks_about_each_twice),
		IN_BOTH(a_listing_in_slices_gives_each_group_once_while_the_table_grows),
		IN_BOTH(a_long_source_query_is_split_at_the_mtu),
		IN_BOTH(bad_reports_are_counted_by_reason_and_change_nothing),
		IN_BOTH(mld_needs_router_alert_and_an_address_but_igmp_does_not),
		IN_BOTH(odd_records_and_extra_bytes_are_skipped_and_the_rest_is_taken),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
