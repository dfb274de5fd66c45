/* Every flow's rates, from a look at its line in the cache once a second. */
#pragma once

#include "datapath/datapath.h"

#define RATE_GRAPH_COLUMNS 12
#define RATE_GRAPH_STEP (5 * SEC_NS)

struct flow_rates {
	uint64_t bits_per_second, packets_per_second;
};

struct rates *rates_open(struct datapath *datapath);
void rates_close(struct rates *rates);
/* The line's flow has gone. */
void rates_forget(struct rates *rates, uint32_t line);

/* Over the last second. They are 0 for the first second or two of a flow, or of an agent. */
struct flow_rates rates_of(const struct datapath *datapath, const struct flow_name *name);
/* The bit rate of the slowest second in each step, to about 5%, and the oldest first. */
void rates_graph(const struct datapath *datapath, const struct flow_name *name,
		 uint64_t graph[RATE_GRAPH_COLUMNS]);
