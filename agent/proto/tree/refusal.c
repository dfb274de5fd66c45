#include "proto/tree/refusal.h"

#include "proto/balance/balance.h"
#include "proto/rp/rp.h"
#include "proto/tree/assert.h"
#include "proto/tree/flow.h"
#include "proto/tree/olist.h"
#include "proto/tree/output.h"

#define REFUSAL_BURST 256
#define REFUSAL_PAUSE (8 * ASSERT_SPACING)

static bool is_designated(const struct link *link, const struct flow_name *name)
{
	struct addr rp = rp_for_group(link->router, &name->group);
	struct addr designated = balance_group_dr(link, &name->source, &name->group, &rp);

	return addr_equal(&designated, &link->status.address);
}

static bool is_over_flow_limit(const struct link *link, const struct flow_name *name)
{
	return link->router->tree->listed_count >= link->router->config->limits.flows &&
	       (membership_interest(link, &name->source, &name->group) == INTEREST_INCLUDE ||
		membership_interest(link, &ADDR_NONE, &name->group) == INTEREST_INCLUDE);
}

static bool refuses(const struct link *link, const struct flow_name *name)
{
	const struct tree *tree = link->router->tree;
	const struct flow *own = flow_find(tree, &name->source, &name->group);
	const struct flow *star = flow_find(tree, &ADDR_NONE, &name->group);
	const struct flow *flow = own ?: star;
	const struct link *input = flow ? flow_input_link(tree, flow) : NULL;
	bool is_joined = branch_is_joined(branch_find(own, link)) ||
			 branch_is_joined(branch_find(star, link)) ||
			 link_now(link) < link->tree->refusals.joins_until;

	if (boundary_stops(&link->config->boundary, name) ||
	    (input && boundary_stops(&input->config->boundary, name)))
		return is_joined || is_designated(link, name);
	if (tree_find_output(link, name, &(struct tree_output){0}) || !is_designated(link, name))
		return false;
	return membership_withholds(link, &name->group) ||
	       (!branch_find(own, link) && is_over_flow_limit(link, name));
}

void tree_answer_if_refused(struct link *link, const struct flow_name *name)
{
	if (!link->tree->started || !tree_is_active(link->router->tree) ||
	    !flow_name_is_valid(link, &name->source, &name->group) || !refuses(link, name))
		return;
	assert_send(link, name, &ASSERT_REFUSAL);
	link_count(link, COVER_REFUSALS);
}

void refusal_stop(struct link *link)
{
	struct refusal_queue *queue = &link->tree->refusals;

	timer_stop(link_clock(link), &queue->timer);
	store_clear(&queue->names);
	queue->cursor = 0;
}

static struct flow_name take_next(struct refusal_queue *queue)
{
	struct flow_name *next;

	while (!(next = store_next(&queue->names, &queue->cursor)))
		queue->cursor = 0;

	struct flow_name name = *next;

	store_delete(&queue->names, next);
	return name;
}

/* From a timer: a copy that the kernel sent after this would arm the others' watches again. */
static void send_queued(struct timer *timer)
{
	struct tree_link *state = container_of(timer, struct tree_link, refusals.timer);
	struct refusal_queue *queue = &state->refusals;

	while (queue->names.count && timer_take_credit(&queue->paid_until, link_now(state->link),
						       ASSERT_SPACING, REFUSAL_BURST)) {
		struct flow_name name = take_next(queue);

		tree_answer_if_refused(state->link, &name);
	}
	if (queue->names.count)
		timer_start(link_clock(state->link), timer, REFUSAL_PAUSE, send_queued);
	else
		refusal_stop(state->link);
}

static bool has_covering_neighbor(const struct link *link)
{
	for_each_neighbor(neighbor, link)
		if (neighbor->hello.feed.present)
			return true;
	return false;
}

/* What does not fit is answered for when another router asks. */
static void announce(const struct flow *flow, struct link *link)
{
	struct refusal_queue *queue = &link->tree->refusals;

	if (flow_is_star(flow) || !link->config->is_lan || !link->tree->started ||
	    !has_covering_neighbor(link) ||
	    queue->names.count >= link->router->config->limits.flows)
		return;
	if (!store_find(&queue->names, &flow->name))
		store_add(&queue->names, &flow->name);
	timer_lower(link_clock(link), &queue->timer, 0, send_queued);
}

static void review_output(const struct flow *flow, struct link *link)
{
	if (!flow_is_denied(flow, link) &&
	    !flow_is_denied(flow, flow_input_link(link->router->tree, flow)))
		return;
	link_count(link, FLOWS_DENIED);
	announce(flow, link);
}

void refusal_flow_changed(struct tree *tree, const struct flow *flow)
{
	olist_visit_links(flow, review_output);
	if (flow_denying_uplink(tree, flow))
		router_count(tree->router, FLOWS_DENIED);
}

void refusal_members_lost(const struct flow *flow, struct link *link)
{
	if (!membership_withholds(link, &flow->name.group) && !flow_is_denied(flow, link))
		return;
	announce(flow, link);
	if (flow_is_star(flow))
		for_each_source(source, flow)
			announce(source, link);
}
