/* The LAN's switch, which also notes what reaches whom. */
#include <string.h>

#include "base/random.h"
#include "sim/foreign.h"

bool port_reaches(const struct world *world, const struct vnet_port *from,
		  const struct vnet_port *to)
{
	enum family family = world->history->family;

	return from->status[family].up && to->status[family].up && !from->mute && !to->deaf &&
	       from->side == to->side;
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

/* The flow of a report or an Assert, each of which names only one. */
static struct channel *channel_named(struct world *world, const struct packet *packet)
{
	size_t size = packet_family(packet) == FAMILY_IPV4 ? 4 : 16;

	for_each_channel(channel, world) {
		const uint8_t *end = (const uint8_t *)(&channel->name.group + 1);

		if (memmem(packet->payload, packet->length, end - size, size))
			return channel;
	}
	return NULL;
}

/* Says whether the port gets the packet. */
static bool carry_data(struct world *world, const struct vnet_sent *sent,
		       const struct vnet_port *to)
{
	struct channel *channel = world_channel(world, &sent->packet.destination);
	struct node *sender = node_at(world, sent->port), *node = node_at(world, to);

	if (sender->supplies[channel->index].filtered)
		return false;
	if (!node)
		channel->senders[to->side] |= node_bit(sender);
	if (!node || world->history->hides_copies)
		return false;
	node->saw_data_at = sent->time;
	if (!node_output(node, channel)) { /* its watch went with the flow */
		node->supplies[channel->index].saw_copy = false;
	} else if (to->status[world->history->family].up && !world->noisy) {
		node->supplies[channel->index].saw_copy = true;
		node->saw_data_of[sender->index] = sent->time;
	}
	return true;
}

static void note_join(void *context, const struct addr *upstream, const struct channel *channel,
		      nsec_t holdtime)
{
	struct node *node = context;

	if (addr_equal(upstream, &node->lan->status[addr_family(upstream)].address))
		node->supplies[channel->index].joined_at =
			holdtime ? vnet_now(node->lan->segment->net) : 0;
	node->supplies[channel->index].knows_join |= holdtime != 0;
	node->supplies[channel->index].knows_demand |= holdtime != 0;
}

static void note_demand(struct world *world, const struct vnet_sent *sent, struct node *node,
			enum vnet_kind kind)
{
	if (!node_is_powered(world, node) || !port_reaches(world, sent->port, node->lan))
		return;
	if (kind == VNET_JOIN_PRUNE) {
		const struct node *sender = node_at(world, sent->port);

		if (node_knows(world, node, sender) || sent->time < sender->hello_at + ROUND_TRIP)
			foreign_read_joins(world, &sent->packet, node, note_join);
	} else if (kind == VNET_REPORT) {
		const struct channel *channel = channel_named(world, &sent->packet);

		if (channel->joined)
			node->supplies[channel->index].knows_demand = true;
	}
}

/* A station is spared the packets that it would ignore, since they cost time. */
static bool is_of_interest(const struct node *node, enum vnet_kind kind)
{
	if (!node)
		return kind == VNET_QUERY;
	return node->router || kind == VNET_HELLO || kind == VNET_ASSERT || kind == VNET_JOIN_PRUNE;
}

void switch_carry(const struct vnet_sent *sent, const struct vnet_port *to, struct vnet_fate *fate,
		  void *context)
{
	struct world *world = context;
	struct node *node = node_at(world, to);
	enum vnet_kind kind = vnet_kind_of(&sent->packet);

	if (kind == VNET_HELLO)
		node_at(world, sent->port)->hello_at = sent->time;
	if (kind == VNET_ASSERT) {
		unsigned flow = channel_named(world, &sent->packet)->index;

		node_at(world, sent->port)->supplies[flow].asserted_at = sent->time;
		if (to == world->hosts[0]->port)
			log_debug("r%u: %s for f%u", sent->port->host,
				  sent->packet.payload[sent->packet.length - 1] == 0xff
					  ? "AssertCancel"
					  : "Assert",
				  flow + 1);
	}
	/* As long as ours take over their uplinks. */
	if (kind == VNET_DATA && !sent->router)
		fate->delay += sent->segment->delay;
	if (kind == VNET_DATA ? !carry_data(world, sent, to) : !is_of_interest(node, kind))
		fate->copies = 0;
	else if (world->noisy)
		add_noise(fate, &world->net->random);
	else if (kind == VNET_REPORT || kind == VNET_JOIN_PRUNE)
		note_demand(world, sent, node, kind);
}
