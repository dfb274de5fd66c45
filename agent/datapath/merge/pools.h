/* The memory of each entry of `merge`. An entry keeps its pool through a reload and an upgrade. */
#pragma once

#include "config/merge.h"

struct datapath;

/* Adopts an earlier agent's. Calls `ready` each time that the kernel has got another. */
struct merge_pools *merge_pools_open(struct datapath *datapath, void (*ready)(struct datapath *));
/* Call once the work queue is flushed. */
void merge_pools_close(struct merge_pools *pools);
/* Gives each entry a pool, in the background. */
void merge_pools_configure(struct merge_pools *pools, const struct config *config);
/* Frees those that neither an entry nor a flow needs, and tries the refused ones again. */
void merge_pools_review(struct merge_pools *pools, const bool in_use[MERGE_POOLS]);
bool merge_pools_exist(const struct merge_pools *pools);

/* Entries with the same one can share a pool. Never 0. */
uint64_t merge_identity(const struct merge_config *entry);
/* NO_POOL while the kernel has none. */
uint16_t merge_pools_find(const struct merge_pools *pools, uint64_t identity);
/* Why the kernel refuses the entry's pool, as an errno; or 0. */
int merge_pools_error(const struct merge_pools *pools, const struct merge_config *entry);
