#include "proto/history.h"

#include <string.h>

#include "base/memory.h"
#include "proto/link.h"

#define CHANNEL_LINES_BURST 200
#define CHANNEL_LINE_SPACING (100 * MSEC)

bool history_has_credit(nsec_t *paid_until, nsec_t now, unsigned burst)
{
	return timer_take_credit(paid_until, now, SEC_NS, burst);
}

static size_t ring_size(enum history_ring ring)
{
	return ring == HISTORY_LINKS ? HISTORY_LINKS_SIZE : HISTORY_FLOWS_SIZE;
}

uint32_t history_place(const struct history_entry *entry)
{
	uint32_t place = entry->number % ring_size(entry->ring);

	for (enum history_ring ring = 0; ring < entry->ring; ring++)
		place += ring_size(ring);
	return place;
}

static struct history_entry *store(struct history *history, const struct history_entry *entry)
{
	struct history_entries *ring = &history->rings[entry->ring];
	size_t size = ring_size(entry->ring);

	if (!ring->entries)
		ring->entries = xcalloc(size, sizeof(*entry));
	history->total = MAX(history->total, entry->sequence);
	ring->total = MAX(ring->total, entry->number + 1);
	return memcpy(&ring->entries[entry->number % size], entry, sizeof(*entry));
}

static struct history_entry *begin_entry(struct router *router, const struct flow_event *event)
{
	struct history *history = &router->history;
	struct history_entry entry = {
		.sequence = history->total + 1,
		.number = history->rings[event->ring].total,
		.time = router->clock->now,
		.count = event->count,
		.flow = {event->flow.source, event->flow.group},
		.ring = event->ring,
	};

	if (event->link) {
		memcpy(entry.interface, event->link->name, sizeof(entry.interface));
		entry.family = event->link->family;
	}
	snprintf(entry.kind, sizeof(entry.kind), "%s", event->kind);
	return store(history, &entry);
}

void history_add(const struct link *link, const char *kind, const char *format, ...)
{
	struct history_entry *entry =
		begin_entry(link->router, &(struct flow_event){.link = link, .kind = kind});

	text_format(entry->text, format);
	log_info("%s: %s", link->label, entry->text);
}

void history_add_flow(struct router *router, const struct flow_event *event, const char *format,
		      ...)
{
	struct history_entry *entry = begin_entry(router, event);

	text_format(entry->text, format);
	if (event->ring == HISTORY_CHANNELS &&
	    !timer_take_credit(&router->history.channel_lines_paid_until, entry->time,
			       CHANNEL_LINE_SPACING, CHANNEL_LINES_BURST))
		router_count(router, CHANNEL_EVENT_UNLOGGED);
	else
		log_info("%s%s%s", event->link ? event->link->label : "", event->link ? ": " : "",
			 entry->text);
}

/* Moves past what has been displaced, or was not restored. */
static const struct history_entry *peek(const struct history *history, enum history_ring ring,
					uint64_t *number)
{
	const struct history_entries *kept = &history->rings[ring];
	size_t size = ring_size(ring);

	for (*number = MAX(*number, kept->total - MIN(kept->total, size)); *number < kept->total;
	     ++*number) {
		const struct history_entry *entry = &kept->entries[*number % size];

		if (entry->sequence && entry->number == *number)
			return entry;
	}
	return NULL;
}

const struct history_entry *history_next(const struct history *history,
					 struct history_cursor *cursor)
{
	const struct history_entry *first = NULL;

	for (enum history_ring ring = 0; ring < HISTORY_RING_COUNT; ring++) {
		const struct history_entry *entry = peek(history, ring, &cursor->numbers[ring]);

		if (entry && (!first || entry->sequence < first->sequence))
			first = entry;
	}
	if (first)
		cursor->numbers[first->ring]++;
	return first;
}

void history_restore(struct history *history, const struct history_entry *entry)
{
	if (entry->ring >= HISTORY_RING_COUNT || entry->family >= FAMILY_COUNT)
		return;

	struct history_entry *kept = store(history, entry);

	kept->interface[sizeof(kept->interface) - 1] = '\0';
	kept->kind[sizeof(kept->kind) - 1] = '\0';
	kept->text[sizeof(kept->text) - 1] = '\0';
}

void history_free(struct history *history)
{
	for (enum history_ring ring = 0; ring < HISTORY_RING_COUNT; ring++)
		free(history->rings[ring].entries);
}
