/* Looks over the merged flows: repairs their entries, and tells what changes on their paths. */
#pragma once

#include "datapath/merge/merges.h"

/* Gives the config's entries their memory, and starts the review if there is anything to do. */
void merge_review_start(struct merges *merges, const struct config *config);
