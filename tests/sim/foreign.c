#include "sim/foreign.h"

#include <string.h>

#include "base/memory.h"
#include "wire/assert.h"
#include "wire/join_prune.h"

#define ASSERT_OVERRIDE_INTERVAL (3 * SEC_NS)
/* The longest t_override. */
#define OVERRIDE_TIME (2500 * MSEC)
#define STATIC_PREFERENCE 1

static const struct assert_metric infinite = {.preference = UINT32_MAX, .metric = UINT32_MAX};

struct foreign_flow {
	nsec_t joined_until;	   /* by a downstream router */
	const struct node *winner; /* itself, another, or NULL */
	struct assert_metric metric;
	uint32_t winner_generation;
	nsec_t assert_until;
};

struct foreign {
	struct world *world;
	struct node *node;
	struct foreign_flow flows[FLOWS_MAX];
	const struct node *upstream; /* RPF' of a downstream router */
	uint32_t upstream_generation;
	struct timer join_timer;
};

static nsec_t now(const struct foreign *router)
{
	return vnet_now(router->world->net);
}

static const struct ordinary_neighbor *neighbor(const struct foreign *router,
						const struct node *other)
{
	return ordinary_find(router->node->ordinary, node_address(router->world, other));
}

static void send_pim(struct foreign *router, struct writer *writer)
{
	struct addr group = addr_all_pim_routers(router->world->history->family);
	struct packet packet =
		pim_finish(writer, node_address(router->world, router->node), &group);

	ordinary_send_owed_hello(router->node->ordinary);
	vnet_send(router->node->lan, &packet);
}

static void send_assert(struct foreign *router, const struct channel *channel,
			const struct assert_metric *metric)
{
	uint8_t bytes[ASSERT_SIZE_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	assert_write(&writer, &channel->name, metric);
	send_pim(router, &writer);
}

/* A router that is starved does not know it, and so asserts like any other. */
static bool could_assert(const struct foreign *router, const struct channel *channel)
{
	const struct node *node = router->node;
	const struct path *path = &node->paths[channel->index % PATHS_MAX];

	return !node->cast.downstream && !path->down && !node->supplies[channel->index].unrouted &&
	       ((channel->joined && node_serves(router->world, node, channel)) ||
		now(router) < router->flows[channel->index].joined_until);
}

static struct assert_metric own_metric(const struct foreign *router, const struct channel *channel)
{
	if (!could_assert(router, channel))
		return infinite;
	return (struct assert_metric){.preference =
					      router->world->history->routed * STATIC_PREFERENCE,
				      .address = *node_address(router->world, router->node)};
}

static bool is_better(const struct assert_metric *a, const struct assert_metric *b)
{
	if (a->preference != b->preference)
		return a->preference < b->preference;
	if (a->metric != b->metric)
		return a->metric < b->metric;
	return a->preference != infinite.preference && addr_compare(&a->address, &b->address) > 0;
}

static void win(struct foreign *router, const struct channel *channel)
{
	struct foreign_flow *flow = &router->flows[channel->index];

	flow->winner = router->node;
	flow->metric = own_metric(router, channel);
	flow->assert_until = now(router) + ASSERT_TIME - ASSERT_OVERRIDE_INTERVAL;
	send_assert(router, channel, &flow->metric);
}

static bool tracks_asserts(const struct foreign *router, const struct channel *channel)
{
	return could_assert(router, channel) ||
	       world_downstream(router->world, channel) == router->node;
}

static void review_assert(struct foreign *router, const struct channel *channel)
{
	struct foreign_flow *flow = &router->flows[channel->index];

	if (flow->winner == router->node && !could_assert(router, channel)) {
		flow->winner = NULL;
		send_assert(router, channel, &infinite);
	} else if (flow->winner == router->node) {
		if (now(router) >= flow->assert_until)
			win(router, channel);
	} else if (flow->winner) {
		const struct ordinary_neighbor *winner = neighbor(router, flow->winner);

		if (!winner || winner->generation_id != flow->winner_generation ||
		    now(router) >= flow->assert_until || !tracks_asserts(router, channel))
			flow->winner = NULL;
	}
}

static struct channel *downstream_channel(const struct foreign *router)
{
	return &router->world->channels[router->world->history->flow_count - 1];
}

static void send_join(struct foreign *router, bool prune)
{
	const struct channel *channel = downstream_channel(router);
	struct join_prune_builder builder;
	uint8_t bytes[128];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	if (prune)
		downstream_channel(router)->pruned_at = now(router);
	join_prune_begin(&builder, router->world->history->family, sizeof(bytes));
	join_prune_add(&builder, &channel->name.group,
		       &(struct join_prune_entry){channel->name.source, ENTRY_SOURCE, prune});
	join_prune_write(&writer, &builder, node_address(router->world, router->upstream),
			 SIM_JOIN_HOLDTIME / SEC_NS);
	send_pim(router, &writer);
}

static void join_due(struct timer *timer)
{
	struct foreign *router = container_of(timer, struct foreign, join_timer);

	if (router->upstream)
		send_join(router, false);
	timer_start(&router->world->net->clock, timer, SIM_JOIN_INTERVAL, join_due);
}

/* Its route leads through one router, and through any other while that is no neighbour. */
static const struct node *next_hop(struct foreign *router)
{
	const struct node *hop = NULL;

	for_each_node(node, router->world) {
		if (neighbor(router, node) &&
		    (!hop || node->index == router->world->history->next_hop))
			hop = node;
	}
	return hop;
}

static void review_upstream(struct foreign *router, bool by_assert)
{
	const struct node *upstream =
		router->flows[downstream_channel(router)->index].winner ?: next_hop(router);
	uint32_t generation = upstream ? neighbor(router, upstream)->generation_id : 0;
	bool moves = upstream != router->upstream;

	if (moves && !by_assert && router->upstream && neighbor(router, router->upstream))
		send_join(router, true);
	router->upstream = upstream;
	if (moves && !by_assert)
		join_due(&router->join_timer);
	else if (moves || generation != router->upstream_generation)
		timer_lower(&router->world->net->clock, &router->join_timer, OVERRIDE_TIME,
			    join_due);
	router->upstream_generation = generation;
}

static void review(struct ordinary *ordinary)
{
	struct foreign *router = ordinary->context;

	for_each_channel(channel, router->world)
		review_assert(router, channel);
	if (router->node->cast.downstream)
		review_upstream(router, false);
}

static void take_assert(struct foreign *router, const struct channel *channel,
			const struct node *sender, const struct assert_metric *theirs)
{
	struct foreign_flow *flow = &router->flows[channel->index];
	struct assert_metric mine = own_metric(router, channel);
	bool has_lost = flow->winner && flow->winner != router->node;

	if (is_better(theirs, has_lost && sender != flow->winner ? &flow->metric : &mine)) {
		if (!tracks_asserts(router, channel))
			return;
		flow->winner = sender;
		flow->metric = *theirs;
		flow->winner_generation = neighbor(router, sender)->generation_id;
		flow->assert_until = now(router) + ASSERT_TIME;
	} else if (sender == flow->winner) {
		flow->winner = NULL;
	} else if (!has_lost && could_assert(router, channel)) {
		win(router, channel);
	}
}

static void receive_assert(struct foreign *router, const struct packet *packet)
{
	struct pim_message message;
	struct flow_name name;
	struct assert_metric theirs;

	if (pim_parse(packet, &message) || !assert_parse(&message, &name, &theirs))
		return;

	const struct channel *channel = world_channel(router->world, &name.group);

	if (!channel || router->node->supplies[channel->index].intruded)
		return;
	for_each_node(node, router->world) {
		if (addr_equal(node_address(router->world, node), &packet->source) &&
		    neighbor(router, node))
			take_assert(router, channel, node, &theirs);
	}
	if (router->node->cast.downstream)
		review_upstream(router, true);
}

void foreign_read_joins(struct world *world, const struct packet *packet, void *context,
			void (*take)(void *context, const struct addr *upstream,
				     const struct channel *channel, nsec_t holdtime))
{
	struct pim_message pim;
	struct join_prune message;
	struct group_set set;
	struct join_prune_entry entry;

	if (pim_parse(packet, &pim) || !join_prune_parse(&pim, &message))
		return;
	while (join_prune_next_set(&message, &set)) {
		const struct channel *channel = world_channel(world, &set.group);

		while (join_prune_next_entry(&message, &set, &entry)) {
			if (channel && addr_equal(&entry.address, &channel->name.source))
				take(context, &message.upstream, channel,
				     entry.prune ? 0 : message.holdtime * SEC_NS);
		}
	}
}

static void take_join(void *context, const struct addr *upstream, const struct channel *channel,
		      nsec_t holdtime)
{
	struct foreign *router = context;
	struct foreign_flow *flow = &router->flows[channel->index];

	if (!addr_equal(upstream, node_address(router->world, router->node)))
		return;
	flow->joined_until = now(router) + holdtime;
	if (holdtime && flow->winner != router->node)
		flow->winner = NULL;
}

static void receive(struct ordinary *ordinary, const struct packet *packet)
{
	struct foreign *router = ordinary->context;
	enum vnet_kind kind = vnet_kind_of(packet);
	const struct channel *channel = world_channel(router->world, &packet->destination);

	if (kind == VNET_ASSERT)
		receive_assert(router, packet);
	else if (kind == VNET_JOIN_PRUNE && ordinary_find(ordinary, &packet->source))
		foreign_read_joins(router->world, packet, router, take_join);
	else if (channel && !router->flows[channel->index].winner &&
		 !router->node->supplies[channel->index].intruded && could_assert(router, channel))
		win(router, channel);
}

void foreign_forward(struct node *node, const struct channel *channel)
{
	struct foreign *router = node->foreign;
	uint8_t bytes[UDP_HEADER_SIZE];
	struct packet packet = {
		.source = channel->name.source, .destination = channel->name.group, .ttl = 1};

	review_assert(router, channel);
	if (!node_can_get(node, channel) ||
	    !(node->supplies[channel->index].intruded || foreign_would_answer(node, channel)))
		return;
	vnet_wrap_udp(&packet, bytes, sizeof(bytes), VNET_DATA_PORT, VNET_DATA_PORT);
	vnet_send(node->lan, &packet);
}

bool foreign_would_answer(const struct node *node, const struct channel *channel)
{
	return could_assert(node->foreign, channel) && !foreign_winner(node, channel);
}

const struct node *foreign_winner(const struct node *node, const struct channel *channel)
{
	const struct node *winner = node->foreign->flows[channel->index].winner;

	return winner == node ? NULL : winner;
}

const struct node *foreign_upstream(const struct node *node)
{
	return node->foreign->upstream;
}

void foreign_create(struct world *world, struct node *node)
{
	const struct lan_history *history = world->history;
	struct ordinary *ordinary =
		ordinary_create(world->lan, history->family, node->index + 1, node->cast.priority);

	node->foreign = xcalloc(1, sizeof(*node->foreign));
	*node->foreign = (struct foreign){.world = world, .node = node};
	node->ordinary = ordinary;
	node->lan = ordinary->port;
	ordinary->has_priority = !node->cast.sends_no_priority;
	ordinary->draft = node->cast.draft;
	ordinary->receive = receive;
	ordinary->changed = review;
	ordinary->context = node->foreign;
	if (history->slow_foreigners) {
		ordinary->answer_delay = SLOW_HELLO_DELAY;
		ordinary->hello_interval = SLOW_HELLO_INTERVAL;
		ordinary->holdtime = SLOW_HOLDTIME / SEC_NS;
	}
	/* The sticky draft names no time: this is when its first Hello has been answered. */
	if (node->cast.draft == DRAFT_STICKY)
		ordinary->election_wait =
			2 * (ordinary->answer_delay ?: ordinary->hello_interval) + ROUND_TRIP;
	else
		ordinary->election_wait = node_holdtime(node);
}

void foreign_start(struct node *node)
{
	memset(node->foreign->flows, 0, sizeof(node->foreign->flows));
	node->foreign->upstream = NULL;
	ordinary_start(node->ordinary);
}

void foreign_stop(struct node *node, bool goodbye)
{
	timer_stop(&node->foreign->world->net->clock, &node->foreign->join_timer);
	ordinary_stop(node->ordinary, goodbye);
}

void foreign_destroy(struct node *node)
{
	foreign_stop(node, false);
	ordinary_destroy(node->ordinary);
	free(node->foreign);
}
