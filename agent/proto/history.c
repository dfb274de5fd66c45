#include "proto/history.h"

#include <string.h>

#include "proto/link.h"

bool history_has_credit(nsec_t *paid_until, nsec_t now, unsigned burst)
{
	return timer_take_credit(paid_until, now, SEC_NS, burst);
}

void history_add(const struct link *link, const char *kind, const char *format, ...)
{
	struct history *history = &link->router->history;
	struct history_entry *entry = &history->entries[history->total++ % HISTORY_SIZE];

	entry->time = link_now(link);
	memcpy(entry->interface, link->name, sizeof(entry->interface));
	entry->family = link->family;
	entry->kind = kind;
	text_format(entry->text, format);
	log_info("%s: %s", link->label, entry->text);
}
