/* The rows of `show paths`, and the same for a merged flow's row in `show flows`. */
#include "config/merge.h"
#include "ctl/facts.h"
#include "ctl/show/listing.h"
#include "proto/tree/tree.h"

/* So many flows that are not merged can be passed over in the time that one row takes. */
#define SKIPS_PER_ROW 16UL

static json_t *path_row(const struct flow_spec *flow, uint32_t path, const struct path_view *view)
{
	const struct flow_input *input = &flow->merge.paths[path];
	struct flow_name name = facts_path_flow(flow, path);
	json_t *row = json_object();

	row_put(row, "family", row_string(family_name(addr_family(&flow->group))));
	row_put(row, "source", row_address(&flow->source));
	row_put(row, "group", row_address(&flow->group));
	row_put(row, "path", row_string(facts_path_name(path)));
	row_put(row, "interface", row_string(input->link ? input->link->name : NULL));
	row_put(row, "upstream", row_address(&input->upstream));
	row_put(row, "joined_source", row_address(&name.source));
	row_put(row, "joined_group", row_address(&name.group));
	row_put(row, "state", row_string(path_state_name(view->state)));
	row_put(row, "sound", json_boolean(path_is_sound(view->state)));
	row_put(row, "packets", json_integer((json_int_t)view->packets));
	row_put(row, "only", json_integer((json_int_t)view->only));
	row_put(row, "late", json_integer((json_int_t)view->late));
	row_put(row, "lag_us", view->has_lag ? row_microseconds(view->lag) : json_null());
	return row;
}

void listing_put_merge(json_t *row, const struct instance *instance, const struct flow_spec *flow)
{
	struct path_view views[MERGE_PATHS];

	if (!facts_view_paths(instance, flow, views)) {
		row_put(row, "merge",
			row_string(facts_is_past_merge_limit(flow) ? "unprotected" : NULL));
		row_put(row, "paths", json_null());
		return;
	}

	bool is_protected = path_is_sound(views[0].state) && path_is_sound(views[1].state);

	row_put(row, "merge", row_string(is_protected ? "protected" : "unprotected"));
	row_put(row, "paths",
		json_pack("[oo]", path_row(flow, 0, &views[0]), path_row(flow, 1, &views[1])));
}

/* Says whether the config merges it. A group's paths bring nothing that its sources' do not. */
static bool add_paths(struct listing *listing, const struct flow_name *name)
{
	struct router *router = listing->instance->router;
	struct path_view views[MERGE_PATHS];
	struct flow_view flow;

	if (addr_is_none(&name->source) || !config_find_merge(router->config, name) ||
	    !tree_find_flow(router, &name->source, &name->group, &flow))
		return false;
	if (facts_view_paths(listing->instance, &flow.spec, views))
		for (uint32_t path = 0; path < MERGE_PATHS; path++)
			listing_add(listing, path_row(&flow.spec, path, &views[path]));
	return true;
}

void listing_paths(struct listing *listing)
{
	const struct router *router = listing->instance->router;
	struct flow_name name;

	for (size_t work = 0; work < SKIPS_PER_ROW * ROWS_PER_SLICE;) {
		if (!router->config->merge_count ||
		    !tree_next_flow(router, &listing->flow_cursor, &name))
			return;
		work += add_paths(listing, &name) ? SKIPS_PER_ROW * MERGE_PATHS : 1;
	}
	listing->has_more = true;
}
