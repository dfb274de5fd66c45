/* The causes for which a packet may be doubled. */
#include "sim/excuse.h"

/* No Assert is sent for half a second after a change of role, nor before an overlap of 0.1 s. */
#define ASSERT_DELAY (600 * MSEC)
/* Between the questions of a router that covers. */
#define QUESTION_PAUSE SEC_NS
/* By then a router that ignores Asserts has ignored several. */
#define GIVE_WAY_TIME (3 * SEC_NS)
/* The packets that routers may miss before they cover, each of which ends one's wait. */
#define COVER_ROUNDS 3

static void explain_dead_agent(struct inquiry *inquiry, const struct node *node,
			       const struct node *other)
{
	struct world *world = inquiry->world;
	const struct vnet_output *output = node_output(node, inquiry->channel);

	excuse_allow(inquiry, DOUBLE_LEASE, node->silent_since, SIM_HOLDTIME);
	/* Its kernel covers, and waits for a router that it outranks to stop first. */
	if (!node_serves(world, node, inquiry->channel) ||
	    (output && output->mode == OUTPUT_STANDBY))
		excuse_allow(inquiry, DOUBLE_ASSERT, inquiry->began,
			     3 * world_stream_interval(world));
	if (!world->history->hides_copies)
		return;
	/* It sees no copy, so it gives way only to a Hello. That ends no cover. */
	if (node_is_alive(world, other) && node->supplies[inquiry->channel->index].served_at_last)
		excuse_allow(inquiry, DOUBLE_LEASE, node->silent_since,
			     2 * SIM_HOLDTIME + node_hello_interval(other));
	else
		excuse_allow(inquiry, DOUBLE_UNSEEN, NEVER, 0);
}

static void explain_pair(struct inquiry *inquiry, const struct node *node, const struct node *other)
{
	struct world *world = inquiry->world;
	const struct channel *channel = inquiry->channel;
	bool intrudes = other->supplies[channel->index].intruded;
	/* It does not go by the election: it has a downstream router's Join, or had one. */
	const struct vnet_output *output = node_output(other, channel);
	bool is_joined = output ? output->mode == OUTPUT_ALWAYS
				: other->supplies[channel->index].joined_at &&
					  inquiry->now < other->supplies[channel->index].joined_at +
								 SIM_JOIN_HOLDTIME;
	nsec_t met = contact_heard_by(inquiry->contacts, world, other, node);
	nsec_t since = later(later(inquiry->began, channel->disturbed_at), met);

	if (node->ordinary && other->ordinary)
		excuse_allow(inquiry, DOUBLE_FOREIGN, NEVER, 0);
	if (node->lan->deaf)
		excuse_allow(inquiry, DOUBLE_DEAF, NEVER, 0);
	excuse_allow(inquiry, DOUBLE_MEETING,
		     contact_heard_by(inquiry->contacts, world, node, other), 0);
	/* No place in line keeps them apart if all waits end between the same two packets. */
	if (node->router && other->router && !node_serves(world, node, channel) &&
	    2 * world_stream_interval(world) > world_cover_wait(world, node))
		excuse_allow(inquiry, DOUBLE_COVER, inquiry->resumed_at, COVER_ROUNDS * ROUND_TRIP);
	if (!node_is_alive(world, node))
		explain_dead_agent(inquiry, node, other);
	/* It was covering, and learns that it need not only by an answer. */
	if (world->history->hides_copies && node->router &&
	    (inquiry->earlier_senders & node_bit(node) ||
	     channel->disturbed_at + QUESTION_PAUSE > inquiry->began || inquiry->began < met) &&
	    !node_serves(world, node, channel))
		excuse_allow(inquiry, DOUBLE_QUESTION, since, QUESTION_PAUSE + SIM_LOOK_INTERVAL);
	if (!intrudes && !is_joined)
		return;
	if (world->history->hides_copies)
		excuse_allow(inquiry, DOUBLE_UNSEEN, NEVER, 0);
	if (intrudes && node->ordinary)
		excuse_allow(inquiry, DOUBLE_FOREIGN, NEVER, 0);
	excuse_allow(inquiry, DOUBLE_ASSERT, since,
		     3 * world_stream_interval(world) + (intrudes ? GIVE_WAY_TIME : ASSERT_DELAY));
}

void excuse_duplicates(struct inquiry *inquiry)
{
	struct world *world = inquiry->world;

	for_each_node(node, world) {
		for_each_node(other, world) {
			if (node != other && inquiry->senders & node_bit(node) &&
			    inquiry->senders & node_bit(other))
				explain_pair(inquiry, node, other);
			if ((excuse_falls_back_for(world, node, other) ||
			     (world->history->balances && node_knows(world, node, other))) &&
			    !contact_between(inquiry->contacts, node, other)->holds)
				excuse_allow_detection(inquiry, DOUBLE_DETECTION, node, other);
		}
	}
	excuse_allow(inquiry, DOUBLE_NOISE, inquiry->contacts->noise_until, SIM_HELLO_INTERVAL);
}
