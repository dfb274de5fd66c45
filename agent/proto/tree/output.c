#include "proto/tree/output.h"

#include "proto/tree/assert.h"
#include "proto/tree/flow.h"
#include "proto/tree/olist.h"
#include "proto/tree/rpf.h"
#include "proto/tree/transit.h"
#include "proto/tree/update.h"

/* As the kernel matches a packet. */
static struct flow *matching_flow(const struct link *link, const struct flow_name *name)
{
	const struct tree *tree = link->router->tree;

	if (!link->tree->started || !tree_is_active(tree))
		return NULL;
	return flow_find(tree, &name->source, &name->group)
		       ?: flow_find(tree, &ADDR_NONE, &name->group);
}

static struct addr forwarder(const struct flow *flow, const struct link *link, struct demand demand)
{
	const struct pim_state *pim = branch_pim_find(flow, link);

	if (!pim || !pim->overheard_join.expires)
		pim = branch_pim_find(flow_parent(flow), link);
	if (demand.gated)
		return flow_designated_router(flow, link);
	return pim && pim->overheard_join.expires ? pim->target : ADDR_NONE;
}

bool tree_find_output(const struct link *link, const struct flow_name *name,
		      struct tree_output *output)
{
	const struct flow *flow = matching_flow(link, name);
	struct demand demand = flow ? olist_demand_for_output(flow, link) : (struct demand){0};

	if (!demand.routers && !demand.gated && !demand.standby)
		return false;

	const struct branch *branch = branch_find(flow, link);
	const struct flow *supplier = flow_supplier(flow);
	const struct pim_state *pim = branch_pim_find(flow, link);

	*output = (struct tree_output){
		.is_ours = demand.routers || (demand.gated && flow_is_served_here(flow, link)),
		.is_joined = demand.routers,
		.yields = branch && branch->yields,
		.is_leaving = demand.routers && transit_drained_lan(flow, link),
		.has_won = pim && pim->assert.role == ASSERT_WINNER,
		.is_requested = supplier->join_desired || flow_is_connected(flow),
		.has_lost_its_way = supplier->was_fed && !supplier->input.reachable,
		.is_settling = assert_is_settling(link),
		.members_dr = demand.gated ? flow_designated_router(flow, link) : ADDR_NONE,
		.forwarder = forwarder(flow, link, demand),
	};
	return true;
}

void tree_set_yield(struct link *link, const struct flow_name *name, bool yields)
{
	struct tree *tree = link->router->tree;
	struct flow *flow = yields ? flow_get(tree, &name->source, &name->group)
				   : flow_find(tree, &name->source, &name->group);
	struct branch *branch = flow && yields ? branch_get(flow, link) : branch_find(flow, link);

	if (!branch || branch->yields == yields)
		return;
	branch->yields = yields;
	flow_update(tree, flow);
}

bool tree_next_source(const struct router *router, struct flow_name *name)
{
	const struct flow *flow = flow_find(router->tree, &name->source, &name->group);

	if (!flow || !flow->ext)
		return false;
	flow = flow_is_star(flow) ? flow->ext->sources : flow->ext->next;
	if (flow)
		*name = flow->name;
	return flow != NULL;
}

enum assert_kind tree_assert_kind(const struct assert_metric *metric)
{
	if (assert_is_refusal(metric))
		return ASSERT_REFUSES;
	return (metric->preference & ~ASSERT_RPT_BIT) == ASSERT_PREFERENCE_WORST &&
			       metric->metric == TRANSIT_METRIC
		       ? ASSERT_LEAVES
		       : ASSERT_BY_ROUTE;
}

void tree_ask(struct link *link, const struct flow_name *name)
{
	assert_send(link, name, &assert_infinite);
}

void tree_answer(struct link *link, const struct flow_name *name)
{
	struct flow *flow = matching_flow(link, name);

	if (flow)
		assert_claim(link, flow, &name->source);
}

bool tree_withdraw_assert(struct link *link, const struct flow_name *name)
{
	struct flow *flow = matching_flow(link, name);
	struct pim_state *pim = branch_pim_find(flow, link);

	if (!pim || flow_is_star(flow) || pim->assert.role != ASSERT_WINNER)
		return false;
	assert_cancel(pim);
	flow_update(link->router->tree, flow);
	return true;
}

bool tree_confirm_assert_loss(struct link *link, const struct flow_name *name,
			      const struct addr *winner)
{
	struct flow *flow = matching_flow(link, name);
	const struct addr *known = assert_winner(flow, link);

	if (!known || !addr_equal(known, winner) || !flow_is_served_here(flow, link))
		return false;
	assert_give_up_members(branch_pim_find(flow, link));
	flow_changed(link->router->tree, flow);
	return true;
}

void tree_forget_assert_loss(struct link *link, const struct flow_name *name)
{
	struct flow *flow = matching_flow(link, name);
	struct pim_state *pim = branch_pim_find(flow, link);

	if (pim && !flow_is_star(flow) && assert_forget_loss(pim))
		flow_update(link->router->tree, flow);
}
