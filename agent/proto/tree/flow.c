#include "proto/tree/flow.h"

#include <string.h>

#include "proto/tree/activity.h"
#include "proto/tree/feed.h"
#include "proto/tree/merge.h"
#include "proto/tree/rpf.h"
#include "proto/tree/transit.h"

struct flow *flow_find(const struct tree *tree, const struct addr *source, const struct addr *group)
{
	return store_find(&tree->flows, &(struct flow_name){*source, *group});
}

static struct flow *create(struct tree *tree, const struct addr *source, const struct addr *group)
{
	struct flow *flow = store_add(&tree->flows, &(struct flow_name){*source, *group});

	flow->since = tree_now(tree) / SEC_NS;
	if (flow_is_star(flow)) {
		flow_extend(flow);
	} else {
		flow->input.rpf = rpf_acquire(tree, source);
		flow_regroup(tree, flow);
	}
	return flow;
}

struct flow *flow_get(struct tree *tree, const struct addr *source, const struct addr *group)
{
	struct flow *flow = flow_find(tree, source, group);
	uint32_t limit = tree->router->config->limits.flows;

	if (flow && flow->listed)
		return flow;
	if (tree->listed_count >= limit) {
		router_count(tree->router, FLOWS_REFUSED);
		log_throttled(&tree->limit_throttle, tree_now(tree),
			      "flow (%s, %s) refused: limits.flows is %u", addr_text(source),
			      addr_text(group), limit);
		return NULL;
	}
	if (!flow)
		flow = create(tree, source, group);
	flow_set_listed(tree, flow, true);
	return flow;
}

void flow_set_listed(struct tree *tree, struct flow *flow, bool listed)
{
	tree->listed_count += listed - flow->listed;
	flow->listed = listed;
}

static void release(struct tree *tree, struct flow *flow)
{
	while (flow->branch_count)
		branch_remove(flow, &flow_branches(flow)[flow->branch_count - 1]);
	activity_stop(tree, flow);
	flow_set_listed(tree, flow, false);
	merge_free_second(tree, flow);
	rpf_release(tree, flow->input.rpf);
	free(flow->ext);
	store_delete(&tree->flows, flow);
}

static void leave_group(struct tree *tree, struct flow *flow)
{
	struct flow *star = flow_parent(flow);

	feed_set_feeds_star(tree, flow, false);
	activity_stop(tree, flow);
	if (tree->next_source == flow)
		tree->next_source = flow->ext->next;
	DL_DELETE2(star->ext->sources, flow, ext->prev, ext->next);
	*flow->ext = (struct flow_ext){.second = flow->ext->second};
	if (!star->ext->sources && !star->listed)
		release(tree, star);
}

static void join_group(struct tree *tree, struct flow *flow)
{
	struct flow *star = flow_find(tree, &ADDR_NONE, &flow->name.group);

	if (!star) {
		star = create(tree, &ADDR_NONE, &flow->name.group);
		rpf_follow_rp(tree, star);
	}
	flow_extend(flow);
	flow->ext->star = star;
	DL_APPEND2(star->ext->sources, flow, ext->prev, ext->next);
}

void flow_regroup(struct tree *tree, struct flow *flow)
{
	bool ssm = config_is_ssm(tree->router->config, &flow->name.group);

	if (ssm && flow_parent(flow))
		leave_group(tree, flow);
	else if (!ssm && !flow_parent(flow))
		join_group(tree, flow);
}

void flow_free(struct tree *tree, struct flow *flow)
{
	if (flow_parent(flow))
		leave_group(tree, flow);
	release(tree, flow);
}

void flow_free_all(struct tree *tree)
{
	struct flow *flow;

	for (uint32_t cursor = 0; (flow = store_next(&tree->flows, &cursor));)
		release(tree, flow);
}

bool flow_name_is_valid(const struct link *link, const struct addr *source,
			const struct addr *group)
{
	if (addr_family(group) != link->family || !addr_is_multicast(group) ||
	    addr_is_link_local_group(group))
		return false;
	return addr_is_none(source) ||
	       (addr_family(source) == link->family && addr_is_unicast(source) &&
		!addr_is_ipv6_link_local(source));
}

/* Where the link's branch is, or belongs. */
static size_t branch_index(const struct flow *flow, const struct link *link)
{
	size_t low = 0, high = flow->branch_count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if ((uintptr_t)flow_branches(flow)[middle].link < (uintptr_t)link)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct branch *branch_find(const struct flow *flow, const struct link *link)
{
	if (!flow)
		return NULL;

	size_t index = branch_index(flow, link);

	if (index == flow->branch_count || flow_branches(flow)[index].link != link)
		return NULL;
	return &flow_branches(flow)[index];
}

static uint32_t list_on_link(struct tree_link *state, struct flow *flow)
{
	if (state->flow_count == state->flow_capacity) {
		state->flow_capacity += state->flow_capacity / 2 + 16;
		state->flows =
			xreallocarray(state->flows, state->flow_capacity, sizeof(*state->flows));
	}
	state->flows[state->flow_count] = flow;
	return state->flow_count++;
}

/* Keeps as many of the branches as fit. */
static void resize_branches(struct flow *flow, size_t count)
{
	struct branch *old = flow->branch_count > 1 ? flow->several : NULL;
	struct branch first = *flow_branches(flow);

	if (count > 1)
		flow->several = xreallocarray(old, count, sizeof(*old));
	else
		free(old);
	flow->branch_count = count;
	*flow_branches(flow) = first;
}

struct branch *branch_get(struct flow *flow, struct link *link)
{
	struct branch *branch = branch_find(flow, link);

	if (branch)
		return branch;

	size_t index = branch_index(flow, link);

	resize_branches(flow, flow->branch_count + 1);
	branch = &flow_branches(flow)[index];
	memmove(branch + 1, branch, (flow->branch_count - 1 - index) * sizeof(*branch));
	*branch = (struct branch){.link = link, .position = list_on_link(link->tree, flow)};
	return branch;
}

void branch_remove(struct flow *flow, struct branch *branch)
{
	struct tree_link *state = branch->link->tree;
	struct flow *last = state->flows[--state->flow_count];
	size_t index = branch - flow_branches(flow);

	state->flows[branch->position] = last;
	branch_find(last, branch->link)->position = branch->position;
	feed_count_branch(branch, REACH_NONE);
	branch_pim_free(branch);
	memmove(branch, branch + 1, (flow->branch_count - 1 - index) * sizeof(*branch));
	resize_branches(flow, flow->branch_count - 1);
}

struct pim_state *branch_pim_find(const struct flow *flow, const struct link *link)
{
	const struct branch *branch = branch_find(flow, link);

	return branch ? branch->pim : NULL;
}

struct pim_state *branch_pim_get(struct flow *flow, struct link *link)
{
	struct branch *branch = branch_get(flow, link);

	if (!branch->pim) {
		branch->pim = xcalloc(1, sizeof(*branch->pim));
		link->router->tree->pim_state_count++;
		branch->pim->flow = flow;
		branch->pim->link = link;
	}
	return branch->pim;
}

void branch_pim_free(struct branch *branch)
{
	if (!branch->pim)
		return;
	timer_stop(link_clock(branch->link), &branch->pim->timer);
	transit_forget(branch->pim);
	branch->link->router->tree->pim_state_count--;
	free(branch->pim);
	branch->pim = NULL;
}
