/* Flows as `show` and `explain` see them. */
#include "config/merge.h"
#include "proto/membership/membership.h"
#include "proto/tree/first_hop.h"
#include "proto/tree/flow.h"
#include "proto/tree/merge.h"
#include "proto/tree/olist.h"
#include "proto/tree/rpf.h"
#include "proto/tree/upstream.h"

static const char *state_name(const struct tree *tree, const struct flow *flow)
{
	if (flow_is_connected(flow))
		return "connected";
	if (flow->input.upstream)
		return flow->input.upstream->link->config->proxy ? "proxied" : "joined";
	if (flow->input.reachable && flow->join_desired && merge_twin_is_reachable(tree, flow))
		return "joined";
	if (flow->input.reachable)
		return "not-joined";
	if (rpf_input_link(tree, &flow->input))
		return "no-neighbor";
	if (flow->input.rpf)
		return "no-route";
	return config_is_ssm(tree->router->config, &flow->name.group) ? "needs-source" : "no-rp";
}

static const struct link *joined_on(const struct flow *flow)
{
	for_each_branch(branch, flow)
		if (branch_is_joined(branch) && !flow_is_denied(flow, branch->link))
			return branch->link;
	return NULL;
}

bool tree_find_flow(struct router *router, const struct addr *source, const struct addr *group,
		    struct flow_view *view)
{
	const struct flow *flow = flow_find(router->tree, source, group);

	if (!flow || !flow->listed)
		return false;

	*view = (struct flow_view){
		.spec = flow_specify(router->tree, flow),
		.state = state_name(router->tree, flow_supplier(flow)),
		.register_state = first_hop_state_name(flow),
		.joined_on = joined_on(flow),
		.on_source_tree = flow->on_source_tree,
		.installed = flow->installed,
		.since = flow->since * SEC_NS,
	};
	if (flow_is_denied(flow, view->spec.input.link))
		view->state = "denied";
	if (view->spec.input.link && !flow->installed)
		view->state = "not-installed";
	if (flow->installed == INSTALLED_IN_PART)
		view->state = "partly-installed";
	return true;
}

uint32_t tree_viewers(const struct flow_spec *flow)
{
	const struct flow_name name = {flow->source, flow->group};
	uint32_t viewers = 0;

	for (size_t i = 0; i < flow->output_count; i++)
		viewers += membership_viewers(flow->outputs[i].link, &name);
	return viewers;
}

bool tree_has_room_to_merge(const struct router *router)
{
	return router->tree->second_count < MERGED_FLOWS_MAX;
}

size_t tree_flow_count(const struct router *router)
{
	return router->tree->listed_count;
}

bool tree_next_flow(const struct router *router, uint32_t *cursor, struct flow_name *name)
{
	for (const struct flow *flow; (flow = store_next(&router->tree->flows, cursor));) {
		if (flow->listed) {
			*name = flow->name;
			return true;
		}
	}
	return false;
}
