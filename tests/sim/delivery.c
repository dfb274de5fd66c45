#include "sim/delivery.h"

#define STREAM_INTERVAL (900 * MSEC)
/* Often enough for two forwarders to assert, while their Asserts can be lost. */
#define NOISY_STREAM_INTERVAL (60 * MSEC)
/* A packet has crossed the uplink and the LAN by then. */
#define FLIGHT_TIME (110 * USEC)

static void send_soon(struct delivery *delivery, struct world *world, nsec_t delay)
{
	if (!delivery->sent_at)
		delivery->due = earlier(delivery->due, vnet_now(world->net) + delay);
}

void delivery_note_act(struct delivery *delivery, struct world *world)
{
	const struct reception *reception = &delivery->receptions[0];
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

/* It has had time to listen. A kernel with no agent forwards on until it hears a router. */
static bool could_deliver(struct world *world, const struct node *node,
			  const struct reception *reception, const struct vnet_port *receiver)
{
	if (!node_is_powered(world, node) || !node_has_feed(world, node) ||
	    !port_reaches(world, node->lan, receiver))
		return false;
	if (node_is_alive(world, node))
		return node->ordinary || node->resumed ||
		       vnet_now(world->net) >= node->started_at + SIM_STARTUP_WAIT;
	for_each_node(other, world) {
		/* One that has come and gone may have made it give way, for up to a second. */
		if ((node_is_alive(world, other) && port_reaches(world, other->lan, node->lan)) ||
		    vnet_now(world->net) < other->started_at + SEC_NS)
			return false;
	}
	return reception->senders == node_bit(node) &&
	       reception->last_arrival > later(node->started_at, node->fed_since);
}

static bool is_owed(struct world *world, const struct reception *reception,
		    const struct vnet_port *receiver)
{
	for_each_node(node, world) {
		if (could_deliver(world, node, reception, receiver))
			return true;
	}
	return false;
}

/* Any change takes a round trip, so only a fault that outlasts one needs a cause. */
static struct excuse find_excuse(struct delivery *delivery, struct world *world, unsigned side)
{
	struct reception *reception = &delivery->receptions[side];
	unsigned senders = world->senders[side];
	nsec_t now = vnet_now(world->net);
	struct excuse excuse =
		senders ? excuse_for_duplicates(world, &delivery->contacts, senders)
			: excuse_for_gap(world, &delivery->contacts, world->hosts[side]->port);
	nsec_t *since = senders ? &reception->doubled_since : &reception->lost_since;

	if (excuse.until > now) {
		*since = 0;
		return excuse;
	}
	*since = *since ?: now;
	return (struct excuse){senders ? DOUBLE_HANDOVER : GAP_HANDOVER, *since + ROUND_TRIP};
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

static const char *judge(struct delivery *delivery, struct world *world, unsigned side)
{
	struct reception *reception = &delivery->receptions[side];
	unsigned senders = world->senders[side];
	nsec_t now = vnet_now(world->net);
	bool is_wrong = senders ? senders & (senders - 1)
				: is_owed(world, reception, world->hosts[side]->port);
	struct excuse excuse = is_wrong ? find_excuse(delivery, world, side) : (struct excuse){0};

	tally(delivery, reception, excuse, now);
	if (!is_wrong)
		reception->lost_since = reception->doubled_since = 0;
	if (senders)
		reception->last_arrival = now;
	/* The last forwarder still owes the packet while its gap has only a round trip's grace. */
	if (senders != reception->senders && (senders || !reception->lost_since)) {
		reception->senders = senders;
		reception->since = now;
	}
	if (!is_wrong)
		return NULL;
	if (excuse.until <= now)
		return senders ? "duplicates outlast their cause" : "a gap outlasts its cause";
	delivery->due = earlier(delivery->due, excuse.until);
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
	delivery->due = now + (world->noisy ? NOISY_STREAM_INTERVAL : STREAM_INTERVAL);
	for (unsigned side = 0; side < SIDE_COUNT && !broken; side++)
		broken = judge(delivery, world, side);
	return broken;
}

bool delivery_is_clean(const struct delivery *delivery)
{
	return !delivery->receptions[0].excuse.until;
}
