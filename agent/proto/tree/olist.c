#include "proto/tree/olist.h"

#include "proto/balance/balance.h"
#include "proto/election/election.h"
#include "proto/tree/assert.h"
#include "proto/tree/first_hop.h"
#include "proto/tree/flow.h"
#include "proto/tree/merge.h"
#include "proto/tree/rpf.h"
#include "proto/tree/upstream.h"

/* Visits each link on which the flow or its (*,G) has a branch. Both lists are sorted. */
struct link_cursor {
	const struct flow *flow;
	size_t own, inherited;
};

static struct link *link_at(const struct flow *flow, size_t index)
{
	return flow && index < flow->branch_count ? flow_branches(flow)[index].link : NULL;
}

static struct link *next_link(struct link_cursor *cursor)
{
	struct link *own = link_at(cursor->flow, cursor->own);
	struct link *inherited = link_at(flow_parent(cursor->flow), cursor->inherited);
	struct link *link =
		!inherited || (own && (uintptr_t)own < (uintptr_t)inherited) ? own : inherited;

	cursor->own += link == own;
	cursor->inherited += link == inherited;
	return link;
}

bool branch_has_members(const struct branch *branch)
{
	return branch && (branch->interest == INTEREST_INCLUDE || branch->adopted);
}

bool branch_is_joined(const struct branch *branch)
{
	return branch && branch->pim && branch->pim->join.expires;
}

/*
 * Never by a Join across a LAN: another router would overhear that in turn, and two could keep each
 * other joined for ever. On an uplink, only for the sources of our LANs.
 */
static bool may_stand_by(const struct flow *flow, const struct link *link)
{
	const struct link *input = rpf_input_link(link->router->tree, &flow->input);

	if (flow_is_denied(flow, link))
		return false;
	if (input && input->config->is_lan)
		return input != link && flow_is_connected(flow);
	return link->config->is_lan;
}

bool branch_is_overheard(const struct flow *flow, const struct branch *branch)
{
	return branch && branch->pim && branch->pim->overheard_join.expires &&
	       may_stand_by(flow, branch->link);
}

/* A router that loses an Assert needs the flow all the same, to cover the winner. */
static bool covers_join(const struct flow *flow, const struct link *link)
{
	return link->config->flow_watch && may_stand_by(flow, link);
}

static bool is_pruned(const struct downstream_state *rpt_prune)
{
	return rpt_prune->expires && !rpt_prune->pending_until;
}

/* A loser that does not serve the members keeps their gated output, ready for a takeover. */
static struct demand after_assert(struct demand demand, const struct pim_state *pim)
{
	if (pim && pim->assert.role == ASSERT_LOSER && !pim->assert.on_input) {
		demand.standby |= demand.routers || demand.gated;
		demand.routers = false;
		demand.gated &= !pim->assert.yields;
	}
	return demand;
}

struct demand olist_demand_own(const struct flow *flow, const struct link *link)
{
	const struct branch *own = flow_is_denied(flow, link) ? NULL : branch_find(flow, link);
	bool members = branch_has_members(own);

	/* An adopted output that (*,G) explains was inherited. */
	if (members && own->adopted && branch_has_members(branch_find(flow_parent(flow), link)))
		members = false;

	bool overheard = branch_is_overheard(flow, own), routers = branch_is_joined(own);

	return (struct demand){members, members, routers, overheard,
			       overheard || (routers && covers_join(flow, link))};
}

struct demand olist_demand_inherited(const struct flow *flow, const struct link *link)
{
	const struct branch *shared = branch_find(flow_parent(flow), link);

	if (!shared || flow_is_denied(flow, link))
		return (struct demand){0};

	const struct branch *own = branch_find(flow, link);
	const struct pim_state *pim = own ? own->pim : NULL;
	bool members = branch_has_members(shared) && !(own && own->interest == INTEREST_EXCLUDE);
	/* The DR has left its members to us if we won (*,G), whatever routers have pruned. */
	bool routers = branch_is_joined(shared) &&
		       (!pim || !is_pruned(&pim->rpt_prune) ||
			(members && shared->pim->assert.role == ASSERT_WINNER));
	bool overheard = branch_is_overheard(flow_parent(flow), shared) &&
			 (!pim || !is_pruned(&pim->overheard_rpt_prune));
	bool stays_joined = overheard || (routers && covers_join(flow_parent(flow), link));

	return after_assert((struct demand){members, members, routers, overheard, stays_joined},
			    shared->pim);
}

struct addr flow_designated_router(const struct flow *flow, const struct link *link)
{
	struct addr rp = flow_rp_address(flow);

	return balance_group_dr(link, &flow->name.source, &flow->name.group, &rp);
}

bool flow_is_served_here(const struct flow *flow, const struct link *link)
{
	struct addr designated = flow_designated_router(flow, link);

	return addr_equal(&designated, &link->status.address);
}

struct wants flow_wants(const struct tree *tree, const struct flow *flow)
{
	struct link_cursor cursor = {.flow = flow};
	const struct link *rpf_link = rpf_input_link(tree, &flow->input);
	struct wants wants = {0};

	for (const struct link *link; (link = next_link(&cursor));) {
		const struct pim_state *pim = branch_pim_find(flow, link);
		struct demand own = olist_demand_own(flow, link);
		struct demand inherited = after_assert(olist_demand_inherited(flow, link), pim);

		if (!assert_would_win(flow, pim))
			own = after_assert(own, pim);
		/* A Join sent on the members' own LAN would bypass the gate of whoever gets it. */
		if (link == rpf_link && !flow_is_served_here(flow, link))
			own.members = inherited.members = false;
		wants.own |= own.members || own.routers || own.stays_joined;
		wants.inherited |= inherited.members || inherited.routers || inherited.stays_joined;
		wants.inherited_members |= inherited.members;
	}
	return wants;
}

bool olist_is_wanted_on(const struct flow *flow, const struct link *link)
{
	struct demand own = olist_demand_own(flow, link);
	struct demand inherited = olist_demand_inherited(flow, link);

	return own.members || own.routers || own.standby || inherited.members ||
	       inherited.routers || inherited.standby;
}

bool olist_is_wanted_on_a_lan(const struct flow *flow)
{
	struct link_cursor cursor = {.flow = flow};

	for (const struct link *link; (link = next_link(&cursor));)
		if (link->config->is_lan && olist_is_wanted_on(flow, link))
			return true;
	return false;
}

const struct flow *flow_supplier(const struct flow *flow)
{
	const struct flow *star = flow_parent(flow);

	return star && star->join_desired && !flow->on_source_tree ? star : flow;
}

static struct flow_input specify_input(const struct tree *tree, const struct flow *flow)
{
	const struct input *input = &flow_supplier(flow)->input;

	return (struct flow_input){
		.link = rpf_input_link(tree, input) ?: rpf_input_link(tree, &flow->input),
		.upstream = input->upstream ? input->upstream->address : ADDR_NONE,
	};
}

struct demand olist_demand_for_output(const struct flow *flow, const struct link *link)
{
	const struct tree *tree = link->router->tree;
	const struct link *input = specify_input(tree, flow).link;
	const struct link *rpf_link = rpf_input_link(tree, &flow->input);

	/* The link on which the source tree is about to arrive needs no copy from us. */
	if (link == input || (link == rpf_link && flow->input.upstream) ||
	    flow_is_denied(flow, input))
		return (struct demand){0};

	struct demand demand = olist_demand_inherited(flow, link);

	if (input == rpf_link) {
		struct demand own = olist_demand_own(flow, link);

		demand.gated |= own.gated;
		demand.routers |= own.routers;
		demand.standby |= own.standby;
	}
	return after_assert(demand, branch_pim_find(flow, link));
}

static struct link *proxy_of_source(const struct tree *tree, const struct flow *flow)
{
	if (!flow_is_connected(flow) || !flow->input.rpf->link->config->is_lan || flow_rp(flow))
		return NULL;
	return tree->proxies[flow->input.rpf->link->family];
}

struct link *flow_proxy_output(const struct tree *tree, const struct flow *flow)
{
	struct link *proxy = proxy_of_source(tree, flow);

	return proxy && !flow_is_denied(flow, proxy) && !flow_is_denied(flow, flow->input.rpf->link)
		       ? proxy
		       : NULL;
}

const struct link *flow_input_link(const struct tree *tree, const struct flow *flow)
{
	return specify_input(tree, flow).link;
}

const struct link *flow_denying_uplink(const struct tree *tree, const struct flow *flow)
{
	const struct link *link = flow_is_connected(flow) && flow_rp(flow)
					  ? flow_rp(flow)->link
					  : proxy_of_source(tree, flow);

	return flow_is_denied(flow, link) ? link : NULL;
}

void olist_visit_links(const struct flow *flow, void (*visit)(const struct flow *, struct link *))
{
	struct link_cursor cursor = {.flow = flow};

	for (struct link *link; (link = next_link(&cursor));)
		visit(flow, link);
}

/*
 * The kernel's (*,G) cannot tell sources apart. Where a boundary does, it forwards nothing, and
 * each source gets an (S,G) at its first packet. So no denied one passes, with or without an agent.
 */
static bool is_by_source(const struct flow *flow, const struct link *link)
{
	return link && flow_is_star(flow) &&
	       boundary_passage(&link->config->boundary, &flow->name) == PASSAGE_BY_SOURCE;
}

static void add_output(struct tree *tree, struct flow_spec *spec, struct link *link,
		       enum output_mode mode)
{
	if (spec->output_count == tree->output_capacity) {
		tree->output_capacity += 16;
		tree->outputs =
			xreallocarray(tree->outputs, tree->output_capacity, sizeof(*tree->outputs));
	}
	tree->outputs[spec->output_count++] = (struct flow_output){link, mode};
	spec->outputs = tree->outputs;
}

struct flow_spec flow_specify(struct tree *tree, const struct flow *flow)
{
	struct link_cursor cursor = {.flow = flow};
	struct link *proxy = flow_proxy_output(tree, flow);
	struct flow_spec spec = {
		.source = flow->name.source,
		.group = flow->name.group,
		.rp = flow_rp_address(flow),
		.input = specify_input(tree, flow),
		.registers = first_hop_wants_packets(flow),
	};

	/* With no input too, so that the kernel watches for other routers' copies. */
	for (struct link *link; (link = next_link(&cursor));) {
		struct demand demand = olist_demand_for_output(flow, link);
		const struct branch *branch = branch_find(flow, link);

		if (is_by_source(flow, link) || is_by_source(flow, spec.input.link))
			continue;
		if ((demand.routers || demand.gated) && !(branch && branch->yields))
			add_output(tree, &spec, link,
				   demand.routers ? OUTPUT_ALWAYS : OUTPUT_GATED);
		else if (demand.routers || demand.gated || demand.standby)
			add_output(tree, &spec, link, OUTPUT_STANDBY);
	}
	if (spec.input.link && proxy)
		add_output(tree, &spec, proxy, OUTPUT_GATED);
	merge_specify(tree, flow, &spec);
	return spec;
}
