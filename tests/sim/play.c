#include "sim/play.h"

#include <string.h>

#include "proto/neighbor/neighbor.h"
#include "sim/tenure.h"

/* Members whose reports were lost are learned at the next query: 33.75 s after a dead querier's. */
#define SETTLE_LIMIT (35 * SEC_NS)
/* Longer than any timer by which a settled LAN could still change its mind. */
#define QUIET_TIME (1500 * MSEC)
/* A DR that is covered hands over after 3 s. */
#define PARTIAL_QUIET_TIME (4500 * MSEC)
/* As the daemon does, while it stops. */
#define HANDOVER_POLL (5 * MSEC)
#define LOOK_INTERVAL (250 * MSEC)

struct game {
	struct world world;
	struct tenure tenure;
	struct delivery delivery;
	struct outcome outcome;
	nsec_t next_poll;
};

static void act(struct game *game, enum act act, struct node *node, struct channel *channel)
{
	tenure_note(&game->tenure, &game->world, act, node);
	world_act(&game->world, act, node, channel);
	delivery_note_act(&game->delivery, &game->world);
	if (node->stops_by)
		game->next_poll = vnet_now(game->world.net);
}

static void finish_shutdowns(struct game *game)
{
	game->next_poll = NEVER;
	for_each_node(node, &game->world) {
		if (node->stops_by && world_has_handed_over(&game->world, node))
			act(game, ACT_STOP, node, game->world.channels);
		else if (node->stops_by)
			game->next_poll = vnet_now(game->world.net) + HANDOVER_POLL;
	}
}

static void run(struct game *game, nsec_t duration)
{
	struct vnet *net = game->world.net;
	nsec_t until = vnet_now(net) + duration;

	for (bool more = true; more && !game->outcome.broken;) {
		more = vnet_step(net,
				 earlier(until, earlier(game->delivery.due, game->next_poll))) ||
		       vnet_now(net) < until;
		if (vnet_now(net) >= game->next_poll)
			finish_shutdowns(game);
		game->outcome.broken = tenure_check(&game->tenure, &game->world)
					       ?: delivery_check(&game->delivery, &game->world);
		game->outcome.had_tenure |= game->tenure.holder != NULL;
	}
}

/* Routers stay as they are: stopped, dead, frozen or drained. Says whether there was a fault. */
static bool mend(struct game *game, enum act first, enum act last)
{
	bool mended = false;

	for_each_node(node, &game->world) {
		for_each_channel(channel, &game->world) {
			for (enum act fault = first; fault <= last; fault++) {
				if (!world_has_fault(&game->world, fault, node, channel))
					continue;
				act(game, fault, node, channel);
				mended = true;
			}
		}
	}
	return mended;
}

static struct addr dr_according_to(const struct world *world, const struct node *node)
{
	return node->ordinary ? ordinary_dr(node->ordinary)
			      : election_view(node_link(world, node))->dr;
}

static bool knows(const struct world *world, const struct node *node, const struct node *other)
{
	const struct addr *address = node_address(world, other);

	if (node->ordinary)
		return ordinary_find(node->ordinary, address) != NULL;
	return neighbor_find(node_link(world, node), address) != NULL;
}

/* A flow that reaches no router counts against none that has a way to it. */
static bool lacks_nothing(struct world *world, const struct node *node)
{
	bool has_any = false;

	for_each_channel(channel, world) {
		has_any |= node_can_supply(node, channel) && world_wants(world, channel);
		if (!node_has_way(node, channel))
			return false;
		for_each_node(other, world) {
			if (other->supplies[channel->index].intruded &&
			    node_yields(world, node, channel))
				return false;
			if (!node_can_supply(node, channel) && node_can_get(other, channel) &&
			    node_is_powered(world, other))
				return false;
		}
	}
	/* A kernel with no agent knows a successor at priority 0 only by its packets, and forgets.
	 */
	for_each_node(other, world) {
		const struct gate *gate = vnet_gate(other->lan, world->history->family);

		if (gate && !node_is_alive(world, other) &&
		    gate->closed_until <= vnet_now(world->net))
			return false;
	}
	return has_any;
}

static bool is_whole(struct world *world)
{
	for_each_node(node, world) {
		for_each_channel(channel, world) {
			if (!node->cast.downstream && (!node_can_supply(node, channel) ||
						       node->supplies[channel->index].intruded))
				return false;
		}
	}
	return true;
}

/* Somebody is still warming up, or still counts on a router that is gone. */
static const char *check_at_rest(struct world *world)
{
	for_each_node(node, world) {
		const struct link *link = node_link(world, node);

		if (link && lacks_nothing(world, node) && !election_view(link)->warm)
			return "a router never became ready";
		if (link && is_whole(world) && lacks_nothing(world, node) &&
		    !health_feed_is_ok(link))
			return "a router that lacks nothing complains of its feed";
		if (node->stops_by && link)
			return "a stop never ended";
		if (link && election_view(link)->advertised_priority == UINT32_MAX)
			return "an override never ended";
		for_each_node(other, world) {
			if (node_is_alive(world, node) && !node_is_alive(world, other) &&
			    knows(world, node, other))
				return "a dead neighbour was never deleted";
		}
	}
	return NULL;
}

/* "Ordinary routers agree with us", and so do all others. */
static const char *check_agreement(struct world *world)
{
	struct addr agreed = ADDR_NONE;

	for_each_node(node, world) {
		if (!node_is_alive(world, node))
			continue;

		struct addr dr = dr_according_to(world, node);

		if (addr_is_none(&dr))
			return "a router knows of no DR";
		if (!addr_is_none(&agreed) && !addr_equal(&dr, &agreed))
			return "the routers disagree about the DR";
		agreed = dr;
	}
	return NULL;
}

static bool any_is_alive(struct world *world)
{
	for_each_node(node, world) {
		if (node_is_alive(world, node) && !node->cast.downstream)
			return true;
	}
	return false;
}

static uint64_t role_changes(struct world *world)
{
	uint64_t total = 0;

	for_each_node(node, world)
		total += node->router ? node->router->role_changes : 0;
	return total;
}

/* The promises must come to hold, and then keep holding with no change of role. */
static void settle(struct game *game)
{
	struct world *world = &game->world;
	nsec_t start = vnet_now(world->net), quiet_since = start;
	nsec_t limit = SETTLE_LIMIT + (world->history->slow_foreigners ? 2 * SLOW_HOLDTIME : 0);
	nsec_t quiet_time = world->history->routed ? PARTIAL_QUIET_TIME : QUIET_TIME;

	/* A router whose copies were dropped tries again after at most as long as that lasted. */
	if (game->outcome.recovering)
		limit += start - VNET_EPOCH;
	while (!game->outcome.broken && vnet_now(world->net) < quiet_since + quiet_time) {
		uint64_t changes = role_changes(world);

		run(game, LOOK_INTERVAL);

		const char *fault = check_at_rest(world) ?: check_agreement(world);

		if (!fault && any_is_alive(world) && delivery_unsettled_until(&game->delivery))
			fault = "packets are still lost or doubled";
		if (!fault && role_changes(world) != changes)
			fault = "the roles keep changing";
		if (fault)
			quiet_since = vnet_now(world->net);
		if (quiet_since > start + limit &&
		    !(delivery_unsettled_until(&game->delivery) > quiet_since &&
		      quiet_since < start + limit + ASSERT_TIME))
			game->outcome.broken = fault;
	}
	game->outcome.time = later(game->outcome.time, quiet_since - start);
}

struct outcome play(const struct lan_history *history)
{
	struct game game = {.next_poll = NEVER};

	world_create(&game.world, history);
	delivery_note_act(&game.delivery, &game.world);
	for (unsigned i = 0; i < history->step_count && !game.outcome.broken; i++) {
		const struct step *step = &history->steps[i];

		run(&game, step->pause);
		act(&game, step->act, &game.world.nodes[step->router],
		    &game.world.channels[step->flow]);
	}
	run(&game, history->last_pause);
	if (!game.outcome.broken) {
		mend(&game, 0, ACT_NOISE);
		settle(&game);
	}
	if (!game.outcome.broken && history->routed && mend(&game, ACT_UPLINK, ACT_PAUSE)) {
		game.outcome.recovering = true;
		settle(&game);
	}
	game.outcome.flow = game.delivery.failed_flow;
	if (game.outcome.broken)
		game.outcome.time = vnet_now(game.world.net) - VNET_EPOCH;
	memcpy(game.outcome.tallies, game.delivery.tallies, sizeof(game.outcome.tallies));
	world_destroy(&game.world);
	return game.outcome;
}
