#include "proto/tree/transit.h"

#include "proto/tree/assert.h"
#include "proto/tree/feed.h"
#include "proto/tree/flow.h"
#include "proto/tree/olist.h"
#include "proto/tree/output.h"
#include "proto/tree/rpf.h"
#include "proto/tree/update.h"
#include "proto/tree/walk.h"

#define ASK_PAUSE_MIN (400 * MSEC)
#define ASK_PAUSE_MAX (60 * SEC_NS)
/* Two questions have had no answer by then. */
#define PATIENCE SEC_NS

static bool has_stepped_down(const struct link *link)
{
	return link && link->config->is_lan && election_is_leaving(link) &&
	       election_role(link) != ROLE_DR;
}

struct link *transit_drained_lan(const struct flow *flow, const struct link *output)
{
	struct link *input = rpf_input_link(output->router->tree, &flow->input);

	if (has_stepped_down(output))
		return output->tree->link;
	return has_stepped_down(input) ? input : NULL;
}

/* Never at once: the kernel must have the output before the other router stops. */
static void plan_assert(struct pim_state *pim)
{
	nsec_t *next = &pim->link->tree->next_transit_assert;

	*next = later(*next, link_now(pim->link)) + ASSERT_SPACING;
	pim->transit = (struct transit){pim->transit.leaves, *next, ASK_PAUSE_MIN};
}

static bool may_take_over(const struct flow *flow, const struct branch *branch)
{
	return branch_is_overheard(flow, branch) && flow->input.reachable && !branch->yields &&
	       branch->pim->assert.role != ASSERT_LOSER;
}

static void take_over(struct pim_state *pim)
{
	bool was_joined = pim->join.expires;

	if (pim->join.pending_until || pim->overheard_join.expires > pim->join.expires)
		pim->join = pim->overheard_join;
	pim->overheard_join = (struct downstream_state){0};
	plan_assert(pim);
	/* A router that has the flow speaks first. */
	if (!feed_is_arriving(pim->link->router->tree, pim->flow))
		pim->transit.assert_at += ASK_PAUSE_MIN;
	link_count(pim->link, JOIN_TAKEN_OVER);
	if (!flow_is_star(pim->flow))
		return;
	for_each_source(source, pim->flow) {
		struct pim_state *pruned = branch_pim_find(source, pim->link);

		if (pruned && !was_joined)
			pruned->rpt_prune = pruned->overheard_rpt_prune;
	}
}

/* With no neighbour left, either the joining router has gone too, or this one is cut off. */
static bool has_lost_target(const struct pim_state *pim)
{
	return !addr_is_none(&pim->target) && !neighbor_find(pim->link, &pim->target) &&
	       neighbors_first(pim->link);
}

void transit_forget(struct pim_state *pim)
{
	struct link *lan = pim->transit.leaves;

	if (!lan)
		return;
	lan->tree->transit_count--;
	lan->tree->transit_patience = link_now(lan) + PATIENCE;
	pim->transit = (struct transit){0};
}

static bool review_leaving(struct pim_state *pim)
{
	const struct link *input = rpf_input_link(pim->link->router->tree, &pim->flow->input);
	bool carries = pim->join.expires && input != pim->link && pim->assert.role != ASSERT_LOSER;
	struct link *lan = carries ? transit_drained_lan(pim->flow, pim->link) : NULL;

	if (lan == pim->transit.leaves)
		return false;
	transit_forget(pim);
	pim->transit.leaves = lan;
	if (lan) {
		lan->tree->transit_count++;
		plan_assert(pim);
	}
	return true;
}

bool transit_review(struct flow *flow)
{
	bool changed = false;

	for_each_branch(branch, flow) {
		if (!branch->pim)
			continue;
		if (may_take_over(flow, branch) && has_lost_target(branch->pim)) {
			take_over(branch->pim);
			changed = true;
		}
		changed |= review_leaving(branch->pim);
	}
	return changed;
}

static bool is_sent_by_another(const struct pim_state *pim)
{
	struct watch_view watch;

	host_watch(pim->link, &pim->flow->name, WATCH_PEEK, 0, &watch);
	return watch.last_other && watch.last_other + PATIENCE > link_now(pim->link);
}

void transit_expire(struct pim_state *pim)
{
	struct transit *transit = &pim->transit;
	nsec_t now = link_now(pim->link);

	if (!transit->assert_at || transit->assert_at > now)
		return;
	if (feed_is_arriving(pim->link->router->tree, pim->flow) ||
	    !(transit->leaves || is_sent_by_another(pim)))
		assert_announce(pim);
	transit->assert_at = transit->leaves ? now + transit->pause : 0;
	transit->pause = earlier(2 * transit->pause, ASK_PAUSE_MAX);
}

/* A flow that does not arrive here stays with the router that has it. */
void transit_receive_assert(const struct neighbor *sender, const struct pim_message *message)
{
	struct link *link = sender->link;
	struct tree *tree = link->router->tree;
	struct assert_metric metric;
	struct flow_name name;

	if (!assert_parse(message, &name, &metric) || assert_is_cancel(&metric))
		return;

	struct flow *flow = flow_find(
		tree, metric.preference & ASSERT_RPT_BIT ? &ADDR_NONE : &name.source, &name.group);
	const struct branch *branch = branch_find(flow, link);

	if (!branch || !branch->pim)
		return;
	if (tree_assert_kind(&metric) != ASSERT_LEAVES) {
		if (branch->pim->transit.assert_at && !branch->pim->transit.leaves &&
		    !feed_is_arriving(tree, flow))
			branch->pim->transit.assert_at = 0;
		return;
	}
	if (may_take_over(flow, branch) && addr_equal(&branch->pim->target, &sender->address) &&
	    !transit_drained_lan(flow, link) && feed_is_arriving(tree, flow)) {
		take_over(branch->pim);
		flow_changed(tree, flow);
	}
}

void tree_drain_changed(struct link *lan)
{
	lan->tree->transit_patience = link_now(lan) + PATIENCE;
	if (lan->router->tree->pim_state_count)
		tree_review(lan->router->tree);
}

bool tree_is_moving_joins(const struct link *lan)
{
	const struct tree *tree = lan->router->tree;
	bool is_counting = tree->pim_state_count && timer_running(&tree->walk_timer);

	return has_stepped_down(lan) && (lan->tree->transit_count || is_counting) &&
	       link_now(lan) < lan->tree->transit_patience;
}

struct tree_transit tree_transit(const struct link *lan)
{
	struct tree_transit transit = {.count = lan->tree->transit_count};
	const struct flow *flow;

	for (uint32_t cursor = 0; transit.count && !transit.output &&
				  (flow = store_next(&lan->router->tree->flows, &cursor));) {
		for_each_branch(branch, flow) {
			if (branch->pim && branch->pim->transit.leaves == lan) {
				transit.example = flow->name;
				transit.output = branch->link;
			}
		}
	}
	return transit;
}
