/* Limits, very many flows, and events in any order. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdio.h>
#include <stdlib.h>

#include "base/random.h"
#include "base/store.h"
#include "proto/cover/state.h"
#include "proto/events.h"
#include "support/tree_bed.h"
#include "wire/gmp.h"
#include "wire/join_prune.h"

#define MANY 20000

static void join_groups(struct bed *bed, uint32_t first, uint32_t count)
{
	for (uint32_t i = first; i < first + count; i++) {
		struct addr group = vnet_ssm_group(bed->family, i);

		vnet_send_record(bed->host->port, RECORD_ALLOW, &group, &bed->source, 1);
	}
}

static void test_flow_past_the_limit_is_refused_until_there_is_room(void **state)
{
	struct bed *bed = *state;

	bed->top = "limits: {flows: 3}";
	bed_start(bed);
	bed_join(bed, &bed->source);
	join_groups(bed, 2, 3);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_counter(bed->a, FLOWS_REFUSED), 1);
	assert_int_equal(vnet_flow_count(bed->a.node), 3);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);

	bed_leave(bed, &bed->source);
	bed_run(bed, 5 * SEC_NS);
	bed->group = vnet_ssm_group(bed->family, 4);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_flow_that_the_kernel_refused_is_tried_again(void **state)
{
	struct bed *bed = *state;

	bed->a.node->flow_limit = 1;
	bed_start(bed);
	join_groups(bed, 2, 1);
	bed_join(bed, &bed->source);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "not-installed");
	bed->a.node->flow_limit = 0;
	bed_run(bed, 5 * SEC_NS);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static void test_it_is_tried_again_at_the_limit_too(void **state)
{
	((struct bed *)*state)->top = "limits: {flows: 2}";
	test_flow_that_the_kernel_refused_is_tried_again(state);
}

/* Checks the size and pace of the messages, and counts their Joins or their Prunes. */
static size_t count_entries(const struct bed *bed, bool prunes)
{
	struct vnet_match match = {.family = bed->family, .kind = VNET_JOIN_PRUNE};
	size_t header = packet_header_size(bed->family, false), joins = 0, messages = 0,
	       part_full = 0;
	nsec_t first = vnet_next(bed->net, match, NULL)->time;

	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(bed->net, match, sent));) {
		struct join_prune_entry entry;
		struct join_prune message;
		struct pim_message pim;
		struct group_set set;

		assert_true(header + sent->packet.length <= 1500);
		part_full += header + sent->packet.length < 1450;
		assert_true(++messages <= 4 + 2 * (sent->time - first) / MSEC);
		assert_int_equal(pim_parse(&sent->packet, &pim), PIM_HEADER_OK);
		assert_true(join_prune_parse(&pim, &message));
		while (join_prune_next_set(&message, &set))
			while (join_prune_next_entry(&message, &set, &entry))
				joins += entry.prune == prunes;
	}
	assert_true(part_full <= 5);
	return joins;
}

static void test_many_joins_are_packed_and_paced(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	join_groups(bed, 1, MANY);
	bed_run(bed, MOMENT);
	assert_int_equal(vnet_flow_count(bed->a.node), MANY);
	assert_true(tree_warmth(bed_link(bed, bed->a.lan)).joined < MANY);
	bed_run(bed, SEC_NS);
	assert_int_equal(count_entries(bed, false), MANY);
	assert_int_equal(tree_warmth(bed_link(bed, bed->a.lan)).joined, MANY);

	vnet_clear_log(bed->net);
	bed_run(bed, 60 * SEC_NS);
	assert_int_equal(count_entries(bed, false), MANY);
}

static void test_route_change_is_applied_in_slices(void **state)
{
	struct bed *bed = *state;
	struct addr last = vnet_ssm_group(bed->family, 2000);

	bed_start(bed);
	join_groups(bed, 1, 2000);
	bed_run(bed, SEC_NS);
	vnet_route_add(bed->a.side, addr_text(&bed->source), bed->edge->host);
	bed_run(bed, 0);
	assert_ptr_equal(vnet_flow(bed->a.node, &bed->source, &bed->group)->input, bed->a.side);
	assert_ptr_equal(vnet_flow(bed->a.node, &bed->source, &last)->input, bed->a.up);
	bed_run(bed, MOMENT);
	assert_ptr_equal(vnet_flow(bed->a.node, &bed->source, &last)->input, bed->a.side);
}

static void test_flapping_link_with_no_flows_holds_up_no_route_change(void **state)
{
	struct bed *bed = *state;
	struct addr last = vnet_ssm_group(bed->family, MANY);

	bed_start(bed);
	join_groups(bed, 1, MANY);
	bed_run(bed, SEC_NS);
	vnet_set_carrier(bed->a.up, false);
	for (int i = 0; i < 100; i++) {
		vnet_set_carrier(bed->a.side, i % 2);
		bed_run(bed, MSEC / 2);
	}
	assert_null(vnet_flow(bed->a.node, &bed->source, &last)->input);
}

/* Joins the source and leaves it for good. Returns the route lookups that the join took. */
static unsigned visit_source(struct bed *bed, uint32_t number, const struct vnet_port *input)
{
	struct addr source = vnet_remote(bed->family, number);
	unsigned before = bed->a.node->route_lookups;

	bed_join(bed, &source);

	unsigned lookups = bed->a.node->route_lookups - before;

	assert_ptr_equal(vnet_flow(bed->a.node, &source, &bed->group)->input, input);
	bed_leave(bed, &source);
	bed_run(bed, 5 * SEC_NS);
	assert_null(vnet_flow(bed->a.node, &source, &bed->group));
	return lookups;
}

static void test_route_of_a_recent_source_is_kept_until_routes_change(void **state)
{
	struct bed *bed = *state;
	struct addr first = vnet_remote(bed->family, 1);

	bed->net->logging = false;
	bed->lan_keys = "bfd: off";
	bed_start(bed);
	assert_int_equal(visit_source(bed, 1, bed->a.up), 1);
	assert_int_equal(visit_source(bed, 1, bed->a.up), 0);
	vnet_route_add(bed->a.side, addr_text(&first), bed->edge->host);
	bed_run(bed, MOMENT);
	assert_int_equal(visit_source(bed, 1, bed->a.side), 1);
	for (uint32_t other = 2; other <= 257; other++)
		visit_source(bed, other, bed->a.up);
	assert_int_equal(visit_source(bed, 2, bed->a.up), 0);
	assert_int_equal(visit_source(bed, 1, bed->a.side), 1);
}

/* The walk reaches the one flow of `lan2` last. */
static void test_lost_uplink_with_a_spare_costs_no_role(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	join_groups(bed, 2, 1000);
	bed_run(bed, MOMENT);
	vhost_join(bed->host2, &bed->source, &bed->group);
	vnet_route_add(bed->a.side, bed_default_route(bed), bed->edge->host);
	bed_run(bed, SEC_NS);
	vnet_set_carrier(bed->a.up, false);
	bed_run(bed, SEC_NS);
	assert_int_equal(bed_counter(bed->a, FEED_FAILED), 0);
	assert_int_equal(bed_copies(bed, bed->side, bed->lan2), 1);
}

static void test_lost_uplink_with_a_useless_spare_loses_the_feed(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	join_groups(bed, 1, 1000);
	bed_run(bed, MOMENT);
	vnet_set_carrier(bed->a.up, false);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_counter(bed->a, FEED_FAILED), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
}

static size_t count_flows(const struct bed *bed, const struct vnet_port *input)
{
	size_t count = 0;

	for (uint32_t i = 1; i <= MANY; i++) {
		struct addr group = vnet_ssm_group(bed->family, i);
		const struct vnet_flow_view *flow = vnet_flow(bed->a.node, &bed->source, &group);

		count += flow && flow->input == input && flow->output_count == 1;
	}
	return count;
}

static void test_lost_uplink_hands_over_before_its_flows_are_updated(void **state)
{
	struct bed *bed = *state;

	bed_start_both(bed);
	join_groups(bed, 1, MANY);
	bed_run(bed, SEC_NS);
	vnet_set_carrier(bed->a.side, false);
	bed_run(bed, SEC_NS);
	vnet_set_carrier(bed->a.up, false);
	while (election_role(bed_link(bed, bed->a.lan)) == ROLE_DR)
		assert_true(vnet_step(bed->net, vnet_now(bed->net)));
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
	bed_run(bed, MSEC);
	assert_true(vnet_gate_open(bed->b.lan, bed->family));
	assert_true(count_flows(bed, bed->a.up) > MANY / 2);
	bed_run(bed, MOMENT);
	assert_int_equal(count_flows(bed, bed->a.up), 0);
}

static void test_lan_is_swept_and_learned_again_in_slices(void **state)
{
	struct bed *bed = *state;

	bed_start(bed);
	join_groups(bed, 1, MANY);
	bed_run(bed, SEC_NS);
	vnet_set_carrier(bed->a.lan, false);
	bed_run(bed, MSEC);
	assert_in_range(vnet_flow_count(bed->a.node), MANY / 2, MANY - 1);
	bed_run(bed, MOMENT);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
	vnet_set_carrier(bed->a.lan, true);
	bed_run(bed, MSEC);
	assert_in_range(vnet_flow_count(bed->a.node), 1, MANY / 2);
	bed_run(bed, MOMENT);
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
}

static void test_links_may_return_or_go_while_they_are_swept(void **state)
{
	struct bed *bed = *state;
	struct vnet_port *ports[] = {bed->a.up, bed->a.lan};

	bed_start(bed);
	join_groups(bed, 1, MANY);
	for (size_t i = 0; i < ARRAY_SIZE(ports); i++) {
		bed_run(bed, SEC_NS);
		vnet_set_carrier(ports[i], false);
		bed_run(bed, MSEC);
		vnet_set_carrier(ports[i], true);
		station_hello(bed, bed->core);
		bed_run(bed, SEC_NS);
		assert_int_equal(count_flows(bed, bed->a.up), MANY);
		assert_int_equal(tree_warmth(bed_link(bed, bed->a.lan)).joined, MANY);
	}
	vnet_set_carrier(bed->a.up, false);
	vnet_set_carrier(bed->a.lan, false);
	bed_run(bed, MSEC);
	vnet_stop(bed->a.node, STOP_LEAVING);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
}

static struct link *start_with_many(struct bed *bed, const struct vnet_port *port)
{
	bed_start(bed);
	join_groups(bed, 1, MANY);
	bed_run(bed, SEC_NS);
	vnet_clear_log(bed->net);
	return bed_link(bed, port);
}

static void test_returning_lan_keeps_what_is_not_swept_and_still_wanted(void **state)
{
	struct bed *bed = *state;

	start_with_many(bed, bed->a.lan);
	bed->group = vnet_ssm_group(bed->family, MANY);
	vnet_send_record(bed->host->port, RECORD_BLOCK, &bed->group, &bed->source, 1);
	bed_run(bed, 2 * SEC_NS - MSEC / 2);
	vnet_set_carrier(bed->a.lan, false);
	bed_run(bed, MSEC);
	vnet_set_carrier(bed->a.lan, true);
	assert_in_range(vnet_flow_count(bed->a.node), MANY / 2, MANY - 1);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "joined");
	bed_run(bed, SEC_NS);
	assert_string_equal(bed_state(bed, &bed->a, &bed->source), "absent");
	assert_int_equal(count_flows(bed, bed->a.up), MANY - 1);
}

static void test_readdressed_uplink_keeps_its_flows_and_joins_them_again(void **state)
{
	struct bed *bed = *state;

	start_with_many(bed, bed->a.up);
	bed->a.up->status[bed->family].address = vnet_link_address(bed->up, bed->family, 9);
	vnet_port_changed(bed->a.up);
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
	station_hello(bed, bed->core);
	bed_run(bed, 5 * SEC_NS);
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
	for (uint32_t i = 1; i <= MANY; i += MANY / 4 - 1) {
		bed->group = vnet_ssm_group(bed->family, i);
		assert_true(bed_entries(bed, &bed->a, bed->core, JOIN_SOURCE));
	}
}

static void wait_retired(struct bed *bed, struct link *link)
{
	for (int polls = 0; !link_retire(link, STOP_LEAVING); polls++) {
		assert_true(polls < 1000);
		bed_run(bed, MSEC);
	}
	assert_false(link->running);
}

static void retire(struct bed *bed, struct link *link)
{
	assert_false(link_retire(link, STOP_LEAVING));
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
	wait_retired(bed, link);
}

static void test_retiring_uplink_prunes_in_slices_before_its_goodbye(void **state)
{
	struct bed *bed = *state;
	struct vnet_match sent = {.family = bed->family, .port = bed->a.up};

	retire(bed, start_with_many(bed, bed->a.up));
	assert_int_equal(count_flows(bed, bed->a.up), 0);
	assert_int_equal(count_entries(bed, true), MANY);
	assert_int_equal(vnet_kind_of(&vnet_last(bed->net, sent)->packet), VNET_HELLO);
}

static void test_retiring_lan_says_goodbye_before_its_flows_go(void **state)
{
	struct bed *bed = *state;
	struct link *lan = start_with_many(bed, bed->a.lan);

	link_retire(lan, STOP_LEAVING);
	assert_false(lan->running);
	retire(bed, lan);
	bed_run(bed, MOMENT);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
}

/* As in an exit. The tree is soon empty, but the Prunes are not all out by then. */
static void test_uplink_that_retires_after_its_lan_keeps_the_pace(void **state)
{
	struct bed *bed = *state;
	struct link *up = start_with_many(bed, bed->a.up);

	retire(bed, bed_link(bed, bed->a.lan));
	assert_int_equal(tree_flow_count(up->router), 0);
	assert_false(link_retire(up, STOP_LEAVING));
	wait_retired(bed, up);
	assert_int_equal(count_entries(bed, true), MANY);
}

/* How many of the groups the proxy has sent such a record for. */
static size_t count_reported(const struct bed *bed, enum gmp_record_type type)
{
	struct vnet_match match = {.family = bed->family, .port = bed->a.up, .kind = VNET_REPORT};
	struct store groups = store_make(sizeof(struct addr), sizeof(struct addr), 1);

	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(bed->net, match, sent));) {
		struct gmp_message message;
		struct gmp_record record;

		assert_int_equal(gmp_parse(&sent->packet, &message), GMP_OK);
		while (gmp_next_record(&message, &record))
			if (record.type == type && !store_find(&groups, &record.group))
				store_add(&groups, &record.group);
	}

	size_t count = groups.count;

	store_clear(&groups);
	return count;
}

static struct link *start_proxy_with_many(struct bed *bed)
{
	bed->up_keys = "protocol: proxy";

	struct link *proxy = start_with_many(bed, bed->a.up);

	bed_run(bed, 3 * SEC_NS);
	vnet_clear_log(bed->net);
	return proxy;
}

static void test_retiring_proxy_leaves_its_groups_in_slices(void **state)
{
	struct bed *bed = *state;

	retire(bed, start_proxy_with_many(bed));
	assert_int_equal(count_flows(bed, bed->a.up), 0);
	assert_int_equal(count_reported(bed, RECORD_BLOCK), MANY);
}

static void test_proxy_that_returns_at_once_keeps_its_flows_and_reports_them_again(void **state)
{
	struct bed *bed = *state;

	start_proxy_with_many(bed);
	bed->a.up->status[bed->family].address = vnet_link_address(bed->up, bed->family, 9);
	vnet_port_changed(bed->a.up);
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
	bed_run(bed, SEC_NS);
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
	assert_int_equal(count_reported(bed, RECORD_ALLOW), MANY);
	assert_int_equal(count_reported(bed, RECORD_BLOCK), 0);
}

static void test_group_with_many_sources_is_left_in_slices(void **state)
{
	struct bed *bed = *state;
	const size_t count = 4000;

	bed_start(bed);
	for (uint32_t i = 1; i <= count; i++) {
		struct addr source = vnet_remote(bed->family, i);

		vnet_send_record(bed->host->port, RECORD_ALLOW, &bed->group, &source, 1);
	}
	bed_run(bed, SEC_NS);
	assert_int_equal(vnet_flow_count(bed->a.node), count);
	vnet_send_record(bed->host->port, RECORD_TO_INCLUDE, &bed->group, NULL, 0);
	for (int steps = 0; vnet_flow_count(bed->a.node); steps++) {
		size_t before = vnet_flow_count(bed->a.node);

		assert_true(steps < 100000);
		bed_run(bed, 50 * USEC);
		assert_true(before - vnet_flow_count(bed->a.node) <= count / 8);
	}
}

static void test_lan_that_stops_drops_its_covered_flows_in_slices(void **state)
{
	struct bed *bed = *state;
	struct link *lan = start_with_many(bed, bed->a.lan);

	for (uint32_t i = 1; i <= MANY; i++)
		cover_attend(lan, &(struct flow_name){bed->source, vnet_ssm_group(bed->family, i)});
	vnet_set_carrier(bed->a.lan, false);
	assert_int_equal(lan->router->attention_count, 0);
	assert_in_range(lan->cover->dropped.count, MANY / 2, MANY - 1);
	vnet_set_carrier(bed->a.lan, true);
	bed_run(bed, SEC_NS);
	assert_int_equal(lan->cover->dropped.count + lan->router->attention_count, 0);
	assert_int_equal(count_flows(bed, bed->a.up), MANY);
}

static uint32_t draw(struct bed *bed, uint32_t count)
{
	return random_between(&bed->net->random, 0, count - 1);
}

static void choose_flow(struct bed *bed, uint32_t number)
{
	bed->source = number & 1 ? vnet_remote(bed->family, 100)
				 : vnet_address(bed->lan2, bed->family, 9);
	bed->group = (number & 2 ? vnet_group : vnet_ssm_group)(bed->family, 1);
}

/* The first flow is one of choose_flow()'s. Its twin is another, or one that nobody asks for. */
static const char *random_twin(struct bed *bed)
{
	static char text[320];
	struct addr first = vnet_remote(bed->family, 100);
	struct addr twin = draw(bed, 2) ? vnet_remote(bed->family, 200)
					: vnet_address(bed->lan2, bed->family, 9);

	snprintf(text, sizeof(text),
		 "merge: [{group: '%s', source: '%s', with: {group: '%s', source: '%s'}, %s}]",
		 addr_text(&bed->group), addr_text(&first), addr_text(&bed->group),
		 addr_text(&twin), draw(bed, 2) ? "" : "uplinks: [side, up]");
	return text;
}

static void random_reload(struct bed *bed, struct bed_router *router)
{
	const char *const tops[] = {
		"",
		"",
		"ssm-range: [239.0.0.0/8, 'ff0e::/16']",
		"merge: [{groups: [232.0.0.0/8, 239.0.0.0/8, 'ff3e::/16', 'ff0e::/16']}]",
		"merge: [{groups: [239.0.0.0/8, 'ff0e::/16'], uplinks: [side, up]}]",
		random_twin(bed),
	};
	static const char *const lans[] = {
		"bfd: off",
		"bfd: off",
		"bfd: off, membership: {immediate-leave: on, max-groups: 1}",
		"bfd: off, deny-groups: [{group: 239.0.0.0/8, source: 198.18.0.0/16},"
		" {group: 'ff0e::/16', source: '2001:db8:ffff::/48'}]",
	};

	bed->has_rp = draw(bed, 4);
	bed->up_keys = draw(bed, 4) ? "" : "protocol: proxy";
	bed->top = tops[draw(bed, ARRAY_SIZE(tops))];
	bed->lan_keys = lans[draw(bed, ARRAY_SIZE(lans))];
	bed_configure(bed, router);
}

static void random_event(struct bed *bed)
{
	struct bed_router *router = draw(bed, 2) ? &bed->a : &bed->b;
	struct vnet_port *ports[] = {router->up, router->side, router->lan, router->lan2};
	struct vnet_port *peers[] = {bed->core, bed->rival, bed->edge, bed->near, bed->far};
	struct vnet_port *port = ports[draw(bed, 4)], *peer = peers[draw(bed, 5)];
	const uint32_t preferences[] = {0, 200, ASSERT_RPT_BIT, ASSERT_RPT_BIT | 200, UINT32_MAX};
	uint32_t preference = preferences[draw(bed, 5)];

	choose_flow(bed, draw(bed, 4));
	switch (draw(bed, 16)) {
	case 0 ... 2:
		station_say(bed, peer, draw(bed, 4) ? port : bed->core, 1 << draw(bed, 6));
		break;
	case 3 ... 4:
		station_assert(bed, peer, draw(bed, 2) ? &bed->source : NULL, preference,
			       preference);
		break;
	case 5 ... 6:
		vnet_send_record((draw(bed, 2) ? bed->host : bed->host2)->port,
				 1 + draw(bed, RECORD_BLOCK), &bed->group, &bed->source,
				 draw(bed, 2));
		break;
	case 7 ... 9:
		bed_copies(bed, port->segment, bed->lan);
		break;
	case 10:
		bed_route(bed, port, draw(bed, 2) ? &bed->rp : &bed->source, peer);
		break;
	case 11:
		vnet_set_carrier(port, draw(bed, 4));
		break;
	case 12 ... 13:
		(draw(bed, 5) ? station_hello : station_goodbye)(bed, peer);
		break;
	case 14:
		random_reload(bed, router);
		break;
	default:
		if (draw(bed, 8)) {
			bed_run(bed, draw(bed, 4) * SEC_NS);
			break;
		}
		vnet_stop(router->node, draw(bed, 2) ? STOP_UPGRADE : STOP_LEAVING);
		vnet_start(router->node);
	}
}

static void expect_kernel_in_step(struct bed *bed, const struct bed_router *router)
{
	size_t installed = 0;
	struct flow_name name;

	for (uint32_t cursor = 0; tree_next_flow(router->node->router, &cursor, &name);) {
		const struct vnet_flow_view *kernel =
			vnet_flow(router->node, &name.source, &name.group);
		struct flow_view view;

		assert_true(tree_find_flow(router->node->router, &name.source, &name.group, &view));
		assert_int_equal(kernel != NULL, view.installed);
		if (!kernel)
			continue;
		installed++;
		assert_ptr_equal(kernel->input ? bed_link(bed, kernel->input) : NULL,
				 view.spec.input.link);
		assert_int_equal(kernel->registers, view.spec.registers);
		assert_int_equal(kernel->output_count, view.spec.output_count);
		for (size_t j = 0; j < kernel->output_count; j++)
			assert_int_equal(kernel->outputs[j].mode, view.spec.outputs[j].mode);
	}
	assert_int_equal(vnet_flow_count(router->node), installed);
}

/* TREE_EVENTS asks for a longer history. */
static void test_random_events_keep_the_kernel_in_step_and_leave_nothing(void **state)
{
	struct bed *bed = *state;
	const char *asked = getenv("TREE_EVENTS");

	bed->net->logging = false;
	bed->lan_keys = "bfd: off";
	bed_start_both(bed);
	for (long left = asked ? strtol(asked, NULL, 10) : 5000; left > 0; left--) {
		random_event(bed);
		bed_run(bed, MOMENT);
		if (clock_next(&bed->a.node->clock) > vnet_now(bed->net) + MSEC)
			expect_kernel_in_step(bed, &bed->a);
	}
	bed_run(bed, 600 * SEC_NS);
	assert_int_equal(
		tree_flow_count(bed->a.node->router) + tree_flow_count(bed->b.node->router), 0);
	assert_int_equal(vnet_flow_count(bed->a.node) + vnet_flow_count(bed->b.node), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_flow_past_the_limit_is_refused_until_there_is_room),
		BED_TEST(test_flow_that_the_kernel_refused_is_tried_again),
		BED_TEST(test_many_joins_are_packed_and_paced),
		BED_TEST(test_it_is_tried_again_at_the_limit_too),
		BED_TEST(test_route_change_is_applied_in_slices),
		BED_TEST(test_flapping_link_with_no_flows_holds_up_no_route_change),
		BED_TEST(test_route_of_a_recent_source_is_kept_until_routes_change),
		BED_TEST(test_lost_uplink_with_a_spare_costs_no_role),
		BED_TEST(test_lost_uplink_with_a_useless_spare_loses_the_feed),
		BED_TEST(test_lost_uplink_hands_over_before_its_flows_are_updated),
		BED_TEST(test_lan_is_swept_and_learned_again_in_slices),
		BED_TEST(test_returning_lan_keeps_what_is_not_swept_and_still_wanted),
		BED_TEST(test_readdressed_uplink_keeps_its_flows_and_joins_them_again),
		BED_TEST(test_retiring_uplink_prunes_in_slices_before_its_goodbye),
		BED_TEST(test_retiring_lan_says_goodbye_before_its_flows_go),
		BED_TEST(test_links_may_return_or_go_while_they_are_swept),
		BED_TEST(test_uplink_that_retires_after_its_lan_keeps_the_pace),
		BED_TEST(test_retiring_proxy_leaves_its_groups_in_slices),
		BED_TEST(test_proxy_that_returns_at_once_keeps_its_flows_and_reports_them_again),
		BED_TEST(test_group_with_many_sources_is_left_in_slices),
		BED_TEST(test_lan_that_stops_drops_its_covered_flows_in_slices),
		BED_TEST(test_random_events_keep_the_kernel_in_step_and_leave_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
