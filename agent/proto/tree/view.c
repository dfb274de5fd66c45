/* Flows as `show` and `explain` see them. */
#include "proto/tree/flow.h"
#include "proto/tree/olist.h"
#include "proto/tree/register.h"
#include "proto/tree/rpf.h"
#include "proto/tree/upstream.h"

/* The (*,G) speaks for a source that arrives on the shared tree. */
static const struct flow *supplier(const struct flow *flow)
{
	const struct flow *star = flow_parent(flow);

	return star && star->join_desired && !flow->on_source_tree ? star : flow;
}

static const char *state_name(const struct tree *tree, const struct flow *flow)
{
	if (flow_is_connected(flow))
		return "connected";
	if (flow->upstream)
		return flow->upstream->link->config->proxy ? "proxied" : "joined";
	if (flow->reachable)
		return "not-joined";
	if (flow_rpf_link(tree, flow))
		return "no-neighbor";
	if (flow->rpf)
		return "no-route";
	return config_is_ssm(tree->router->config, &flow->name.group) ? "needs-source" : "no-rp";
}

bool tree_find_flow(struct router *router, const struct addr *source, const struct addr *group,
		    struct flow_view *view)
{
	const struct flow *flow = flow_find(router->tree, source, group);

	if (!flow || !flow->listed)
		return false;

	const struct flow *joined = supplier(flow);

	*view = (struct flow_view){
		.spec = flow_specify(router->tree, flow),
		.upstream = joined->upstream ? joined->upstream->address : ADDR_NONE,
		.state = state_name(router->tree, joined),
		.register_state = register_state_name(flow),
		.on_source_tree = flow->on_source_tree,
		.installed = flow->installed,
		.since = flow->since * SEC_NS,
	};
	if (view->spec.input && !flow->installed)
		view->state = "not-installed";
	return true;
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
