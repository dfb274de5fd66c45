#include "ctl/metrics/metrics.h"

#include <string.h>

#include "base/memory.h"
#include "config/text.h"
#include "ctl/show/listing.h"

/* A field of a topic's rows. Its name ends in _total if it is a counter. */
struct metric {
	const char *topic;
	const char *name;
	const char *field;
	const char *when; /* for a field that is text: 1 if it equals this, else 0 */
	const char *labels[4];
	const char *help;
};

#define HEADING "# HELP %s %s.\n# TYPE %s %s\n"
#define LINK "interface", "family"
#define SESSION LINK, "kind", "peer"
#define CHANNEL "source", "group", "name"
#define PATH "source", "group", "path", "interface"

/* Of 100,000 flows, only monitored and merged ones get labels. Those of a topic stand together. */
/* clang-format off */
static const struct metric metrics[] = {
	{"status", "pimlatch_build_info", "version", PIMLATCH_VERSION, {"version", "data_plane"},
	 "Always 1; the labels describe the agent"},
	{"status", "pimlatch_uptime_seconds", "uptime_seconds",
	 .help = "Time since the agent started"},
	{"status", "pimlatch_ready", "ready", .help = "Every LAN runs and is warm"},
	{"status", "pimlatch_observe", "observe", .help = "The agent only observes"},
	{"status", "pimlatch_pinned", "pinned",
	 .help = "The maps are pinned, and outlive the agent"},
	{"status", "pimlatch_realtime", "realtime",
	 .help = "Heartbeats are sent at real-time priority"},
	{"status", "pimlatch_heartbeat_lateness_max_seconds", "heartbeat_lateness_us",
	 .help = "The latest that a heartbeat has been sent"},
	{"status", "pimlatch_flows", "flows", .help = "Flows known"},
	{"status", "pimlatch_flows_limit", "flows_limit", .help = "The most flows allowed"},
	{"status", "pimlatch_memberships", "memberships", .help = "Group and source records"},
	{"status", "pimlatch_memberships_limit", "memberships_limit",
	 .help = "The most records allowed"},

	{"lans", "pimlatch_lan_up", "running", NULL, {LINK}, "The protocols run on the LAN"},
	{"lans", "pimlatch_lan_dr", "role", "dr", {LINK}, "This router is the DR"},
	{"lans", "pimlatch_lan_bdr", "role", "bdr", {LINK}, "This router is the backup"},
	{"lans", "pimlatch_lan_has_backup", "bdr", NULL, {LINK}, "Some router is the backup"},
	{"lans", "pimlatch_lan_gate_open", "gate", "open", {LINK},
	 "The kernel forwards to local members"},
	{"lans", "pimlatch_lan_warm", "warm", NULL, {LINK},
	 "This router could take the role without loss"},
	{"lans", "pimlatch_lan_drained", "drained", NULL, {LINK}, "This router is drained"},
	{"lans", "pimlatch_lan_disagreement", "disagreement", NULL, {LINK},
	 "A neighbour runs another election, or names another DR"},
	{"lans", "pimlatch_lan_feed_ok", "feed", "ok", {LINK},
	 "No wanted flow is known to be lacking, black, doubled or lossy"},
	{"lans", "pimlatch_lan_role_changes_total", "role_changes", NULL, {LINK},
	 "Changes of role"},
	{"lans", "pimlatch_lan_neighbors", "neighbors", NULL, {LINK}, "PIM neighbours"},
	{"lans", "pimlatch_lan_flows_wanted", "flows_wanted", NULL, {LINK},
	 "Flows that members or downstream routers want"},
	{"lans", "pimlatch_lan_flows_joined", "flows_joined", NULL, {LINK},
	 "Wanted flows that are joined"},
	{"lans", "pimlatch_lan_flows_arriving", "flows_arriving", NULL, {LINK},
	 "Wanted flows that had a packet in the last two seconds"},
	{"lans", "pimlatch_lan_flows_covering", "flows_covering", NULL, {LINK},
	 "Flows that this router forwards in the place of another"},
	{"lans", "pimlatch_lan_flows_lacking", "flows_lacking", NULL, {LINK},
	 "Flows that another router has, and this one cannot deliver"},
	{"lans", "pimlatch_lan_flows_black", "flows_black", NULL, {LINK},
	 "Flows that have lost their way here, and that nobody is seen to forward"},
	{"lans", "pimlatch_lan_flows_doubled", "flows_doubled", NULL, {LINK},
	 "Flows that another sender doubles"},
	{"lans", "pimlatch_lan_flows_unverified", "flows_unverified", NULL, {LINK},
	 "Flows that an ordinary router says it forwards, behind a switch that hides them"},
	{"lans", "pimlatch_lan_replay_on", "replay", "on", {LINK}, "Replay has its memory, and holds"},
	{"lans", "pimlatch_lan_replayed_total", "replayed", NULL, {LINK},
	 "Held packets that were sent, as no other router had sent them"},
	{"lans", "pimlatch_lan_replay_late_total", "replay_late", NULL, {LINK},
	 "Replayed packets that came after a later one"},
	{"lans", "pimlatch_lan_replay_overflows_total", "replay_overflows", NULL, {LINK},
	 "Packets that did not fit the memory of replay"},
	{"lans", "pimlatch_lan_replay_memory_needed_bytes", "replay_memory_needed", NULL, {LINK},
	 "The memory that replay needs for the highest rate so far"},

	{"uplinks", "pimlatch_uplink_up", "running", NULL, {LINK},
	 "The protocols run on the uplink"},
	{"uplinks", "pimlatch_uplink_neighbors", "neighbors", NULL, {LINK}, "PIM neighbours"},

	{"paths", "pimlatch_path_sound", "sound", NULL, {PATH},
	 "The path of a merged flow is ok or idle"},
	{"paths", "pimlatch_path_lossy", "state", "lossy", {PATH},
	 "The path has lately lost packets that the other brought"},
	{"paths", "pimlatch_path_packets_total", "packets", NULL, {PATH},
	 "Packets that came by the path"},
	{"paths", "pimlatch_path_only_packets_total", "only", NULL, {PATH},
	 "Packets that only this path brought within the skew"},
	{"paths", "pimlatch_path_late_packets_total", "late", NULL, {PATH},
	 "Packets that came later than the skew allows"},
	{"paths", "pimlatch_path_lag_seconds", "lag_us", NULL, {PATH},
	 "The mean time that the path is behind the other"},

	{"bfd", "pimlatch_bfd_up", "state", "up", {SESSION}, "The session is Up"},
	{"bfd", "pimlatch_bfd_flaps_total", "flaps", NULL, {SESSION},
	 "Times that the session left Up"},
	{"bfd", "pimlatch_bfd_detection_time_seconds", "detection_time_us", NULL, {SESSION},
	 "The silence that fails the session"},
	{"bfd", "pimlatch_bfd_gap_max_seconds", "longest_gap_us", NULL, {SESSION},
	 "The longest gap between two packets"},

	{"channels", "pimlatch_channel_packets_total", "packets", NULL, {CHANNEL},
	 "Packets that arrived"},
	{"channels", "pimlatch_channel_bytes_total", "bytes", NULL, {CHANNEL},
	 "Bytes of those IP packets"},
	{"channels", "pimlatch_channel_lost_total", "confirmed_lost", NULL, {CHANNEL},
	 "Packets, TS packets or messages that never came"},
	{"channels", "pimlatch_channel_doubled_total", "doubled", NULL, {CHANNEL},
	 "Those that came again"},
	{"channels", "pimlatch_channel_reordered_total", "reordered", NULL, {CHANNEL},
	 "Those that came after a later one"},
	{"channels", "pimlatch_channel_unexpected_total", "unexpected", NULL, {CHANNEL},
	 "Packets that are not of the configured format"},
	{"channels", "pimlatch_channel_stalled", "stalled", NULL, {CHANNEL},
	 "The channel is wanted, and does not arrive"},
	{"channels", "pimlatch_channel_stalls_total", "stalls", NULL, {CHANNEL},
	 "Times that it stalled"},
	{"channels", "pimlatch_channel_gap_max_seconds", "recent_gap_us", NULL, {CHANNEL},
	 "The longest gap between two packets in the last minute"},
	{"channels", "pimlatch_channel_viewers", "viewers", NULL, {CHANNEL},
	 "Hosts that are known to want it"},
};
/* clang-format on */

struct scrape {
	struct listing listing;
	size_t first, end; /* the metrics of the listing's topic */
	/* The format wants a metric's samples together, and rows bring one of each. */
	struct evbuffer *samples[ARRAY_SIZE(metrics)];
	struct evbuffer *text;
};

static void write_escaped(struct evbuffer *out, const char *text)
{
	for (size_t plain; text[plain = strcspn(text, "\"\\")]; text += plain + 1)
		evbuffer_add_printf(out, "%.*s\\%c", (int)plain, text, text[plain]);
	evbuffer_add(out, text, strlen(text));
}

static void write_labels(struct evbuffer *out, const struct metric *metric, const json_t *row)
{
	for (size_t i = 0; i < ARRAY_SIZE(metric->labels) && metric->labels[i]; i++) {
		evbuffer_add_printf(out, "%c%s=\"", i ? ',' : '{', metric->labels[i]);
		write_escaped(out, row_text(row, metric->labels[i]));
		evbuffer_add(out, "\"", 1);
	}
	if (metric->labels[0])
		evbuffer_add(out, "}", 1);
}

static void write_sample(struct evbuffer *out, const struct metric *metric, const json_t *row)
{
	const json_t *value = json_object_get(row, metric->field);
	bool in_microseconds = text_ends_with(metric->field, "_us");

	/* What is not measured has no sample. */
	if ((in_microseconds || text_ends_with(metric->name, "_total")) && json_is_null(value))
		return;
	evbuffer_add_printf(out, "%s", metric->name);
	write_labels(out, metric, row);
	if (metric->when)
		evbuffer_add_printf(out, " %d\n",
				    strcmp(row_text(row, metric->field), metric->when) == 0);
	else if (json_is_number(value))
		evbuffer_add_printf(out, " %.15g\n",
				    json_number_value(value) / (in_microseconds ? 1e6 : 1));
	else
		evbuffer_add_printf(out, " %d\n", json_is_true(value) || json_is_string(value));
}

static void take_row(json_t *row, void *context)
{
	struct scrape *scrape = context;

	for (size_t i = scrape->first; i < scrape->end; i++)
		write_sample(scrape->samples[i], &metrics[i], row);
	json_decref(row);
}

/* Each counter is a metric of its own. */
static void take_counter(json_t *row, void *text)
{
	char name[128];

	snprintf(name, sizeof(name), "pimlatch_%s_%s_total", row_text(row, "origin"),
		 row_text(row, "name"));
	evbuffer_add_printf(text, HEADING "%s %lld\n", name, row_text(row, "help"), name, "counter",
			    name, json_integer_value(json_object_get(row, "value")));
	json_decref(row);
}

static void begin_topic(struct scrape *scrape, const struct instance *instance)
{
	const char *topic = metrics[scrape->end].topic;

	scrape->first = scrape->end;
	while (scrape->end < ARRAY_SIZE(metrics) && strcmp(metrics[scrape->end].topic, topic) == 0)
		scrape->end++;
	listing_release(&scrape->listing);
	scrape->listing = (struct listing){.instance = instance,
					   .topic = listing_topic(topic),
					   .sink = take_row,
					   .context = scrape};
}

struct scrape *metrics_begin(const struct instance *instance)
{
	struct scrape *scrape = xcalloc(1, sizeof(*scrape));

	scrape->text = evbuffer_new();
	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++) {
		const char *name = metrics[i].name;

		scrape->samples[i] = evbuffer_new();
		evbuffer_add_printf(scrape->samples[i], HEADING, name, metrics[i].help, name,
				    text_ends_with(name, "_total") ? "counter" : "gauge");
	}
	begin_topic(scrape, instance);
	return scrape;
}

struct evbuffer *metrics_step(struct scrape *scrape)
{
	if (listing_step(&scrape->listing))
		return NULL;
	for (size_t i = scrape->first; i < scrape->end; i++)
		evbuffer_add_buffer(scrape->text, scrape->samples[i]);
	if (scrape->end < ARRAY_SIZE(metrics)) {
		begin_topic(scrape, scrape->listing.instance);
		return NULL;
	}
	listing_counters(&(struct listing){.instance = scrape->listing.instance,
					   .sink = take_counter,
					   .context = scrape->text});
	return scrape->text;
}

void metrics_free(struct scrape *scrape)
{
	listing_release(&scrape->listing);
	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++)
		evbuffer_free(scrape->samples[i]);
	evbuffer_free(scrape->text);
	free(scrape);
}
