/* The latest things that happened, for `show events`. Each is also one log line. */
#pragma once

#include "addr.h"

#define HISTORY_SIZE 256

struct link;

struct history_entry {
	nsec_t time;
	char interface[INTERFACE_NAME_SIZE];
	enum family family;
	const char *kind; /* one word: "role", "neighbor", "bfd", "querier" and so on */
	char text[192];
};

/* Entry N is entries[N % HISTORY_SIZE]. */
struct history {
	uint64_t total;
	struct history_entry entries[HISTORY_SIZE];
};

/* For events that others can provoke: one a second, after a burst. `paid_until` starts at 0. */
bool history_has_credit(nsec_t *paid_until, nsec_t now, unsigned burst);

__attribute__((format(printf, 3, 4))) void history_add(const struct link *link, const char *kind,
						       const char *format, ...);
