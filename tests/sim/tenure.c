#include "sim/tenure.h"

/* A DR that is cut off has given up its claim by then, if it has noticed. */
#define CUT_TIME (2 * SEC_NS)
/* A router that returns hears the DR within a Hello interval, even with its agent frozen. */
#define RETURN_TIME (1100 * MSEC)
#define GRANT_INTERVAL (100 * MSEC)
#define OVERRIDE_TIME (3 * SEC_NS)
/* What a fault left in anybody's table has expired by then. */
#define AFTERMATH (SIM_HOLDTIME + CUT_TIME)

/* A router that does not play by the rules of this election can unseat its DR. */
static bool cast_respects(const struct lan_history *history, enum election_kind kind)
{
	for (unsigned i = 0; i < history->router_count; i++) {
		const struct cast_member *router = &history->routers[i];

		if (router->sends_no_priority || router->priority > INT32_MAX ||
		    (kind == ELECTION_OPTIONS && (router->ordinary || router->election != kind)))
			return false;
	}
	return true;
}

/* Its kernel ranks as a sticky DR or higher, whether or not its agent runs. */
static bool holds_claim(const struct world *world, const struct node *node)
{
	const struct neighbor_table *table =
		node->router ? vnet_table(node->lan, world->history->family) : NULL;

	return table && table->self.eligible && table->self.rank.caveat != CAVEAT_SUCCEEDS &&
	       (table->self.rank.names_itself || table->self.rank.priority >= 0xfffffffe);
}

/* Faults after which two sticky DRs can meet, and RFC 7761 decides. */
static bool lan_is_faulty(struct world *world)
{
	for_each_node(node, world) {
		if (node->lan->mute || node->lan->deaf)
			return true;
	}
	return world->partitioned || world->noisy;
}

static bool has_been_back(const struct tenure *tenure, const struct world *world,
			  const struct node *node)
{
	return vnet_now(world->net) > tenure->absences[node->index].back_since + RETURN_TIME;
}

/*
 * A DR whose agent is frozen or dead keeps its gate open through its lease, and until the next
 * Hello. A router that has never heard it may claim the role meanwhile.
 */
static bool silent_dr_lingers(struct world *world)
{
	nsec_t now = vnet_now(world->net);

	for_each_node(node, world) {
		if (node_link(world, node) || !holds_claim(world, node))
			continue;

		const struct gate *gate = vnet_gate(node->lan, world->history->family);

		if (now >= gate->closed_until && now < gate->lease_until + RETURN_TIME)
			return true;
	}
	return false;
}

static void grant(struct tenure *tenure, struct world *world)
{
	nsec_t now = vnet_now(world->net);

	if (tenure->holder || tenure->initiators || now < tenure->void_until ||
	    lan_is_faulty(world) || silent_dr_lingers(world))
		return;
	for_each_node(node, world) {
		if (node_link(world, node) && has_been_back(tenure, world, node) &&
		    node_is_connected(world, node) && node_has_feed(world, node) &&
		    holds_claim(world, node) && cast_respects(world->history, node->cast.election))
			tenure->holder = node;
	}
}

/* With no neighbour to miss, or no agent to miss one, a DR never learns that it is cut off. */
static bool would_notice_cut(const struct world *world, const struct node *node)
{
	return node_link(world, node) && vnet_table(node->lan, world->history->family)->count;
}

/* Between two DRs that both doubt, the address decides. */
static bool another_doubts(struct world *world, const struct node *node)
{
	for_each_node(other, world) {
		if (other != node && holds_claim(world, other) &&
		    vnet_table(other->lan, world->history->family)->self.rank.caveat)
			return true;
	}
	return false;
}

static void void_for(struct tenure *tenure, nsec_t now, nsec_t time)
{
	tenure->holder = NULL;
	tenure->void_until = later(tenure->void_until, now + time);
}

static void note_cut(struct tenure *tenure, struct world *world, enum act act, struct node *node)
{
	struct absence *absence = &tenure->absences[node->index];
	nsec_t now = vnet_now(world->net);

	if (world_has_fault(world, act, node)) {
		absence->back_since = now;
		if (holds_claim(world, node) && (absence->unnoticed || another_doubts(world, node)))
			void_for(tenure, now, AFTERMATH);
	} else if (act == ACT_CUT) {
		absence->unnoticed = !would_notice_cut(world, node);
	}
}

void tenure_note(struct tenure *tenure, struct world *world, enum act act, struct node *node)
{
	nsec_t now = vnet_now(world->net);

	grant(tenure, world);
	if (act == ACT_OVERRIDE && node_link(world, node))
		tenure->initiators |= node_bit(node);
	else if (act >= ACT_MUTE)
		void_for(tenure, now, AFTERMATH);
	else if (act == ACT_CUT || act == ACT_CARRIER)
		note_cut(tenure, world, act, node);
	/* The Hello of a DR that thaws or restarts has yet to reach whoever stood in. */
	if (act <= ACT_FREEZE && !tenure->holder)
		void_for(tenure, now, ROUND_TRIP);
	if (act <= ACT_FREEZE && world_has_fault(world, ACT_CUT, node))
		tenure->absences[node->index].unnoticed |= node_link(world, node) != NULL;
	if (node == tenure->holder && act != ACT_UPGRADE && act != ACT_RELOAD)
		void_for(tenure, now, ROUND_TRIP);
}

/* An override starts once its initiator is warm. It is forgotten at a drain, and with the agent. */
static void follow_overrides(struct tenure *tenure, struct world *world)
{
	for_each_node(node, world) {
		const struct link *link = node_link(world, node);

		if (!(tenure->initiators & node_bit(node)))
			continue;
		if (link && election_view(link)->warm)
			void_for(tenure, vnet_now(world->net), OVERRIDE_TIME + ROUND_TRIP);
		else if (node->router->router && !(link && link->memory.drained))
			continue;
		tenure->initiators &= ~node_bit(node);
	}
}

const char *tenure_check(struct tenure *tenure, struct world *world)
{
	nsec_t now = vnet_now(world->net);

	if (tenure->initiators)
		follow_overrides(tenure, world);
	if (now >= tenure->next_grant) {
		tenure->next_grant = now + GRANT_INTERVAL;
		grant(tenure, world);
	}
	if (!tenure->holder)
		return NULL;
	for_each_node(node, world) {
		bool open = node->router && vnet_gate_open(node->lan, world->history->family);

		if (node == tenure->holder && !open)
			return "a healthy sticky DR was unseated";
		if (node != tenure->holder && open && node_is_connected(world, node) &&
		    has_been_back(tenure, world, node))
			return "a gate opened beside a healthy sticky DR";
	}
	return NULL;
}
