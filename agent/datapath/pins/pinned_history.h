/* Keeps a copy of the events in a pinned map, for the next agent. */
#pragma once

#include "datapath/internal.h"

void pinned_history_restore(struct datapath *datapath);
/* Copies up to `most` of those that are new. */
void pinned_history_save(struct datapath *datapath, size_t most);
