/* Looks over the merged flows: judges their paths, tells of changes, and pairs a twin's ports. */
#pragma once

#include "datapath/merge/merges.h"

/* Gives the config's entries their memory, and starts the review if there is anything to do. */
void merge_review_start(struct merges *merges, const struct config *config);

struct path_view {
	enum path_state state;
	uint64_t packets, only, late;
	bool has_lag;
	nsec_t lag; /* behind the other */
};

/* In the order of the spec's paths. */
void merge_view(const struct datapath *datapath, const struct flow_spec *spec,
		struct path_view views[MERGE_PATHS]);
struct merge_summary {
	uint32_t flows, unprotected;
	struct flow_key example;
};

struct merge_summary merge_summarize(const struct datapath *datapath);
/* The next wanted flow whose paths are unmatched, from a cursor of 0; false at the end. */
bool merge_next_doubled(const struct datapath *datapath, uint32_t *cursor, struct flow_name *name);
const char *path_state_name(enum path_state state);
/* In words that follow "the path". */
const char *path_state_text(enum path_state state);
/* Why the kernel refuses the entry's memory, as an errno; or 0. */
int merge_memory_error(const struct datapath *datapath, const struct merge_config *entry);
