#include "proto/tree/sweep.h"

#include "proto/tree/assert.h"
#include "proto/tree/flow.h"
#include "proto/tree/join_queue.h"
#include "proto/tree/update.h"
#include "proto/tree/walk.h"

bool sweep_is_long(const struct tree *tree)
{
	return tree->flows.count > FLOWS_AT_ONCE;
}

void sweep_begin(struct link *link, bool was_input)
{
	link->tree->sweep = was_input ? SWEEP_ALL_FLOWS : SWEEP_BRANCHES;
	/* To start over for links that no flow names would keep a walk from ever ending. */
	if (was_input || link->tree->flow_count)
		tree_review_afresh(link->router->tree);
	else
		tree_review(link->router->tree);
}

void sweep_walked(struct tree *tree)
{
	for_each_link(link, tree->router) {
		link->tree->has_returned = false;
		if (link->tree->sweep)
			link->tree->sweep = SWEEP_BRANCHES;
		if (!link->tree->takes_leave)
			sweep_finish(link, false);
	}
}

void sweep_cancel(struct link *link)
{
	struct tree_link *state = link->tree;
	struct upstream *upstream;

	if (!sweep_is_long(link->router->tree) ||
	    (state->sweep != SWEEP_ALL_FLOWS && (!state->sweep || !state->flow_count))) {
		sweep_finish(link, false);
		return;
	}
	state->on_a_route = state->sweep == SWEEP_ALL_FLOWS;
	state->sweep = SWEEP_NONE;
	state->has_returned = true;
	if (!link->config->proxy) /* which the walk tells of each flow */
		DL_FOREACH(state->upstreams, upstream)
			join_queue_resend_all(upstream);
	tree_review_afresh(link->router->tree);
}

static void update_now(struct tree *tree, struct flow *flow)
{
	bool has_sources = flow_is_star(flow) && flow->ext->sources;

	flow_update(tree, flow);
	if (has_sources)
		for_each_source(source, flow)
			flow_update(tree, source);
}

/* An update drops any branch on the link, so every Assert is cancelled before the first. */
static void cancel_asserts(const struct link *link)
{
	for (uint32_t i = 0; i < link->tree->flow_count; i++) {
		struct pim_state *pim = branch_pim_find(link->tree->flows[i], link);

		if (pim)
			assert_cancel(pim);
	}
}

void sweep_finish(struct link *link, bool takes_leave)
{
	struct tree_link *state = link->tree;
	enum sweep sweep = state->sweep;

	if (!sweep)
		return;
	state->sweep = SWEEP_NONE;
	if (takes_leave)
		cancel_asserts(link);
	while (state->flow_count) {
		struct flow *flow = state->flows[state->flow_count - 1];

		branch_remove(flow, branch_find(flow, link));
		update_now(link->router->tree, flow);
	}
	if (sweep == SWEEP_ALL_FLOWS)
		tree_review_now(link->router->tree);
	join_queue_stop(link, takes_leave);
}
