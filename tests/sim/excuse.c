#include "sim/excuse.h"

#include "table_update.h"

/* A router that starts gives its uplinks this long. */
#define FEED_START_TIME SEC_NS
/* Other Querier Present Interval, and then a host's answer. */
#define NEXT_REPORT_TIME (2 * SIM_QUERY_INTERVAL + 10 * SEC_NS)
/* How long a DR waits for the winner of an Assert to answer, and at least between questions. */
#define ASSERT_ANSWER_TIME (500 * MSEC)

/* The first cause that applies is the one that counts. */
struct search {
	struct world *world;
	const struct contacts *contacts;
	nsec_t now;
	struct excuse found;
};

static void allow(struct search *search, enum excuse_kind kind, nsec_t since, nsec_t time)
{
	nsec_t until = since + earlier(time, NEVER - since);

	if (search->found.until <= search->now && until > search->now)
		search->found = (struct excuse){kind, until};
}

static void allow_detection(struct search *search, enum excuse_kind kind, const struct node *node,
			    const struct node *gone)
{
	allow(search, kind, contact_forgotten_by(search->contacts, search->world, node, gone), 0);
}

/* Whether the router ranks all by a lesser rule, because the other lacks an option. */
static bool falls_back_for(const struct world *world, const struct node *node,
			   const struct node *other)
{
	if (!node_knows(world, node, other))
		return false;
	return other->cast.sends_no_priority ||
	       (node_runs_options(node) && !node_runs_options(other));
}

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

	return entry->supersedes || rank_better(&entry->hello.rank, &table->self.rank,
						table_rules(table, vnet_now(world->net)));
}

static void explain_wait(struct search *search, const struct node *node, const struct node *other)
{
	const struct contact *contact = contact_between(search->contacts, node, other);

	if (!defers_to(search->world, node, other) && !falls_back_for(search->world, node, other))
		return;
	if (!contact->holds) {
		allow_detection(search, GAP_DETECTION, node, other);
		return;
	}

	const struct link *link = node_link(search->world, other);
	const struct contact *reverse = contact_between(search->contacts, other, node);

	allow(search, GAP_MEETING, contact->since, SIM_HELLO_INTERVAL);
	if (reverse->holds)
		allow(search, GAP_MEETING, reverse->since, SIM_HELLO_INTERVAL);
	/* Its goodbye may have been lost. */
	if (link && election_is_silent(link))
		allow(search, GAP_DETECTION, later(contact->since, search->contacts->noise_until),
		      SIM_HOLDTIME);
	/* Nothing is below priority 0. A DR of ours steps up to 1; another maker's cannot. */
	if (link &&
	    (node->ordinary ? !node->cast.priority : !(other->serving_at_start & node_bit(node))) &&
	    !election_view(link)->advertised_priority)
		allow(search, GAP_LISTENING, other->started_at, SIM_STARTUP_WAIT);
}

/*
 * It has left the LAN to the winner of an Assert, which is gone, or whose AssertCancel it missed.
 * It asks the winner after pauses that are each as long as the loss has lasted.
 */
static void explain_assert(struct search *search, const struct node *node,
			   const struct node *winner)
{
	const struct contact *contact = contact_between(search->contacts, node, winner);
	const struct contact *reverse = contact_between(search->contacts, winner, node);
	nsec_t met = later(later(contact->since, reverse->since), search->contacts->noise_until);
	nsec_t lost_at = node->had_output_at;

	if (node == winner || winner->asserted_at + NOISE_DELAY_MAX < lost_at)
		return;
	if (!contact->holds)
		allow_detection(search, GAP_DETECTION, node, winner);
	else if (met + SIM_HELLO_INTERVAL > lost_at && met != NEVER)
		allow(search, GAP_ASSERT, met,
		      later(met - earlier(met, lost_at), ASSERT_ANSWER_TIME) + ASSERT_ANSWER_TIME);
}

/* Its gate is open, and yet nothing comes out. */
static void explain_idle_dr(struct search *search, const struct node *node)
{
	struct world *world = search->world;

	if (node->lan->deaf)
		allow(search, GAP_DEAF, NEVER, 0);
	if (!node_has_feed(world, node))
		allow(search, GAP_FEED, node->started_at, FEED_START_TIME);
	if (!node->has_heard_host) {
		allow(search, GAP_MEMBERS, node->started_at, SIM_ANSWER_TIME);
		if (node->missed_host_at)
			allow(search, GAP_QUERIES, node->missed_host_at, NEXT_REPORT_TIME);
	} else if (!vnet_flow_output(node->lan, &world->source, &world->group)) {
		for_each_node(other, world)
			explain_assert(search, node, other);
	}
}

struct excuse excuse_for_gap(struct world *world, const struct contacts *contacts,
			     const struct vnet_port *receiver)
{
	struct search search = {world, contacts, vnet_now(world->net), {0}};

	for_each_node(node, world) {
		if (!node_is_powered(world, node) || !port_reaches(world, node->lan, receiver))
			continue;
		for_each_node(other, world)
			explain_wait(&search, node, other);
		if (node->router && vnet_gate_open(node->lan, world->history->family))
			explain_idle_dr(&search, node);
	}
	allow(&search, GAP_NOISE, contacts->noise_until, SIM_HELLO_INTERVAL);
	return search.found;
}

static void explain_pair(struct search *search, const struct node *node, const struct node *other)
{
	const struct contact *contact = contact_between(search->contacts, node, other);

	if (node->lan->deaf)
		allow(search, DOUBLE_DEAF, NEVER, 0);
	if (contact->holds)
		allow(search, DOUBLE_MEETING, contact->since, SIM_HELLO_INTERVAL);
	if (!node_is_alive(search->world, node))
		allow(search, DOUBLE_LEASE, node->silent_since, SIM_HOLDTIME);
}

struct excuse excuse_for_duplicates(struct world *world, const struct contacts *contacts,
				    unsigned senders)
{
	struct search search = {world, contacts, vnet_now(world->net), {0}};

	for_each_node(node, world) {
		for_each_node(other, world) {
			if (node != other && senders & node_bit(node) && senders & node_bit(other))
				explain_pair(&search, node, other);
			if (falls_back_for(world, node, other) &&
			    !contact_between(contacts, node, other)->holds)
				allow_detection(&search, DOUBLE_DETECTION, node, other);
		}
	}
	allow(&search, DOUBLE_NOISE, contacts->noise_until, SIM_HELLO_INTERVAL);
	return search.found;
}

const char *excuse_name(enum excuse_kind kind)
{
	static const char *const names[EXCUSE_COUNT] = {
		[GAP_HANDOVER] = "gap: a Hello is on its way",
		[GAP_DETECTION] = "gap: a failure is not detected yet",
		[GAP_MEETING] = "gap: routers have just met",
		[GAP_LISTENING] = "gap: the best of priority 0 is listening",
		[GAP_MEMBERS] = "gap: the DR has just asked for members",
		[GAP_QUERIES] = "gap: the DR's first queries were lost",
		[GAP_FEED] = "gap: the DR started without a feed",
		[GAP_ASSERT] = "gap: an AssertCancel was lost",
		[GAP_DEAF] = "gap: the DR cannot hear",
		[GAP_NOISE] = "gap: the LAN loses packets",
		[DOUBLE_HANDOVER] = "duplicates: a Hello is on its way",
		[DOUBLE_DETECTION] = "duplicates: a router that is gone sets the rules",
		[DOUBLE_MEETING] = "duplicates: routers have just met",
		[DOUBLE_LEASE] = "duplicates: a silent DR's lease holds",
		[DOUBLE_DEAF] = "duplicates: a router cannot hear",
		[DOUBLE_NOISE] = "duplicates: the LAN loses packets",
	};

	return names[kind];
}
