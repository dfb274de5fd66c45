#include "tally.h"

#include <string.h>

#include "base/memory.h"

/* Days of any stream. A higher number comes from a damaged packet, which then counts as lost. */
#define HIGHEST_SEQUENCE (1ULL << 34)

void tally_init(struct tally *tally, uint32_t flows, uint64_t now)
{
	*tally = (struct tally){.flows = flows, .flow_highest = xcalloc(flows, sizeof(uint64_t))};
	tally_mark(tally, now);
}

void tally_free(struct tally *tally)
{
	free(tally->flow_highest);
	free(tally->seen);
}

/* Counting starts at the first packet that arrives from a sender. */
static void start_run(struct tally *tally, const struct stamp *first)
{
	free(tally->seen);
	tally->seen = NULL;
	tally->seen_size = 0;
	memset(tally->flow_highest, 0, tally->flows * sizeof(uint64_t));
	tally->highest = *first;
	tally->highest.sequence--;
	tally->window.base = tally->highest.sequence;
}

static bool test_and_set(struct tally *tally, uint64_t sequence)
{
	size_t byte = sequence / 8;
	uint8_t bit = 1U << sequence % 8;

	if (byte >= tally->seen_size) {
		size_t size = 2 * byte + 4096;

		tally->seen = xreallocarray(tally->seen, size, 1);
		memset(tally->seen + tally->seen_size, 0, size - tally->seen_size);
		tally->seen_size = size;
	}

	bool was_set = tally->seen[byte] & bit;

	tally->seen[byte] |= bit;
	return was_set;
}

static uint64_t elapsed(uint64_t from, uint64_t to)
{
	return from && to > from ? to - from : 0;
}

static void note_hole(struct tally *tally, const struct stamp *next, uint64_t gap)
{
	struct window *window = &tally->window;
	uint64_t packets = next->sequence - tally->highest.sequence - 1;

	window->missing += packets;
	if (!window->sent_before_loss)
		window->sent_before_loss = tally->highest.sent;
	window->sent_after_loss = next->sent;
	if (window->hole_count < HOLES_LISTED)
		window->holes[window->hole_count++] =
			(struct hole){.at = tally->last_arrival, .gap = gap, .packets = packets};
}

void tally_packet(struct tally *tally, uint32_t flow, const struct stamp *stamp, uint64_t arrival)
{
	struct window *window = &tally->window;
	uint64_t gap = elapsed(tally->last_arrival, arrival);

	if (!stamp->sequence || stamp->sequence > HIGHEST_SEQUENCE)
		return;
	if (!tally->seen || stamp->run != tally->highest.run)
		start_run(tally, stamp);
	if (test_and_set(tally, stamp->sequence)) {
		window->duplicates++;
		return;
	}
	if (stamp->sequence < tally->flow_highest[flow])
		window->reordered++;
	else
		tally->flow_highest[flow] = stamp->sequence;

	if (stamp->sequence > tally->highest.sequence + 1)
		note_hole(tally, stamp, gap);
	if (stamp->sequence > tally->highest.sequence)
		tally->highest = *stamp;
	else if (stamp->sequence > window->base)
		window->missing--;

	if (!window->received++)
		window->first_arrival = arrival;
	if (gap > window->longest_gap)
		window->longest_gap = gap;
	window->total_delay += elapsed(stamp->sent, arrival);
	tally->last_arrival = arrival;
}

void tally_overruns(struct tally *tally, uint32_t count)
{
	tally->window.overruns += count;
}

void tally_mark(struct tally *tally, uint64_t now)
{
	tally->window = (struct window){.start = now, .base = tally->highest.sequence};
}

static json_t *milliseconds(uint64_t nanoseconds)
{
	uint64_t microseconds = nanoseconds / 1000;

	return json_real((double)microseconds / 1000);
}

static json_t *report_holes(const struct window *window)
{
	json_t *holes = json_array();

	for (size_t i = 0; i < window->hole_count; i++) {
		const struct hole *hole = &window->holes[i];

		json_array_append_new(holes,
				      json_pack("{so so sI}", "at_ms",
						milliseconds(elapsed(window->start, hole->at)),
						"gap_ms", milliseconds(hole->gap), "packets",
						(json_int_t)hole->packets));
	}
	return holes;
}

static void set_count(json_t *report, const char *name, uint64_t count)
{
	json_object_set_new(report, name, json_integer((json_int_t)count));
}

static void set_time(json_t *report, const char *name, uint64_t from, uint64_t to)
{
	json_object_set_new(report, name, milliseconds(elapsed(from, to)));
}

static void report_flows(const struct tally *tally, json_t *report)
{
	uint64_t stalest = UINT64_MAX, arriving = 0;

	for (uint32_t flow = 0; flow < tally->flows; flow++) {
		arriving += tally->flow_highest[flow] > tally->window.base;
		if (tally->flow_highest[flow] < stalest)
			stalest = tally->flow_highest[flow];
	}
	set_count(report, "flows", arriving);
	set_count(report, "highest", tally->highest.sequence);
	set_count(report, "stalest", stalest);
}

json_t *tally_report(const struct tally *tally, uint64_t now)
{
	const struct window *window = &tally->window;
	uint64_t lost = window->missing > window->overruns ? window->missing - window->overruns : 0;
	json_t *report = json_object();

	set_count(report, "received", window->received);
	set_count(report, "lost", lost);
	set_count(report, "duplicates", window->duplicates);
	set_count(report, "reordered", window->reordered);
	set_count(report, "overruns", window->overruns);
	report_flows(tally, report);
	json_object_set_new(report, "gap_ms", milliseconds(window->longest_gap));
	json_object_set_new(report, "delay_ms",
			    milliseconds(window->total_delay / MAX(window->received, 1)));
	set_time(report, "loss_span_ms", lost ? window->sent_before_loss : 0,
		 window->sent_after_loss);
	set_time(report, "first_ms", window->start, window->first_arrival);
	set_time(report, "silent_ms", tally->last_arrival ? tally->last_arrival : window->start,
		 now);
	set_time(report, "elapsed_ms", window->start, now);
	json_object_set_new(report, "holes", report_holes(window));
	return report;
}
