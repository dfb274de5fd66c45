/* The rows of `show counters`, `events` and `status`. */
#include <time.h>
#include <unistd.h>

#include "ctl/facts.h"
#include "ctl/show/listing.h"
#include "datapath/datapath.h"
#include "linux/heartbeat.h"
#include "proto/tree/tree.h"

#define COUNTER(identifier, name, help) {name, help},

static const struct counter_text {
	const char *name, *help;
} agent_texts[] = {
#include "base/counters.def"
};

static const struct counter_text kernel_texts[] = {
#include "control_counters.def"
#include "forward_counters.def"
};

static void add_counter(struct listing *listing, const char *origin,
			const struct counter_text *text, uint64_t value)
{
	listing_add(listing, json_pack("{ss ss sI ss}", "name", text->name, "origin", origin,
				       "value", (json_int_t)value, "help", text->help));
}

void listing_counters(struct listing *listing)
{
	const struct instance *instance = listing->instance;

	for (uint32_t key = 0; key < ARRAY_SIZE(kernel_texts); key++)
		add_counter(listing, "kernel", &kernel_texts[key],
			    datapath_count(instance->datapath, key));
	for (enum counter key = 0; key < COUNTER_COUNT; key++)
		add_counter(listing, "agent", &agent_texts[key], instance->router->counters[key]);
}

void listing_events(struct listing *listing)
{
	const struct history *history = &listing->instance->router->history;
	struct timespec wall;

	/* Events are dated from the wall clock as it is now, so a step of it keeps their order. */
	clock_gettime(CLOCK_REALTIME, &wall);

	nsec_t now = loop_now(), boot = wall.tv_sec * SEC_NS + wall.tv_nsec - now;

	for (size_t i = 0; i < ROWS_PER_SLICE; i++) {
		const struct history_entry *entry = history_next(history, &listing->event_cursor);

		if (!entry)
			return;

		json_t *row = listing_row(entry->interface, entry->family);

		row_put(row, "sequence", json_integer((json_int_t)entry->sequence));
		row_put(row, "time", row_time(boot + entry->time));
		row_put(row, "age_seconds", row_between(entry->time, now));
		row_put(row, "kind", row_string(entry->kind));
		row_put(row, "source", row_address(&entry->flow.source));
		row_put(row, "group", row_address(&entry->flow.group));
		row_put(row, "count", row_integer_if(entry->count, (json_int_t)entry->count));
		row_put(row, "text",
			entry->ring == HISTORY_CHANNELS ? row_utf8(entry->text)
							: row_string(entry->text));
		listing_add(listing, row);
	}
	listing->has_more = true;
}

void listing_status(struct listing *listing)
{
	const struct instance *instance = listing->instance;
	struct heartbeat_health health = heartbeats_health(instance->heartbeats);
	const struct pin_obstacle *obstacle = datapath_pin_obstacle(instance->datapath);
	bool gates = instance->router->config->data_plane == DATA_PLANE_GATE;
	char why[LOG_LINE_MAX];
	json_t *row = json_object();

	row_put(row, "instance", row_string(instance->name));
	row_put(row, "version", row_string(PIMLATCH_VERSION));
	row_put(row, "pid", json_integer(getpid()));
	row_put(row, "uptime_seconds", row_between(instance->started, instance->loop->clock.now));
	row_put(row, "config_file", row_string(instance->config_path));
	row_put(row, "data_plane", row_string(gates ? "gate" : "forward"));
	row_put(row, "observe", json_boolean(instance->router->config->observe));
	row_put(row, "ready", json_boolean(facts_ready(instance, why)));
	row_put(row, "pinned", json_boolean(!obstacle->remedy));
	snprintf(why, sizeof(why), "not hitless: %s", obstacle->cause);
	row_put(row, "upgrades", row_string(obstacle->remedy ? why : "hitless"));
	row_put(row, "realtime", json_boolean(health.realtime));
	row_put(row, "heartbeat_lateness_us", row_microseconds(health.worst_lateness));
	row_put(row, "flows", json_integer((json_int_t)tree_flow_count(instance->router)));
	row_put(row, "flows_limit", json_integer(instance->router->config->limits.flows));
	row_put(row, "memberships", json_integer(instance->router->membership_count));
	row_put(row, "memberships_limit",
		json_integer(instance->router->config->limits.memberships));
	listing_add(listing, row);
}
