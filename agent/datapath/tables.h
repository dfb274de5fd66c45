/* The `neighbors` map: the host_table_ calls of proto/host.h. */
#pragma once

#include "datapath/internal.h"

/* Adopts the table in the link's slot, or makes one. Returns 0 or an errno. */
int tables_open(struct link *link);
/* Returns whether the table or its deadline had been edited. */
bool tables_repair(struct link *link);
