#include "proto/tree/merge.h"

#include "config/merge.h"
#include "proto/tree/flow.h"
#include "proto/tree/rpf.h"
#include "proto/tree/update.h"
#include "proto/tree/upstream.h"
#include "proto/tree/walk.h"

static const struct merge_config *entry_of(const struct tree *tree, const struct flow *flow)
{
	return config_find_merge(tree->router->config, &flow->name);
}

static struct flow *flow_named(const struct tree *tree, const struct flow_name *name)
{
	return flow_find(tree, &name->source, &name->group);
}

/* The entry that gives the flow a twin, or NULL. */
static const struct merge_config *twin_entry(const struct tree *tree, const struct flow *flow)
{
	const struct merge_config *entry = entry_of(tree, flow);

	return entry && merge_has_twin(entry) && !merge_is_twin(entry, &flow->name) ? entry : NULL;
}

static struct rpf_key first_key(const struct tree *tree, const struct flow *flow,
				const struct merge_config *entry)
{
	struct addr address = flow->input.rpf ? flow->input.rpf->key.address : ADDR_NONE;

	if (!entry || (merge_has_twin(entry) && !merge_names_uplinks(entry)))
		return (struct rpf_key){.address = address};
	return (struct rpf_key){address, entry - tree->router->config->merges + 1,
				merge_is_twin(entry, &flow->name)};
}

static void add_second(struct tree *tree, struct flow *flow)
{
	if (tree->second_count >= MERGED_FLOWS_MAX) {
		router_count(tree->router, MERGE_REFUSED);
		log_throttled(&tree->limit_throttle, tree_now(tree),
			      "flow (%s, %s) gets no second path: %u flows have one",
			      addr_text(&flow->name.source), addr_text(&flow->name.group),
			      MERGED_FLOWS_MAX);
		tree_retry_later(tree);
		return;
	}
	flow_extend(flow);
	flow->ext->second = xcalloc(1, sizeof(*flow->ext->second));
	*flow->ext->second = (struct second_input){.input.is_second = true, .flow = flow};
	tree->second_count++;
}

void merge_free_second(struct tree *tree, struct flow *flow)
{
	if (!flow_second(flow))
		return;
	rpf_release(tree, flow_second(flow)->rpf);
	free(flow->ext->second);
	flow->ext->second = NULL;
	tree->second_count--;
}

void merge_follow_config(struct tree *tree, struct flow *flow, const struct addr *old_rp)
{
	const struct merge_config *entry = entry_of(tree, flow);
	struct rpf_key key = first_key(tree, flow, entry);

	rpf_follow(tree, &flow->input, &key);
	if (entry && !merge_has_twin(entry)) {
		if (!flow_second(flow))
			add_second(tree, flow);
		key.path = 1;
		if (flow_second(flow))
			rpf_follow(tree, flow_second(flow), &key);
	} else if (flow_second(flow)) {
		upstream_leave(flow_second(flow), old_rp);
		merge_free_second(tree, flow);
	}
}

/*
 * A second Join looks like any other, so two routers could keep each other joined with theirs
 * (RFC 7431, 3.2). Ours is only for what a LAN wants, and never goes where the flow is asked of us.
 */
static bool may_come_by(const struct flow *flow, const struct link *link)
{
	return link && !flow_is_denied(flow, link) && !olist_is_wanted_on(flow, link) &&
	       olist_is_wanted_on_a_lan(flow);
}

struct link *merge_second_link(const struct tree *tree, const struct flow *flow)
{
	if (!flow_second(flow))
		return NULL;

	const struct link *first = rpf_input_link(tree, &flow->input);
	struct link *link = rpf_input_link(tree, flow_second(flow));

	if (!first || link == first ||
	    (flow_is_connected(flow) && (first->config->is_lan || flow->input.rpf->is_local)))
		return NULL;
	return may_come_by(flow, link) ? link : NULL;
}

bool flow_comes_by(const struct tree *tree, const struct flow *flow, const struct link *link)
{
	return rpf_input_link(tree, &flow->input) == link || merge_second_link(tree, flow) == link;
}

static bool is_wanted(const struct tree *tree, const struct flow *flow)
{
	struct wants wants = flow ? flow_wants(tree, flow) : (struct wants){0};

	return wants.own || wants.inherited;
}

/* No Join for a twin crosses a LAN. */
static struct link *twin_link(const struct tree *tree, const struct flow *twin)
{
	struct link *link = twin ? rpf_input_link(tree, &twin->input) : NULL;

	if (!link || flow_is_denied(twin, link))
		return NULL;
	return !link->config->is_lan || flow_is_connected(twin) ? link : NULL;
}

/* Hosts that want any source get the first flow even if only its twin ever sends. */
bool merge_holds(const struct tree *tree, const struct flow *flow)
{
	const struct merge_config *entry = entry_of(tree, flow);

	if (!entry || !merge_has_twin(entry))
		return false;
	if (merge_is_twin(entry, &flow->name))
		return is_wanted(tree, flow_named(tree, &entry->first.name));
	return flow_parent(flow) && flow_parent(flow)->branch_count;
}

bool merge_wants(const struct tree *tree, const struct flow *flow)
{
	return merge_holds(tree, flow) && !twin_entry(tree, flow) && twin_link(tree, flow);
}

bool merge_twin_is_reachable(const struct tree *tree, const struct flow *flow)
{
	const struct merge_config *entry = twin_entry(tree, flow);
	const struct flow *twin = entry ? flow_named(tree, &entry->with.name) : NULL;

	return twin_link(tree, twin) && twin->input.reachable;
}

static void update_counterparts(struct timer *timer)
{
	struct tree *tree = container_of(timer, struct tree, counterpart_timer);
	struct flow_name *next;

	for (uint32_t cursor = 0; (next = store_next(&tree->counterparts, &cursor));) {
		struct flow *flow =
			tree_is_active(tree) ? flow_get(tree, &next->source, &next->group) : NULL;

		store_delete(&tree->counterparts, next);
		if (flow)
			flow_update(tree, flow);
		else
			tree_retry_later(tree);
	}
}

/* Not at once: the caller may be in the middle of a list that holds it. */
static void update_soon(struct tree *tree, const struct flow_name *name)
{
	if (!store_find(&tree->counterparts, name))
		store_add(&tree->counterparts, name);
	timer_lower(tree->router->clock, &tree->counterpart_timer, 0, update_counterparts);
}

static void make_first_flows(struct tree *tree, const struct flow *star)
{
	const struct config *config = tree->router->config;

	for (size_t i = 0; i < config->merge_count; i++) {
		const struct flow_name *name = &config->merges[i].first.name;

		if (addr_equal(&name->group, &star->name.group) && !flow_named(tree, name) &&
		    !config_is_ssm(config, &name->group))
			update_soon(tree, name);
	}
}

void merge_review(struct tree *tree, const struct flow *flow, bool has_news)
{
	const struct merge_config *entry = entry_of(tree, flow);

	if (flow_is_star(flow) && flow->branch_count)
		make_first_flows(tree, flow);
	if (!entry || !merge_has_twin(entry))
		return;
	if (merge_is_twin(entry, &flow->name)) {
		if (has_news && flow_named(tree, &entry->first.name))
			update_soon(tree, &entry->first.name);
	} else if (flow_named(tree, &entry->with.name) || is_wanted(tree, flow)) {
		update_soon(tree, &entry->with.name);
	}
}

static struct flow_input describe(struct link *link, const struct input *input)
{
	return (struct flow_input){link,
				   link && input->upstream ? input->upstream->address : ADDR_NONE};
}

void merge_specify(struct tree *tree, const struct flow *flow, struct flow_spec *spec)
{
	const struct merge_config *entry = entry_of(tree, flow);

	if (!entry || merge_is_twin(entry, &flow->name))
		return;
	spec->merge.entry = entry;
	spec->merge.paths[0] = spec->input;
	if (!merge_has_twin(entry)) {
		const struct flow *supplier = flow_supplier(flow);
		struct link *link = merge_second_link(tree, supplier);

		spec->merge.is_refused = !flow_second(flow);
		if (flow_second(flow) && link != spec->input.link && may_come_by(flow, link))
			spec->merge.paths[1] = describe(link, flow_second(supplier));
		return;
	}

	struct flow *twin = flow_named(tree, &entry->with.name);

	if (!twin)
		return;
	rpf_refresh(tree, twin->input.rpf);
	spec->merge.paths[1] = describe(twin_link(tree, twin), &twin->input);
	if (!spec->input.link)
		spec->input = spec->merge.paths[1];
}
