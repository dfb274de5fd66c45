#include "datapath/merge/twin_ports.h"

#include <stdlib.h>

static int compare_ports(const void *a, const void *b)
{
	return be16(*(const __be16 *)a) - be16(*(const __be16 *)b);
}

static bool is_paired(const struct merge_settings *settings, __be16 port)
{
	for (size_t i = 0; i < MERGE_PORTS; i++)
		if (settings->ports[i].first == port || settings->ports[i].second == port)
			return true;
	return false;
}

/* The ports that only this path has, for longer than the other could lag. */
static size_t find_lone_ports(const struct merge *merge, uint32_t path, nsec_t now, __be16 *ports)
{
	size_t count = 0;

	for (const struct merge_port *port = merge->ports; port < merge->ports + MERGE_PORTS;
	     port++)
		if (port->paths[path].expired && !port->paths[!path].last_packet &&
		    now < port->paths[path].last_packet + PATH_FAULT_MEMORY &&
		    !is_paired(&merge->settings, port->name))
			ports[count++] = port->name;
	qsort(ports, count, sizeof(*ports), compare_ports);
	return count;
}

/* Where each side has as many ports that the other lacks, they correspond in rising order. */
bool twin_ports_pair(struct merged_flow *flow, const struct merge *merge, nsec_t now)
{
	__be16 firsts[MERGE_PORTS], seconds[MERGE_PORTS];
	size_t count = find_lone_ports(merge, 0, now, firsts), taken = 0;

	if (!count || find_lone_ports(merge, 1, now, seconds) != count)
		return false;
	for (size_t i = 0; i < MERGE_PORTS && taken < count; i++) {
		if (flow->settings.ports[i].second)
			continue;
		flow->settings.ports[i] = (struct port_pair){firsts[taken], seconds[taken]};
		taken++;
	}
	for (size_t path = 0; path < MERGE_PATHS; path++) {
		flow->health[path].last_loss = 0;
		flow->health[path].state = PATH_IDLE;
	}
	return true;
}
