/* The events that reach the tree. state.h explains how the module works. */
#include "proto/rp/rp.h"
#include "proto/tree/activity.h"
#include "proto/tree/assert.h"
#include "proto/tree/downstream.h"
#include "proto/tree/feed.h"
#include "proto/tree/flow.h"
#include "proto/tree/join_queue.h"
#include "proto/tree/merge.h"
#include "proto/tree/refusal.h"
#include "proto/tree/rpf.h"
#include "proto/tree/sweep.h"
#include "proto/tree/transit.h"
#include "proto/tree/update.h"
#include "proto/tree/walk.h"

void tree_create(struct router *router)
{
	struct tree *tree = xcalloc(1, sizeof(*tree));

	tree->router = router;
	tree->flows = store_make(sizeof(struct flow), sizeof(struct flow_name), router->random);
	tree->rpfs = store_make(sizeof(struct rpf), sizeof(struct rpf_key), router->random);
	tree->counterparts =
		store_make(sizeof(struct flow_name), sizeof(struct flow_name), router->random);
	router->tree = tree;
}

void tree_destroy(struct router *router)
{
	struct tree *tree = router->tree;

	flow_free_all(tree);
	store_clear(&tree->flows);
	store_clear(&tree->rpfs);
	store_clear(&tree->counterparts);
	timer_stop(router->clock, &tree->counterpart_timer);
	timer_stop(router->clock, &tree->walk_timer);
	timer_stop(router->clock, &tree->retry_timer);
	timer_stop(router->clock, &tree->feed_timer);
	timer_stop(router->clock, &tree->adoption_timer);
	free(tree->outputs);
	free(tree);
	router->tree = NULL;
}

void tree_link_create(struct link *link)
{
	link->tree = xcalloc(1, sizeof(*link->tree));
	link->tree->link = link;
	link->tree->refusals.names = store_make(sizeof(struct flow_name), sizeof(struct flow_name),
						link->router->random);
}

void tree_link_destroy(struct link *link)
{
	sweep_finish(link, false);
	feed_review(link->router->tree);
	free(link->tree->flows);
	free(link->tree);
	link->tree = NULL;
}

static bool is_routing(const struct link *link)
{
	return link->tree->started && tree_is_active(link->router->tree);
}

void tree_routes_changed(struct router *router)
{
	router->tree->route_generation++;
	tree_review(router->tree);
	feed_review(router->tree);
}

/* A source on this host needs no member here to be registered. */
static void note_rp(const struct rp_view *view UNUSED, void *router)
{
	host_expect_local_traffic(router);
}

void tree_rps_changed(struct router *router)
{
	rp_visit(router, note_rp, router);
	for_each_link(link, router)
		join_queue_reconfigure(link);
	tree_review(router->tree);
	feed_review(router->tree);
}

void tree_reconfigure(struct router *router)
{
	router->tree->config_generation++;
	tree_rps_changed(router);
}

void tree_link_reconfigure(struct link *link, const struct interface_config *old)
{
	if (!boundary_equal(&link->config->boundary, &old->boundary))
		tree_review(link->router->tree);
}

void tree_role_changed(struct link *link)
{
	/* No output changes, but Asserts and Registers follow the role. */
	assert_let_settle(link);
	tree_drain_changed(link);
	tree_review(link->router->tree);
	feed_review(link->router->tree);
}

/* The proxy in use stays, since moving its flows would lose packets. */
static void choose_proxy(struct tree *tree, enum family family)
{
	if (tree->proxies[family] && tree->proxies[family]->tree->started)
		return;
	tree->proxies[family] = NULL;
	for_each_link(link, tree->router) {
		if (link->family == family && link->config->proxy && link->tree->started) {
			tree->proxies[family] = link;
			return;
		}
	}
}

void tree_link_start(struct link *link)
{
	sweep_cancel(link);
	link->tree->started = true;
	if (link->config->proxy || link->router->config->rp_count)
		host_expect_local_traffic(link->router);
	choose_proxy(link->router->tree, link->family);
	tree_routes_changed(link->router);
	tree_learn_members(link);
}

static void begin_stop(struct link *link)
{
	struct tree *tree = link->router->tree;
	struct tree_link *state = link->tree;
	bool is_input = state->on_a_route || link->config->proxy;

	tree->rerouting |= is_input;
	state->started = state->on_a_route = false;
	state->feed = (struct tree_feed){0};
	timer_stop(link_clock(link), &state->learning);
	refusal_stop(link);
	choose_proxy(tree, link->family);
	if (is_input)
		rpf_forget_link(tree, link);
	sweep_begin(link, is_input);
	tree_routes_changed(link->router);
	/* A walk of one slice may find other ways in time. No handover waits for a longer one. */
	if (is_input && tree->flows.count >= SLICE_FLOWS)
		feed_review_first(tree);
}

/* A lost link can send nothing, and its flows must not hold up the Hello that hands over. */
void tree_link_stop(struct link *link, enum stop_reason reason)
{
	link->router->tree->frozen |= reason == STOP_UPGRADE;
	link->tree->takes_leave = false;
	if (link->tree->started)
		begin_stop(link);
	if (reason == STOP_LINK_LOST)
		tree_review(link->router->tree);
	else
		sweep_finish(link, reason == STOP_LEAVING);
}

bool tree_stop_is_long(const struct link *link)
{
	return sweep_is_long(link->router->tree) || link->tree->takes_leave ||
	       join_queue_prune_count(link) > FLOWS_AT_ONCE;
}

bool tree_link_prune(struct link *link)
{
	if (join_queue_is_empty(link))
		return true;
	if (link->tree->started)
		begin_stop(link);
	link->tree->takes_leave = true;
	return false;
}

bool tree_link_is_swept(const struct link *link)
{
	return !link->tree->sweep;
}

void tree_receive_join_prune(struct link *link, const struct pim_message *message)
{
	if (is_routing(link))
		downstream_receive(link, message);
}

void tree_receive_assert(struct neighbor *neighbor, const struct pim_message *message,
			 bool contests)
{
	if (!is_routing(neighbor->link))
		return;
	assert_receive(neighbor, message, contests);
	transit_receive_assert(neighbor, message);
}

/* Most LANs are on no route, and their takeovers must not cost a lookup for each source. */
static void neighbors_changed(const struct link *link)
{
	if (link->tree->on_a_route)
		tree_routes_changed(link->router);
	else
		tree_review(link->router->tree);
}

void tree_neighbor_up(struct neighbor *neighbor)
{
	if (!is_routing(neighbor->link))
		return;
	assert_let_settle(neighbor->link);
	if (neighbor->link->tree->on_a_route)
		upstream_neighbor_up(neighbor);
	neighbors_changed(neighbor->link);
}

void tree_neighbor_lost(struct neighbor *neighbor)
{
	upstream_neighbor_lost(neighbor);
	neighbors_changed(neighbor->link);
}

/* What the hosts say of a group replaces what an earlier agent left for it. */
static void end_adoption(struct flow *flow, struct link *link)
{
	branch_get(flow, link)->adopted = false;
	if (!flow_is_star(flow) || !timer_running(&link->router->tree->adoption_timer))
		return;
	for_each_source(source, flow) {
		struct branch *branch = branch_find(source, link);

		if (branch)
			branch->adopted = false;
	}
}

void tree_membership_changed(struct link *link, const struct addr *source, const struct addr *group)
{
	struct tree *tree = link->router->tree;

	if (!is_routing(link) || !flow_name_is_valid(link, source, group))
		return;

	enum interest interest = membership_interest(link, source, group);
	struct flow *flow = flow_find(tree, source, group);
	const struct branch *branch = branch_find(flow, link);

	if (interest == (branch ? branch->interest : INTEREST_NONE))
		return;
	flow = flow_get(tree, source, group);
	if (!flow) {
		tree_retry_later(tree);
		return;
	}
	branch_get(flow, link)->interest = interest;
	end_adoption(flow, link);
	if (interest != INTEREST_INCLUDE)
		refusal_members_lost(flow, link);
	flow_changed(tree, flow);
}

/*
 * A first packet makes an (S,G) if it came down the shared tree, or from a sender on the link. An
 * SSM source needs none until it is asked for, unless it is to go to a proxy uplink.
 */
static void learn_source(struct link *link, const struct flow_name *name)
{
	struct tree *tree = link->router->tree;
	struct flow *star = flow_find(tree, &ADDR_NONE, &name->group);

	if (boundary_stops(&link->config->boundary, name) &&
	    rpf_attached_link(tree, &name->source) == link) {
		link_count(link, SOURCES_DENIED);
		/* Only a (*,G) that is joined here needs the (S,G), to prune the source. */
		if (!star || !star->join_desired || rpf_input_link(tree, &star->input) != link)
			return;
	}
	if (config_is_ssm(link->router->config, &name->group) && !tree->proxies[link->family])
		return;
	if ((star && star->join_desired && flow_comes_by(tree, star, link)) ||
	    rpf_attached_link(tree, &name->source) == link) {
		struct flow *flow = flow_get(tree, &name->source, &name->group);

		if (flow) {
			activity_start(tree, flow);
			flow_update(tree, flow);
		}
	} else if (star) {
		assert_data_arrived(link, star, &name->source);
	}
}

static void wrong_input(struct link *link, struct flow *flow)
{
	struct tree *tree = link->router->tree;

	if (flow->on_source_tree || !flow->input.upstream || flow->input.upstream->link != link) {
		assert_data_arrived(link, flow, &flow->name.source);
		return;
	}
	/* RFC 7761, 4.2.2. One write moves the input to the source tree, so nothing is doubled. */
	flow->on_source_tree = true;
	router_count(link->router, SPT_SWITCHES);
	flow_update(tree, flow);
}

/* Members or routers asked for the source before it began to send. */
static void first_packet_to_register(struct tree *tree, struct flow *flow)
{
	activity_start(tree, flow);
	flow_update(tree, flow);
}

void tree_data_event(struct link *link, enum data_event event, const struct addr *source,
		     const struct addr *group)
{
	struct tree *tree = link->router->tree;
	struct flow_name name = {*source, *group};

	if (!is_routing(link) || addr_is_none(source) || !flow_name_is_valid(link, source, group))
		return;

	struct flow *flow = flow_find(tree, source, group);

	if (!flow)
		learn_source(link, &name);
	else if (event == DATA_WRONG_INPUT)
		wrong_input(link, flow);
	else if (event == DATA_REGISTER && !flow_activity(flow) && flow_parent(flow))
		first_packet_to_register(tree, flow);
}
