#include "sim/delivery.h"

/* A kernel with no agent gives way to another router's copy for this long. */
#define YIELD_TIME_MAX SEC_NS
/* A packet has crossed the uplink and the LAN by then. */
#define FLIGHT_TIME (110 * USEC)

static void send_soon(struct delivery *delivery, struct world *world, nsec_t delay)
{
	if (!delivery->sent_at)
		delivery->due = earlier(delivery->due, vnet_now(world->net) + delay);
}

void delivery_note_act(struct delivery *delivery, struct world *world)
{
	const struct reception *reception = &delivery->receptions[0][0];
	const struct node *forwarder = NULL;

	for_each_node(node, world) {
		if (reception->senders == node_bit(node))
			forwarder = node;
	}
	contacts_update(&delivery->contacts, world, forwarder, reception->since);
	/* A packet on its way has met two different worlds, and so gets no verdict. */
	delivery->sent_at = 0;
	send_soon(delivery, world, 0);
}

/* An ordinary router that the options draft has waiting forwards nothing, nor do those that elect
 * it. */
static bool waits(struct world *world, const struct node *node)
{
	struct addr dr = ordinary_dr(node->ordinary);

	for_each_node(other, world) {
		if (other->cast.draft == DRAFT_OPTIONS &&
		    addr_equal(&dr, node_address(world, other)))
			dr = ordinary_dr(other->ordinary);
	}
	return addr_is_none(&dr);
}

/* It has had time to listen. A kernel with no agent forwards on until it hears a router. */
static bool could_deliver(const struct inquiry *inquiry, const struct reception *reception,
			  const struct node *node)
{
	struct world *world = inquiry->world;

	if (!node_is_powered(world, node) || !node_can_supply(node, inquiry->channel) ||
	    !port_reaches(world, node->lan, inquiry->receiver))
		return false;
	if (node->ordinary)
		return !waits(world, node);
	if (node_is_alive(world, node))
		return node->resumed ||
		       inquiry->now >= node->started_at + world_startup_wait(world);
	for_each_node(other, world) {
		if (node_is_alive(world, other) && port_reaches(world, other->lan, node->lan))
			return false;
	}
	if (inquiry->now < node->saw_data_at + YIELD_TIME_MAX)
		return false;
	/* It still owes the packet while its gap has only a round trip's grace. */
	return reception->last_senders == node_bit(node) &&
	       (reception->senders || reception->lost_since) &&
	       reception->last_arrival > later(later(node->started_at, node->fed_since),
					       inquiry->channel->changed_at);
}

static bool is_wrong(struct inquiry *inquiry, const struct reception *reception)
{
	if (inquiry->channel->paused || !world_wants(inquiry->world, inquiry->channel))
		return false;
	if (inquiry->senders)
		return inquiry->senders & (inquiry->senders - 1);
	for_each_node(node, inquiry->world) {
		if (could_deliver(inquiry, reception, node))
			inquiry->able |= node_bit(node);
	}
	return inquiry->able;
}

/* Any change takes a round trip, so only a fault that outlasts one needs a cause. */
static struct excuse find_excuse(struct inquiry *inquiry, struct reception *reception)
{
	nsec_t *since = inquiry->senders ? &reception->doubled_since : &reception->lost_since;

	reception->owed_since = reception->owed_since ?: inquiry->now;
	inquiry->began = reception->owed_since;
	inquiry->waited_until = reception->waited_until;
	(inquiry->senders ? excuse_duplicates : excuse_gap)(inquiry);
	if (inquiry->found.until > inquiry->now) {
		reception->doubled_since = reception->lost_since = 0;
		return inquiry->found;
	}
	*since = *since ?: inquiry->now;
	return (struct excuse){inquiry->senders ? DOUBLE_HANDOVER : GAP_HANDOVER,
			       *since + ROUND_TRIP};
}

static void tally(struct delivery *delivery, struct reception *reception, struct excuse excuse,
		  nsec_t now)
{
	struct excuse_tally *last = &delivery->tallies[reception->excuse.kind];

	if (reception->excuse.until)
		last->longest = later(last->longest, now - reception->excused_since);
	if (!reception->excuse.until || reception->excuse.kind != excuse.kind)
		reception->excused_since = now;
	delivery->tallies[excuse.kind].packets += excuse.until != 0;
	reception->excuse = excuse;
}

static void remember(struct reception *reception, unsigned senders, nsec_t now)
{
	if (senders != reception->senders)
		reception->since = now;
	reception->senders = senders;
	if (senders) {
		reception->last_senders = senders;
		reception->last_arrival = now;
	}
}

static const char *judge(struct delivery *delivery, struct world *world,
			 const struct channel *channel, unsigned side)
{
	struct reception *reception = &delivery->receptions[channel->index][side];
	struct inquiry inquiry = {
		.world = world,
		.contacts = &delivery->contacts,
		.channel = channel,
		.receiver = world->hosts[side]->port,
		.senders = channel->senders[side],
		.now = vnet_now(world->net),
	};
	enum excuse_kind last = reception->excuse.kind;
	struct excuse excuse = {0};

	if (reception->excuse.until && last != GAP_HANDOVER && last != GAP_COVER &&
	    last != GAP_QUESTION && last < DOUBLE_HANDOVER)
		reception->waited_until = inquiry.now;
	if (reception->excuse.until && inquiry.senders && !reception->senders)
		reception->resumed_at = inquiry.now;
	inquiry.resumed_at = reception->resumed_at;
	if (inquiry.senders != reception->senders) {
		log_debug("f%u: its senders on side %u are now %#x", channel->index + 1, side,
			  inquiry.senders);
		reception->owed_since = 0;
		reception->earlier_senders = reception->senders;
	}
	inquiry.earlier_senders = reception->earlier_senders;
	if (is_wrong(&inquiry, reception))
		excuse = find_excuse(&inquiry, reception);
	else
		reception->owed_since = reception->lost_since = reception->doubled_since = 0;
	tally(delivery, reception, excuse, inquiry.now);
	remember(reception, inquiry.senders, inquiry.now);
	if (excuse.until > inquiry.now)
		delivery->due = earlier(delivery->due, excuse.until);
	else if (excuse.until)
		return inquiry.senders ? "duplicates outlast their cause"
				       : "a gap outlasts its cause";
	return NULL;
}

const char *delivery_check(struct delivery *delivery, struct world *world)
{
	nsec_t now = vnet_now(world->net);
	const char *broken = NULL;

	if (!delivery->sent_at && world_forwarding_state(world) != delivery->forwarding_state)
		send_soon(delivery, world, ROUND_TRIP / 2);
	if (now < delivery->due)
		return NULL;
	if (!delivery->sent_at) {
		delivery->forwarding_state = world_forwarding_state(world);
		delivery->sent_at = now;
		delivery->due = now + FLIGHT_TIME;
		world_send_data(world);
		return NULL;
	}
	delivery->sent_at = 0;
	delivery->due = now - FLIGHT_TIME + world_stream_interval(world);
	for_each_channel(channel, world) {
		for (unsigned side = 0; side < SIDE_COUNT && !broken; side++)
			broken = judge(delivery, world, channel, side);
		broken = broken ?: health_check(&delivery->health, world, channel);
		if (broken) {
			delivery->failed_flow = channel->index + 1;
			return broken;
		}
	}
	return NULL;
}

nsec_t delivery_unsettled_until(const struct delivery *delivery)
{
	nsec_t until = 0;

	for (int flow = 0; flow < FLOWS_MAX; flow++) {
		if (delivery->receptions[flow][0].excuse.until != NEVER)
			until = later(until, delivery->receptions[flow][0].excuse.until);
	}
	return until;
}
