#include "sim/world.h"

#include "base/memory.h"
#include "base/random.h"
#include "proto/handover.h"

#define SOURCE_HOST 100
#define RECEIVER_HOST 100
#define STREAM_INTERVAL (900 * MSEC)
/* Often enough for two forwarders to assert, while their Asserts can be lost. */
#define NOISY_STREAM_INTERVAL (60 * MSEC)
/* A router that is cut off has a side to itself, numbered from here. */
#define FIRST_LONE_SIDE 2

struct config_text {
	char text[512];
};

static struct config_text config_for(const struct world *world, const struct node *node)
{
	const struct lan_history *history = world->history;
	const char *family = family_name(history->family);
	struct config_text config;
	char bfd[64] = "off";

	if (history->bfd_interval)
		snprintf(bfd, sizeof(bfd), "{interval: %llums, classic: %s}",
			 history->bfd_interval / MSEC, history->classic_bfd ? "on" : "off");
	snprintf(config.text, sizeof(config.text),
		 "lans: {lan: {families: [%s], election: %s, priority: %u, startup-wait: 1500ms, "
		 "membership: {query-interval: 15s}, bfd: %s}}\nuplinks: {up: {families: [%s]}}",
		 family, election_name(node->cast.election), node->cast.priority, bfd, family);
	return config;
}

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

bool node_is_connected(const struct world *world, const struct node *node)
{
	return node->lan->side < FIRST_LONE_SIDE && !node->lan->mute && !node->lan->deaf &&
	       node->lan->status[world->history->family].up;
}

bool node_has_feed(const struct world *world, const struct node *node)
{
	return node->ordinary || node->uplink->status[world->history->family].up;
}

bool world_has_fault(const struct world *world, enum act act, const struct node *node)
{
	switch (act) {
	case ACT_CUT:
		return node->lan->side >= FIRST_LONE_SIDE;
	case ACT_CARRIER:
		return !node->lan->status[world->history->family].up;
	case ACT_MUTE:
		return node->lan->mute;
	case ACT_DEAF:
		return node->lan->deaf;
	case ACT_PARTITION:
		return world->partitioned;
	case ACT_NOISE:
		return world->noisy;
	default:
		return false;
	}
}

/* One packet in five is lost, one in ten doubled, and one in five so late that others pass it. */
static void add_noise(const struct vnet_sent *sent, const struct vnet_port *to,
		      struct vnet_fate *fate, void *context)
{
	static const unsigned copies[] = {0, 0, 1, 1, 1, 1, 1, 1, 1, 2};
	uint64_t *random = &sent->segment->net->random;

	(void)to;
	(void)context;
	fate->copies = copies[random_next(random) % ARRAY_SIZE(copies)];
	if (random_next(random) % 5 == 0)
		fate->delay += random_between(random, 0, 300 * MSEC);
}

static void toggle_partition(struct world *world, const struct node *last)
{
	world->partitioned = !world->partitioned;
	world->hosts[1]->port->side = world->partitioned;
	world->hosts[1]->port->deaf = !world->partitioned;
	for_each_node(node, world) {
		if (!world_has_fault(world, ACT_CUT, node))
			node->lan->side = world->partitioned && node <= last;
	}
}

/* False if the act is not one on the network. */
static bool act_on_network(struct world *world, enum act act, struct node *node)
{
	bool mends = world_has_fault(world, act, node);

	if (act == ACT_CUT) {
		node->lan->side = mends ? 0 : FIRST_LONE_SIDE + node->number;
	} else if (act == ACT_CARRIER) {
		vnet_set_carrier(node->lan, mends);
	} else if (act == ACT_MUTE) {
		node->lan->mute = !mends;
	} else if (act == ACT_DEAF) {
		node->lan->deaf = !mends;
	} else if (act == ACT_PARTITION) {
		toggle_partition(world, node);
	} else if (act == ACT_NOISE) {
		world->noisy = !mends;
		world->lan->hook = world->noisy ? add_noise : NULL;
	} else {
		return false;
	}
	return true;
}

static void start(struct node *node)
{
	if (node->ordinary)
		ordinary_start(node->ordinary);
	else
		vnet_start(node->router);
}

static void start_or_end(struct world *world, enum act act, struct node *node)
{
	struct link *link = node_link(world, node);

	if (node->ordinary ? !node->ordinary->running : !node->router->router) {
		start(node);
	} else if (node->ordinary) {
		ordinary_stop(node->ordinary, act == ACT_STOP);
	} else if (act == ACT_POWER) {
		vnet_power_off(node->router);
	} else if (act == ACT_CRASH) {
		vnet_crash(node->router);
	} else {
		if (link)
			handover_resign(link);
		vnet_stop(node->router, STOP_LEAVING);
	}
}

/* What only an agent that runs can be asked to do. */
static void command(struct world *world, enum act act, struct node *node, struct link *link)
{
	if (act == ACT_DRAIN && link->memory.drained) {
		handover_undrain(link);
	} else if (act == ACT_DRAIN) {
		handover_drain(link, true);
	} else if (act == ACT_OVERRIDE) {
		handover_reelect(link);
	} else if (act == ACT_UPGRADE) {
		vnet_stop(node->router, STOP_UPGRADE);
		vnet_start(node->router);
	} else if (act == ACT_RELOAD) {
		node->cast.priority = (node->cast.priority + 250) % 500;
		vnet_reload(node->router, config_for(world, node).text);
	}
}

void world_act(struct world *world, enum act act, struct node *node)
{
	struct link *link = node_link(world, node);

	if (act_on_network(world, act, node))
		return;
	if (act == ACT_POWER || act == ACT_STOP || act == ACT_CRASH)
		start_or_end(world, act, node);
	else if (act == ACT_FEED && node->router)
		vnet_set_carrier(node->uplink, !node_has_feed(world, node));
	else if (act == ACT_FREEZE && node->router)
		(node->router->frozen ? vnet_thaw : vnet_freeze)(node->router);
	else if (link)
		command(world, act, node, link);
}

static void forward_as_ordinary(struct world *world, struct node *node)
{
	struct addr dr = ordinary_dr(node->ordinary);
	uint8_t bytes[UDP_HEADER_SIZE];
	struct packet packet = {.source = world->source, .destination = world->group, .ttl = 1};

	if (!addr_equal(&dr, node_address(world, node)))
		return;
	vnet_wrap_udp(&packet, bytes, sizeof(bytes), VNET_DATA_PORT, VNET_DATA_PORT);
	vnet_send(node->lan, &packet);
	node->lan->forwarded++;
}

static void stream_due(struct timer *timer)
{
	struct world *world = container_of(timer, struct world, stream);

	vnet_inject_data(world->uplink, &world->source, &world->group);
	for_each_node(node, world) {
		if (node->ordinary && node->ordinary->running)
			forward_as_ordinary(world, node);
	}
	timer_start(&world->net->clock, timer,
		    world->noisy ? NOISY_STREAM_INTERVAL : STREAM_INTERVAL, stream_due);
}

void world_send_data(struct world *world)
{
	stream_due(&world->stream);
}

static void add_node(struct world *world, unsigned index)
{
	const struct lan_history *history = world->history;
	struct node *node = &world->nodes[index];
	char name[] = {'r', (char)('1' + index), 0};

	*node = (struct node){.cast = history->routers[index], .number = index + 1};
	if (node->cast.ordinary) {
		node->ordinary = ordinary_create(world->lan, history->family, node->number,
						 node->cast.priority);
		node->ordinary->has_priority = !node->cast.sends_no_priority;
		node->lan = node->ordinary->port;
	} else {
		node->router = vnet_router(world->net, name, config_for(world, node).text);
		node->lan = vnet_connect(node->router, "lan", world->lan, node->number);
		node->uplink = vnet_connect(node->router, "up", world->uplink, node->number);
		node->uplink->mute = true; /* the uplink's own election would only cost time */
	}
	if (!node->cast.starts_off)
		start(node);
}

void world_create(struct world *world, const struct lan_history *history)
{
	*world = (struct world){.history = history, .net = vnet_create(history->seed)};
	world->net->logging = false;
	world->lan = vnet_segment(world->net);
	world->uplink = vnet_segment(world->net);
	world->source = vnet_address(world->uplink, history->family, SOURCE_HOST);
	world->group = vnet_ssm_group(history->family, 1);
	for (unsigned i = 0; i < ARRAY_SIZE(world->hosts); i++) {
		world->hosts[i] = vhost_create(world->lan, RECEIVER_HOST + i);
		vhost_join(world->hosts[i], &world->source, &world->group);
	}
	world->hosts[1]->port->deaf = true;
	for (unsigned i = 0; i < history->router_count; i++)
		add_node(world, i);
	timer_start(&world->net->clock, &world->stream, STREAM_INTERVAL, stream_due);
}

void world_destroy(struct world *world)
{
	timer_stop(&world->net->clock, &world->stream);
	for (unsigned i = 0; i < ARRAY_SIZE(world->hosts); i++)
		vhost_destroy(world->hosts[i]);
	for_each_node(node, world) {
		if (node->ordinary)
			ordinary_destroy(node->ordinary);
	}
	vnet_destroy(world->net);
}
