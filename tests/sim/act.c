/* What the steps of a history do. */
#include <string.h>

#include "proto/handover.h"
#include "sim/foreign.h"

/* How long the daemon lets a stop wait, whatever the election says. */
#define HANDOVER_LIMIT (20 * SEC_NS)
#define STOP_PATIENCE (5 * SEC_NS)

bool world_has_fault(const struct world *world, enum act act, const struct node *node,
		     const struct channel *channel)
{
	const struct path *path = &node->paths[channel->index % PATHS_MAX];
	const struct supply *supply = &node->supplies[channel->index];
	const bool faults[ACT_COUNT] = {
		[ACT_CUT] = node->lan->side >= SIDE_COUNT,
		[ACT_CARRIER] = !node->lan->status[world->history->family].up,
		[ACT_MUTE] = node->lan->mute,
		[ACT_DEAF] = node->lan->deaf,
		[ACT_PARTITION] = world->partitioned,
		[ACT_NOISE] = world->noisy,
		[ACT_UPLINK] = path->down,
		[ACT_UPSTREAM] = path->upstream_dead,
		[ACT_ROUTE] = supply->unrouted,
		[ACT_STARVE] = supply->starved,
		[ACT_FILTER] = supply->filtered,
		[ACT_INTRUDE] = supply->intruded,
		[ACT_PAUSE] = channel->paused,
	};

	return faults[act];
}

/* Those with open gates, but for any that is still warming up. */
static unsigned serving_routers(struct world *world)
{
	unsigned serving = world_open_gates(world);

	for_each_node(node, world) {
		if (node_link(world, node) && !election_view(node_link(world, node))->warm)
			serving &= ~node_bit(node);
	}
	return serving;
}

static void note_start(struct world *world, struct node *node, bool may_resume)
{
	const struct gate *gate =
		node->router ? vnet_gate(node->lan, world->history->family) : NULL;

	node->started_at = vnet_now(world->net);
	node->resumes_until = node->patient_until = 0;
	node->serving_at_start = serving_routers(world);
	node->resumed = may_resume && gate && node->started_at < gate->lease_until;
	memset(node->saw_data_of, 0, sizeof(node->saw_data_of));
	if (!gate)
		node->missed_at = 0;
	for_each_channel(channel, world) {
		struct supply *supply = &node->supplies[channel->index];

		if (!gate || !node_output(node, channel))
			supply->knows_demand = supply->knows_join = supply->saw_copy = false;
	}
}

static void toggle_carrier(struct world *world, struct node *node, bool up)
{
	nsec_t now = vnet_now(world->net);

	if (up)
		note_start(world, node, now < node->resumes_until);
	else
		node->resumes_until = serving_routers(world) & node_bit(node)
					      ? now + world_startup_wait(world)
					      : 0;
	vnet_set_carrier(node->lan, up);
}

static void toggle_partition(struct world *world, const struct node *last)
{
	world->partitioned = !world->partitioned;
	world->hosts[1]->port->side = world->partitioned;
	world->hosts[1]->port->deaf = !world->partitioned;
	for_each_node(node, world) {
		if (node->lan->side < SIDE_COUNT)
			node->lan->side = world->partitioned && node <= last;
	}
}

/* A router that is cut off has a side to itself. */
static void act_on_lan(struct world *world, enum act act, struct node *node, bool mends)
{
	if (act == ACT_CUT)
		node->lan->side = mends ? 0 : SIDE_COUNT + node->index;
	else if (act == ACT_CARRIER)
		toggle_carrier(world, node, mends);
	else if (act == ACT_MUTE)
		node->lan->mute = !mends;
	else if (act == ACT_DEAF)
		node->lan->deaf = !mends;
	else if (act == ACT_PARTITION)
		toggle_partition(world, node);
	else
		world->noisy = !mends;
}

static void set_uplink(struct path *path, bool up)
{
	path->down = !up;
	if (path->port)
		vnet_set_carrier(path->port, up);
}

static void set_upstream(struct path *path, bool alive)
{
	path->upstream_dead = !alive;
	for (int i = 0; i < FLOWS_MAX; i++)
		path->joined_until[i] = 0;
	if (path->upstream && alive)
		ordinary_start(path->upstream);
	else if (path->upstream)
		ordinary_stop(path->upstream, false);
}

static void toggle_feed(struct world *world, struct node *node)
{
	bool up = !node_has_feed(world, node);

	node->fed_since = vnet_now(world->net);
	for (int i = 0; i < PATHS_MAX; i++)
		set_uplink(&node->paths[i], up);
}

static void act_on_supply(struct world *world, enum act act, struct node *node,
			  const struct channel *channel, bool mends)
{
	struct path *path = &node->paths[channel->index % PATHS_MAX];
	struct supply *supply = &node->supplies[channel->index];

	node->fed_since = vnet_now(world->net);
	if (act == ACT_UPLINK) {
		set_uplink(path, mends);
	} else if (act == ACT_UPSTREAM) {
		set_upstream(path, mends);
	} else if (act == ACT_ROUTE) {
		supply->unrouted = !mends;
		world_set_route(world, node, channel);
	} else if (act == ACT_STARVE) {
		supply->starved = !mends;
	} else if (act == ACT_FILTER) {
		supply->filtered = !mends;
		/* To a forwarder that sees none of its copies, the switch has begun to hide them.
		 */
		supply->saw_copy &= mends;
	} else if (node->ordinary) {
		supply->intruded = !mends;
	}
}

static void join_or_leave(struct world *world, struct channel *channel)
{
	channel->joined = !channel->joined;
	for_each_node(node, world) {
		struct supply *supply = &node->supplies[channel->index];

		supply->knows_demand = supply->knows_join && world_downstream(world, channel);
		supply->saw_copy &= supply->knows_demand;
	}
	for (int side = 0; side < SIDE_COUNT; side++)
		(channel->joined ? vhost_join : vhost_leave)(
			world->hosts[side], &channel->name.source, &channel->name.group);
}

void world_start(struct world *world, struct node *node)
{
	note_start(world, node, world_open_gates(world) & node_bit(node));
	if (node->ordinary)
		foreign_start(node);
	else
		vnet_start(node->router);
}

bool world_has_handed_over(struct world *world, struct node *node)
{
	struct link *link = node_link(world, node);

	return link && (!link->running || handover_resign(link) != HANDOVER_WAITING ||
			vnet_now(world->net) >= node->stops_by);
}

static void start_or_end(struct world *world, enum act act, struct node *node)
{
	struct link *link = node_link(world, node);

	node->stops_by = 0;
	if (node->ordinary ? !node->ordinary->running : !node->router->router) {
		world_start(world, node);
	} else if (node->ordinary) {
		foreign_stop(node, act == ACT_STOP || act == ACT_SHUTDOWN);
	} else if (act == ACT_POWER) {
		vnet_power_off(node->router);
	} else if (act == ACT_CRASH) {
		vnet_crash(node->router);
	} else if (act == ACT_SHUTDOWN && link) {
		node->stops_by = vnet_now(world->net) + HANDOVER_LIMIT;
		node->patient_until = node->patient_until ?: vnet_now(world->net) + STOP_PATIENCE;
	} else {
		if (link)
			handover_resign(link);
		vnet_stop(node->router, STOP_LEAVING);
	}
}

static void freeze_or_thaw(struct world *world, struct node *node)
{
	if (!node->router->frozen) {
		vnet_freeze(node->router);
		return;
	}
	/* It could not ask again for the reports that it had missed. */
	if (node->missed_at)
		node->missed_at = vnet_now(world->net);
	/* Only now does it learn that its carrier is back. */
	if (node->started_at >= node->silent_since)
		note_start(world, node, false);
	vnet_thaw(node->router);
}

/* What only an agent that runs can be asked to do. */
static void command(struct world *world, enum act act, struct node *node, struct link *link)
{
	if ((act == ACT_DRAIN || act == ACT_HAND_OVER) && link->memory.drained) {
		handover_undrain(link);
	} else if (act == ACT_DRAIN || act == ACT_HAND_OVER) {
		handover_drain(link, act == ACT_DRAIN);
	} else if (act == ACT_OVERRIDE) {
		handover_reelect(link);
	} else if (act == ACT_UPGRADE && !node->stops_by) {
		vnet_stop(node->router, STOP_UPGRADE);
		world_start(world, node);
	} else if (act == ACT_RELOAD) {
		node->cast.priority = (node->cast.priority + 250) % 500;
		node->reloaded_at = vnet_now(world->net);
		world_configure(world, node);
	}
}

static void note_act(struct world *world, enum act act, struct node *node, struct channel *channel)
{
	nsec_t now = vnet_now(world->net);

	for_each_node(each, world) {
		if (world->noisy || !node_is_connected(world, each) || act == ACT_PARTITION)
			each->missed_at = now;
	}
	for_each_channel(each, world) {
		if (act >= ACT_ROUTE	? each == channel
		    : act >= ACT_UPLINK ? each->index % PATHS_MAX == channel->index % PATHS_MAX
					: !act_is_planned(act))
			each->disturbed_at = now;
	}
	if (!node_link(world, node))
		return;
	node->silent_since = now;
	for_each_channel(each, world)
		node->supplies[each->index].served_at_last = node_serves(world, node, each);
}

void world_act(struct world *world, enum act act, struct node *node, struct channel *channel)
{
	struct link *link = node_link(world, node);
	bool mends = world_has_fault(world, act, node, channel);

	note_act(world, act, node, channel);
	if (act >= ACT_JOIN)
		channel->changed_at = vnet_now(world->net);
	if (act == ACT_JOIN)
		join_or_leave(world, channel);
	else if (act == ACT_PAUSE)
		channel->paused = !mends;
	else if (act >= ACT_UPLINK)
		act_on_supply(world, act, node, channel, mends);
	else if (act == ACT_CUT || (act >= ACT_CARRIER && act <= ACT_NOISE))
		act_on_lan(world, act, node, mends);
	else if (act <= ACT_CRASH || act == ACT_SHUTDOWN)
		start_or_end(world, act, node);
	else if (act == ACT_FEED && node->router)
		toggle_feed(world, node);
	else if (act == ACT_FREEZE && node->router)
		freeze_or_thaw(world, node);
	else if (link)
		command(world, act, node, link);
}
