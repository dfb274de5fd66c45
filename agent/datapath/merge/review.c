#include "datapath/merge/review.h"

#include <string.h>

#include "base/memory.h"
#include "datapath/flows/cache.h"
#include "datapath/internal.h"
#include "datapath/merge/pools.h"
#include "datapath/merge/twin_ports.h"
#include "datapath/record_sender.h"

#define SLICE_FLOWS 256

/* The changes of one slice. An uplink that fails takes many flows along, and is one event. */
struct changes {
	struct change {
		const struct link *link;
		enum path_state state;
		uint32_t count;
		struct flow_key example;
	} items[SLICE_FLOWS * MERGE_PATHS];
	size_t count;
};

static void note_change(struct changes *changes, const struct link *link, enum path_state state,
			const struct flow_key *key)
{
	struct change *change = changes->items;

	while (change < changes->items + changes->count &&
	       (change->link != link || change->state != state))
		change++;
	if (!link)
		return;
	if (change == changes->items + changes->count)
		changes->items[changes->count++] = (struct change){link, state, 0, *key};
	change->count++;
}

static void log_change(struct merges *merges, const struct change *change)
{
	const struct flow_event event = {HISTORY_CHANNELS,
					 change->link,
					 {change->example.source, change->example.group},
					 "merge",
					 change->count};
	char others[32] = "";

	if (change->count > 1)
		snprintf(others, sizeof(others), " and of %u more", change->count - 1);
	history_add_flow(merges->datapath->router, &event, "the %spath of (%s, %s)%s %s",
			 change->state == PATH_NONE ? "other " : "",
			 addr_text(&change->example.source), addr_text(&change->example.group),
			 others, path_state_text(change->state));
}

static void review_path(struct merges *merges, struct merged_flow *flow, const struct merge *merge,
			uint32_t number, struct changes *changes)
{
	const struct path_health *health = &flow->health[number];
	enum path_state old = health->state;

	path_health_update(flow, merge, number, merges->datapath->loop->clock.now);
	if (!flow->is_wanted || health->state == old || health->state == PATH_IDLE ||
	    (old == PATH_IDLE && health->state == PATH_OK && !health->missed))
		return;
	note_change(changes,
		    link_in_slot(merges->datapath,
				 flow->settings.inputs[number ^ (health->state == PATH_NONE)]),
		    health->state, &flow->key);
}

/* An alarm that has gone with the last agent, or a call that found no room, must strand nothing. */
static bool has_overdue_records(const struct merge *merge, nsec_t now)
{
	for (const struct merge_port *port = merge->ports; port < merge->ports + MERGE_PORTS;
	     port++)
		if ((port->paths[0].queue_head || port->paths[1].queue_head) &&
		    now > port->due + MERGE_REVIEW_PERIOD / 2)
			return true;
	return false;
}

static bool lacks_line(const struct cache *cache, const struct merged_flow *flow)
{
	const struct merge_settings *settings = &flow->settings;
	bool needs_twin = settings->has_twin && settings->inputs[1] != NO_LINK;

	return flow->is_wanted && (!cache_find(cache, &flow->key) ||
				   (needs_twin && !cache_find(cache, &settings->twin)));
}

static void review_flow(struct merges *merges, struct merged_flow *flow, struct changes *changes)
{
	struct datapath *datapath = merges->datapath;
	nsec_t now = datapath->loop->clock.now;
	struct merge_entry entry;

	if ((flow->ends && now >= flow->ends) ||
	    (flow->is_adopted && !datapath_flow_stats(datapath, &flow->key.source, &flow->key.group,
						      &(struct flow_stats){0}))) {
		merges_delete(merges, &flow->key);
		return;
	}
	if (!merges_read(merges, &flow->key, &entry) ||
	    memcmp(&entry.merge.settings, &flow->settings, sizeof(flow->settings)) != 0) {
		merges_write(merges, flow);
		audit_report_edit(datapath, "merges");
		return;
	}
	if (has_overdue_records(&entry.merge, now))
		record_sender_serve_flow(datapath->bpf, &flow->key);
	if (flow->ends)
		return;
	if (flow->settings.has_twin && !flow->has_given_ports &&
	    twin_ports_pair(flow, &entry.merge, now))
		merges_write(merges, flow);
	if (entry.merge.unmatched != flow->unmatched && !flow->is_adopted)
		flow->last_unmatched = now;
	flow->unmatched = entry.merge.unmatched;
	flow->uncached_reviews = lacks_line(datapath->cache, flow) ? flow->uncached_reviews + 1 : 0;
	for (uint32_t path = 0; path < MERGE_PATHS; path++)
		review_path(merges, flow, &entry.merge, path, changes);
	flow->is_adopted = false;
}

static void review_pools(struct merges *merges)
{
	bool in_use[MERGE_POOLS] = {false};
	const struct merged_flow *flow;

	for (uint32_t cursor = 0; (flow = store_next(&merges->flows, &cursor));)
		if (flow->settings.pool < MERGE_POOLS)
			in_use[flow->settings.pool] = true;
	merge_pools_review(merges->pools, in_use);
}

static void review(struct timer *timer)
{
	struct merges *merges = container_of(timer, struct merges, review);
	struct changes changes = {0};
	struct merged_flow *flow = NULL;

	for (int i = 0; i < SLICE_FLOWS && (flow = store_next(&merges->flows, &merges->cursor));
	     i++)
		review_flow(merges, flow, &changes);
	for (size_t i = 0; i < changes.count; i++)
		log_change(merges, &changes.items[i]);
	if (!flow) {
		merges->cursor = 0;
		review_pools(merges);
	}
	if (merges->flows.count || merge_pools_exist(merges->pools))
		timer_start(&merges->datapath->loop->clock, timer,
			    flow ? SLICE_PAUSE : MERGE_REVIEW_PERIOD, review);
}

void merge_review_start(struct merges *merges, const struct config *config)
{
	merge_pools_configure(merges->pools, config);
	timer_lower(&merges->datapath->loop->clock, &merges->review, MERGE_REVIEW_PERIOD, review);
}
