/* A link's slot: its entries in the `interfaces`, `policies` and `gates` maps. */
#pragma once

#include "datapath/internal.h"

/* Makes the entries say what the link is. Returns whether they said anything else. */
bool slot_write(struct link *link);
/* Removes the entries, and the neighbour table. */
void slot_free(struct datapath *datapath, uint32_t slot);
