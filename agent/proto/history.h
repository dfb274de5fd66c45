/* The latest things that happened, for `show events`. Each is also one log line. */
#pragma once

#include "base/address.h"
#include "history_entry.h"

struct link;
struct router;

struct history {
	uint64_t total;
	struct history_entries {
		uint64_t total;
		struct history_entry *entries; /* by number, around; NULL until the first */
	} rings[HISTORY_RING_COUNT];
	nsec_t channel_lines_paid_until;
};

/* For events that others can provoke: one a second, after a burst. `paid_until` starts at 0. */
bool history_has_credit(nsec_t *paid_until, nsec_t now, unsigned burst);

__attribute__((format(printf, 3, 4))) void history_add(const struct link *link, const char *kind,
						       const char *format, ...);

struct flow_event {
	enum history_ring ring;
	const struct link *link; /* or NULL */
	struct flow_name flow;
	const char *kind;
	uint64_t count; /* 0: none */
};

/* Very many channels may fail at once, so only some of their events are logged then. */
__attribute__((format(printf, 3, 4))) void
history_add_flow(struct router *router, const struct flow_event *event, const char *format, ...);

/* All zero is before the first event. */
struct history_cursor {
	uint64_t numbers[HISTORY_RING_COUNT];
};

/* In the order in which they happened; NULL after the last so far. */
const struct history_entry *history_next(const struct history *history,
					 struct history_cursor *cursor);
/* Where the entry is kept, of HISTORY_SIZE places. */
uint32_t history_place(const struct history_entry *entry);
/* One of an earlier agent's, in any order, before this agent has added its own. */
void history_restore(struct history *history, const struct history_entry *entry);
void history_free(struct history *history);
