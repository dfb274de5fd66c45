/* The rows of `show counters`, `events` and `status`. */
#include <time.h>
#include <unistd.h>

#include "ctl/facts.h"
#include "ctl/listing.h"
#include "datapath/datapath.h"
#include "linux/heartbeat.h"
#include "proto/tree/tree.h"

static json_t *counter_row(const char *origin, const char *name, const char *help, uint64_t value)
{
	return json_pack("{ss ss sI ss}", "name", name, "origin", origin, "value",
			 (json_int_t)value, "help", help);
}

static void add_kernel_counter(const char *name, const char *help, uint64_t value, void *context)
{
	listing_add(context, counter_row("kernel", name, help, value));
}

void list_counters(struct listing *listing)
{
	datapath_visit_counters(listing->agent->datapath, add_kernel_counter, listing);
	for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
		listing_add(listing,
			    counter_row("agent", counter_name(counter), counter_help(counter),
					listing->agent->router->counters[counter]));
}

void list_events(struct listing *listing)
{
	const struct history *history = &listing->agent->router->history;
	uint64_t first = history->total - MIN(history->total, HISTORY_SIZE);
	struct timespec wall;

	/* Events are dated from the wall clock as it is now, so a step of it keeps their order. */
	clock_gettime(CLOCK_REALTIME, &wall);

	nsec_t now = monotonic_now(), boot = wall.tv_sec * SEC_NS + wall.tv_nsec - now;

	for (uint64_t number = first; number < history->total; number++) {
		const struct history_entry *entry = &history->entries[number % HISTORY_SIZE];
		json_t *row = link_row(entry->interface, entry->family);

		put(row, "sequence", json_integer((json_int_t)number + 1));
		put(row, "time", json_time(boot + entry->time));
		put(row, "age_seconds", json_between(entry->time, now));
		put(row, "kind", json_text(entry->kind));
		put(row, "text", json_text(entry->text));
		listing_add(listing, row);
	}
}

void list_status(struct listing *listing)
{
	const struct agent *agent = listing->agent;
	struct heartbeat_health health = heartbeats_health(agent->heartbeats);
	bool gates = agent->config->data_plane == DATA_PLANE_GATE;
	char why[LOG_LINE_MAX];
	json_t *row = json_object();

	put(row, "instance", json_text(agent->instance));
	put(row, "version", json_text(PIMLATCH_VERSION));
	put(row, "pid", json_integer(getpid()));
	put(row, "uptime_seconds", json_between(agent->started, agent->clock.now));
	put(row, "config_file", json_text(agent->config_path));
	put(row, "data_plane", json_text(gates ? "gate" : "forward"));
	put(row, "observe", json_boolean(agent->config->observe));
	put(row, "ready", json_boolean(agent_is_ready(agent, why)));
	put(row, "pinned", json_boolean(datapath_is_pinned(agent->datapath)));
	put(row, "realtime", json_boolean(health.realtime));
	put(row, "heartbeat_lateness_us", json_microseconds(health.worst_lateness));
	put(row, "flows", json_integer((json_int_t)tree_flow_count(agent->router)));
	put(row, "flows_limit", json_integer(agent->config->limits.flows));
	put(row, "memberships", json_integer(agent->router->membership_count));
	put(row, "memberships_limit", json_integer(agent->config->limits.memberships));
	listing_add(listing, row);
}
