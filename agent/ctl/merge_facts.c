#include "ctl/merge_facts.h"

#include <string.h>

#include "config/text.h"
#include "datapath/merge/review.h"

static const char *const remedies[PATH_STATE_COUNT] = {
	[PATH_NONE] = "add a route by another uplink with a PIM neighbour, or name `uplinks`",
	[PATH_DEAD] = "go on at that path's upstream router or switch",
	[PATH_LOSSY] = "look for errors and full queues along that path",
	[PATH_LATE] = "raise the entry's `skew`",
	[PATH_UNMATCHED] = "check the entry's `by`, and that both paths carry the same stream",
	[PATH_UNFIT] = "check the entry's `by`, and that the datagrams are not fragmented",
};

static bool is_merged(const struct flow_spec *flow)
{
	return flow->merge.entry && flow->output_count;
}

static struct flow_name name_on_path(const struct flow_spec *flow, uint32_t path)
{
	if (path && merge_has_twin(flow->merge.entry))
		return flow->merge.entry->with.name;
	return (struct flow_name){flow->source, flow->group};
}

/* The kernel accepts a path before it has an upstream router, but then nothing is asked for. */
static void view_paths(const struct instance *instance, const struct flow_spec *flow,
		       struct path_view views[MERGE_PATHS])
{
	merge_view(instance->datapath, flow, views);
	for (uint32_t path = 0; path < MERGE_PATHS; path++) {
		const struct flow_input *input = &flow->merge.paths[path];
		struct flow_name name = name_on_path(flow, path);

		if (views[path].state == PATH_IDLE && addr_is_none(&input->upstream) &&
		    !input->link->config->proxy && !link_is_connected(input->link, &name.source))
			views[path].state = PATH_NONE;
	}
}

const char *merge_protection(const struct instance *instance, const struct flow_spec *flow)
{
	struct path_view views[MERGE_PATHS];

	if (!is_merged(flow))
		return NULL;
	view_paths(instance, flow, views);
	return path_is_sound(views[0].state) && path_is_sound(views[1].state) ? "protected"
									      : "unprotected";
}

static json_t *path_row(const struct flow_spec *flow, uint32_t path, const struct path_view *view)
{
	const struct flow_input *input = &flow->merge.paths[path];
	struct flow_name name = name_on_path(flow, path);
	json_t *row = json_object();

	row_put(row, "family", row_string(family_name(addr_family(&flow->group))));
	row_put(row, "source", row_address(&flow->source));
	row_put(row, "group", row_address(&flow->group));
	row_put(row, "path", row_string(path ? "second" : "first"));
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

json_t *merge_path_rows(const struct instance *instance, const struct flow_spec *flow)
{
	struct path_view views[MERGE_PATHS];

	if (!is_merged(flow))
		return json_null();
	view_paths(instance, flow, views);
	return json_pack("[oo]", path_row(flow, 0, &views[0]), path_row(flow, 1, &views[1]));
}

/* Receivers notice no other fault of one path. */
static enum verdict verdict_on(enum path_state state)
{
	if (state == PATH_UNMATCHED)
		return VERDICT_PROBLEM;
	return path_is_sound(state) ? VERDICT_OK : VERDICT_WARNING;
}

static void explain_path(struct findings *findings, const struct flow_spec *flow, uint32_t path,
			 const struct path_view *view)
{
	const struct link *link = flow->merge.paths[path].link;
	const char *which = path ? "second" : "first";
	char lag[64] = "";

	if (!link) {
		found_warning(findings, "merge", remedies[PATH_NONE],
			      "unprotected: there is no %s path", which);
		return;
	}
	if (view->has_lag)
		snprintf(lag, sizeof(lag), ", %s behind the other",
			 duration_text(view->lag / USEC * USEC));
	finding_add(findings, verdict_on(view->state), "merge", remedies[view->state],
		    "%sthe %s path, on %s, %s: %ju packets, %ju that only it brought%s",
		    path_is_sound(view->state) ? "" : "unprotected: ", which, link->name,
		    path_state_text(view->state), (uintmax_t)view->packets, (uintmax_t)view->only,
		    lag);
}

void merge_explain(struct findings *findings, const struct instance *instance,
		   const struct flow_spec *flow)
{
	struct path_view views[MERGE_PATHS];

	if (!is_merged(flow))
		return;
	if (flow->merge.is_refused) {
		found_warning(findings, "merge", "narrow the entries' `groups`",
			      "unprotected: %u other flows are merged, which is the most",
			      MERGED_FLOWS_MAX);
		return;
	}
	view_paths(instance, flow, views);
	for (uint32_t path = 0; path < MERGE_PATHS; path++)
		explain_path(findings, flow, path, &views[path]);
}

static void examine_memory(struct findings *findings, const struct instance *instance)
{
	const struct config *config = instance->router->config;

	for (size_t i = 0; i < config->merge_count; i++) {
		int error = merge_memory_error(instance->datapath, &config->merges[i]);

		if (error)
			found_problem(findings, "merge",
				      "lower its `rate` or `skew`, or give the agent more memory",
				      "the kernel refuses the memory of entry %zu (%s)", i + 1,
				      strerror(error));
	}
}

void merge_examine(struct findings *findings, const struct instance *instance)
{
	struct merge_summary summary = merge_summarize(instance->datapath);

	if (!instance->router->config->merge_count)
		return;
	examine_memory(findings, instance);
	if (summary.unprotected)
		found_warning(findings, "merge", "see `pimlatch show paths`",
			      "%u of %u merged flows are unprotected, such as (%s, %s)",
			      summary.unprotected, summary.flows,
			      addr_text(&summary.example.source),
			      addr_text(&summary.example.group));
	else
		found_ok(findings, "merge", "%u flows are merged, each from two sound paths",
			 summary.flows);
}
