/* Who may have what: boundaries, limits, ssm-map and immediate leave, alone and beside a backup. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "base/random.h"
#include "proto/cover/cover.h"
#include "proto/membership/membership.h"
#include "support/tree_bed.h"

#define PACKETS(duration) ((duration) / MOMENT)

static __attribute__((format(printf, 1, 2))) const char *text(const char *format, ...)
{
	static char texts[8][192];
	static size_t turn;
	char *out = texts[turn++ % ARRAY_SIZE(texts)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(out, sizeof(texts[0]), format, arguments);
	va_end(arguments);
	return out;
}

static const char *deny_group(const struct bed *bed)
{
	return text("deny-groups: ['%s']", addr_text(&bed->group));
}

static const char *rule_for_source(const struct bed *bed, const char *key)
{
	return text("%s: [{group: '%s', source: '%s'}]", key, addr_text(&bed->group),
		    addr_text(&bed->source));
}

static const char *map_to_source(const struct bed *bed)
{
	return text("ssm-map: [{groups: ['%s'], sources: ['%s']}]", addr_text(&bed->group),
		    addr_text(&bed->source));
}

/* Of `a` alone, so that `b` lacks the rule. */
static void reload(struct bed *bed, const char *lan_keys, const char *up_keys)
{
	bed->lan_keys = lan_keys;
	bed->up_keys = up_keys;
	bed_configure(bed, &bed->a);
	bed_run(bed, MSEC);
}

static size_t copies_of(struct bed *bed, struct addr source, struct addr group, nsec_t duration)
{
	const struct flow_name usual = {bed->source, bed->group};
	size_t count = 0;

	bed->source = source;
	bed->group = group;
	for (size_t i = 0; i < PACKETS(duration); i++)
		count += bed_copies(bed, bed->up, bed->lan);
	bed->source = usual.source;
	bed->group = usual.group;
	return count;
}

static size_t copies(struct bed *bed, nsec_t duration)
{
	return copies_of(bed, bed->source, bed->group, duration);
}

#define assert_flows(bed) assert_int_equal(copies(bed, SEC_NS), PACKETS(SEC_NS))

static struct addr channel(const struct bed *bed, uint32_t number)
{
	return vnet_ssm_group(bed->family, number);
}

static bool channel_flows(struct bed *bed, uint32_t number)
{
	return copies_of(bed, bed->source, channel(bed, number), MOMENT) == 1;
}

static void watch(struct bed *bed, struct vhost *host, uint32_t number)
{
	struct addr group = channel(bed, number);

	vhost_join(host, &bed->source, &group);
	bed_run(bed, MSEC);
}

static void stop_watching(struct bed *bed, struct vhost *host, uint32_t number)
{
	struct addr group = channel(bed, number);

	vhost_leave(host, &bed->source, &group);
	bed_run(bed, MSEC);
}

static size_t member_count(const struct bed *bed)
{
	struct member_view view;
	uint32_t cursor = 0;
	size_t count = 0;

	while (membership_next_member(bed_link(bed, bed->a.lan), &cursor, &view))
		count++;
	return count;
}

static void assert_both_healthy(const struct bed *bed)
{
	assert_int_equal(cover_feed(bed_link(bed, bed->a.lan)), FEED_OK);
	assert_int_equal(cover_feed(bed_link(bed, bed->b.lan)), FEED_OK);
	assert_int_equal(election_role(bed_link(bed, bed->a.lan)), ROLE_DR);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_BDR);
}

static void use_any_source_group(struct bed *bed)
{
	bed->group = vnet_group(bed->family, 1);
}

static void test_denied_report_leaves_no_state(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = deny_group(bed);
	bed_start(bed);
	bed_join(bed, &bed->source);
	assert_int_equal(bed_counter(bed->a, MEMBERSHIP_DENIED), 1);
	assert_int_equal(copies(bed, SEC_NS), 0);
	assert_int_equal(bed->a.node->router->membership_count, 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 0);
	vhost_join(bed->host2, &bed->source, &bed->group);
	watch(bed, bed->host, 2);
	assert_true(channel_flows(bed, 2));
}

static void test_deny_wins_over_allow_and_over_a_static_group(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = text("allow-groups: ['%s'], %s, %s", addr_text(&bed->group),
			     deny_group(bed), rule_for_source(bed, "static-groups"));
	bed_start(bed);
	watch(bed, bed->host, 2);
	assert_false(channel_flows(bed, 1));
	assert_false(channel_flows(bed, 2));
	assert_int_equal(cover_feed(bed_link(bed, bed->a.lan)), FEED_OK);
}

static void test_report_keeps_its_allowed_sources(void **state)
{
	struct bed *bed = *state;
	struct addr sources[] = {bed->source, vnet_remote(bed->family, 7)};

	bed->lan_keys = rule_for_source(bed, "deny-groups");
	bed_start(bed);
	vnet_send_record(bed->near, RECORD_ALLOW, &bed->group, sources, 2);
	bed_run(bed, MOMENT);
	assert_int_equal(copies(bed, MOMENT), 0);
	assert_int_equal(copies_of(bed, sources[1], bed->group, MOMENT), 1);
	assert_int_equal(member_count(bed), 1);
}

static void test_denied_join_is_counted_and_not_passed_on(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = deny_group(bed);
	bed_start_both(bed);
	station_hello(bed, bed->near);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_int_equal(copies(bed, 3 * SEC_NS), 0);
	assert_int_equal(bed_counter(bed->a, JOIN_DENIED), 1);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

static void test_join_that_the_backup_denies_is_not_covered_by_the_dr(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	station_hello(bed, bed->near);
	station_say(bed, bed->near, bed->b.lan, JOIN_SOURCE);
	assert_flows(bed);
	bed->lan_keys = deny_group(bed);
	bed_configure(bed, &bed->b);
	bed_run(bed, MSEC);
	assert_int_equal(copies(bed, 10 * SEC_NS), 0);
}

static void test_uplink_that_denies_is_not_joined_and_no_loss_of_feed(void **state)
{
	struct bed *bed = *state;

	bed->up_keys = deny_group(bed);
	bed_start_both(bed);
	bed_join(bed, &bed->source);
	assert_int_equal(copies(bed, 5 * SEC_NS), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 0);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "denied");
	assert_true(bed_counter(bed->a, FLOWS_DENIED) > 0);
	assert_both_healthy(bed);
}

static void expect_source_kept_out(struct bed *bed)
{
	struct addr allowed = vnet_remote(bed->family, 7);

	bed_start(bed);
	bed_join(bed, NULL);
	assert_int_equal(copies(bed, SEC_NS), 0);
	assert_true(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT) > 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 0);
	assert_int_equal(copies_of(bed, allowed, bed->group, SEC_NS), PACKETS(SEC_NS) - 1);
	vnet_crash(bed->a.node);
	assert_int_equal(copies(bed, SEC_NS), 0);
	assert_int_equal(copies_of(bed, allowed, bed->group, SEC_NS), PACKETS(SEC_NS));
}

static void test_source_that_the_lan_denies_stays_out_of_its_group(void **state)
{
	struct bed *bed = *state;

	use_any_source_group(bed);
	bed->lan_keys = rule_for_source(bed, "deny-groups");
	expect_source_kept_out(bed);
}

static void test_source_that_the_uplink_denies_stays_out_of_its_group(void **state)
{
	struct bed *bed = *state;

	use_any_source_group(bed);
	bed->up_keys = rule_for_source(bed, "deny-groups");
	expect_source_kept_out(bed);
}

static void test_kernel_without_an_agent_passes_no_new_denied_source(void **state)
{
	struct bed *bed = *state;

	use_any_source_group(bed);
	bed->lan_keys = rule_for_source(bed, "allow-groups");
	bed_start(bed);
	bed_join(bed, NULL);
	assert_int_equal(copies(bed, SEC_NS), PACKETS(SEC_NS) - 1);
	vnet_crash(bed->a.node);
	assert_int_equal(copies_of(bed, vnet_remote(bed->family, 7), bed->group, SEC_NS), 0);
	assert_flows(bed);
}

static void use_local_source(struct bed *bed)
{
	use_any_source_group(bed);
	bed->source = vnet_address(bed->lan, bed->family, 77);
}

static size_t send_locally(struct bed *bed, const struct vnet_segment *to)
{
	size_t count = 0;

	for (int i = 0; i < 10; i++)
		count += bed_copies(bed, bed->lan, to);
	return count;
}

static void test_uplink_that_denies_gets_no_register_and_the_lans_still_share(void **state)
{
	struct bed *bed = *state;

	use_local_source(bed);
	bed->up_keys = deny_group(bed);
	bed_start(bed);
	vhost_join(bed->host2, NULL, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(send_locally(bed, bed->lan2), 9);
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 0);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_STAR), 0);
	station_say(bed, bed->core, bed->a.up, JOIN_SOURCE);
	assert_int_equal(send_locally(bed, bed->up), 0);
	reload(bed, "", "");
	send_locally(bed, bed->up);
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 10);
}

static void test_denied_sender_goes_nowhere_and_costs_no_flow(void **state)
{
	struct bed *bed = *state;

	use_local_source(bed);
	bed->lan_keys = deny_group(bed);
	bed_start(bed);
	send_locally(bed, bed->up);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
	assert_int_equal(bed_counter(bed->a, SOURCES_DENIED), 1);
	station_say(bed, bed->core, bed->a.up, JOIN_SOURCE);
	assert_int_equal(send_locally(bed, bed->up), 0);
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 0);
}

static size_t reports_upstream(const struct bed *bed)
{
	return vnet_count(bed->net,
			  (struct vnet_match){bed->family, VNET_REPORT, .port = bed->a.up});
}

static void test_proxy_neither_reports_nor_passes_a_denied_group(void **state)
{
	struct bed *bed = *state;

	use_local_source(bed);
	bed->has_rp = false;
	bed->up_keys = text("protocol: proxy, %s", deny_group(bed));
	bed_start(bed);
	bed_join(bed, NULL);
	assert_int_equal(send_locally(bed, bed->up), 0);
	assert_int_equal(copies_of(bed, vnet_remote(bed->family, 7), bed->group, SEC_NS), 0);
	assert_int_equal(reports_upstream(bed), 0);
	reload(bed, "", "protocol: proxy");
	assert_int_equal(send_locally(bed, bed->up), 10);
	assert_true(reports_upstream(bed) > 0);
}

/* The backup's watch is armed by then, and would cover by itself. */
static void expect_reload_to_stop_it(struct bed *bed, const struct addr *source,
				     const char *lan_keys, const char *up_keys)
{
	bed_start_both(bed);
	watch(bed, bed->host, 2);
	bed_join(bed, source);
	copies(bed, SEC_NS);
	assert_flows(bed);
	reload(bed, lan_keys, up_keys);
	assert_true(channel_flows(bed, 2));
	assert_int_equal(copies(bed, 70 * SEC_NS), 0);
	assert_both_healthy(bed);
	bed_run(bed, 10 * SEC_NS); /* the source pauses */
	assert_both_healthy(bed);
	assert_int_equal(copies(bed, 3 * SEC_NS), 0);
	reload(bed, "", "");
	copies(bed, SEC_NS);
	assert_flows(bed);
	assert_true(channel_flows(bed, 2));
	assert_both_healthy(bed);
}

static void test_reload_stops_a_channel_and_the_backup_does_not_cover(void **state)
{
	struct bed *bed = *state;

	expect_reload_to_stop_it(bed, &bed->source, deny_group(bed), "");
}

static void test_reload_stops_a_group_and_the_backup_does_not_cover(void **state)
{
	struct bed *bed = *state;

	use_any_source_group(bed);
	expect_reload_to_stop_it(bed, NULL, deny_group(bed), "");
}

static void test_reload_stops_one_source_and_the_backup_does_not_cover(void **state)
{
	struct bed *bed = *state;

	use_any_source_group(bed);
	expect_reload_to_stop_it(bed, NULL, rule_for_source(bed, "deny-groups"), "");
}

static void test_reload_of_the_uplink_stops_it_and_the_backup_does_not_cover(void **state)
{
	struct bed *bed = *state;

	expect_reload_to_stop_it(bed, &bed->source, "", deny_group(bed));
}

static void test_lower_max_groups_stops_the_newest_and_the_backup_does_not_cover(void **state)
{
	struct bed *bed = *state;

	expect_reload_to_stop_it(bed, &bed->source, "membership: {max-groups: 1}", "");
}

static void test_backup_with_the_rule_does_not_cover(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = deny_group(bed);
	bed_launch(bed, &bed->b);
	bed->lan_keys = "";
	bed_start(bed);
	bed_join(bed, &bed->source);
	assert_flows(bed);
	assert_both_healthy(bed);
	vnet_power_off(bed->a.node);
	assert_int_equal(copies(bed, 3 * SEC_NS), 0);
}

static void test_upgrade_to_a_stricter_config_drops_the_adopted_flow(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	bed_join(bed, &bed->source);
	vnet_stop(bed->a.node, STOP_UPGRADE);
	assert_flows(bed);
	bed->lan_keys = deny_group(bed);
	bed_launch(bed, &bed->a);
	assert_int_equal(copies(bed, SEC_NS), 0);
}

static void test_full_lan_refuses_new_groups_and_asks_again_when_there_is_room(void **state)
{
	struct bed *bed = *state;

	bed_launch(bed, &bed->b);
	bed->lan_keys =
		text("membership: {max-groups: 2}, %s", rule_for_source(bed, "static-groups"));
	bed_start(bed);
	for (uint32_t number = 2; number <= 4; number++)
		watch(bed, bed->host, number);
	assert_int_equal(bed_counter(bed->a, MEMBERSHIP_MAX_GROUPS), 1);
	watch(bed, bed->host2, 4);
	assert_true(channel_flows(bed, 1) && channel_flows(bed, 2) && channel_flows(bed, 3));
	assert_int_equal(copies_of(bed, bed->source, channel(bed, 4), 5 * SEC_NS), 0);
	assert_non_null(
		vnet_flow_output(bed->a.lan2, &bed->source, (struct addr[]){channel(bed, 4)}));
	stop_watching(bed, bed->host, 2);
	bed_run(bed, 3 * SEC_NS);
	assert_true(channel_flows(bed, 4));
}

static void test_host_at_its_limit_can_zap_and_hinders_no_other(void **state)
{
	struct bed *bed = *state;
	struct vhost *other = vhost_create(bed->lan, 101);

	bed_launch(bed, &bed->b);
	bed->lan_keys = "membership: {max-groups-per-host: 2}";
	bed_start(bed);
	for (uint32_t number = 1; number <= 3; number++)
		watch(bed, bed->host, number);
	assert_int_equal(bed_counter(bed->a, MEMBERSHIP_MAX_GROUPS_PER_HOST), 1);
	watch(bed, other, 4);
	assert_int_equal(copies_of(bed, bed->source, channel(bed, 3), 5 * SEC_NS), 0);
	assert_true(channel_flows(bed, 2) && channel_flows(bed, 4));
	assert_int_equal(
		membership_refusal(bed_link(bed, bed->a.lan), (struct addr[]){channel(bed, 3)})
			->cause,
		REFUSED_MAX_GROUPS_PER_HOST);
	stop_watching(bed, bed->host, 1);
	watch(bed, bed->host, 5);
	assert_true(channel_flows(bed, 5));
	vhost_destroy(other);
}

static void test_lower_host_limit_stops_only_what_nobody_else_watches(void **state)
{
	struct bed *bed = *state;
	struct vhost *other = vhost_create(bed->lan, 101);

	bed_start_both(bed);
	for (uint32_t number = 1; number <= 3; number++)
		watch(bed, bed->host, number);
	watch(bed, other, 2);
	assert_flows(bed);
	reload(bed, "membership: {max-groups-per-host: 1}", "");
	assert_int_equal(copies(bed, 5 * SEC_NS), 0);
	assert_true(channel_flows(bed, 2) && channel_flows(bed, 3));
	assert_int_equal(member_count(bed), 2);
	vhost_destroy(other);
}

static void test_many_sources_do_not_get_round_a_limit_on_groups(void **state)
{
	static const char *const limits[] = {"membership: {max-groups: 2}",
					     "membership: {max-groups-per-host: 2}"};
	static const enum gmp_record_type types[] = {RECORD_ALLOW, RECORD_TO_EXCLUDE};
	struct bed *bed = *state;
	struct addr sources[64];

	use_any_source_group(bed);
	for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
		sources[i] = vnet_remote(bed->family, 10 + i);
	bed_start(bed);
	for (size_t i = 0; i < 4; i++) {
		reload(bed, limits[i % 2], "");
		vnet_send_record(bed->near, types[i / 2], &bed->group, sources,
				 ARRAY_SIZE(sources));
		bed_run(bed, MOMENT);
		assert_int_equal(bed->a.node->router->membership_count, 1 + 2 * 16);
		bed_run(bed, 300 * SEC_NS);
		assert_int_equal(bed->a.node->router->membership_count, 0);
		assert_int_equal(bed->a.node->router->member_count, 0);
	}
}

static size_t group_queries(const struct bed *bed)
{
	const struct vnet_match match = {bed->family, VNET_QUERY, .segment = bed->lan};
	struct gmp_message message;
	size_t count = 0;

	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(bed->net, match, sent));)
		count += !gmp_parse(&sent->packet, &message) && !message.query.sources.count &&
			 !message.query.suppress && addr_equal(&message.query.group, &bed->group);
	return count;
}

static void test_older_host_gets_its_mapped_channel_and_leaves_it(void **state)
{
	struct bed *bed = *state;

	bed->top = map_to_source(bed);
	bed->host->version = GMP_V2;
	bed_start_both(bed);
	bed_join(bed, NULL);
	assert_flows(bed);
	assert_int_equal(copies_of(bed, vnet_remote(bed->family, 7), bed->group, MOMENT), 0);
	bed_run(bed, 600 * SEC_NS);
	assert_flows(bed);
	bed_leave(bed, NULL);
	assert_int_equal(group_queries(bed), 2);
	assert_int_equal(
		tree_flow_count(bed->a.node->router) + tree_flow_count(bed->b.node->router), 0);
	assert_int_equal(bed->a.node->router->membership_count, 0);
}

static void test_mapping_works_under_an_older_querier_too(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "membership: {igmp-version: 2, mld-version: 1}";
	bed->top = map_to_source(bed);
	bed->host->version = GMP_V2;
	bed_start(bed);
	bed_join(bed, NULL);
	assert_flows(bed);
	bed_leave(bed, NULL);
	assert_int_equal(copies(bed, MOMENT), 0);
}

static void test_mapped_and_named_viewers_do_not_disturb_each_other(void **state)
{
	struct bed *bed = *state;
	struct vhost *box = vhost_create(bed->lan, 101);
	struct addr other = vnet_remote(bed->family, 7);

	bed->top = map_to_source(bed);
	box->version = GMP_V2;
	bed_start(bed);
	bed_join(bed, &other);
	bed_join(bed, &bed->source);
	vhost_join(box, NULL, &bed->group);
	bed_leave(bed, &bed->source);
	assert_flows(bed);
	assert_int_equal(copies_of(bed, other, bed->group, MOMENT), 1);
	bed_leave(bed, &other);
	assert_int_equal(copies_of(bed, other, bed->group, MOMENT), 0);
	bed_join(bed, &bed->source);
	vhost_leave(box, NULL, &bed->group);
	assert_int_equal(copies(bed, 4 * SEC_NS), PACKETS(4 * SEC_NS));
	vhost_destroy(box);
}

static void test_reload_adds_moves_and_removes_a_mapping(void **state)
{
	struct bed *bed = *state;
	struct addr first = bed->source;

	bed->host->version = GMP_V2;
	bed_start_both(bed);
	bed_join(bed, NULL);
	assert_int_equal(membership_refusal(bed_link(bed, bed->a.lan), &bed->group)->cause,
			 REFUSED_NOT_MAPPED);
	bed->top = map_to_source(bed);
	bed_configure(bed, &bed->b);
	reload(bed, "", "");
	bed_run(bed, SEC_NS);
	assert_flows(bed);
	bed->source = vnet_remote(bed->family, 7);
	bed->top = map_to_source(bed);
	reload(bed, "", "");
	assert_flows(bed);
	assert_int_equal(copies_of(bed, first, bed->group, 5 * SEC_NS), 0);
	bed->top = "";
	reload(bed, "", "");
	assert_int_equal(copies(bed, SEC_NS), 0);
}

static void test_mapping_does_not_open_a_denied_source(void **state)
{
	struct bed *bed = *state;

	bed->top = map_to_source(bed);
	bed->lan_keys = rule_for_source(bed, "deny-groups");
	bed->host->version = GMP_V2;
	bed_start(bed);
	bed_join(bed, NULL);
	assert_int_equal(copies(bed, MOMENT), 0);
	assert_int_equal(bed_counter(bed->a, MEMBERSHIP_DENIED), 1);
}

static void test_older_leave_of_a_static_channel_draws_a_query_for_the_switch(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = rule_for_source(bed, "static-groups");
	bed->host->version = GMP_V2;
	bed_start(bed);
	bed_join(bed, NULL);
	bed_leave(bed, NULL);
	assert_int_equal(group_queries(bed), 2);
	assert_int_equal(bed_counter(bed->a, MEMBERSHIP_SSM_WITHOUT_SOURCE), 0);
	assert_flows(bed);
}

static void start_with_immediate_leave(struct bed *bed)
{
	bed->lan_keys = "flow-watch: 2ms";
	bed_launch(bed, &bed->b);
	bed->lan_keys = "membership: {immediate-leave: on}";
	bed_start(bed);
}

static void leave_now(struct bed *bed, struct vhost *host, const struct addr *source)
{
	vhost_leave(host, source, &bed->group);
	bed_run(bed, MSEC);
}

static void expect_last_leave_to_stop_it(struct bed *bed, const struct addr *source,
					 enum gmp_version version)
{
	struct vhost *other = vhost_create(bed->lan, 101);

	bed->host->version = other->version = version;
	start_with_immediate_leave(bed);
	vhost_join(other, source, &bed->group);
	bed_join(bed, source);
	assert_int_equal(member_count(bed), 2);
	assert_flows(bed);
	leave_now(bed, other, source);
	assert_int_equal(copies(bed, 3 * SEC_NS), PACKETS(3 * SEC_NS));
	leave_now(bed, bed->host, source);
	assert_int_equal(copies(bed, 5 * SEC_NS), 0);
	assert_int_equal(bed_counter(bed->a, MEMBERSHIP_IMMEDIATE_LEAVES), 1);
	assert_int_equal(bed->a.node->router->membership_count + member_count(bed), 0);
	assert_both_healthy(bed);
	vhost_destroy(other);
}

static void test_last_leave_of_a_channel_is_immediate(void **state)
{
	struct bed *bed = *state;

	expect_last_leave_to_stop_it(bed, &bed->source, GMP_V3);
}

static void test_last_leave_of_a_group_is_immediate(void **state)
{
	use_any_source_group(*state);
	expect_last_leave_to_stop_it(*state, NULL, GMP_V3);
}

static void test_last_leave_of_a_mapped_channel_is_immediate(void **state)
{
	struct bed *bed = *state;

	bed->top = map_to_source(bed);
	expect_last_leave_to_stop_it(bed, NULL, GMP_V2);
}

static void test_viewer_of_one_source_outlasts_the_viewer_of_all(void **state)
{
	struct bed *bed = *state;
	struct vhost *other = vhost_create(bed->lan, 101);

	use_any_source_group(bed);
	start_with_immediate_leave(bed);
	bed_join(bed, &bed->source);
	vhost_join(other, NULL, &bed->group);
	assert_flows(bed);
	leave_now(bed, other, NULL);
	assert_int_equal(copies_of(bed, vnet_remote(bed->family, 7), bed->group, MOMENT), 0);
	assert_flows(bed);
	vhost_destroy(other);
}

/* `near` joins once, and from then on the other host's answers silence it. */
static void test_silenced_older_host_loses_nothing(void **state)
{
	struct bed *bed = *state;

	use_any_source_group(bed);
	bed->host->version = GMP_V2;
	start_with_immediate_leave(bed);
	vnet_send_old_report(bed->near, GMP_V2, &bed->group, false);
	bed_join(bed, NULL);
	bed_run(bed, 400 * SEC_NS);
	assert_int_equal(member_count(bed), 1);
	leave_now(bed, bed->host, NULL);
	assert_flows(bed);
	bed_run(bed, 2 * SEC_NS);
	assert_int_equal(copies(bed, MOMENT), 0);
}

static void test_older_host_that_was_learned_by_a_query_may_not_be_alone(void **state)
{
	struct bed *bed = *state;

	use_any_source_group(bed);
	bed->host->version = GMP_V2;
	bed_join(bed, NULL);
	start_with_immediate_leave(bed);
	leave_now(bed, bed->host, NULL);
	assert_flows(bed);
}

static void test_viewer_whose_report_was_lost_returns_with_the_query(void **state)
{
	struct bed *bed = *state;
	struct vhost *other = vhost_create(bed->lan, 101);

	start_with_immediate_leave(bed);
	other->port->mute = true;
	vhost_join(other, &bed->source, &bed->group);
	bed_join(bed, &bed->source);
	other->port->mute = false;
	leave_now(bed, bed->host, &bed->source);
	assert_in_range(copies(bed, SEC_NS), 1, PACKETS(SEC_NS) - 1);
	assert_flows(bed);
	vhost_destroy(other);
}

static void test_host_past_the_limit_of_members_is_served_and_loses_nothing(void **state)
{
	struct bed *bed = *state;
	struct vhost *other = vhost_create(bed->lan, 101);

	bed->top = "limits: {members: 1}";
	start_with_immediate_leave(bed);
	bed_join(bed, &bed->source);
	watch(bed, other, 1);
	assert_int_equal(bed_counter(bed->a, MEMBERSHIP_UNTRACKED), 1);
	leave_now(bed, bed->host, &bed->source);
	assert_int_equal(copies(bed, 3 * SEC_NS), PACKETS(3 * SEC_NS));
	vhost_destroy(other);
}

static void test_forged_hosts_on_one_lan_leave_room_for_another(void **state)
{
	struct bed *bed = *state;

	bed->top = "limits: {members: 8}";
	bed->lan_keys = "membership: {max-groups-per-host: 1}";
	bed_start(bed);
	for (unsigned host = 110; host < 130; host++)
		vnet_send_record(vnet_station(bed->lan, host, NULL, NULL), RECORD_ALLOW,
				 &bed->group, &bed->source, 1);
	bed_run(bed, MOMENT);
	assert_int_equal(member_count(bed), 4);
	watch(bed, bed->host2, 1);
	assert_int_equal(bed_output(bed, bed->a.lan2), GATED);
}

static void test_ordinary_router_is_not_told_of_each_leave(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "membership: {immediate-leave: on}";
	bed_start(bed);
	station_hello(bed, bed->near);
	bed_join(bed, &bed->source);
	leave_now(bed, bed->host, &bed->source);
	assert_int_equal(copies(bed, SEC_NS), 0);
	assert_int_equal(bed_count(bed, &bed->a, VNET_ASSERT), 0);
}

static size_t send_to_channels(struct bed *bed, uint32_t count)
{
	uint64_t before = bed->a.lan->forwarded + bed->b.lan->forwarded;

	for (uint32_t number = 0; number < count; number++)
		vnet_inject_data(bed->up, &bed->source, (struct addr[]){channel(bed, number)});
	bed_run(bed, 100 * MSEC);
	return bed->a.lan->forwarded + bed->b.lan->forwarded - before;
}

static void test_backup_covers_none_of_a_thousand_channels_that_are_closed_at_once(void **state)
{
	enum {
		CHANNELS = 1000
	};
	struct bed *bed = *state;

	bed_start_both(bed);
	bed->net->logging = false;
	for (uint32_t number = 0; number < CHANNELS; number++)
		watch(bed, bed->host, number);
	for (int turn = 0; turn < 3; turn++)
		assert_int_equal(send_to_channels(bed, CHANNELS), CHANNELS);
	reload(bed, "allow-groups: []", "");
	for (int turn = 0; turn < 30; turn++)
		assert_int_equal(send_to_channels(bed, CHANNELS), 0);
	assert_both_healthy(bed);
}

/* Whatever hosts say under whatever config, each record is given back in the end. */
static void test_random_reports_and_reloads_leak_nothing(void **state)
{
	struct bed *bed = *state;
	struct vnet_port *hosts[] = {bed->near, bed->far, bed->host->port};
	const struct addr groups[] = {bed->group, channel(bed, 2), vnet_group(bed->family, 1),
				      vnet_group(bed->family, 2)};
	const struct addr sources[] = {vnet_remote(bed->family, 7), bed->source,
				       vnet_remote(bed->family, 8), bed->source};
	const char *const tops[] = {"", map_to_source(bed), "limits: {members: 3}",
				    "ssm-range: []"};
	const char *const settings[] = {
		"",
		deny_group(bed),
		rule_for_source(bed, "deny-groups"),
		rule_for_source(bed, "static-groups"),
		"membership: {immediate-leave: on}",
		"membership: {max-groups: 2}",
		"membership: {immediate-leave: on, max-groups-per-host: 1}"};
	uint64_t random = 1;

	bed_start(bed);
	bed->net->logging = false;
	for (int step = 0; step < 20000; step++) {
		struct vnet_port *host = hosts[random_next(&random) % ARRAY_SIZE(hosts)];
		const struct addr *group = &groups[random_next(&random) % ARRAY_SIZE(groups)];
		uint64_t dice = random_next(&random);

		if (dice % 50 == 0) {
			bed->top = tops[random_next(&random) % ARRAY_SIZE(tops)];
			reload(bed, settings[random_next(&random) % ARRAY_SIZE(settings)], "");
		} else if (dice % 7 == 0) {
			vnet_send_old_report(host, GMP_V2, group, dice >> 8 & 1);
		} else {
			vnet_send_record(host, 1 + (dice >> 8) % RECORD_BLOCK, group,
					 sources + (dice >> 16) % 2, (dice >> 24) % 4);
		}
		bed_run(bed, step % 2000 ? (dice >> 32) % 100 * MSEC : 200 * SEC_NS);
	}
	reload(bed, "", "");
	bed_run(bed, 300 * SEC_NS);
	assert_int_equal(bed->a.node->router->membership_count, 0);
	assert_int_equal(bed->a.node->router->member_count, 0);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_denied_report_leaves_no_state),
		BED_TEST(test_deny_wins_over_allow_and_over_a_static_group),
		BED_TEST(test_report_keeps_its_allowed_sources),
		BED_TEST(test_denied_join_is_counted_and_not_passed_on),
		BED_TEST(test_join_that_the_backup_denies_is_not_covered_by_the_dr),
		BED_TEST(test_uplink_that_denies_is_not_joined_and_no_loss_of_feed),
		BED_TEST(test_source_that_the_lan_denies_stays_out_of_its_group),
		BED_TEST(test_source_that_the_uplink_denies_stays_out_of_its_group),
		BED_TEST(test_kernel_without_an_agent_passes_no_new_denied_source),
		BED_TEST(test_uplink_that_denies_gets_no_register_and_the_lans_still_share),
		BED_TEST(test_denied_sender_goes_nowhere_and_costs_no_flow),
		BED_TEST(test_proxy_neither_reports_nor_passes_a_denied_group),
		BED_TEST(test_reload_stops_a_channel_and_the_backup_does_not_cover),
		BED_TEST(test_reload_stops_a_group_and_the_backup_does_not_cover),
		BED_TEST(test_reload_stops_one_source_and_the_backup_does_not_cover),
		BED_TEST(test_reload_of_the_uplink_stops_it_and_the_backup_does_not_cover),
		BED_TEST(test_lower_max_groups_stops_the_newest_and_the_backup_does_not_cover),
		BED_TEST(test_backup_with_the_rule_does_not_cover),
		BED_TEST(test_upgrade_to_a_stricter_config_drops_the_adopted_flow),
		BED_TEST(test_full_lan_refuses_new_groups_and_asks_again_when_there_is_room),
		BED_TEST(test_host_at_its_limit_can_zap_and_hinders_no_other),
		BED_TEST(test_lower_host_limit_stops_only_what_nobody_else_watches),
		BED_TEST(test_many_sources_do_not_get_round_a_limit_on_groups),
		BED_TEST(test_older_host_gets_its_mapped_channel_and_leaves_it),
		BED_TEST(test_mapping_works_under_an_older_querier_too),
		BED_TEST(test_mapped_and_named_viewers_do_not_disturb_each_other),
		BED_TEST(test_reload_adds_moves_and_removes_a_mapping),
		BED_TEST(test_mapping_does_not_open_a_denied_source),
		BED_TEST(test_older_leave_of_a_static_channel_draws_a_query_for_the_switch),
		BED_TEST(test_last_leave_of_a_channel_is_immediate),
		BED_TEST(test_last_leave_of_a_group_is_immediate),
		BED_TEST(test_last_leave_of_a_mapped_channel_is_immediate),
		BED_TEST(test_viewer_of_one_source_outlasts_the_viewer_of_all),
		BED_TEST(test_silenced_older_host_loses_nothing),
		BED_TEST(test_older_host_that_was_learned_by_a_query_may_not_be_alone),
		BED_TEST(test_viewer_whose_report_was_lost_returns_with_the_query),
		BED_TEST(test_host_past_the_limit_of_members_is_served_and_loses_nothing),
		BED_TEST(test_forged_hosts_on_one_lan_leave_room_for_another),
		BED_TEST(test_ordinary_router_is_not_told_of_each_leave),
		BED_TEST(test_backup_covers_none_of_a_thousand_channels_that_are_closed_at_once),
		BED_TEST(test_random_reports_and_reloads_leak_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
