/* The causes for which a packet may be lost. */
#include "sim/excuse.h"
#include "sim/foreign.h"
#include "table_update.h"

/* A router that starts gives its uplinks this long. */
#define FEED_START_TIME SEC_NS
#define WARM_TIME SEC_NS
/* How long a feed that returns must hold before the router warms up. */
#define DAMPING_TIME SEC_NS
/* A router's data shows that the switch passes it for this long. */
#define SHOWN_TIME (2 * SEC_NS)
/* Other Querier Present Interval, and then a host's answer. */
#define NEXT_REPORT_TIME (2 * SIM_QUERY_INTERVAL + 10 * SEC_NS)
/* How long a DR waits for the winner of an Assert to answer, and at least between questions. */
#define ASSERT_ANSWER_TIME (500 * MSEC)
/* What cover may take on top, for a flow that it has never seen on the LAN. */
#define QUESTION_TIME SEC_NS
/* From when a router knows that it lacks a flow until it advertises 0. */
#define UNFIT_TIME SEC_NS
/* A DR keeps its priority for longer, so a reload may meanwhile give it more of the flows. */
#define DR_UNFIT_TIME (3 * SEC_NS)
/* J/P_Override_Interval */
#define PRUNE_PENDING_TIME (3 * SEC_NS)

static bool defers_to(const struct world *world, const struct node *node, const struct node *other)
{
	if (!node_knows(world, node, other))
		return false;
	if (node->ordinary) {
		struct addr dr = ordinary_dr(node->ordinary);

		return addr_equal(&dr, node_address(world, other));
	}

	const struct neighbor_entry *entry = node_entry(world, node, other);
	const struct neighbor_table *table = vnet_table(node->lan, world->history->family);

	return entry->supersedes || table->balance.count ||
	       rank_better(&entry->hello.rank, &table->self.rank,
			   table_rules(table, vnet_now(world->net)));
}

static void explain_wait(struct inquiry *inquiry, const struct node *node, const struct node *other)
{
	struct world *world = inquiry->world;
	const struct contact *contact = contact_between(inquiry->contacts, node, other);

	if (!defers_to(world, node, other) && !excuse_falls_back_for(world, node, other))
		return;
	if (!contact->holds) {
		excuse_allow_detection(inquiry, GAP_DETECTION, node, other);
		return;
	}

	const struct link *link = node_link(world, other);

	excuse_allow(inquiry, GAP_MEETING, contact_heard_by(inquiry->contacts, world, node, other),
		     0);
	excuse_allow(inquiry, GAP_MEETING, contact_heard_by(inquiry->contacts, world, other, node),
		     0);
	/* It wins by its address, and cannot hear that it has to keep silent. */
	if (other->lan->deaf && node->cast.sends_no_priority)
		excuse_allow(inquiry, GAP_DEAF, other->started_at, world_startup_wait(world));
	/* Its goodbye may have been lost. */
	if (link && election_is_silent(link))
		excuse_allow(inquiry, GAP_DETECTION,
			     later(contact->since, inquiry->contacts->noise_until), SIM_HOLDTIME);
	/* It steps up to 1 only once it is warm. */
	if (node_link(world, node) && !election_view(node_link(world, node))->warm &&
	    !node_has_feed(world, other))
		excuse_allow(inquiry, GAP_FEED,
			     later(contact_heard_by(inquiry->contacts, world, node, other),
				   later(other->fed_since, node->fed_since + DAMPING_TIME)),
			     WARM_TIME);
	/* By the options draft, two routers that name a DR go on doing so after it has restarted.
	 */
	if (node->cast.draft == DRAFT_OPTIONS && other->router)
		excuse_allow(inquiry, GAP_LISTENING, other->started_at,
			     world_startup_wait(world) + node_hello_interval(node));
	/* Nothing is below priority 0: a DR of ours steps up to 1, but another maker's cannot. */
	if (link && !election_view(link)->advertised_priority &&
	    (node->ordinary ? !node->cast.priority : !(other->serving_at_start & node_bit(node))))
		excuse_allow(inquiry, GAP_LISTENING, other->started_at, world_startup_wait(world));
}

/*
 * It has left the LAN to the winner of an Assert, which is gone, or whose AssertCancel it missed.
 * Ours asks the winner after pauses that are each as long as the loss has lasted.
 */
static void explain_assert(struct inquiry *inquiry, const struct node *node,
			   const struct node *winner)
{
	const struct contact *contact = contact_between(inquiry->contacts, node, winner);
	const struct contact *reverse = contact_between(inquiry->contacts, winner, node);
	nsec_t met = later(later(contact->since, reverse->since), inquiry->contacts->noise_until);
	nsec_t lost_at = node->supplies[inquiry->channel->index].had_output_at;
	nsec_t asserted_at = winner->supplies[inquiry->channel->index].asserted_at;

	if (node->ordinary ? foreign_winner(node, inquiry->channel) != winner
			   : node == winner || asserted_at + NOISE_DELAY_MAX < lost_at)
		return;
	if (!contact->holds)
		excuse_allow_detection(inquiry, GAP_DETECTION, node, winner);
	else if (node->ordinary && met + node_hello_interval(winner) > asserted_at)
		excuse_allow(inquiry, GAP_ASSERT, asserted_at + NOISE_DELAY_MAX, ASSERT_TIME);
	else if (node->router && met != NEVER && met + SIM_HELLO_INTERVAL > lost_at)
		excuse_allow(inquiry, GAP_ASSERT, met,
			     later(met - earlier(met, lost_at), ASSERT_ANSWER_TIME) +
				     ASSERT_ANSWER_TIME);
}

static bool knows_demand(const struct inquiry *inquiry, const struct node *node)
{
	return node->supplies[inquiry->channel->index].knows_demand;
}

static unsigned place_in_line(struct world *world, const struct node *node)
{
	unsigned place = 0;

	for_each_node(other, world)
		place += defers_to(world, node, other);
	return MAX(place, 1);
}

/*
 * Cover starts over at each fault. A gap that begins long after the last one is the work of a
 * planned change or of the routers themselves, which knew better by then, and so has no excuse.
 */
static void explain_cover(struct inquiry *inquiry, const struct node *forwarder,
			  const struct node *coverer)
{
	struct world *world = inquiry->world;
	/* One that has taken the question of a router ahead in line for an answer asks anew. */
	bool must_ask = !coverer->supplies[inquiry->channel->index].saw_copy ||
			place_in_line(world, coverer) > 1;
	nsec_t wait = world_cover_wait(world, forwarder),
	       packets = 3 * world_stream_interval(world);
	nsec_t cause = later(inquiry->channel->disturbed_at, inquiry->waited_until);
	nsec_t prune_due = inquiry->channel->pruned_at + PRUNE_PENDING_TIME;
	nsec_t ready = coverer->resumed ? 0 : coverer->started_at + world_startup_wait(world);

	/* Where its copies are hidden, the forwarder must first take its answer back. */
	nsec_t withdrawal = later(wait, ASSERT_ANSWER_TIME) + SIM_LOOK_INTERVAL;
	/* A filter shows only once the router forwards, and so does any lack of an ordinary router
	 * or behind hidden copies. */
	bool could_know = !forwarder->supplies[inquiry->channel->index].filtered &&
			  !world->history->hides_copies && !forwarder->ordinary;
	nsec_t unfit_time = inquiry->began < forwarder->reloaded_at + world_stream_interval(world)
				    ? DR_UNFIT_TIME
				    : UNFIT_TIME;

	/* A router that covers takes nothing back: it misses a question, and is then still heard.
	 */
	if (inquiry->earlier_senders & ~node_bit(forwarder))
		withdrawal += QUESTION_TIME + SIM_HELLO_INTERVAL;
	if (inquiry->channel->pruned_at && inquiry->now >= prune_due)
		cause = later(cause, prune_due);
	/* A kernel with no agent gives way with all of its flows at once, and so does a stop in the
	 * end. */
	for_each_node(node, world) {
		if (inquiry->earlier_senders & node_bit(node) && !node_is_alive(world, node))
			cause = later(cause, inquiry->began);
		if (node->stops_by && inquiry->now >= node->patient_until)
			cause = later(cause, node->patient_until);
	}
	if (could_know &&
	    inquiry->began > later(cause, ready) + wait + packets + QUESTION_TIME + unfit_time)
		return;
	excuse_allow(inquiry, must_ask ? GAP_QUESTION : GAP_COVER, later(cause, inquiry->began),
		     wait * place_in_line(world, coverer) + packets + must_ask * QUESTION_TIME +
			     world->history->hides_copies * withdrawal);
}

static bool is_shown(const struct inquiry *inquiry, const struct node *sender,
		     const struct node *node)
{
	return node->saw_data_of[sender->index] &&
	       inquiry->now < node->saw_data_of[sender->index] + SHOWN_TIME;
}

/* Where a switch shows none of a router's copies, those that it drops look like those that it
 * hides. */
static bool drops_unseen(const struct inquiry *inquiry, const struct node *sender,
			 const struct node *node)
{
	return sender->supplies[inquiry->channel->index].filtered &&
	       node_can_get(sender, inquiry->channel) &&
	       !node->supplies[inquiry->channel->index].saw_copy &&
	       !is_shown(inquiry, sender, node);
}

/* An ordinary router answers from its state, and its data shows only that the switch passes it. */
static bool believes(const struct inquiry *inquiry, const struct node *coverer,
		     const struct node *forwarder)
{
	return forwarder->ordinary && forwarder->ordinary->running &&
	       foreign_would_answer(forwarder, inquiry->channel) &&
	       !coverer->supplies[inquiry->channel->index].saw_copy &&
	       !is_shown(inquiry, forwarder, coverer) &&
	       contact_between(inquiry->contacts, coverer, forwarder)->holds;
}

/* None of the routers that have the flow knows that it is wanted. */
static void explain_ignorance(struct inquiry *inquiry, const struct node *node)
{
	if (!inquiry->channel->joined) {
		const struct node *downstream = &inquiry->world->nodes[0];
		nsec_t missed_at = later(node->missed_at,
					 later(downstream->missed_at, downstream->started_at));

		excuse_allow(inquiry, GAP_MISSED_DEMAND, later(node->started_at, missed_at),
			     SIM_JOIN_INTERVAL + node_hello_interval(&inquiry->world->nodes[0]));
		return;
	}
	excuse_allow(inquiry, GAP_DEMAND, node->started_at, SIM_ANSWER_TIME);
	if (!node->missed_at)
		return;

	/* A router that starts asks again until a host answers, ever more rarely. */
	nsec_t uptime = node->missed_at - earlier(node->started_at, node->missed_at);

	excuse_allow(inquiry, GAP_MISSED_DEMAND, node->missed_at,
		     inquiry->channel->changed_at > node->started_at
			     ? NEXT_REPORT_TIME
			     : later(2 * SEC_NS, uptime / 7) + NOISE_DELAY_MAX + SIM_ANSWER_TIME);
}

/* The router whose turn it is does not send the flow, so it is for the others to cover. */
static void explain_stand_in(struct inquiry *inquiry, const struct node *forwarder)
{
	unsigned ours = 0, coverers = 0;

	for_each_node(node, inquiry->world) {
		if (node->ordinary || !(inquiry->able & node_bit(node)))
			continue;
		ours |= node_bit(node);
		if (!knows_demand(inquiry, node))
			continue;
		coverers |= node_bit(node);
		for_each_node(other, inquiry->world) {
			if (drops_unseen(inquiry, other, node))
				excuse_allow(inquiry, GAP_UNSEEN, NEVER, 0);
		}
		if (believes(inquiry, node, forwarder))
			excuse_allow(inquiry, GAP_FOREIGN_ANSWER, NEVER, 0);
	}
	if (!ours)
		excuse_allow(inquiry, GAP_FOREIGN_BACKUP, NEVER, 0);
	for_each_node(node, inquiry->world) {
		if (coverers & node_bit(node))
			explain_cover(inquiry, forwarder, node);
		else if (!coverers && ours & node_bit(node))
			explain_ignorance(inquiry, node);
	}
}

static bool stands_by(const struct inquiry *inquiry, const struct node *node)
{
	const struct vnet_output *output = node_output(node, inquiry->channel);

	if (node->ordinary)
		return foreign_winner(node, inquiry->channel) != NULL;
	return !output || output->mode == OUTPUT_STANDBY;
}

/* It is the flow's forwarder for the members, and yet nothing comes out. */
static void explain_idle_dr(struct inquiry *inquiry, const struct node *node)
{
	struct world *world = inquiry->world;

	if (node->lan->deaf)
		excuse_allow(inquiry, GAP_DEAF, NEVER, 0);
	if (node_link(world, node) && !node_has_feed(world, node)) {
		/* It knows, and hands over at once. */
		excuse_allow(inquiry, GAP_FEED, node->started_at, FEED_START_TIME);
		return;
	}
	if (stands_by(inquiry, node) && (node->ordinary || knows_demand(inquiry, node))) {
		for_each_node(other, world)
			explain_assert(inquiry, node, other);
	}
	if (!node_can_supply(node, inquiry->channel) || stands_by(inquiry, node))
		explain_stand_in(inquiry, node);
}

/* The router that it joins through may lack the flow or its Join, or be gone. */
static void explain_downstream(struct inquiry *inquiry, const struct node *downstream)
{
	const struct node *upstream = foreign_upstream(downstream);

	if (!upstream) {
		for_each_node(node, inquiry->world)
			excuse_allow(inquiry, GAP_MEETING,
				     contact_heard_by(inquiry->contacts, inquiry->world, downstream,
						      node),
				     0);
		return;
	}
	/* Unseen, a router that is gone looks like one whose agent is being replaced. */
	for_each_node(node, inquiry->world) {
		for_each_node(other, inquiry->world) {
			if (inquiry->world->history->hides_copies && node->router &&
			    inquiry->able & node_bit(node) &&
			    other->supplies[inquiry->channel->index].asserted_at &&
			    node_knows(inquiry->world, node, other) &&
			    !contact_between(inquiry->contacts, node, other)->holds)
				excuse_allow_detection(inquiry, GAP_DETECTION, node, other);
		}
	}
	if (!(inquiry->able & node_bit(upstream)) || stands_by(inquiry, upstream) ||
	    !knows_demand(inquiry, upstream))
		explain_stand_in(inquiry, upstream);
	/* It may not know who has won the Assert. */
	for_each_node(node, inquiry->world) {
		if (inquiry->earlier_senders & ~inquiry->able & node_bit(node))
			explain_stand_in(inquiry, node);
	}
	if (upstream->ordinary && !knows_demand(inquiry, upstream))
		explain_ignorance(inquiry, upstream);
}

void excuse_gap(struct inquiry *inquiry)
{
	struct world *world = inquiry->world;
	const struct node *downstream = world_downstream(world, inquiry->channel);

	for_each_node(node, world) {
		if (!node_is_powered(world, node) ||
		    !port_reaches(world, node->lan, inquiry->receiver))
			continue;
		for_each_node(other, world) {
			if (inquiry->channel->joined && !node->cast.downstream)
				explain_wait(inquiry, node, other);
		}
	}
	for_each_node(node, world) {
		if (inquiry->channel->joined && port_reaches(world, node->lan, inquiry->receiver) &&
		    node_serves(world, node, inquiry->channel))
			explain_idle_dr(inquiry, node);
	}
	if (downstream && !inquiry->channel->joined)
		explain_downstream(inquiry, downstream);
	excuse_allow(inquiry, GAP_NOISE, inquiry->contacts->noise_until, SIM_HELLO_INTERVAL);
}
