/* Joining source trees: RPF, the Join Timer, and other routers on the uplink. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proto/election/election.h"
#include "proto/handover.h"
#include "support/tree_bed.h"

static void start_joined(struct bed *bed)
{
	bed_start(bed);
	bed_join(bed, &bed->source);
	vnet_clear_log(bed->net);
}

/* A new neighbour has every Join sent again, twice. */
static void meet_rival(struct bed *bed)
{
	station_hello(bed, bed->rival);
	bed_run(bed, 3 * SEC_NS);
	vnet_clear_log(bed->net);
}

static void test_report_joins_and_installs_without_delay(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	vhost_join(bed->host, &bed->source, &bed->group);
	bed_run(bed, bed->lan->delay);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 0);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "joined");
}

static void test_join_has_the_bytes_of_the_rfc(void **state)
{
	static const char ipv4[] = "\1\0\x0a\1\0\xfe"
				   "\0\1\0\xd2"
				   "\1\0\0\x20\xe8\1\0\1"
				   "\0\1\0\0"
				   "\1\0\4\x20\xc6\x12\0\x64";
	static const char ipv6[] = "\2\0\xfe\x80\0\0\0\0\0\0\0\0\0\0\0\0\0\xfe"
				   "\0\1\0\xd2"
				   "\2\0\0\x80\xff\x3e\0\0\0\0\0\0\0\0\0\0\x80\0\0\1"
				   "\0\1\0\0"
				   "\2\0\4\x80\x20\1\x0d\xb8\xff\xff\0\0\0\0\0\0\0\0\0\x64";
	struct bed *bed = *state;
	size_t length = (bed->family == FAMILY_IPV4 ? sizeof(ipv4) : sizeof(ipv6)) - 1;

	bed_start(bed);
	bed_join(bed, &bed->source);

	const struct packet *join = bed_last(bed, &bed->a, VNET_JOIN_PRUNE);

	assert_int_equal(join->ttl, 1);
	assert_int_equal(join->length, PIM_HEADER_SIZE + length);
	assert_memory_equal(join->payload + PIM_HEADER_SIZE,
			    bed->family == FAMILY_IPV4 ? ipv4 : ipv6, length);
}

static void test_joins_repeat_each_interval(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	bed_run(bed, 180 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 3);

	bed->top = "join-interval: 5s";
	bed_configure(bed, &bed->a);
	vnet_clear_log(bed->net);
	bed_run(bed, 21 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 4);
}

static void test_last_leave_prunes(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	vhost_join(bed->host2, &bed->source, &bed->group);
	bed_leave(bed, &bed->source);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan2), 1);

	vhost_leave(bed->host2, &bed->source, &bed->group);
	bed_run(bed, 3 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 1);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

static void test_rejoin_cancels_a_queued_prune(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);

	struct link *link = bed_link(bed, bed->a.lan);

	/* The flow goes and comes back before the queue is next served. */
	tree_link_stop(link, STOP_LINK_LOST);
	tree_link_start(link);
	tree_membership_changed(link, &bed->source, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 0);
}

static void test_leave_and_rejoin_within_a_second_changes_nothing(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	vhost_leave(bed->host, &bed->source, &bed->group);
	bed_run(bed, 500 * MSEC);
	bed_join(bed, &bed->source);
	for (int i = 0; i < 200; i++)
		assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
}

static void test_static_group_is_joined_after_our_hello(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys =
		bed->family == FAMILY_IPV4
			? "static-groups: [{group: 232.1.0.1, source: 198.18.0.100}]"
			: "static-groups: [{group: 'ff3e::8000:1', source: '2001:db8:ffff::64'}]";
	bed_configure(bed, &bed->a);
	vnet_start(bed->a.node);
	bed_run(bed, SEC_NS);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "no-neighbor");
	vnet_clear_log(bed->net);
	station_hello(bed, bed->core);

	struct vnet_match hello = {.family = bed->family, .kind = VNET_HELLO, .port = bed->a.up};
	struct vnet_match join = {.family = bed->family, .kind = VNET_JOIN_PRUNE};

	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
	assert_non_null(vnet_next(bed->net, hello, NULL));
	assert_true(vnet_next(bed->net, hello, NULL) < vnet_next(bed->net, join, NULL));
}

static void test_attached_source_needs_no_join(void **state)
{
	struct bed *bed = *state;

	bed->source = vnet_address(bed->lan2, bed->family, 9);
	bed_start(bed);
	bed_join(bed, &bed->source);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "connected");
	assert_int_equal(bed_copies(bed, bed->lan2, bed->lan), 1);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
}

static void test_backup_is_joined_and_takes_over_with_no_change(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	bed_join(bed, &bed->source);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_BDR);
	assert_int_equal(bed_entries(bed, &bed->b, bed->core, JOIN_SOURCE), 1);
	assert_int_equal(bed_output(bed, bed->b.lan), GATED);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);

	vnet_freeze(bed->b.node);
	vnet_power_off(bed->a.node);
	bed_run(bed, 400 * MSEC);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	vnet_thaw(bed->b.node);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_output(bed, bed->b.lan), GATED);
	assert_int_equal(bed_count(bed, &bed->b, VNET_ASSERT), 0);
}

static void test_route_change_moves_the_join(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	bed_route(bed, bed->a.side, &bed->source, bed->edge);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->a, bed->edge, JOIN_SOURCE), 1);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
}

static void test_lost_uplink_falls_back_to_another(void **state)
{
	struct bed *bed = *state;

	vnet_route_add(bed->a.side, bed_default_route(bed), bed->edge->host);
	start_joined(bed);

	struct vnet_flow_view *flow = vnet_flow(bed->a.node, &bed->source, &bed->group);
	struct vnet_port *first = flow->input;
	struct vnet_port *second = first == bed->a.up ? bed->a.side : bed->a.up;

	vnet_set_carrier(first, false);
	bed_run(bed, MOMENT);
	assert_ptr_equal(flow->input, second);
	vnet_set_carrier(first, true);
	station_hello(bed, bed->core);
	station_hello(bed, bed->edge);
	assert_ptr_equal(flow->input, second);
}

static void test_equal_cost_paths_share_sources(void **state)
{
	struct bed *bed = *state;
	size_t on_side = 0;

	vnet_route_add(bed->a.side, bed_default_route(bed), bed->edge->host);
	/* Not a PIM router, so never chosen. */
	vnet_route_add(bed->a.up, bed_default_route(bed), 77);
	bed_start(bed);
	for (uint32_t i = 0; i < 64; i++) {
		bed->source = vnet_remote(bed->family, 100 + i);
		bed_join(bed, &bed->source);
		assert_string_equal(bed_state(bed, &bed->a, &bed->source), "joined");
		on_side += vnet_flow(bed->a.node, &bed->source, &bed->group)->input == bed->a.side;
	}
	assert_in_range(on_side, 16, 48);

	meet_rival(bed);
	vnet_route_add(bed->a.up, bed_default_route(bed), bed->rival->host);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
}

static void test_restarted_upstream_is_joined_at_once(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	bed->generation++;
	station_hello(bed, bed->core);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
	bed_run(bed, 3 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 2);
}

static void test_lost_upstream_keeps_the_flow_forwarding(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	station_goodbye(bed, bed->core);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "no-neighbor");
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
	station_hello(bed, bed->core);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
}

static void test_backup_overrides_the_prune_of_a_leaving_dr(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	bed_join(bed, &bed->source);
	vnet_clear_log(bed->net);
	vnet_stop(bed->a.node, STOP_LEAVING);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_SOURCE), 1);
	assert_int_equal(bed_entries(bed, &bed->b, bed->core, JOIN_SOURCE), 1);
}

static void test_prune_that_a_goodbye_overtook_is_overridden(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	meet_rival(bed);
	station_goodbye(bed, bed->rival);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);
	station_say(bed, bed->rival, bed->core, PRUNE_SOURCE);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 2);
	bed_run(bed, 2 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 3);
}

static void test_prune_to_another_router_is_not_overridden(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	meet_rival(bed);
	station_say(bed, bed->core, bed->rival, PRUNE_SOURCE);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
}

static void test_heard_join_suppresses_one_round(void **state)
{
	struct bed *bed = *state;

	start_joined(bed);
	meet_rival(bed);
	station_say(bed, bed->rival, bed->core, JOIN_SOURCE);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 0);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 1);

	/* This one would run out before our next. */
	bed->holdtime = 100;
	station_say(bed, bed->rival, bed->core, JOIN_SOURCE);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE), 2);
}

static void test_backup_does_not_join_through_the_members_lan(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	bed_route(bed, bed->b.lan, &bed->source, bed->a.lan);
	bed_join(bed, &bed->source);
	assert_int_equal(bed_count(bed, &bed->b, VNET_JOIN_PRUNE), 0);
	assert_int_equal(bed_output(bed, bed->a.lan), GATED);

	handover_drain(bed_link(bed, bed->a.lan), true);
	bed_run(bed, 10 * SEC_NS);
	assert_int_equal(election_role(bed_link(bed, bed->b.lan)), ROLE_DR);
	assert_int_equal(bed_output(bed, bed->a.lan), UNGATED);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_proxy_uplink_reports_in_place_of_joins(void **state)
{
	struct bed *bed = *state;
	struct vnet_match reports = {.family = bed->family, .kind = VNET_REPORT, .port = bed->a.up};

	bed->up_keys = "protocol: proxy";
	bed->has_rp = false;
	vnet_route_delete(bed->a.node, bed_default_route(bed));
	bed_start(bed);
	bed_join(bed, &bed->source);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "proxied");
	assert_int_equal(vnet_count(bed->net, reports), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);

	bed->group = vnet_group(bed->family, 1);
	bed_join(bed, NULL);
	assert_string_equal(bed_state(bed, &bed->a, NULL), "proxied");
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);

	vnet_set_carrier(bed->a.up, false);
	bed_run(bed, SETTLE);
	vnet_clear_log(bed->net);
	vnet_set_carrier(bed->a.up, true);
	bed_run(bed, SETTLE);
	assert_true(vnet_count(bed->net, reports) > 0);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_proxy_uplink_needs_no_gateway(void **state)
{
	struct bed *bed = *state;

	bed->up_keys = "protocol: proxy";
	bed_route(bed, bed->a.up, &bed->source, bed->core)->paths[0].gateway = ADDR_NONE;
	bed_start(bed);
	bed_join(bed, &bed->source);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "proxied");
}

static void test_dr_sends_a_lans_source_to_the_proxy_uplink(void **state)
{
	struct bed *bed = *state;

	bed->up_keys = "protocol: proxy";
	bed->has_rp = false;
	bed->source = vnet_address(bed->lan, bed->family, 9);
	bed_start_both(bed);
	bed_copies(bed, bed->lan, bed->up);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);

	bed->group = vnet_group(bed->family, 1);
	bed_copies(bed, bed->lan, bed->up);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
	vnet_power_off(bed->a.node);
	bed_run(bed, 400 * MSEC);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
}

static void test_gate_mode_routes_nothing(void **state)
{
	struct bed *bed = *state;

	bed->top = "data-plane: gate";
	bed_start(bed);
	bed_join(bed, &bed->source);
	station_hello(bed, bed->near);
	station_say(bed, bed->near, bed->a.lan, JOIN_SOURCE);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
	assert_int_equal(bed_count(bed, &bed->a, VNET_JOIN_PRUNE), 0);
	assert_false(tree_feed(bed_link(bed, bed->a.lan))->lost);
	vnet_set_carrier(bed->a.up, false);
	vnet_set_carrier(bed->a.side, false);
	bed_run(bed, MOMENT);
	assert_true(tree_feed(bed_link(bed, bed->a.lan))->lost);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_report_joins_and_installs_without_delay),
		BED_TEST(test_join_has_the_bytes_of_the_rfc),
		BED_TEST(test_joins_repeat_each_interval),
		BED_TEST(test_last_leave_prunes),
		BED_TEST(test_rejoin_cancels_a_queued_prune),
		BED_TEST(test_leave_and_rejoin_within_a_second_changes_nothing),
		BED_TEST(test_static_group_is_joined_after_our_hello),
		BED_TEST(test_attached_source_needs_no_join),
		BED_TEST(test_backup_is_joined_and_takes_over_with_no_change),
		BED_TEST(test_route_change_moves_the_join),
		BED_TEST(test_lost_uplink_falls_back_to_another),
		BED_TEST(test_equal_cost_paths_share_sources),
		BED_TEST(test_restarted_upstream_is_joined_at_once),
		BED_TEST(test_lost_upstream_keeps_the_flow_forwarding),
		BED_TEST(test_backup_overrides_the_prune_of_a_leaving_dr),
		BED_TEST(test_prune_that_a_goodbye_overtook_is_overridden),
		BED_TEST(test_prune_to_another_router_is_not_overridden),
		BED_TEST(test_heard_join_suppresses_one_round),
		BED_TEST(test_backup_does_not_join_through_the_members_lan),
		BED_TEST(test_proxy_uplink_reports_in_place_of_joins),
		BED_TEST(test_proxy_uplink_needs_no_gateway),
		BED_TEST(test_dr_sends_a_lans_source_to_the_proxy_uplink),
		BED_TEST(test_gate_mode_routes_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
