/* The step of `explain` for a merged flow: a finding for each path. */
#include "config/text.h"
#include "ctl/explain/walk.h"
#include "ctl/facts.h"

static const char *const remedies[PATH_STATE_COUNT] = {
	[PATH_NONE] = "add a route by another uplink with a PIM neighbour, or name `uplinks`",
	[PATH_DEAD] = "go on at that path's upstream router or switch",
	[PATH_LOSSY] = "look for errors and full queues along that path",
	[PATH_LATE] = "raise the entry's `skew`",
	[PATH_UNMATCHED] = "check the entry's `by`, and that both paths carry the same stream",
	[PATH_UNFIT] = "check the entry's `by`, and that the datagrams are not fragmented",
};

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
	const char *which = facts_path_name(path);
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

void explain_check_merge(struct walk *walk)
{
	const struct flow_spec *flow = &walk->flow.spec;
	struct path_view views[MERGE_PATHS];

	if (facts_is_past_merge_limit(flow))
		found_warning(&walk->findings, "merge", "narrow the entries' `groups`",
			      "unprotected: %u other flows are merged, which is the most",
			      MERGED_FLOWS_MAX);
	if (!facts_view_paths(walk->instance, flow, views))
		return;
	for (uint32_t path = 0; path < MERGE_PATHS; path++)
		explain_path(&walk->findings, flow, path, &views[path]);
}
