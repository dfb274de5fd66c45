/* What a proxy uplink tells the upstream router of its LAN's members. */
#include "edge_fixture.h"
#include "proto/proxy/proxy.h"

#define LAN_KEYS "startup-wait: 0,"
#define LEAVE_TIME (2 * SEC_NS + 10 * MSEC)

static void start_proxy(void)
{
	configure(edge.a, LAN_KEYS, "protocol: proxy,", "");
	run(3 * SEC_NS);
}

/* The records sent since the last call, as in "ALLOW(12)"; an older one is in lower case. */
static struct text describe_reports(void)
{
	static const char *const names[] = {"",	     "IS_IN", "IS_EX", "TO_IN",
					    "TO_EX", "ALLOW", "BLOCK"};
	struct vnet_match match = sent_by(edge.a_uplink, VNET_REPORT);
	struct text text = {""};
	struct gmp_record record;

	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(edge.net, match, sent));) {
		struct gmp_message message = parsed(sent);

		if (message.version < GMP_V3)
			append(&text, "%s%u ", message.is_leave ? "leave" : "report",
			       message.version);
		while (message.version == GMP_V3 && gmp_next_record(&message, &record)) {
			append(&text, "%s(", names[record.type]);
			append_sources(&text, &record.sources);
			append(&text, ")");
		}
	}
	vnet_clear_log(edge.net);
	return text;
}

#define assert_reports(expected) assert_string_equal(describe_reports().text, expected)

static void assert_reported_twice(const char *expected)
{
	assert_reports(expected);
	run(3 * SEC_NS);
	assert_reports(expected);
}

static void want(const struct addr *group, char digit, enum interest interest)
{
	struct addr address = digit == '*' ? ADDR_NONE : source(digit);

	proxy_set_interest(link_of(edge.a_uplink), &address, group, interest);
}

static void settle(void)
{
	run(3 * SEC_NS);
	vnet_clear_log(edge.net);
}

TEST(the_lans_members_are_reported_upstream_and_served)
{
	struct addr first = source('1');

	start_proxy();
	report(RECORD_ALLOW, &edge.ssm_group, "12");
	assert_reported_twice("ALLOW(12)");
	report(RECORD_TO_EXCLUDE, &edge.group, "3");
	assert_reported_twice("TO_EX(3)");
	vnet_inject_data(edge.uplink, &first, &edge.ssm_group);
	vnet_inject_data(edge.uplink, &first, &edge.group);
	run(MSEC);
	assert_int_equal(edge.host->data_received, 2);
	report(RECORD_BLOCK, &edge.ssm_group, "1");
	run(LEAVE_TIME);
	assert_reported_twice("BLOCK(1)");
	report(RECORD_TO_INCLUDE, &edge.group, "");
	run(LEAVE_TIME);
	assert_reported_twice("TO_IN()");
	run(60 * SEC_NS);
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_uplink, VNET_ANY)), 0);
}

TEST(a_source_on_the_lan_is_sent_upstream_by_the_dr)
{
	struct addr sender = vnet_address(edge.lan, edge.family, 100);

	configure(edge.b, LAN_KEYS "priority: 1,", "protocol: proxy,", "");
	start_proxy();
	vnet_inject_data(edge.lan, &sender, &edge.group);
	run(MSEC);
	edge.upstream->data_received = 0;
	vnet_inject_data(edge.lan, &sender, &edge.group);
	run(MSEC);
	assert_int_equal(edge.upstream->data_received, 1);
}

TEST(changes_are_merged_with_those_still_being_repeated)
{
	start_proxy();
	want(&edge.group, '1', INTEREST_INCLUDE);
	run(MSEC);
	want(&edge.group, '2', INTEREST_INCLUDE);
	run(3 * SEC_NS);
	assert_reports("ALLOW(1)ALLOW(12)ALLOW(2)");
	want(&edge.group, '*', INTEREST_INCLUDE);
	run(MSEC);
	assert_reported_twice("TO_EX()");
	want(&edge.group, '1', INTEREST_NONE);
	want(&edge.group, '3', INTEREST_EXCLUDE);
	run(MSEC);
	assert_reported_twice("BLOCK(3)");
	want(&edge.group, '*', INTEREST_NONE);
	run(MSEC);
	assert_reported_twice("TO_IN(2)");
}

TEST(queries_are_answered_within_their_time)
{
	start_proxy();
	want(&edge.ssm_group, '1', INTEREST_INCLUDE);
	want(&edge.ssm_group, '2', INTEREST_INCLUDE);
	want(&edge.group, '*', INTEREST_INCLUDE);
	want(&edge.group, '3', INTEREST_EXCLUDE);
	settle();
	query(edge.upstream, GMP_V3, (struct gmp_query){.response_time = 10 * SEC_NS}, "");
	assert_reports("");
	run(10 * SEC_NS);
	assert_reports("IS_IN(12)IS_EX(3)");
	query(edge.upstream, GMP_V3, (struct gmp_query){.group = edge.group}, "");
	query(edge.upstream, GMP_V3, (struct gmp_query){.group = edge.group}, "34");
	query(edge.upstream, GMP_V3, (struct gmp_query){.group = edge.group}, "3");
	query(edge.upstream, GMP_V3, (struct gmp_query){.group = edge.ssm_group}, "23");
	query(edge.upstream, GMP_V3, (struct gmp_query){.group = vnet_group(edge.family, 9)}, "");
	assert_reports("IS_EX(3)IS_IN(4)IS_IN(2)");
}

TEST(an_older_querier_gets_older_reports_for_a_time)
{
	start_proxy();
	query(edge.upstream, GMP_V2, (struct gmp_query){.response_time = SEC_NS}, "");
	settle();
	want(&edge.group, '1', INTEREST_INCLUDE);
	run(MSEC);
	assert_reported_twice("report2 ");
	want(&edge.group, '2', INTEREST_INCLUDE);
	run(3 * SEC_NS);
	assert_reports("");
	query(edge.upstream, GMP_V2, (struct gmp_query){.response_time = SEC_NS}, "");
	run(SEC_NS);
	assert_reports("report2 ");
	want(&edge.group, '1', INTEREST_NONE);
	want(&edge.group, '2', INTEREST_NONE);
	run(260 * SEC_NS);
	assert_reports("leave2 ");
	want(&edge.group, '1', INTEREST_INCLUDE);
	run(MSEC);
	assert_reports("ALLOW(1)");
}

TEST(an_older_igmp_querier_counts_for_ten_of_its_response_times_more)
{
	start_proxy();
	query(edge.upstream, GMP_V2, (struct gmp_query){.response_time = 10 * SEC_NS}, "");
	run(340 * SEC_NS);
	want(&edge.group, '1', INTEREST_INCLUDE);
	run(MSEC);
	assert_reports(edge.family == FAMILY_IPV4 ? "report2 " : "ALLOW(1)");
}

TEST(an_igmpv1_querier_gets_no_leave)
{
	start_proxy();
	want(&edge.group, '*', INTEREST_INCLUDE);
	settle();
	query(edge.upstream, GMP_V1, (struct gmp_query){0}, "");
	run(10 * SEC_NS);
	want(&edge.group, '*', INTEREST_NONE);
	run(3 * SEC_NS);
	assert_reports("report1 ");
}

TEST(a_stop_leaves_the_groups_and_an_upgrade_does_not)
{
	struct vhost *host = vhost_create(edge.lan, 101);
	struct addr first = source('1');

	vhost_join(host, &first, &edge.ssm_group);
	start_proxy();
	settle();
	vnet_stop(edge.a, STOP_UPGRADE);
	vnet_start(edge.a);
	run(60 * SEC_NS);
	assert_reports("ALLOW(1)ALLOW(1)");
	vnet_set_carrier(edge.a_uplink, false);
	run(SEC_NS);
	vnet_set_carrier(edge.a_uplink, true);
	run(SEC_NS / 5);
	assert_reported_twice("ALLOW(1)");
	vnet_stop(edge.a, STOP_LEAVING);
	assert_reports("BLOCK(1)");
	vhost_destroy(host);
}

struct tally {
	size_t records, sources, packets;
	nsec_t span;
};

static struct tally tally_reports(void)
{
	struct vnet_match match = sent_by(edge.a_uplink, VNET_REPORT);
	struct tally tally = {0};
	struct gmp_record record;

	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(edge.net, match, sent));) {
		struct gmp_message message = parsed(sent);

		for (tally.packets++; gmp_next_record(&message, &record); tally.records++)
			tally.sources += record.sources.count;
		tally.span = sent->time - vnet_next(edge.net, match, NULL)->time;
	}
	return tally;
}

static void want_sources(const struct addr *group, uint32_t count, enum interest interest)
{
	for (uint32_t i = 1; i <= count; i++) {
		struct addr address = vnet_remote(edge.family, i);

		proxy_set_interest(link_of(edge.a_uplink), &address, group, interest);
	}
}

TEST(many_groups_are_packed_and_paced)
{
	start_proxy();
	for (uint32_t i = 0; i < 5000; i++) {
		struct addr group = vnet_ssm_group(edge.family, i);

		want_sources(&group, 3, INTEREST_INCLUDE);
	}
	run(200 * MSEC);

	struct tally tally = tally_reports();

	assert_int_equal(tally.records, 5000);
	assert_int_equal(tally.sources, 15000);
	assert_in_range(tally.packets, 69, edge.family == FAMILY_IPV4 ? 75 : 255);
	assert_in_range(tally.span, 12 * MSEC, 100 * MSEC);
}

TEST(a_long_include_list_is_split_and_a_long_exclude_list_is_cut)
{
	size_t most = edge.family == FAMILY_IPV4 ? 365 : 89;

	start_proxy();
	want_sources(&edge.ssm_group, 1000, INTEREST_INCLUDE);
	want(&edge.group, '*', INTEREST_INCLUDE);
	want_sources(&edge.group, 1000, INTEREST_EXCLUDE);
	run(200 * MSEC);
	assert_int_equal(tally_reports().sources, 1000 + most);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(the_lans_members_are_reported_upstream_and_served),
		IN_BOTH(a_source_on_the_lan_is_sent_upstream_by_the_dr),
		IN_BOTH(changes_are_merged_with_those_still_being_repeated),
		IN_BOTH(queries_are_answered_within_their_time),
		IN_BOTH(an_older_querier_gets_older_reports_for_a_time),
		IN_BOTH(an_older_igmp_querier_counts_for_ten_of_its_response_times_more),
		IN_IPV4(an_igmpv1_querier_gets_no_leave),
		IN_BOTH(a_stop_leaves_the_groups_and_an_upgrade_does_not),
		IN_BOTH(many_groups_are_packed_and_paced),
		IN_BOTH(a_long_include_list_is_split_and_a_long_exclude_list_is_cut),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
