#include "datapath/merge/view.h"

#include "datapath/internal.h"
#include "datapath/merge/pools.h"
#include "merge.h"

/* That of the port with the most packets from both paths, or NULL. */
static const struct merge_port *busiest_port(const struct merge *merge)
{
	const struct merge_port *best = NULL;
	uint64_t most = 0;

	for (const struct merge_port *port = merge->ports; port < merge->ports + MERGE_PORTS;
	     port++) {
		uint64_t matches = port->paths[0].cancelled + port->paths[1].cancelled;

		if (matches > most) {
			most = matches;
			best = port;
		}
	}
	return best;
}

static bool is_swapped(const struct merged_flow *flow, const struct flow_merge *merge)
{
	return !flow->settings.has_twin && merge->paths[0].link &&
	       flow->settings.inputs[1] == link_slot(merge->paths[0].link);
}

void merge_view(const struct datapath *datapath, const struct flow_spec *spec,
		struct path_view views[MERGE_PATHS])
{
	const struct flow_key key = {spec->source, spec->group};
	const struct merged_flow *flow = store_find(&datapath->merges->flows, &key);
	struct merge_entry entry;

	for (uint32_t i = 0; i < MERGE_PATHS; i++)
		views[i] = (struct path_view){.state = spec->merge.paths[i].link ? PATH_IDLE
										 : PATH_NONE};
	if (!flow || flow->ends || !merges_read(datapath->merges, &key, &entry))
		return;

	const struct merge_port *port = busiest_port(&entry.merge);

	for (uint32_t i = 0; i < MERGE_PATHS; i++) {
		uint32_t path = i ^ is_swapped(flow, &spec->merge);
		const struct path_health *health = &flow->health[path];

		if (views[i].state != PATH_NONE && health->state != PATH_NONE)
			views[i].state = health->state;
		views[i].packets = entry.merge.paths[path].packets;
		views[i].only = health->only;
		views[i].late = entry.merge.paths[path].late;
		views[i].has_lag =
			port && views[i].state != PATH_NONE && views[i].state != PATH_DEAD;
		views[i].lag = port ? MAX(-lead_of(port, path), 0) : 0;
	}
}

struct merge_summary merge_summarize(const struct datapath *datapath)
{
	struct merge_summary summary = {0};
	const struct merged_flow *flow;

	for (uint32_t cursor = 0; (flow = store_next(&datapath->merges->flows, &cursor));) {
		if (flow->ends || !flow->is_wanted)
			continue;
		summary.flows++;
		if (!path_is_sound(flow->health[0].state) ||
		    !path_is_sound(flow->health[1].state)) {
			summary.unprotected++;
			summary.example = flow->key;
		}
	}
	return summary;
}

bool merge_next_doubled(const struct datapath *datapath, uint32_t *cursor, struct flow_name *name)
{
	const struct merged_flow *flow;

	while ((flow = store_next(&datapath->merges->flows, cursor))) {
		if (!flow->ends && flow->is_wanted &&
		    (flow->health[0].state == PATH_UNMATCHED ||
		     flow->health[1].state == PATH_UNMATCHED)) {
			*name = (struct flow_name){flow->key.source, flow->key.group};
			return true;
		}
	}
	return false;
}

int merge_memory_error(const struct datapath *datapath, const struct merge_config *entry)
{
	return merge_pools_error(datapath->merges->pools, entry);
}
