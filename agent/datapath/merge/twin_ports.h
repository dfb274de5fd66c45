/* Learns which port of a twin is which of the first flow's, where the config does not say. */
#pragma once

#include "datapath/merge/merges.h"

/* Returns whether the flow's settings have changed. */
bool twin_ports_pair(struct merged_flow *flow, const struct merge *merge, nsec_t now);
