#include "datapath/monitor/channels.h"

#include <string.h>

#include "base/memory.h"
#include "config/text.h"
#include "datapath/flows/cache.h"
#include "datapath/merge/view.h"
#include "datapath/monitor/monitors.h"
#include "proto/tree/output.h"

#define SLICE_CHANNELS 128
#define GAP_PERIOD (60 * SEC_NS / MONITOR_GAP_PERIODS)

enum channel_phase {
	PHASE_IDLE,
	PHASE_SILENT,
	PHASE_FLOWING,
	PHASE_STALLED,
};

struct channels {
	struct datapath *datapath;
	struct timer timer;
	uint32_t cursor;
	nsec_t round_began;
	/* By slot: those of the last whole round, and of this one. NULL while there is none. */
	struct channel_troubles *troubles, *found;
};

/* One look at a channel. */
struct channel_look {
	struct router *router;
	struct monitor *monitor;
	struct monitor_notes *notes;
	struct monitor_counts counts;
	const struct monitor_config *entry; /* NULL if a reload has just removed it */
	struct flow_name name;
	struct flow_view flow; /* all zero once it has gone */
	nsec_t now;
};

static struct flow_name name_of(const struct monitor *monitor)
{
	return (struct flow_name){monitor->key.source, monitor->key.group};
}

static const char *unit_of(const struct monitor *monitor)
{
	if (monitor->format == MONITOR_RATE)
		return NULL;
	if (monitor->format == MONITOR_MPEG_TS)
		return "TS packets";
	return monitor->field.count_width ? "messages" : "packets";
}

static const char *format_name(const struct monitor_config *entry)
{
	if (entry->as.word != PAYLOAD_NUMBERED)
		return config_monitor_words[entry->as.word];
	return entry->as.feed_name ?: "custom";
}

/* Never negative, though counts may be read in the middle of a packet. */
static uint64_t excess(uint64_t count, uint64_t other)
{
	return count - MIN(count, other);
}

/* What was missed a moment ago is lost at once, unless this channel is known to reorder. */
static enum channel_state state_of(const struct monitor *monitor, nsec_t now)
{
	const struct monitor_notes *notes = &monitor->notes;
	const struct monitor_counts *counts = &monitor->counts;
	bool reorders = notes->is_reordering || counts->reordered > notes->sampled.reordered;

	if (notes->phase == PHASE_STALLED || notes->phase == PHASE_SILENT)
		return notes->phase == PHASE_STALLED ? CHANNEL_STALLED : CHANNEL_SILENT;
	if (notes->phase == PHASE_IDLE && counts->packets == notes->sampled.packets)
		return CHANNEL_IDLE;
	if (notes->has_wrong_payload)
		return CHANNEL_WRONG_PAYLOAD;
	if (now < notes->lossy_until ||
	    (!reorders && excess(counts->missed, counts->reordered) > notes->confirmed_lost))
		return CHANNEL_LOSSY;
	if (now < notes->doubled_until || counts->doubled > notes->sampled.doubled)
		return CHANNEL_DOUBLED;
	return CHANNEL_OK;
}

static struct channel_look begin_look(struct datapath *datapath, struct monitor *monitor)
{
	struct router *router = datapath->router;
	struct channel_look look = {
		.router = router,
		.monitor = monitor,
		.notes = &monitor->notes,
		.counts = monitor->counts,
		.entry = config_find_monitor(router->config, &monitor->key.group),
		.name = name_of(monitor),
		.now = loop_now(),
	};

	tree_find_flow(router, &look.name.source, &look.name.group, &look.flow);
	return look;
}

__attribute__((format(printf, 4, 5))) static void
tell(const struct channel_look *look, const char *kind, uint64_t count, const char *format, ...)
{
	const char *name = look->entry ? look->entry->name : NULL;
	uint32_t viewers = tree_viewers(&look->flow.spec);
	char text[LOG_LINE_MAX], audience[32] = "";

	text_format(text, format);
	if (viewers)
		snprintf(audience, sizeof(audience), "; %u viewer%s", viewers,
			 viewers == 1 ? "" : "s");
	history_add_flow(look->router,
			 &(struct flow_event){HISTORY_CHANNELS, look->flow.spec.input.link,
					      look->name, kind, count},
			 "%s%s(%s, %s) %s%s", name ?: "", name ? " " : "",
			 addr_text(&look->name.source), addr_text(&look->name.group), text,
			 audience);
}

static bool is_wanted(const struct channel_look *look)
{
	return look->flow.spec.output_count && strcmp(look->flow.state, "not-joined") != 0;
}

static nsec_t take_gap(const struct channel_look *look)
{
	struct monitor_notes *notes = look->notes;
	nsec_t gap = __atomic_exchange_n(&look->monitor->longest_gap, 0, __ATOMIC_RELAXED);
	uint64_t period = look->now / GAP_PERIOD;
	uint64_t begun = MIN(period - notes->sampled_at / GAP_PERIOD, MONITOR_GAP_PERIODS);
	nsec_t *recent = &notes->recent_gaps[period % MONITOR_GAP_PERIODS];

	while (begun--)
		notes->recent_gaps[(period - begun) % MONITOR_GAP_PERIODS] = 0;
	*recent = later(*recent, gap);
	notes->longest_gap = later(notes->longest_gap, gap);
	return gap;
}

static void note_stall(const struct channel_look *look, enum channel_phase phase, nsec_t silence)
{
	look->notes->phase = phase;
	look->notes->stalls++;
	tell(look, "stall", 0,
	     phase == PHASE_STALLED
		     ? "has stalled: no packet for %s"
		     : "does not arrive: no packet in the %s that it has been wanted",
	     duration_text(silence / MSEC * MSEC));
}

/* A stall may have begun and ended between two looks, or while no agent ran. */
static void note_packets(const struct channel_look *look, nsec_t gap)
{
	struct monitor_notes *notes = look->notes;

	if (notes->phase == PHASE_FLOWING && gap >= look->entry->stall_after)
		note_stall(look, PHASE_STALLED, gap);
	if (notes->phase == PHASE_STALLED && gap)
		tell(look, "resume", 0, "has resumed after %s", duration_text(gap / MSEC * MSEC));
	else if (notes->phase != PHASE_FLOWING)
		tell(look, "start", 0, "has started");
	notes->phase = PHASE_FLOWING;
}

static void review_arrival(const struct channel_look *look)
{
	struct monitor_notes *notes = look->notes;
	nsec_t gap = take_gap(look), last = look->monitor->last_packet;

	if (look->counts.packets > notes->sampled.packets)
		note_packets(look, gap);
	if (!is_wanted(look))
		notes->wanted_since = look->now;
	if (look->now < last + look->entry->stall_after)
		return;

	nsec_t silence = look->now - later(last, notes->wanted_since);

	if (!is_wanted(look)) {
		notes->phase = PHASE_IDLE;
		monitor_start_afresh(look->monitor, look->now);
	} else if (silence >= look->entry->stall_after && notes->phase == PHASE_FLOWING) {
		note_stall(look, PHASE_STALLED, silence);
	} else if (silence >= look->entry->stall_after && notes->phase == PHASE_IDLE) {
		note_stall(look, PHASE_SILENT, silence);
	}
}

/* A stream's error correction and reports are not of its format, but they are the lesser part. */
static void review_payload(const struct channel_look *look)
{
	struct monitor_notes *notes = look->notes;
	uint64_t packets = look->counts.packets - notes->sampled.packets;
	uint64_t unexpected = look->counts.unexpected - notes->sampled.unexpected;
	bool is_wrong = 2 * unexpected > packets;

	if (!packets || is_wrong == notes->has_wrong_payload)
		return;
	notes->has_wrong_payload = is_wrong;
	tell(look, "payload", unexpected, "is %s %s", is_wrong ? "not" : "now",
	     look->entry->as.feed_name || look->entry->as.word != PAYLOAD_NUMBERED
		     ? format_name(look->entry)
		     : "numbered as the config says");
}

static void tell_counts(const struct channel_look *look)
{
	struct monitor_notes *notes = look->notes;
	uint64_t lost = notes->confirmed_lost - notes->told_lost;
	uint64_t doubled = look->counts.doubled - notes->told_doubled;
	uint64_t restarts = excess(look->counts.restarts, notes->told_restarts);

	if (lost)
		tell(look, "loss", lost, "has lost %ju of its %s", (uintmax_t)lost,
		     unit_of(look->monitor));
	if (doubled)
		tell(look, "duplicates", doubled, "has had %ju of its %s twice", (uintmax_t)doubled,
		     unit_of(look->monitor));
	if (restarts)
		tell(look, "restart", restarts, "was restarted by its sender");
	if (lost || doubled || restarts)
		notes->quiet_until = look->now + CHANNEL_TROUBLE_TIME;
	notes->told_lost += lost;
	notes->told_doubled += doubled;
	notes->told_restarts = look->counts.restarts;
}

static void review_counts(const struct channel_look *look)
{
	struct monitor_notes *notes = look->notes;
	uint64_t confirmed = excess(notes->sampled.missed, look->counts.reordered);

	if (confirmed > notes->confirmed_lost) {
		notes->confirmed_lost = confirmed;
		notes->lossy_until = look->now + CHANNEL_TROUBLE_TIME;
	}
	if (look->counts.doubled > notes->sampled.doubled)
		notes->doubled_until = look->now + CHANNEL_TROUBLE_TIME;
	notes->is_reordering = look->counts.reordered > notes->sampled.reordered;
	if (look->now >= notes->quiet_until)
		tell_counts(look);
}

/* Rounded. */
static uint64_t per_second(uint64_t amount, nsec_t span)
{
	return ((uint64_t)(2.0 * (double)amount * SEC_NS / (double)later(span, MSEC)) + 1) / 2;
}

static void keep_sample(const struct channel_look *look)
{
	struct monitor_notes *notes = look->notes;
	nsec_t span = look->now - notes->sampled_at;

	notes->bits_per_second = per_second(8 * (look->counts.bytes - notes->sampled.bytes), span);
	notes->packets_per_second = per_second(look->counts.packets - notes->sampled.packets, span);
	look->monitor->peak_rate = MAX(look->monitor->peak_rate, notes->packets_per_second);
	notes->sampled = look->counts;
	notes->sampled_at = look->now;
}

static bool is_damaged(enum channel_state state)
{
	return state == CHANNEL_DOUBLED || state == CHANNEL_LOSSY;
}

static struct channel_trouble *trouble_for(struct channel_troubles *troubles,
					   enum channel_state state)
{
	if (state == CHANNEL_WRONG_PAYLOAD)
		return &troubles->unmeasured;
	return is_damaged(state) ? &troubles->damaged : &troubles->stalled;
}

static void note_trouble(struct channels *channels, const struct flow_spec *flow,
			 enum channel_state state)
{
	if (!channels->found)
		channels->found = xcalloc(channels->datapath->slot_count, sizeof(*channels->found));
	for (size_t i = 0; i < flow->output_count; i++) {
		struct channel_trouble *trouble =
			trouble_for(&channels->found[link_slot(flow->outputs[i].link)], state);

		trouble->count++;
		if (state > trouble->state)
			*trouble = (struct channel_trouble){
				trouble->count, state, {flow->source, flow->group}};
	}
}

static void review_channel(struct channels *channels, struct monitor *monitor)
{
	const struct channel_look look = begin_look(channels->datapath, monitor);

	if (!look.entry)
		return;
	if (tree_has_sources(look.router, &look.name)) {
		look.notes->phase = PHASE_IDLE;
		monitor_start_afresh(monitor, look.now);
	} else {
		review_arrival(&look);
		review_payload(&look);
		review_counts(&look);
	}
	keep_sample(&look);

	enum channel_state state = state_of(monitor, look.now);

	if (state > CHANNEL_OK && is_wanted(&look))
		note_trouble(channels, &look.flow.spec, state);
}

/* It takes no monitor to know that a merged flow is doubled. One that has told is not repeated. */
static void note_doubled_merges(struct channels *channels)
{
	struct datapath *datapath = channels->datapath;
	struct channel_view channel;
	struct flow_name name;
	struct flow_view flow;

	for (uint32_t cursor = 0; merge_next_doubled(datapath, &cursor, &name);)
		if (!(channels_find(datapath, &name, &channel) && is_damaged(channel.state)) &&
		    tree_find_flow(datapath->router, &name.source, &name.group, &flow))
			note_trouble(channels, &flow.spec, CHANNEL_DOUBLED);
}

static void review_slice(struct timer *timer)
{
	struct channels *channels = container_of(timer, struct channels, timer);
	struct clock *clock = &channels->datapath->loop->clock;

	if (!channels->cursor)
		channels->round_began = clock->now;
	for (int i = 0; i < SLICE_CHANNELS; i++) {
		struct monitor *monitor =
			monitors_next(channels->datapath->monitors, &channels->cursor);

		if (!monitor) {
			note_doubled_merges(channels);
			free(channels->troubles);
			channels->troubles = channels->found;
			channels->found = NULL;
			channels->cursor = 0;
			timer_start_at(clock, timer, channels->round_began + SEC_NS, review_slice);
			return;
		}
		review_channel(channels, monitor);
	}
	timer_start(clock, timer, SLICE_PAUSE, review_slice);
}

struct channels *channels_open(struct datapath *datapath)
{
	struct channels *channels = xcalloc(1, sizeof(*channels));

	channels->datapath = datapath;
	timer_start(&datapath->loop->clock, &channels->timer, 0, review_slice);
	return channels;
}

void channels_close(struct channels *channels)
{
	if (!channels)
		return;
	timer_stop(&channels->datapath->loop->clock, &channels->timer);
	free(channels->troubles);
	free(channels->found);
	free(channels);
}

/* The tree may be in the middle of a change, and is not asked. */
void channels_end(struct datapath *datapath, struct monitor *monitor)
{
	struct monitor_notes *notes = &monitor->notes;

	if (addr_is_none(&monitor->key.source))
		return;
	notes->confirmed_lost = MAX(notes->confirmed_lost,
				    excess(monitor->counts.missed, monitor->counts.reordered));
	tell_counts(&(struct channel_look){
		.router = datapath->router,
		.monitor = monitor,
		.notes = notes,
		.counts = monitor->counts,
		.entry = config_find_monitor(datapath->router->config, &monitor->key.group),
		.name = name_of(monitor),
	});
}

static bool make_view(const struct datapath *datapath, const struct monitor *monitor,
		      struct channel_view *view)
{
	const struct monitor_config *entry =
		monitor ? config_find_monitor(datapath->router->config, &monitor->key.group) : NULL;

	if (!entry || tree_has_sources(datapath->router, &(struct flow_name){monitor->key.source,
									     monitor->key.group}))
		return false;

	const struct monitor_notes *notes = &monitor->notes;
	const struct monitor_counts counts = monitor->counts;

	*view = (struct channel_view){
		.flow = name_of(monitor),
		.name = entry->name,
		.format = format_name(entry),
		.unit = unit_of(monitor),
		.state = state_of(monitor, datapath->loop->clock.now),
		.lost = excess(counts.missed, counts.reordered),
		.doubled = counts.doubled,
		.reordered = counts.reordered,
		.confirmed_lost = notes->confirmed_lost,
		.unexpected = counts.unexpected,
		.unmeasured = counts.unmeasured,
		.restarts = counts.restarts,
		.stalls = notes->stalls,
		.packets = counts.packets,
		.bytes = counts.bytes,
		.rates = {notes->bits_per_second, notes->packets_per_second},
		.recent_gap = monitor->longest_gap,
	};
	if (!counts.packets) /* the twin of a merged flow is measured only as part of that */
		view->rates = rates_of(datapath, &view->flow);
	for (size_t i = 0; i < MONITOR_GAP_PERIODS; i++)
		view->recent_gap = later(view->recent_gap, notes->recent_gaps[i]);
	view->longest_gap = later(notes->longest_gap, view->recent_gap);
	return true;
}

bool channels_find(const struct datapath *datapath, const struct flow_name *name,
		   struct channel_view *view)
{
	const struct cached_flow *line =
		cache_find(datapath->cache, &(struct flow_key){name->source, name->group});

	return make_view(datapath, monitors_of(datapath->monitors, line), view);
}

bool channels_next(const struct datapath *datapath, uint32_t *cursor, struct channel_view *view)
{
	for (const struct monitor *monitor; (monitor = monitors_next(datapath->monitors, cursor));)
		if (make_view(datapath, monitor, view))
			return true;
	return false;
}

struct channel_troubles channels_troubles(const struct link *link)
{
	const struct channels *channels = link->running ? link_datapath(link)->channels : NULL;

	return channels && channels->troubles ? channels->troubles[link_slot(link)]
					      : (struct channel_troubles){0};
}
