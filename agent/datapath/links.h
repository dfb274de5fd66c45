/* A link's slot: its entries in the `interfaces`, `policies` and `gates` maps. */
#pragma once

#include "datapath/internal.h"

/* Makes the entries say what the link is. Returns whether they said anything else. */
bool datapath_write_link(struct link *link);
/* Removes the entries, and the neighbour table. */
void datapath_free_slot(struct datapath *datapath, uint32_t slot);
