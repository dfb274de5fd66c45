/* The merged flows in the kernel, and what the agent knows of their paths. */
#pragma once

#include "base/store.h"
#include "config/merge.h"
#include "datapath/merge/path_health.h"
#include "flow_cache.h"
#include "proto/host.h"

struct datapath;
struct pimlatch_bpf;

struct merged_flow {
	struct flow_key key;
	struct merge_settings settings;
	uint64_t identity;		   /* of the pool that it is to have */
	uint16_t last_inputs[MERGE_PATHS]; /* slots that the paths have had, or NO_LINK */
	bool has_given_ports;		   /* by the config, so none are learned */
	bool is_wanted;			   /* it has outputs */
	bool is_adopted;		   /* and not yet reviewed */
	nsec_t ends;			   /* it is no longer merged, and lingers; or 0 */
	struct path_health health[MERGE_PATHS];
	uint32_t uncached_reviews; /* in a row, in which it or its twin had no line */
	uint64_t unmatched;
	nsec_t last_unmatched;
};

struct merges {
	struct datapath *datapath;
	struct merge_pools *pools;
	struct store flows, twins;
	struct throttle throttle;

	/* These belong to review.c. */
	struct timer review;
	uint32_t cursor;
};

/* Before the load: sizes the maps. */
void merges_configure(struct pimlatch_bpf *bpf);
/* Adopts an earlier agent's. */
struct merges *merges_open(struct datapath *datapath);
/* Call once the work queue is flushed. */
void merges_close(struct merges *merges);

/* Follows a flow that is being installed, whether or not it is merged. */
void merges_set(struct merges *merges, const struct flow_spec *spec);
void merges_delete(struct merges *merges, const struct flow_key *key);
/* For the flow's line in the cache, which is what leads its packets to the merge. */
enum merge_role merges_role(const struct merges *merges, const struct flow_key *key);
/* Call once a flow has its line. */
void merges_mark_twin(const struct merges *merges, const struct flow_key *first);

/* Hands the flow's settings to the kernel, and makes its entries there if they are missing. */
void merges_write(struct merges *merges, const struct merged_flow *flow);
bool merges_read(const struct merges *merges, const struct flow_key *key,
		 struct merge_entry *entry);
