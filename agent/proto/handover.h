/* Planned changes of role. Each call returns with the link settled. */
#pragma once

#include "proto/link.h"

enum handover {
	HANDOVER_DONE,	  /* this router does not have the role */
	HANDOVER_WAITING, /* for the successor's flows, for a bounded time: ask again */
	HANDOVER_NO_SUCCESSOR,
};

struct handover_cost {
	char text[480]; /* empty if there is none */
};

/* Names the flows that the best other router says it lacks, and so would go black with this one. */
struct handover_cost handover_cost(const struct link *link);
/* Whether to step down would cost flows, and no wait for a newcomer is likely to mend that. */
bool handover_is_costly(const struct link *link);

enum handover handover_progress(const struct link *link);
/* Unless forced, it changes nothing if there is no successor or that would cost flows. */
enum handover handover_drain(struct link *link, bool force);
void handover_undrain(struct link *link);
/* Before an exit. It also waits a while for flows that the successor lacks. */
enum handover handover_resign(struct link *link);
/* Starts the override. Returns NULL, or why it cannot. */
const char *handover_reelect(struct link *link);
