#include "datapath/monitor/monitors.h"

#include <string.h>

#include "base/memory.h"
#include "datapath/flows/cache.h"
#include "datapath/paged_array.h"

/* A page is added while this many are still free, so that the kernel has it in time. */
#define SPARE_MONITORS (MONITOR_PAGE_SIZE / 2)
#define REVIEW_SLICE 1024
#define REVIEW_PAUSE (100 * USEC)
#define RETRY_DELAY (5 * SEC_NS)

struct monitors {
	struct datapath *datapath;
	monitor_fn *ending;
	struct paged_array array;
	/* A queue, since a packet may still be writing to the last that was freed. */
	uint16_t free_numbers[MONITORS_MAX + 1];
	uint16_t first_free, free_count;
	uint32_t used_count;
	struct timer review;
	uint32_t review_cursor; /* a line */
	bool has_refused;	/* since the last review began */
	struct throttle throttle;
};

static struct monitor *monitor_at(const struct monitors *monitors, uint32_t number)
{
	return paged_array_at(&monitors->array, number);
}

static void queue_free(struct monitors *monitors, uint32_t number)
{
	monitor_at(monitors, number)->key = (struct flow_key){0};
	monitors->free_numbers[(uint16_t)(monitors->first_free + monitors->free_count++)] = number;
}

struct monitor *monitors_of(const struct monitors *monitors, const struct cached_flow *line)
{
	if (!line || !line->monitor || line->monitor >= paged_array_length(&monitors->array))
		return NULL;

	struct monitor *monitor = monitor_at(monitors, line->monitor);

	return cache_has_key(line, &monitor->key) ? monitor : NULL;
}

struct monitors *monitors_open(struct datapath *datapath, monitor_fn *ending)
{
	struct monitors *monitors = xcalloc(1, sizeof(*monitors));
	struct cached_flow *line;

	monitors->datapath = datapath;
	monitors->ending = ending;
	monitors->array =
		(struct paged_array){datapath, datapath->bpf->maps.monitors, "monitors-",
				     sizeof(struct monitor), .page_items = MONITOR_PAGE_SIZE};
	paged_array_adopt(&monitors->array);
	for (uint32_t number = 1; (line = cache_line(datapath->cache, number)); number++) {
		if (line->monitor && !monitors_of(monitors, line))
			line->monitor = 0;
	}
	for (uint32_t number = 1; number < paged_array_length(&monitors->array); number++) {
		line = cache_find(datapath->cache, &monitor_at(monitors, number)->key);
		if (line && line->monitor == number)
			monitors->used_count++;
		else
			queue_free(monitors, number);
	}
	return monitors;
}

void monitors_close(struct monitors *monitors)
{
	if (!monitors)
		return;
	timer_stop(&monitors->datapath->loop->clock, &monitors->review);
	paged_array_close(&monitors->array);
	free(monitors);
}

/* Returns 0 or an errno. */
static int reserve(struct monitors *monitors)
{
	uint32_t first = paged_array_length(&monitors->array);

	if (monitors->free_count >= SPARE_MONITORS ||
	    first > monitors->datapath->router->config->limits.channels)
		return 0;

	int error = paged_array_extend(&monitors->array);

	for (uint32_t number = MAX(first, 1); number < paged_array_length(&monitors->array);)
		queue_free(monitors, number++);
	return error;
}

static void review_slice(struct timer *timer);

static void retry_refused(struct monitors *monitors)
{
	if (monitors->has_refused && !timer_running(&monitors->review))
		timer_start(&monitors->datapath->loop->clock, &monitors->review, RETRY_DELAY,
			    review_slice);
}

void monitors_release(struct monitors *monitors, struct cached_flow *line)
{
	struct monitor *monitor = monitors_of(monitors, line);

	if (!monitor)
		return;
	if (monitors->ending)
		monitors->ending(monitors->datapath, monitor);
	queue_free(monitors, line->monitor);
	line->monitor = 0;
	monitors->used_count--;
	retry_refused(monitors);
}

/* NULL if there is room for one more; else why not. */
static const char *make_room(struct monitors *monitors)
{
	if (monitors->used_count >= monitors->datapath->router->config->limits.channels)
		return "limits.channels is reached";

	int error = reserve(monitors);

	return monitors->free_count ? NULL : strerror(error);
}

static enum monitor_format format_of(const struct monitor_config *entry)
{
	return entry->as.word == PAYLOAD_NUMBERED ? MONITOR_FEED : entry->as.word;
}

static struct sequence_field field_of(const struct monitor_config *entry)
{
	return format_of(entry) == MONITOR_RTP ? RTP_SEQUENCE : entry->as.field;
}

static void assign(struct monitors *monitors, struct cached_flow *line,
		   const struct monitor_config *entry)
{
	struct router *router = monitors->datapath->router;
	const char *obstacle = make_room(monitors);

	if (obstacle) {
		monitors->has_refused = true;
		router_count(router, CHANNEL_NOT_MONITORED);
		log_throttled(&monitors->throttle, router->clock->now,
			      "cannot monitor (%s, %s): %s", addr_text(&line->key.source),
			      addr_text(&line->key.group), obstacle);
		return;
	}

	uint16_t number = monitors->free_numbers[monitors->first_free++];

	monitors->free_count--;
	monitors->used_count++;
	*monitor_at(monitors, number) = (struct monitor){
		.format = format_of(entry),
		.field = field_of(entry),
		.stall_after = TICKS(entry->stall_after),
		.key = line->key,
		.notes = {.sampled_at = router->clock->now, .wanted_since = router->clock->now},
	};
	__atomic_store_n(&line->monitor, number, __ATOMIC_RELEASE);
}

static bool measures_as(const struct monitor *monitor, const struct monitor_config *entry)
{
	struct sequence_field field = field_of(entry);

	return monitor->format == format_of(entry) &&
	       !memcmp(&monitor->field, &field, sizeof(field));
}

void monitors_follow(struct monitors *monitors, struct cached_flow *line)
{
	if (!line)
		return;

	const struct config *config = monitors->datapath->router->config;
	const struct monitor_config *entry = config_find_monitor(config, &line->key.group);
	struct monitor *monitor = monitors_of(monitors, line);

	if (monitor && entry && measures_as(monitor, entry) &&
	    monitors->used_count <= config->limits.channels) {
		monitor->stall_after = TICKS(entry->stall_after);
		return;
	}
	monitors_release(monitors, line);
	if (entry)
		assign(monitors, line, entry);
}

static void review_slice(struct timer *timer)
{
	struct monitors *monitors = container_of(timer, struct monitors, review);
	struct datapath *datapath = monitors->datapath;

	if (!monitors->review_cursor) {
		monitors->has_refused = false;
		if (datapath->router->config->monitor_count)
			reserve(monitors);
		else if (!monitors->used_count)
			return;
	}
	/* It runs from here on, so that a release within the slice starts no other review. */
	timer_start(&datapath->loop->clock, timer, REVIEW_PAUSE, review_slice);
	for (int i = 0; i < REVIEW_SLICE; i++) {
		struct cached_flow *line = cache_line(datapath->cache, ++monitors->review_cursor);

		if (!line) {
			monitors->review_cursor = 0;
			timer_stop(&datapath->loop->clock, timer);
			if (monitors->used_count < datapath->router->config->limits.channels)
				retry_refused(monitors);
			return;
		}
		if (!addr_is_none(&line->key.group))
			monitors_follow(monitors, line);
	}
}

void monitors_review(struct monitors *monitors)
{
	monitors->review_cursor = 0;
	timer_start(&monitors->datapath->loop->clock, &monitors->review, 0, review_slice);
}

void monitors_audit(struct monitors *monitors)
{
	paged_array_audit(&monitors->array);
}

struct monitor *monitors_next(const struct monitors *monitors, uint32_t *cursor)
{
	while (monitors->used_count && ++*cursor < paged_array_length(&monitors->array)) {
		struct monitor *monitor = monitor_at(monitors, *cursor);

		if (!addr_is_none(&monitor->key.group))
			return monitor;
	}
	return NULL;
}

void monitor_start_afresh(struct monitor *monitor, nsec_t now)
{
	for (size_t i = 0; i < MONITOR_PORTS; i++)
		monitor->ports[i] = 0;
	monitor->last_packet = 0;
	monitor->notes.wanted_since = now;
}
