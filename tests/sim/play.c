#include "sim/play.h"

#include <string.h>

#include "proto/neighbor/neighbor.h"
#include "sim/tenure.h"

/* Members whose reports were lost are learned at the next query: 33.75 s after a dead querier's. */
#define SETTLE_LIMIT (35 * SEC_NS)
/* Longer than any timer by which a settled LAN could still change its mind. */
#define QUIET_TIME (1500 * MSEC)
#define LOOK_INTERVAL (250 * MSEC)

struct game {
	struct world world;
	struct tenure tenure;
	struct delivery delivery;
	struct outcome outcome;
};

static void run(struct game *game, nsec_t duration)
{
	struct vnet *net = game->world.net;
	nsec_t until = vnet_now(net) + duration;

	for (bool more = true; more && !game->outcome.broken;) {
		more = vnet_step(net, earlier(until, game->delivery.due)) || vnet_now(net) < until;
		game->outcome.broken = tenure_check(&game->tenure, &game->world)
					       ?: delivery_check(&game->delivery, &game->world);
		game->outcome.had_tenure |= game->tenure.holder != NULL;
	}
}

static void act(struct game *game, enum act act, struct node *node)
{
	tenure_note(&game->tenure, &game->world, act, node);
	world_act(&game->world, act, node);
	delivery_note_act(&game->delivery, &game->world);
}

/* Routers stay as they are: stopped, dead, frozen, drained or without a feed. */
static void mend_network(struct game *game)
{
	for_each_node(node, &game->world) {
		for (enum act fault = 0; fault < ACT_COUNT; fault++) {
			if (world_has_fault(&game->world, fault, node))
				act(game, fault, node);
		}
	}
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

/* Somebody is still warming up, or still counts on a router that is gone. */
static const char *check_at_rest(struct world *world)
{
	for_each_node(node, world) {
		const struct link *link = node_link(world, node);

		if (link && node_has_feed(world, node) && !election_view(link)->warm)
			return "a router never became ready";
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

	while (!game->outcome.broken && vnet_now(world->net) < quiet_since + QUIET_TIME) {
		uint64_t changes = role_changes(world);

		run(game, LOOK_INTERVAL);

		const char *fault = check_at_rest(world) ?: check_agreement(world);

		if (!fault && !delivery_is_clean(&game->delivery))
			fault = "packets are still lost or doubled";
		if (!fault && role_changes(world) != changes)
			fault = "the roles keep changing";
		if (fault)
			quiet_since = vnet_now(world->net);
		if (quiet_since > start + SETTLE_LIMIT)
			game->outcome.broken = fault;
	}
	game->outcome.time = quiet_since - start;
}

struct outcome play(const struct lan_history *history)
{
	struct game game = {0};

	world_create(&game.world, history);
	delivery_note_act(&game.delivery, &game.world);
	for (unsigned i = 0; i < history->step_count && !game.outcome.broken; i++) {
		const struct step *step = &history->steps[i];

		run(&game, step->pause);
		act(&game, step->act, &game.world.nodes[step->router]);
	}
	run(&game, history->last_pause);
	mend_network(&game);
	settle(&game);
	if (game.outcome.broken)
		game.outcome.time = vnet_now(game.world.net) - VNET_EPOCH;
	memcpy(game.outcome.tallies, game.delivery.tallies, sizeof(game.outcome.tallies));
	world_destroy(&game.world);
	return game.outcome;
}
