/* What can be said of one router. */
#include "balance.h"
#include "sim/world.h"

struct link *node_link(const struct world *world, const struct node *node)
{
	if (!node->router || node->router->frozen)
		return NULL;
	return vnet_link(node->lan, world->history->family);
}

const struct addr *node_address(const struct world *world, const struct node *node)
{
	return &node->lan->status[world->history->family].address;
}

bool node_is_alive(const struct world *world, const struct node *node)
{
	return node->ordinary ? node->ordinary->running : node_link(world, node) != NULL;
}

bool node_is_powered(const struct world *world, const struct node *node)
{
	return node->ordinary ? node->ordinary->running
			      : vnet_gate(node->lan, world->history->family) != NULL;
}

const struct neighbor_entry *node_entry(const struct world *world, const struct node *node,
					const struct node *other)
{
	const struct neighbor_table *table = vnet_table(node->lan, world->history->family);

	for (unsigned i = 0; table && i < table->count; i++) {
		if (addr_equal(&table->slots[i].hello.rank.address, node_address(world, other)))
			return &table->slots[i];
	}
	return NULL;
}

bool node_knows(const struct world *world, const struct node *node, const struct node *other)
{
	if (node->ordinary)
		return ordinary_find(node->ordinary, node_address(world, other)) != NULL;

	const struct neighbor_entry *entry = node_entry(world, node, other);

	return entry && entry_expires(entry) > vnet_now(world->net);
}

bool node_runs_options(const struct node *node)
{
	return node->router ? node->cast.election == ELECTION_OPTIONS
			    : node->cast.draft == DRAFT_OPTIONS;
}

bool node_is_connected(const struct world *world, const struct node *node)
{
	return node->lan->side < SIDE_COUNT && !node->lan->mute && !node->lan->deaf &&
	       node->lan->status[world->history->family].up;
}

nsec_t node_hello_interval(const struct node *node)
{
	return node->ordinary ? node->ordinary->hello_interval : SIM_HELLO_INTERVAL;
}

nsec_t node_holdtime(const struct node *node)
{
	return node->ordinary ? node->ordinary->holdtime * SEC_NS : SIM_HOLDTIME;
}

bool node_has_feed(const struct world *world, const struct node *node)
{
	return !node->cast.downstream &&
	       (!node->paths[0].down || (world->history->routed && !node->paths[1].down));
}

bool node_has_way(const struct node *node, const struct channel *channel)
{
	const struct path *path = &node->paths[channel->index % PATHS_MAX];

	return !node->cast.downstream && !path->down && !path->upstream_dead &&
	       !node->supplies[channel->index].unrouted;
}

bool node_can_get(const struct node *node, const struct channel *channel)
{
	return node_has_way(node, channel) && !node->supplies[channel->index].starved;
}

bool node_can_supply(const struct node *node, const struct channel *channel)
{
	return node_can_get(node, channel) && !node->supplies[channel->index].filtered;
}

bool node_can_supply_all(struct world *world, const struct node *node)
{
	for_each_channel(channel, world) {
		if (!node_can_supply(node, channel))
			return false;
	}
	return true;
}

bool node_serves(const struct world *world, const struct node *node, const struct channel *channel)
{
	if (node->ordinary) {
		struct addr dr = ordinary_dr(node->ordinary);

		return node->ordinary->running && addr_equal(&dr, node_address(world, node));
	}

	const struct gate *gate = vnet_gate(node->lan, world->history->family);

	if (!gate || !gate->candidates)
		return vnet_gate_open(node->lan, world->history->family);

	uint32_t share = balance_index(&gate->masks, gate->candidates, &channel->name.source,
				       &channel->name.group, &ADDR_NONE);

	return gate_open(gate, gate->candidate_closed_until[share], vnet_now(world->net));
}

const struct vnet_output *node_output(const struct node *node, const struct channel *channel)
{
	return node->router
		       ? vnet_flow_output(node->lan, &channel->name.source, &channel->name.group)
		       : NULL;
}

bool node_yields(const struct world *world, const struct node *node, const struct channel *channel)
{
	const struct vnet_output *output = node_output(node, channel);

	return output && output->mode == OUTPUT_STANDBY && channel->joined &&
	       node_serves(world, node, channel);
}
