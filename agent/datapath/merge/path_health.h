/* Judges a merged flow's paths by what the kernel has counted since the last review. */
#pragma once

#include "merge_layout.h"

#define MERGE_REVIEW_PERIOD (200 * MSEC)
/* For so long, a fault still counts against a path. */
#define PATH_FAULT_MEMORY (10 * SEC_NS)

enum path_state {
	PATH_IDLE, /* nothing has come by either */
	PATH_OK,
	PATH_NONE, /* there is no way */
	PATH_DEAD,
	PATH_LOSSY,
	PATH_LATE,
	PATH_UNMATCHED,
	PATH_UNFIT,
	PATH_STATE_COUNT,
};

static inline bool path_is_sound(enum path_state state)
{
	return state == PATH_IDLE || state == PATH_OK;
}

/* Of one of the kernel's two paths, as last reviewed. */
struct path_health {
	enum path_state state;
	uint64_t packets, only, late;
	uint64_t missed;       /* what only the other has brought */
	uint64_t missed_since; /* of those, since its own last packet */
	nsec_t judged_from;    /* what it misses before then is left from a gap */
	nsec_t last_loss, last_late;
};

struct merged_flow;

void path_health_update(struct merged_flow *flow, const struct merge *merge, uint32_t number,
			nsec_t now);
const char *path_state_name(enum path_state state);
/* In words that follow "the path". */
const char *path_state_text(enum path_state state);
