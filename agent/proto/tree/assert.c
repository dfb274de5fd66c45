#include "proto/tree/assert.h"

#include "base/random.h"
#include "proto/election/election.h"
#include "proto/tree/flow.h"
#include "proto/tree/merge.h"
#include "proto/tree/olist.h"
#include "proto/tree/rpf.h"
#include "proto/tree/transit.h"
#include "proto/tree/update.h"

#define ASSERT_TIME (180 * SEC_NS)
#define ASSERT_OVERRIDE_INTERVAL (3 * SEC_NS)
#define DATA_ASSERT_INTERVAL (500 * MSEC)
/* Longer than a takeover's duplicates last, even if a Hello is lost and repeated. */
#define SETTLING_TIME (500 * MSEC)
/* The shortest pauses before we ask a winner whether it still forwards, and its time to answer. */
#define ASK_RIVAL_PAUSE (500 * MSEC)
#define ASK_PAUSE (10 * SEC_NS)
#define ANSWER_TIME (500 * MSEC)
/* How long a silent router waits for an Assert. The kernel reports duplicates once a second. */
#define PATIENCE_MIN (2 * SEC_NS)
#define PATIENCE_MAX (10 * SEC_NS)
#define REPORT_WAIT (2 * SEC_NS)

const struct assert_metric assert_infinite = {.preference = UINT32_MAX, .metric = UINT32_MAX};

static bool is_better(const struct assert_metric *a, const struct assert_metric *b)
{
	if (assert_is_cancel(a) || assert_is_cancel(b))
		return !assert_is_cancel(a);
	if (a->preference != b->preference)
		return a->preference < b->preference;
	if (a->metric != b->metric)
		return a->metric < b->metric;
	return addr_greater(&a->address, &b->address);
}

/* spt_assert_metric() or rpt_assert_metric(). A flow that a proxy feeds may have no route. */
static struct assert_metric route_metric(const struct flow *flow, const struct link *link)
{
	struct assert_metric metric = {ASSERT_PREFERENCE_WORST - 1, UINT32_MAX - 1,
				       link->status.address};

	if (transit_drained_lan(flow, link)) {
		metric.preference = ASSERT_PREFERENCE_WORST;
		metric.metric = TRANSIT_METRIC;
	} else if (flow->input.rpf && flow->input.rpf->link) {
		metric.preference = MIN(flow->input.rpf->preference, metric.preference);
		metric.metric = MIN(flow->input.rpf->metric, metric.metric);
	}
	if (flow_is_star(flow))
		metric.preference |= ASSERT_RPT_BIT;
	return metric;
}

static bool has_routers(const struct flow *flow, const struct link *link)
{
	return olist_demand_own(flow, link).routers || olist_demand_inherited(flow, link).routers;
}

static bool has_members(const struct flow *flow, const struct link *link)
{
	return olist_demand_own(flow, link).gated || olist_demand_inherited(flow, link).gated;
}

/* Whether we would send the flow onto the link, if it had no Assert state of its own. */
static bool is_forwarder(const struct flow *flow, const struct link *link)
{
	return has_routers(flow, link) ||
	       (has_members(flow, link) && flow_is_served_here(flow, link));
}

static bool sends_own_tree(const struct flow *flow, const struct link *link)
{
	if (!flow || !(flow_is_star(flow) || flow->on_source_tree))
		return false;

	const struct link *rpf_link = rpf_input_link(link->router->tree, &flow->input);

	return rpf_link && rpf_link != link && !flow_is_denied(flow, rpf_link) &&
	       is_forwarder(flow, link);
}

/* After our goodbye no router heeds our Asserts, so we lose to any. */
static bool could_assert(const struct flow *flow, const struct link *link)
{
	return !election_is_silent(link) && sends_own_tree(flow, link);
}

/* The flow comes from the link, or is meant to. */
static bool is_input(const struct flow *flow, const struct link *link)
{
	const struct tree *tree = link->router->tree;
	const struct flow *star = flow_parent(flow);

	if (flow->join_desired && flow_comes_by(tree, flow, link))
		return true;
	return star && star->join_desired && !flow->on_source_tree &&
	       flow_comes_by(tree, star, link);
}

static struct assert_metric my_metric(const struct flow *flow, const struct link *link)
{
	if (could_assert(flow, link))
		return route_metric(flow, link);
	return could_assert(flow_parent(flow), link) ? route_metric(flow_parent(flow), link)
						     : assert_infinite;
}

bool assert_is_settling(const struct link *link)
{
	return link_now(link) < link->tree->settling_until;
}

void assert_let_settle(struct link *link)
{
	link->tree->settling_until = link_now(link) + SETTLING_TIME;
}

void assert_send(struct link *link, const struct flow_name *name,
		 const struct assert_metric *metric)
{
	uint8_t bytes[ASSERT_SIZE_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	assert_write(&writer, name, metric);
	hello_ensure_sent(link);
	pim_send(link, &writer);
	link_count(link, ASSERT_SENT);
}

/* Actions A1 and A3. An Assert(*,G) may name the source whose packet caused it. */
static void win(struct pim_state *pim, const struct addr *source)
{
	nsec_t now = link_now(pim->link);

	pim->assert = (struct assert_state){
		.role = ASSERT_WINNER,
		.winner = route_metric(pim->flow, pim->link),
		.expires = now + ASSERT_TIME - ASSERT_OVERRIDE_INTERVAL,
		.quiet_until = now + DATA_ASSERT_INTERVAL,
	};
	assert_send(pim->link, &(struct flow_name){*source, pim->flow->name.group},
		    &pim->assert.winner);
}

/*
 * Whether it is likely to have asserted as the DR, and so to stop soon. A router that sends these
 * options may have taken over unseen, while our packets did not reach it.
 */
static bool is_rival(const struct neighbor *neighbor)
{
	const struct hello_summary *hello = &neighbor->hello.summary;

	return neighbor->has_been_dr || hello->discriminator || hello->rank.has_dr_option;
}

/* Disputes over the role are short, so the pauses double. */
static void plan_question(struct pim_state *pim, nsec_t shortest_pause)
{
	nsec_t now = link_now(pim->link);

	pim->assert.ask_at = now + later(now - pim->assert.yields_since, shortest_pause);
}

/* Actions A2 and A6. */
static void lose(struct pim_state *pim, const struct neighbor *winner,
		 const struct assert_metric *metric)
{
	const struct link *link = pim->link;
	struct assert_state *state = &pim->assert;
	bool is_sure = !assert_is_settling(link) || state->role == ASSERT_WINNER;
	bool goes_on = state->yields && addr_equal(&state->winner.address, &winner->address);
	nsec_t now = link_now(link);

	*state = (struct assert_state){
		.role = ASSERT_LOSER,
		.winner = *metric,
		.winner_generation = winner->hello.summary.generation_id,
		.on_input = is_input(pim->flow, link),
		.yields = state->yields || (is_sure && flow_is_served_here(pim->flow, link)),
		.yields_since = goes_on ? state->yields_since : now,
		.expires = now + ASSERT_TIME,
	};
	/* Flow watch would notice by itself that the winner has stopped. */
	if (state->yields && !state->on_input && !link->config->flow_watch)
		plan_question(pim, is_rival(winner) ? ASK_RIVAL_PAUSE : ASK_PAUSE);
}

static void forget(struct pim_state *pim)
{
	pim->assert = (struct assert_state){0};
}

void assert_cancel(struct pim_state *pim)
{
	if (pim->assert.role != ASSERT_WINNER)
		return;
	assert_send(pim->link, &pim->flow->name, &assert_infinite);
	forget(pim);
}

void assert_give_up_members(struct pim_state *pim)
{
	pim->assert.yields = true;
	pim->assert.yields_since = link_now(pim->link);
}

bool assert_forget_loss(struct pim_state *pim)
{
	if (pim->assert.role != ASSERT_LOSER)
		return false;
	forget(pim);
	return true;
}

static enum assert_role role_on(const struct flow *flow, const struct link *link)
{
	const struct pim_state *pim = branch_pim_find(flow, link);

	return pim ? pim->assert.role : ASSERT_NO_INFO;
}

const struct addr *assert_winner(const struct flow *flow, const struct link *link)
{
	if (role_on(flow, link) != ASSERT_LOSER)
		return NULL;

	const struct addr *winner = &branch_pim_find(flow, link)->assert.winner.address;

	return addr_is_none(winner) ? NULL : winner;
}

bool assert_would_win(const struct flow *flow, const struct pim_state *pim)
{
	if (!pim || pim->assert.role != ASSERT_LOSER || flow_is_star(flow))
		return false;

	struct assert_metric metric = route_metric(flow, pim->link);

	return is_better(&metric, &pim->assert.winner);
}

static void receive_as_loser(struct pim_state *pim, const struct neighbor *sender,
			     const struct assert_metric *theirs, bool acceptable)
{
	if (addr_equal(&sender->address, &pim->assert.winner.address)) {
		if (acceptable)
			lose(pim, sender, theirs);
		else
			forget(pim);
	} else if (acceptable && is_better(theirs, &pim->assert.winner)) {
		lose(pim, sender, theirs);
	}
}

/*
 * Just after a takeover a better Assert may be the old DR's last word, and giving way would leave
 * the members with nobody. So we answer it once: a router that really forwards asserts again.
 */
static bool should_challenge(const struct flow *flow, const struct link *link)
{
	const struct pim_state *pim = branch_pim_find(flow, link);

	return assert_is_settling(link) && could_assert(flow, link) &&
	       flow_is_served_here(flow, link) &&
	       (!pim || link_now(link) >= pim->assert.quiet_until);
}

/* Figures 8 and 9. Says whether this state machine took the message. */
static bool run_machine(struct flow *flow, const struct neighbor *sender,
			const struct assert_metric *theirs, bool contests)
{
	struct link *link = sender->link;
	struct assert_metric mine = my_metric(flow, link);
	bool same_tree = !(theirs->preference & ASSERT_RPT_BIT) != flow_is_star(flow);
	bool concedes_source =
		!flow_is_star(flow) && election_is_silent(link) && sends_own_tree(flow, link);
	bool acceptable = (same_tree || concedes_source) && is_better(theirs, &mine);
	enum assert_role role = role_on(flow, link);

	if (role == ASSERT_LOSER) {
		receive_as_loser(branch_pim_get(flow, link), sender, theirs, acceptable);
		/* A winner whose metric is now the worse goes on forwarding until it is told. */
		if (role_on(flow, link) == ASSERT_LOSER || assert_is_cancel(theirs))
			return true;
	}
	if (contests && (acceptable ? should_challenge(flow, link)
				    : could_assert(flow, link) && is_better(&mine, theirs)))
		win(branch_pim_get(flow, link), &flow->name.source);
	else if (acceptable && (is_forwarder(flow, link) || is_input(flow, link)))
		lose(branch_pim_get(flow, link), sender, theirs);
	else
		return role != ASSERT_NO_INFO;
	return true;
}

/* An Assert(S,G) concerns a router that has only (*,G) state on the link too. */
static struct flow *asserted_flow(struct link *link, const struct flow_name *name,
				  const struct assert_metric *theirs)
{
	struct tree *tree = link->router->tree;
	struct flow *flow = flow_find(tree, &name->source, &name->group);
	const struct flow *star = flow_find(tree, &ADDR_NONE, &name->group);

	if (flow || !star || theirs->preference & ASSERT_RPT_BIT ||
	    !(is_forwarder(star, link) || is_input(star, link)))
		return flow;
	return flow_get(tree, &name->source, &name->group);
}

void assert_receive(struct neighbor *neighbor, const struct pim_message *message, bool contests)
{
	struct link *link = neighbor->link;
	struct tree *tree = link->router->tree;
	struct assert_metric theirs;
	struct flow_name name;

	if (!assert_parse(message, &name, &theirs) ||
	    !flow_name_is_valid(link, &name.source, &name.group)) {
		link_count(link, ASSERT_MALFORMED);
		return;
	}
	link_count(link, ASSERT_RECEIVED);

	struct flow *flow = addr_is_none(&name.source) ? NULL : asserted_flow(link, &name, &theirs);

	if (flow) {
		bool taken = run_machine(flow, neighbor, &theirs, contests);

		flow_update(tree, flow);
		if (taken)
			return;
	}
	flow = flow_find(tree, &ADDR_NONE, &name.group);
	if (flow && theirs.preference & ASSERT_RPT_BIT &&
	    run_machine(flow, neighbor, &theirs, contests))
		flow_changed(tree, flow);
}

void assert_announce(struct pim_state *pim)
{
	if (pim->assert.role != ASSERT_LOSER && could_assert(pim->flow, pim->link))
		win(pim, &pim->flow->name.source);
}

void assert_claim(struct link *link, struct flow *flow, const struct addr *source)
{
	if (!could_assert(flow, link))
		flow = flow_parent(flow);
	if (!could_assert(flow, link))
		return;

	bool is_news = role_on(flow, link) != ASSERT_WINNER;

	win(branch_pim_get(flow, link), source);
	if (is_news)
		flow_changed(link->router->tree, flow);
}

/* Whether the kernel sends the flow onto the link, given the Assert state there. */
static bool is_duplicating(const struct flow *flow, const struct link *link)
{
	const struct pim_state *pim = branch_pim_find(flow, link);

	if (!pim || pim->assert.role != ASSERT_LOSER)
		return has_routers(flow, link) || !assert_is_settling(link);
	/* We lost without giving up the members, and the winner really is forwarding. */
	return !pim->assert.yields && !assert_is_settling(link) &&
	       flow_is_served_here(flow, link) && has_members(flow, link);
}

/*
 * A silent router forwards for its last Joins, which may be a downstream router's only feed, until
 * another router does. That one normally asserts. If it does not, we lose to nobody; after a random
 * time, since it may be silent too, and one of the two should stay.
 */
static void concede(struct pim_state *pim)
{
	struct assert_state *state = &pim->assert;
	struct link *link = pim->link;
	nsec_t now = link_now(link);

	if (!state->expires) {
		state->quiet_until =
			now + random_between(&link->router->random, PATIENCE_MIN, PATIENCE_MAX);
		state->expires = state->quiet_until + REPORT_WAIT;
	} else if (state->role == ASSERT_NO_INFO && now >= state->quiet_until) {
		*state = (struct assert_state){.role = ASSERT_LOSER,
					       .winner = assert_infinite,
					       .expires = now + ASSERT_TIME};
	}
}

void assert_data_arrived(struct link *link, struct flow *flow, const struct addr *source)
{
	if (flow_parent(flow) && !flow->on_source_tree) {
		/* A source that we do not send there says nothing about the rest of the group. */
		if (!is_forwarder(flow, link) || !is_duplicating(flow, link))
			return;
		flow = flow_parent(flow);
	}
	if (!sends_own_tree(flow, link) || !is_duplicating(flow, link))
		return;

	struct pim_state *pim = branch_pim_get(flow, link);

	if (election_is_silent(link))
		concede(pim);
	/* A winner asserts again: the other router may have missed it, as when two LANs merge. */
	else if (link_now(link) >= pim->assert.quiet_until)
		win(pim, source);
	flow_changed(link->router->tree, flow);
}

/*
 * The winner's AssertCancel may have been lost. Ours is inferior to any Assert, so a router that
 * still forwards answers it (action A3), and it changes the state of no other.
 */
static void ask_winner(struct pim_state *pim)
{
	if (!has_members(pim->flow, pim->link)) {
		plan_question(pim, ASK_PAUSE);
		return;
	}
	pim->assert.ask_at = 0;
	pim->assert.expires = link_now(pim->link) + ANSWER_TIME;
	assert_send(pim->link, &pim->flow->name, &assert_infinite);
}

void assert_expire(struct pim_state *pim)
{
	if (pim->assert.ask_at && pim->assert.ask_at <= link_now(pim->link))
		ask_winner(pim);
	if (!pim->assert.expires || pim->assert.expires > link_now(pim->link))
		return;
	if (pim->assert.role == ASSERT_WINNER)
		win(pim, &pim->flow->name.source);
	else
		forget(pim);
}

static bool loss_stands(const struct pim_state *pim)
{
	const struct assert_state *state = &pim->assert;
	const struct flow *flow = pim->flow;
	const struct link *link = pim->link;
	const struct neighbor *winner = neighbor_find(link, &state->winner.address);
	struct assert_metric mine = my_metric(flow, link);

	if (addr_is_none(&state->winner.address))
		return election_is_silent(link) && is_forwarder(flow, link) &&
		       !is_input(flow, link);
	if (!winner || winner->hello.summary.generation_id != state->winner_generation)
		return false;
	if (state->on_input || is_input(flow, link))
		return state->on_input && is_input(flow, link);
	return is_forwarder(flow, link) && !is_better(&mine, &state->winner);
}

static bool review(struct pim_state *pim)
{
	struct assert_state *state = &pim->assert;
	bool is_conceding = state->role == ASSERT_NO_INFO && state->expires;

	if (state->role == ASSERT_WINNER && !could_assert(pim->flow, pim->link))
		assert_cancel(pim);
	else if (is_conceding ? !election_is_silent(pim->link)
			      : state->role == ASSERT_LOSER && !loss_stands(pim))
		forget(pim);
	else if (state->yields && !flow_is_served_here(pim->flow, pim->link))
		state->yields = false;
	else
		return false;
	if (!state->yields)
		state->ask_at = 0;
	return true;
}

bool assert_review(struct flow *flow)
{
	bool changed = false;

	for_each_branch(branch, flow)
		if (branch->pim)
			changed |= review(branch->pim);
	return changed;
}
