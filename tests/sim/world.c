#include "sim/world.h"

#include <string.h>

#include "base/memory.h"
#include "base/random.h"
#include "proto/handover.h"

#define SOURCE_HOST 100
#define RECEIVER_HOST 100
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
		 "lans: {lan: {families: [%s], election: %s, priority: %u, startup-wait: %llums, "
		 "membership: {query-interval: %llus}, bfd: %s}}\nuplinks: {up: {families: [%s]}}",
		 family, election_name(node->cast.election), node->cast.priority,
		 SIM_STARTUP_WAIT / MSEC, SIM_QUERY_INTERVAL / SEC_NS, bfd, family);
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
	return node->router && node->cast.election == ELECTION_OPTIONS;
}

bool port_reaches(const struct world *world, const struct vnet_port *from,
		  const struct vnet_port *to)
{
	enum family family = world->history->family;

	return from->status[family].up && to->status[family].up && !from->mute && !to->deaf &&
	       from->side == to->side;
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
static void add_noise(struct vnet_fate *fate, uint64_t *random)
{
	static const unsigned copies[] = {0, 0, 1, 1, 1, 1, 1, 1, 1, 2};

	fate->copies = copies[random_next(random) % ARRAY_SIZE(copies)];
	if (random_next(random) % 5 == 0)
		fate->delay += random_between(random, 0, NOISE_DELAY_MAX);
}

static struct node *node_at(struct world *world, const struct vnet_port *port)
{
	return port->host <= world->history->router_count ? &world->nodes[port->host - 1] : NULL;
}

/* The LAN's switch. It spares a station the packets that it would ignore, since they cost time. */
static void carry(const struct vnet_sent *sent, const struct vnet_port *to, struct vnet_fate *fate,
		  void *context)
{
	struct world *world = context;
	struct node *node = node_at(world, to);
	enum vnet_kind kind = vnet_kind_of(&sent->packet);

	if (!node && kind == VNET_DATA)
		world->senders[to->side] |= node_bit(node_at(world, sent->port));
	if (kind == VNET_ASSERT)
		node_at(world, sent->port)->asserted_at = sent->time;
	if (!to->router && kind != (node ? VNET_HELLO : VNET_QUERY))
		fate->copies = 0;
	else if (world->noisy)
		add_noise(fate, &world->net->random);
	else if (kind == VNET_REPORT && node)
		node->has_heard_host = true;
}

static unsigned open_gates(struct world *world)
{
	unsigned open = 0;

	for_each_node(node, world) {
		if (node->router && vnet_gate_open(node->lan, world->history->family))
			open |= node_bit(node);
	}
	return open;
}

/* Those with open gates, but for any that is still warming up. */
static unsigned serving_routers(struct world *world)
{
	unsigned serving = open_gates(world);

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
	node->resumes_until = 0;
	node->serving_at_start = serving_routers(world);
	node->resumed = may_resume && gate && node->started_at < gate->lease_until;
	if (!gate || !vnet_flow_output(node->lan, &world->source, &world->group)) {
		node->has_heard_host = false;
		node->missed_host_at = 0;
	}
}

static void toggle_carrier(struct world *world, struct node *node, bool up)
{
	nsec_t now = vnet_now(world->net);

	if (up)
		note_start(world, node, now < node->resumes_until);
	else
		node->resumes_until =
			serving_routers(world) & node_bit(node) ? now + SIM_STARTUP_WAIT : 0;
	vnet_set_carrier(node->lan, up);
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
		node->lan->side = mends ? 0 : FIRST_LONE_SIDE + node->index;
	} else if (act == ACT_CARRIER) {
		toggle_carrier(world, node, mends);
	} else if (act == ACT_MUTE) {
		node->lan->mute = !mends;
	} else if (act == ACT_DEAF) {
		node->lan->deaf = !mends;
	} else if (act == ACT_PARTITION) {
		toggle_partition(world, node);
	} else if (act == ACT_NOISE) {
		world->noisy = !mends;
	} else {
		return false;
	}
	return true;
}

static void start(struct world *world, struct node *node)
{
	note_start(world, node, open_gates(world) & node_bit(node));
	if (node->ordinary)
		ordinary_start(node->ordinary);
	else
		vnet_start(node->router);
}

static void start_or_end(struct world *world, enum act act, struct node *node)
{
	struct link *link = node_link(world, node);

	if (node->ordinary ? !node->ordinary->running : !node->router->router) {
		start(world, node);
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

static void freeze_or_thaw(struct world *world, struct node *node)
{
	if (!node->router->frozen) {
		vnet_freeze(node->router);
		return;
	}
	/* Only now does it learn that its carrier is back. */
	if (node->started_at >= node->silent_since)
		note_start(world, node, false);
	vnet_thaw(node->router);
}

static void toggle_feed(struct world *world, struct node *node)
{
	node->fed_since = vnet_now(world->net);
	vnet_set_carrier(node->uplink, !node_has_feed(world, node));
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
		start(world, node);
	} else if (act == ACT_RELOAD) {
		node->cast.priority = (node->cast.priority + 250) % 500;
		vnet_reload(node->router, config_for(world, node).text);
	}
}

void world_act(struct world *world, enum act act, struct node *node)
{
	struct link *link = node_link(world, node);
	nsec_t now = vnet_now(world->net);

	for_each_node(each, world) {
		if (world->noisy || !node_is_connected(world, each) || act == ACT_PARTITION)
			each->missed_host_at = now;
	}
	if (link)
		node->silent_since = now;
	if (act_on_network(world, act, node))
		return;
	if (act == ACT_POWER || act == ACT_STOP || act == ACT_CRASH)
		start_or_end(world, act, node);
	else if (act == ACT_FEED && node->router)
		toggle_feed(world, node);
	else if (act == ACT_FREEZE && node->router)
		freeze_or_thaw(world, node);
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
}

void world_send_data(struct world *world)
{
	memset(world->senders, 0, sizeof(world->senders));
	vnet_inject_data(world->uplink, &world->source, &world->group);
	for_each_node(node, world) {
		if (node->ordinary && node->ordinary->running)
			forward_as_ordinary(world, node);
		if (node->router && vnet_flow_output(node->lan, &world->source, &world->group))
			node->had_output_at = vnet_now(world->net);
	}
}

uint64_t world_forwarding_state(struct world *world)
{
	return world->net->flow_writes << ROUTERS_MAX | open_gates(world);
}

static void add_node(struct world *world, unsigned index)
{
	const struct lan_history *history = world->history;
	struct node *node = &world->nodes[index];
	char name[] = {'r', (char)('1' + index), 0};

	*node = (struct node){.cast = history->routers[index], .index = index};
	if (node->cast.ordinary) {
		node->ordinary = ordinary_create(world->lan, history->family, index + 1,
						 node->cast.priority);
		node->ordinary->has_priority = !node->cast.sends_no_priority;
		node->lan = node->ordinary->port;
	} else {
		node->router = vnet_router(world->net, name, config_for(world, node).text);
		node->lan = vnet_connect(node->router, "lan", world->lan, index + 1);
		node->uplink = vnet_connect(node->router, "up", world->uplink, index + 1);
		node->uplink->mute = true; /* the uplink's own election would only cost time */
	}
	if (!node->cast.starts_off)
		start(world, node);
}

void world_create(struct world *world, const struct lan_history *history)
{
	*world = (struct world){.history = history, .net = vnet_create(history->seed)};
	world->net->logging = false;
	world->lan = vnet_segment(world->net);
	world->lan->hook = carry;
	world->lan->hook_context = world;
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
}

void world_destroy(struct world *world)
{
	for (unsigned i = 0; i < ARRAY_SIZE(world->hosts); i++)
		vhost_destroy(world->hosts[i]);
	for_each_node(node, world) {
		if (node->ordinary)
			ordinary_destroy(node->ordinary);
	}
	vnet_destroy(world->net);
}
