#include "sim/tenure.h"

/* A DR that is cut off has given up its claim by then, if it has noticed. */
#define CUT_TIME (2 * SEC_NS)
/* A router that returns hears the DR within a Hello interval, even with its agent frozen. */
#define RETURN_TIME (1100 * MSEC)
#define GRANT_INTERVAL (100 * MSEC)
#define OVERRIDE_TIME (3 * SEC_NS)
/* A DR that has lacked a flow may still hand over for this long. */
#define SUPPLY_TIME (2 * SEC_NS)

/* What a fault left in anybody's table has expired by then. */
static nsec_t aftermath(const struct world *world)
{
	return (world->history->slow_foreigners ? SLOW_HOLDTIME : SIM_HOLDTIME) + CUT_TIME;
}

/* A router that does not play by the rules of this election can unseat its DR. */
static bool cast_respects(const struct lan_history *history, enum election_kind kind)
{
	for (unsigned i = 0; i < history->router_count; i++) {
		const struct cast_member *router = &history->routers[i];

		if (router->sends_no_priority || router->priority > INT32_MAX ||
		    (kind == ELECTION_OPTIONS && (router->ordinary ? router->draft != DRAFT_OPTIONS
								   : router->election != kind)))
			return false;
	}
	return true;
}

static bool is_dr(const struct world *world, const struct node *node)
{
	return node->router ? vnet_gate_open(node->lan, world->history->family)
			    : node_serves(world, node, world->channels);
}

/* It ranks as a sticky DR, or higher. Ours has that in its kernel, whether or not its agent runs.
 */
static bool holds_claim(const struct world *world, const struct node *node)
{
	if (node->ordinary)
		return node->cast.draft && is_dr(world, node) &&
		       (node->cast.draft == DRAFT_OPTIONS ||
			node->ordinary->raised_priority == 0xfffffffe);

	const struct neighbor_table *table = vnet_table(node->lan, world->history->family);

	return table && table->self.eligible && table->self.rank.caveat != CAVEAT_SUCCEEDS &&
	       (table->self.rank.names_itself || table->self.rank.priority >= 0xfffffffe);
}

/* If none does, a DR that loses its neighbours cannot tell that it is still on the LAN. */
static bool hosts_answer(const struct world *world)
{
	return world->hosts[0]->count;
}

/* Faults after which two sticky DRs can meet, and RFC 7761 decides. */
static bool lan_is_faulty(struct world *world)
{
	for_each_node(node, world) {
		if (node->lan->mute || node->lan->deaf)
			return true;
	}
	return world->partitioned || world->noisy || !hosts_answer(world);
}

static bool has_been_back(const struct tenure *tenure, const struct world *world,
			  const struct node *node)
{
	return vnet_now(world->net) >
	       tenure->absences[node->index].back_since + RETURN_TIME +
		       (world->history->slow_foreigners ? SLOW_HELLO_INTERVAL : 0);
}

/*
 * A DR whose agent is frozen or dead keeps its gate open through its lease, and until the next
 * Hello. A router that has never heard it may claim the role meanwhile.
 */
static bool silent_dr_lingers(struct world *world)
{
	nsec_t now = vnet_now(world->net);

	for_each_node(node, world) {
		if (node_is_alive(world, node) || !holds_claim(world, node))
			continue;

		const struct gate *gate = vnet_gate(node->lan, world->history->family);

		if (now >= gate->closed_until && now < gate->lease_until + RETURN_TIME)
			return true;
	}
	return false;
}

static bool is_healthy(const struct tenure *tenure, struct world *world, const struct node *node)
{
	/* By the options draft it yields to any better router that a stale Hello still names. */
	if (node->cast.draft == DRAFT_OPTIONS &&
	    vnet_now(world->net) < tenure->last_act + aftermath(world))
		return false;
	return node_is_alive(world, node) && !node->stops_by &&
	       has_been_back(tenure, world, node) && node_is_connected(world, node) &&
	       node_can_supply_all(world, node) &&
	       (!world->history->routed ||
		vnet_now(world->net) > later(node->fed_since, node->yielded_at) + SUPPLY_TIME);
}

static void grant(struct tenure *tenure, struct world *world)
{
	nsec_t now = vnet_now(world->net);

	if (tenure->holder || tenure->initiators || now < tenure->void_until ||
	    lan_is_faulty(world) || silent_dr_lingers(world))
		return;
	for_each_node(node, world) {
		nsec_t *since = &tenure->absences[node->index].claims_since;

		/* Ours claims after a pause. Another maker's does at once, and so may still be
		 * beaten. */
		*since = holds_claim(world, node) ? *since ?: now : 0;
		if (*since && (node->router || now > *since + ROUND_TRIP) &&
		    is_healthy(tenure, world, node) &&
		    cast_respects(world->history,
				  node_runs_options(node) ? ELECTION_OPTIONS : ELECTION_STICKY))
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
		if (other != node && other->router && holds_claim(world, other) &&
		    vnet_table(other->lan, world->history->family)->self.rank.caveat)
			return true;
	}
	return false;
}

/* Another maker's router does not read our doubt, so it is safe only once our claim is gone. */
static bool foreigner_claims(struct world *world)
{
	for_each_node(other, world) {
		if (other->ordinary && holds_claim(world, other))
			return true;
	}
	return false;
}

static void void_for(struct tenure *tenure, nsec_t now, nsec_t time)
{
	tenure->holder = NULL;
	for (int i = 0; i < ROUTERS_MAX; i++)
		tenure->absences[i].claims_since = 0;
	tenure->void_until = later(tenure->void_until, now + time);
}

static void note_cut(struct tenure *tenure, struct world *world, enum act act, struct node *node)
{
	struct absence *absence = &tenure->absences[node->index];
	nsec_t now = vnet_now(world->net);

	if (world_has_fault(world, act, node, world->channels)) {
		absence->back_since = now;
		if (node->cast.draft || (holds_claim(world, node) &&
					 (absence->unnoticed || another_doubts(world, node) ||
					  foreigner_claims(world))))
			void_for(tenure, now, aftermath(world));
	} else if (act == ACT_CUT) {
		absence->unnoticed = !would_notice_cut(world, node);
	}
}

/* The backup that has raised its priority, if that is one of ours. */
static struct node *find_heir(const struct tenure *tenure, struct world *world)
{
	struct node *heir = NULL;

	if (vnet_now(world->net) < tenure->last_act + aftermath(world) / 2)
		return NULL;
	for_each_node(node, world) {
		const struct link *link = node_link(world, node);

		if (link && election_view(link)->role == ROLE_BDR &&
		    election_view(link)->advertised_priority == 0xfffffffd &&
		    is_healthy(tenure, world, node))
			heir = node;
	}
	return heir;
}

void tenure_note(struct tenure *tenure, struct world *world, enum act act, struct node *node)
{
	nsec_t now = vnet_now(world->net);

	grant(tenure, world);
	tenure->heir = act == ACT_POWER && node->router && node == tenure->holder
			       ? find_heir(tenure, world)
			       : NULL;
	tenure->heir_took_over = false;
	if (act == ACT_OVERRIDE && node_link(world, node))
		tenure->initiators |= node_bit(node);
	else if ((act >= ACT_MUTE && act <= ACT_NOISE) ||
		 (act == ACT_JOIN && world->hosts[0]->count <= 1))
		void_for(tenure, now, aftermath(world));
	else if (act == ACT_CUT || act == ACT_CARRIER)
		note_cut(tenure, world, act, node);
	/* The Hello of a DR that thaws or restarts has yet to reach whoever stood in. */
	if ((act <= ACT_FREEZE || act == ACT_SHUTDOWN) && !tenure->holder)
		void_for(tenure, now, ROUND_TRIP);
	if (tenure->holder && tenure->holder->cast.draft == DRAFT_OPTIONS &&
	    world->history->router_count > 2 &&
	    (act == ACT_CUT || act == ACT_FREEZE || act == ACT_CRASH || act == ACT_CARRIER))
		void_for(tenure, now, ROUND_TRIP);
	if (act <= ACT_FREEZE && world_has_fault(world, ACT_CUT, node, world->channels))
		tenure->absences[node->index].unnoticed |= node_link(world, node) != NULL;
	if (node == tenure->holder && act != ACT_UPGRADE && act != ACT_RELOAD && act < ACT_JOIN)
		void_for(tenure, now, ROUND_TRIP);
	tenure->last_act = now;
}

/* An override starts once its initiator is warm. It is forgotten at a drain, and with the agent. */
static void follow_overrides(struct tenure *tenure, struct world *world)
{
	for_each_node(node, world) {
		const struct link *link = node_link(world, node);

		if (!(tenure->initiators & node_bit(node)))
			continue;
		if (link && (election_view(link)->warm ||
			     election_view(link)->advertised_priority == UINT32_MAX))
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
	if (tenure->heir && !tenure->holder) {
		bool took_over = tenure->heir_took_over;

		tenure->heir_took_over = is_dr(world, tenure->heir);
		if (took_over && !tenure->heir_took_over)
			return "a backup lost the role that it had just taken over";
	}
	if (!tenure->holder)
		return NULL;
	for_each_node(node, world) {
		if (node == tenure->holder && !is_dr(world, node))
			return "a healthy sticky DR was unseated";
		if (node != tenure->holder && node->router && is_dr(world, node) &&
		    node_is_connected(world, node) && has_been_back(tenure, world, node))
			return "a gate opened beside a healthy sticky DR";
	}
	return NULL;
}
