#include "datapath/merge/review.h"

#include <string.h>

#include "base/memory.h"
#include "datapath/internal.h"
#include "datapath/merge/pools.h"
#include "datapath/record_sender.h"
#include "merge.h"

#define REVIEW_PERIOD (200 * MSEC)
#define SLICE_FLOWS 256
#define SLICE_PAUSE (100 * USEC)
/* A path is dead once it has brought nothing for a whole review, and has missed so many. */
#define DEAD_AFTER 3
/* For so long, a fault still counts against a path. */
#define FAULT_MEMORY (10 * SEC_NS)
#define CHANGES_MAX 8

static const struct {
	const char *name, *text;
} states[PATH_STATE_COUNT] = {
	[PATH_IDLE] = {"idle", "has brought nothing yet"},
	[PATH_OK] = {"ok", "is sound"},
	[PATH_NONE] = {"none", "has no way to the source"},
	[PATH_DEAD] = {"dead", "is dead"},
	[PATH_LOSSY] = {"lossy", "loses packets"},
	[PATH_LATE] = {"late", "lags by more than the skew"},
	[PATH_UNMATCHED] = {"unmatched", "matches no packet of the other, so they may be doubled"},
	[PATH_UNFIT] = {"unfit", "brings only packets that cannot be merged"},
};

const char *path_state_name(enum path_state state)
{
	return states[state].name;
}

const char *path_state_text(enum path_state state)
{
	return states[state].text;
}

/* The changes of one slice. An uplink that fails takes many flows along, and is one event. */
struct changes {
	struct change {
		const struct link *link;
		enum path_state state;
		uint32_t count;
		struct flow_key example;
	} items[CHANGES_MAX];
	size_t count;
};

static void note_change(struct changes *changes, const struct link *link, enum path_state state,
			const struct flow_key *key)
{
	struct change *change = changes->items;

	while (change < changes->items + changes->count &&
	       (change->link != link || change->state != state))
		change++;
	if (!link || change == changes->items + CHANGES_MAX)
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

static uint64_t count_only(const struct merge *merge, uint32_t path, nsec_t now)
{
	uint64_t count = 0;

	for (size_t i = 0; i < MERGE_PORTS; i++)
		count += only_copies(&merge->ports[i].paths[path], now, merge->settings.skew);
	return count;
}

static bool is_recent(nsec_t time, nsec_t now)
{
	return time && now < time + FAULT_MEMORY;
}

/* What a path has missed is a loss only once it goes on; until then it may be the start of a cut.
 */
static void follow_counts(struct path_health *health, const struct merge *merge, uint32_t number,
			  nsec_t now)
{
	const struct merge_path *path = &merge->paths[number];
	uint64_t missed = MAX(health->missed, count_only(merge, !number, now));
	bool has_come = path->packets != health->packets;

	if (has_come && (health->state == PATH_IDLE || health->state == PATH_NONE ||
			 health->state == PATH_DEAD))
		health->judged_from = now + REVIEW_PERIOD + 2 * (nsec_t)merge->settings.skew;
	if (has_come && health->missed_since && now > health->judged_from + REVIEW_PERIOD)
		health->last_loss = now;
	if (path->late != health->late)
		health->last_late = now;
	health->missed_since = (has_come ? 0 : health->missed_since) + missed - health->missed;
	health->missed = missed;
	health->only = MAX(health->only, count_only(merge, number, now));
	health->late = path->late;
}

static enum path_state judge(const struct merged_flow *flow, const struct merge *merge,
			     uint32_t number, nsec_t now)
{
	const struct path_health *health = &flow->health[number];
	const struct merge_path *path = &merge->paths[number];
	bool is_silent = path->packets == health->packets;
	bool is_left_behind =
		health->missed_since >= DEAD_AFTER &&
		merge->paths[!number].last_packet > path->last_packet + flow->settings.skew;

	if (flow->settings.inputs[number] == NO_LINK)
		return PATH_NONE;
	if (!path->packets && path->unfit)
		return PATH_UNFIT;
	if (is_silent && (is_left_behind || health->state == PATH_DEAD))
		return PATH_DEAD;
	if (!path->packets || (is_silent && health->state == PATH_NONE))
		return PATH_IDLE;
	if (is_recent(health->last_late, now))
		return PATH_LATE;
	if (is_recent(flow->last_unmatched, now) &&
	    !is_recent(flow->health[!number].last_late, now))
		return PATH_UNMATCHED;
	return is_recent(health->last_loss, now) ? PATH_LOSSY : PATH_OK;
}

static void review_path(struct merges *merges, struct merged_flow *flow, const struct merge *merge,
			uint32_t number, struct changes *changes)
{
	struct path_health *health = &flow->health[number];
	enum path_state old = health->state;
	nsec_t now = merges->datapath->loop->clock.now;

	follow_counts(health, merge, number, now);
	if (flow->is_adopted)
		health->missed_since = health->last_late = 0;
	health->state = judge(flow, merge, number, now);
	health->packets = merge->paths[number].packets;
	if (!flow->is_wanted || health->state == old || health->state == PATH_IDLE ||
	    (old == PATH_IDLE && health->state == PATH_OK && !health->missed))
		return;
	note_change(changes,
		    link_in_slot(merges->datapath,
				 flow->settings.inputs[number ^ (health->state == PATH_NONE)]),
		    health->state, &flow->key);
}

static int compare_ports(const void *a, const void *b)
{
	return be16(*(const __be16 *)a) - be16(*(const __be16 *)b);
}

static bool is_paired(const struct merge_settings *settings, __be16 port)
{
	for (size_t i = 0; i < MERGE_PORTS; i++)
		if (settings->ports[i].first == port || settings->ports[i].second == port)
			return true;
	return false;
}

/* The ports that only this path has, for longer than the other could lag. */
static size_t find_lone_ports(const struct merge *merge, uint32_t path, nsec_t now, __be16 *ports)
{
	size_t count = 0;

	for (const struct merge_port *port = merge->ports; port < merge->ports + MERGE_PORTS;
	     port++)
		if (port->paths[path].expired && !port->paths[!path].last_packet &&
		    is_recent(port->paths[path].last_packet, now) &&
		    !is_paired(&merge->settings, port->name))
			ports[count++] = port->name;
	qsort(ports, count, sizeof(*ports), compare_ports);
	return count;
}

/* Where each side has as many ports that the other lacks, they correspond in rising order. */
static bool pair_ports(struct merged_flow *flow, const struct merge *merge, nsec_t now)
{
	__be16 firsts[MERGE_PORTS], seconds[MERGE_PORTS];
	size_t count = find_lone_ports(merge, 0, now, firsts), taken = 0;

	if (!count || find_lone_ports(merge, 1, now, seconds) != count)
		return false;
	for (size_t i = 0; i < MERGE_PORTS && taken < count; i++) {
		if (flow->settings.ports[i].second)
			continue;
		flow->settings.ports[i] = (struct port_pair){firsts[taken], seconds[taken]};
		taken++;
	}
	for (size_t path = 0; path < MERGE_PATHS; path++) {
		flow->health[path].last_loss = 0;
		flow->health[path].state = PATH_IDLE;
	}
	return true;
}

/* An alarm that has gone with the last agent, or a call that found no room, must strand nothing. */
static bool has_overdue_records(const struct merge *merge, nsec_t now)
{
	for (const struct merge_port *port = merge->ports; port < merge->ports + MERGE_PORTS;
	     port++)
		if ((port->paths[0].queue_head || port->paths[1].queue_head) &&
		    now > port->due + REVIEW_PERIOD / 2)
			return true;
	return false;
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
	    pair_ports(flow, &entry.merge, now))
		merges_write(merges, flow);
	if (entry.merge.unmatched != flow->unmatched && !flow->is_adopted)
		flow->last_unmatched = now;
	flow->unmatched = entry.merge.unmatched;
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
			    flow ? SLICE_PAUSE : REVIEW_PERIOD, review);
}

void merge_review_start(struct merges *merges, const struct config *config)
{
	merge_pools_configure(merges->pools, config);
	timer_lower(&merges->datapath->loop->clock, &merges->review, REVIEW_PERIOD, review);
}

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
