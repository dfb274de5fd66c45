#include "sim/world.h"

#include <string.h>

#include "sim/foreign.h"

#define SOURCE_HOST 100
#define RECEIVER_HOST 100
#define UPSTREAM_HOST 200

/* The default outlasts the slowest answer to a Hello. Histories with none take less time. */
nsec_t world_startup_wait(const struct world *world)
{
	return world->history->slow_foreigners ? 6 * SEC_NS : 1500 * MSEC;
}

/* In noise it is often enough for two forwarders to assert, while their Asserts can be lost. */
nsec_t world_stream_interval(const struct world *world)
{
	if (world->noisy)
		return 60 * MSEC;
	return world->history->routed ? 100 * MSEC : 900 * MSEC;
}

nsec_t world_cover_wait(struct world *world, const struct node *forwarder)
{
	const struct lan_history *history = world->history;

	if (history->flow_watch)
		return history->flow_watch;
	for_each_node(node, world) {
		if (node->ordinary && node_serves(world, node, world->channels))
			forwarder = node;
	}
	return history->bfd_interval && forwarder->router
		       ? SIM_BFD_MULTIPLIER * history->bfd_interval
		       : SEC_NS;
}

void world_configure(const struct world *world, struct node *node)
{
	const struct lan_history *history = world->history;
	const char *family = family_name(history->family);
	char text[512], bfd[64] = "off", watch[64] = "", second_uplink[64] = "";
	char name[] = {'r', (char)('1' + node->index), 0};

	if (history->bfd_interval)
		snprintf(bfd, sizeof(bfd), "{interval: %llums, classic: %s}",
			 history->bfd_interval / MSEC, history->classic_bfd ? "on" : "off");
	if (history->flow_watch)
		snprintf(watch, sizeof(watch), ", flow-watch: %llums", history->flow_watch / MSEC);
	if (history->routed)
		snprintf(second_uplink, sizeof(second_uplink), ", up2: {families: [%s]}", family);
	snprintf(text, sizeof(text),
		 "lans: {lan: {families: [%s], election: %s, priority: %u, startup-wait: %llums, "
		 "membership: {query-interval: %llus}, bfd: %s%s%s}}\n"
		 "uplinks: {up1: {families: [%s]}%s}",
		 family, election_name(node->cast.election), node->cast.priority,
		 world_startup_wait(world) / MSEC, SIM_QUERY_INTERVAL / SEC_NS, bfd, watch,
		 history->balances ? ", load-balancing: on" : "", family, second_uplink);
	if (node->router)
		vnet_reload(node->router, text);
	else
		node->router = vnet_router(world->net, name, text);
}

void world_set_route(const struct world *world, struct node *node, const struct channel *channel)
{
	char prefix[64];

	if (!node->router)
		return;
	snprintf(prefix, sizeof(prefix), "%s/%d", addr_text(&channel->name.source),
		 world->history->family == FAMILY_IPV4 ? 32 : 128);
	if (node->supplies[channel->index].unrouted)
		vnet_route_delete(node->router, prefix);
	else
		vnet_route_add(node->paths[channel->index % PATHS_MAX].port, prefix, UPSTREAM_HOST);
}

struct channel *world_channel(struct world *world, const struct addr *group)
{
	for_each_channel(channel, world) {
		if (addr_equal(&channel->name.group, group))
			return channel;
	}
	return NULL;
}

const struct node *world_downstream(const struct world *world, const struct channel *channel)
{
	const struct node *node = &world->nodes[0];

	return node->cast.downstream && node->ordinary->running &&
			       channel->index == world->history->flow_count - 1
		       ? node
		       : NULL;
}

bool world_wants(const struct world *world, const struct channel *channel)
{
	const struct node *downstream = world_downstream(world, channel);

	return channel->joined || (downstream && node_is_connected(world, downstream));
}

static void send_through(struct world *world, struct node *node, const struct channel *channel)
{
	const struct path *path = &node->paths[channel->index % PATHS_MAX];

	if (node->ordinary && node->ordinary->running)
		foreign_forward(node, channel);
	if (path->upstream && vnet_now(world->net) < path->joined_until[channel->index] &&
	    !node->supplies[channel->index].starved)
		vnet_inject_data(path->port->segment, &channel->name.source, &channel->name.group);
	if (node_output(node, channel))
		node->supplies[channel->index].had_output_at = vnet_now(world->net);
	if (node_yields(world, node, channel))
		node->yielded_at = vnet_now(world->net);
}

void world_send_data(struct world *world)
{
	for_each_channel(channel, world) {
		memset(channel->senders, 0, sizeof(channel->senders));
		if (channel->paused)
			continue;
		if (world->source_lan)
			vnet_inject_data(world->source_lan, &channel->name.source,
					 &channel->name.group);
		for_each_node(node, world)
			send_through(world, node, channel);
	}
}

unsigned world_open_gates(struct world *world)
{
	unsigned open = 0;

	for_each_node(node, world) {
		if (node->router && vnet_gate_open(node->lan, world->history->family))
			open |= node_bit(node);
	}
	return open;
}

uint64_t world_forwarding_state(struct world *world)
{
	uint64_t state = world->net->flow_writes << ROUTERS_MAX | world_open_gates(world);

	if (!world->history->balances)
		return state;
	for_each_channel(channel, world) {
		for_each_node(node, world)
			state = state * 3 + (node->router && node_serves(world, node, channel));
	}
	return state;
}

static void take_join(void *context, const struct addr *upstream, const struct channel *channel,
		      nsec_t holdtime)
{
	struct path *path = context;

	(void)upstream;
	path->joined_until[channel->index] = vnet_now(path->world->net) + holdtime;
}

static void receive_upstream(struct ordinary *upstream, const struct packet *packet)
{
	struct path *path = upstream->context;

	if (vnet_kind_of(packet) == VNET_JOIN_PRUNE && ordinary_find(upstream, &packet->source))
		foreign_read_joins(path->world, packet, path, take_join);
}

static void spare_upstream(const struct vnet_sent *sent, const struct vnet_port *to,
			   struct vnet_fate *fate, void *context)
{
	(void)context;
	if (!sent->port && !to->router)
		fate->copies = 0;
}

/* Its router answers at once, and sends a flow only while that is joined. */
static void add_path(struct world *world, struct node *node, unsigned index)
{
	struct vnet_segment *segment = vnet_segment(world->net);
	struct path *path = &node->paths[index];

	segment->hook = spare_upstream;
	path->world = world;
	path->port = vnet_connect(node->router, index ? "up2" : "up1", segment, node->index + 1);
	path->upstream = ordinary_create(segment, world->history->family, UPSTREAM_HOST, 1);
	path->upstream->answer_delay = USEC;
	path->upstream->receive = receive_upstream;
	path->upstream->context = path;
	ordinary_start(path->upstream);
}

static void add_router(struct world *world, struct node *node)
{
	world_configure(world, node);
	node->lan = vnet_connect(node->router, "lan", world->lan, node->index + 1);
	if (world->source_lan) {
		node->paths[0].port =
			vnet_connect(node->router, "up1", world->source_lan, node->index + 1);
		node->paths[0].port->mute =
			true; /* the uplink's own election would only cost time */
		return;
	}
	for (unsigned i = 0; i < PATHS_MAX; i++)
		add_path(world, node, i);
	for_each_channel(channel, world)
		world_set_route(world, node, channel);
}

static void add_channel(struct world *world, struct channel *channel)
{
	enum family family = world->history->family;

	channel->index = channel - world->channels;
	/* Source XOR group differs by one from flow to flow, so the hash spreads them. */
	channel->name.source = world->source_lan
				       ? vnet_address(world->source_lan, family, SOURCE_HOST)
				       : vnet_remote(family, 1 + 2 * channel->index);
	channel->name.group = vnet_ssm_group(family, 1 + 3 * channel->index);
	channel->joined = !(world->history->unwanted >> channel->index & 1);
	for (int side = 0; side < SIDE_COUNT && channel->joined; side++)
		vhost_join(world->hosts[side], &channel->name.source, &channel->name.group);
}

void world_create(struct world *world, const struct lan_history *history)
{
	*world = (struct world){.history = history, .net = vnet_create(history->seed)};
	world->net->logging = false;
	world->lan = vnet_segment(world->net);
	if (!history->routed)
		world->source_lan = vnet_segment(world->net);
	for (unsigned i = 0; i < SIDE_COUNT; i++)
		world->hosts[i] = vhost_create(world->lan, RECEIVER_HOST + i);
	for_each_channel(channel, world)
		add_channel(world, channel);
	world->hosts[1]->port->deaf = true;
	for_each_node(node, world) {
		node->index = node - world->nodes;
		node->cast = history->routers[node->index];
		(node->cast.ordinary ? foreign_create : add_router)(world, node);
	}
	world->lan->hook = switch_carry;
	world->lan->hook_context = world;
	for_each_node(node, world) {
		if (!node->cast.starts_off)
			world_start(world, node);
	}
}

void world_destroy(struct world *world)
{
	world->lan->hook = NULL;
	for (unsigned i = 0; i < SIDE_COUNT; i++)
		vhost_destroy(world->hosts[i]);
	for_each_node(node, world) {
		if (node->ordinary)
			foreign_destroy(node);
		for (int i = 0; i < PATHS_MAX && node->paths[i].upstream; i++)
			ordinary_destroy(node->paths[i].upstream);
	}
	vnet_destroy(world->net);
}
