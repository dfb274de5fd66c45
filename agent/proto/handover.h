/* Planned changes of role. Each call returns with the link settled. */
#pragma once

#include "proto/link.h"

enum handover {
	HANDOVER_DONE,	  /* this router does not have the role */
	HANDOVER_WAITING, /* for the successor's flows, for a bounded time: ask again */
	HANDOVER_NO_SUCCESSOR,
};

enum handover handover_progress(const struct link *link);
/* Unless forced, it changes nothing if there is no successor. */
enum handover handover_drain(struct link *link, bool force);
void handover_undrain(struct link *link);
/* Before an exit. */
enum handover handover_resign(struct link *link);
/* Starts the override. Returns NULL, or why it cannot. */
const char *handover_reelect(struct link *link);
