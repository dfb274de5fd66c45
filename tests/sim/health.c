#include "sim/health.h"

#include "proto/cover/cover.h"

/* Beyond the watch's own wait and three packets: the kernel reports once a second. */
#define STARVED_TIME (1500 * MSEC)
/* The kernel may have been told to keep quiet for this long by the last agent. */
#define REPORT_PAUSE (1250 * MSEC)
#define DOUBLED_TIME (2 * SEC_NS)

bool health_feed_is_ok(const struct link *link)
{
	return cover_feed(link) == FEED_OK;
}

static bool has_lasted(nsec_t *since, bool holds, nsec_t now, nsec_t time)
{
	*since = holds ? *since ?: now : 0;
	return holds && now > *since + time;
}

/* Only a neighbour's copies are evidence: any other sender may be a host. */
static unsigned neighbors_of(struct world *world, const struct node *node)
{
	unsigned neighbors = 0;

	for_each_node(other, world) {
		if (node_knows(world, node, other))
			neighbors |= node_bit(other);
	}
	return neighbors;
}

const char *health_check(struct health *health, struct world *world, const struct channel *channel)
{
	nsec_t now = vnet_now(world->net), packets = 3 * world_stream_interval(world);
	unsigned senders = channel->senders[0];

	for_each_node(node, world) {
		struct evidence *evidence = &health->evidence[node->index][channel->index];
		const struct link *link = node_link(world, node);
		bool sees_other = link && senders & neighbors_of(world, node) && !node->lan->side &&
				  node_is_connected(world, node) && !world->noisy &&
				  !world->history->hides_copies && world_wants(world, channel) &&
				  node->supplies[channel->index].knows_demand;

		sees_other &= now > node->started_at + REPORT_PAUSE;
		if (node->fed_since >= evidence->starved_since)
			evidence->starved_since = 0;
		if (has_lasted(&evidence->starved_since, sees_other && !node_can_get(node, channel),
			       now,
			       (world->history->flow_watch ?: SEC_NS) + packets + STARVED_TIME) &&
		    (election_view(link)->warm || health_feed_is_ok(link)))
			return "a router that lacks a flow says that it is healthy";
		if (has_lasted(&evidence->doubled_since, sees_other && senders & node_bit(node),
			       now, packets + DOUBLED_TIME) &&
		    health_feed_is_ok(link))
			return "a router that doubles a flow says that it is healthy";
	}
	return NULL;
}
