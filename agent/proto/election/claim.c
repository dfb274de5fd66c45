/* Taking, keeping and releasing the role, and the rank that says so. */
#include "proto/election/state.h"

/* Routers that start together have all advertised their priority by then. */
#define CLAIM_DELAY SEC_NS
/* A DR that hears our Hello has answered it by then. */
#define OBJECTION_TIME (200 * MSEC)
/* Two queries, and the answers to the second. */
#define DOUBT_TIME (1200 * MSEC)
#define DOUBT_QUERIES 2
#define OVERRIDE_TIME (3 * SEC_NS)

void doubt_begin(struct election *election)
{
	struct doubt *doubt = &election->doubt;

	if (doubt->active)
		return;
	doubt->active = true;
	doubt->since = link_now(election->link);
	doubt->queries_left = DOUBT_QUERIES;
}

void doubt_end(struct election *election)
{
	election->doubt.active = false;
	election->doubt.ended_at = link_now(election->link);
	election->answer_wanted |= election->view.role == ROLE_DR;
}

/*
 * Whoever sees a neighbour time out may itself be cut off, with its other sessions about to fail
 * too. Only a DR that is sure of itself can wait to see whether they do.
 */
static void review_doubt(struct election *election)
{
	if (election->doubt.active && election->survey.last_heard > election->doubt.since)
		doubt_end(election);
	if (election->timeout_seen &&
	    (election->claim != CLAIM_SURE || !election->survey.monitored))
		doubt_begin(election);
	election->timeout_seen = false;
	if (election->doubt.since < election->survey.overdue_at &&
	    reached(election, election->survey.overdue_at))
		doubt_begin(election);
}

enum claim claim_of(const struct rank *rank, uint32_t sticky_priority)
{
	if (!sticky_priority)
		return rank->names_itself ? CLAIM_SURE : CLAIM_NONE;
	switch (sticky_priority - rank->priority) {
	case 0:
		return CLAIM_SURE;
	case HEIR_BELOW_STICKY:
		return CLAIM_HEIR;
	case UNSURE_BELOW_STICKY:
		return CLAIM_UNSURE;
	default:
		return CLAIM_NONE;
	}
}

static uint32_t advertised_priority(const struct election *election)
{
	static const uint32_t below_sticky[] = {
		[CLAIM_HEIR] = HEIR_BELOW_STICKY,
		[CLAIM_UNSURE] = UNSURE_BELOW_STICKY,
		[CLAIM_SURE] = 0,
	};
	const struct interface_config *config = election->link->config;

	if (election->override_until)
		return PRIORITY_OVERRIDE;
	if (election->claim != CLAIM_NONE && config->election == ELECTION_STICKY)
		return config->sticky_priority - below_sticky[election->claim];
	if (election->stands_in)
		return 1;
	return is_fit(election) ? config->priority : 0;
}

struct rank claim_rank(const struct election *election)
{
	bool options = election->link->config->election == ELECTION_OPTIONS;

	return (struct rank){
		.address = election->link->status.address,
		.priority = advertised_priority(election),
		.has_priority = true,
		.has_dr_option = options,
		.names_itself = options && election->claim == CLAIM_SURE,
	};
}

static enum role own_place(const struct election *election)
{
	struct rank rank = claim_rank(election);

	return survey_place(&election->survey, &rank);
}

/* At priority 0, a DR could lose the role by address to a router that cannot forward yet. */
static bool must_stand_in(struct election *election)
{
	const struct interface_config *config = election->link->config;

	if (election->phase != PHASE_READY || election->feed.failed || election->survey.serving ||
	    !(election->view.role == ROLE_DR || election->stands_in))
		return false;
	return is_drained(election) || (config->is_lan && !config->priority &&
					!reached(election, election->survey.newcomer_until));
}

/* draft-mankamana-pim-pim-sticky-dr, 3.4 */
static void review_override(struct election *election)
{
	if (is_drained(election) || election->feed.failed ||
	    election->link->config->election == ELECTION_STANDARD)
		election->override_wanted = false;
	if (election->override_wanted && is_fit(election)) {
		election->override_wanted = false;
		election->override_until = link_now(election->link) + OVERRIDE_TIME;
		blame_self(election, "it started an override");
		history_add(election->link, "election", "starting an override");
	}
	if (!election->override_until)
		return;
	if (!is_fit(election)) {
		election->override_until = 0;
	} else if (reached(election, election->override_until)) {
		election->override_until = 0;
		blame_self(election, "its override ended");
	}
}

enum claim claim_of_first(const struct election *election)
{
	const struct interface_config *config = election->link->config;

	if (!election->survey.first)
		return CLAIM_NONE;
	return claim_of(election->survey.first,
			config->election == ELECTION_STICKY ? config->sticky_priority : 0);
}

/* A raised priority behind any other kind of DR would unseat it. A router that has just come back
 * waits to hear whether the DR has a backup already. */
static void follow(struct election *election)
{
	election->best_since = NEVER;
	if (election->claim != CLAIM_HEIR)
		election->claim = CLAIM_NONE;

	bool is_heir = own_place(election) == ROLE_BDR && claim_of_first(election) == CLAIM_SURE &&
		       (election->claim == CLAIM_HEIR ||
			reached(election, election->doubt.ended_at + OBJECTION_TIME));

	election->claim = is_heir ? CLAIM_HEIR : CLAIM_NONE;
}

/* Dropping below its priority would hand it the role. */
static bool backup_is_present(struct election *election)
{
	return claim_of_first(election) == CLAIM_HEIR &&
	       !reached(election, election->survey.overdue_at);
}

static void lead(struct election *election)
{
	struct doubt *doubt = &election->doubt;

	election->best_since = earlier(election->best_since, link_now(election->link));
	if (election->claim == CLAIM_HEIR)
		election->claim = CLAIM_UNSURE;
	if (election->claim == CLAIM_NONE &&
	    reached(election, election->best_since + CLAIM_DELAY)) {
		election->claim = CLAIM_UNSURE;
		/* A DR that still knew us saw nothing to object to in our last Hello. */
		if (doubt->ended_at > election->best_since)
			doubt->ended_at = link_now(election->link);
	}
	if (election->claim == CLAIM_UNSURE && !doubt->active &&
	    reached(election, doubt->ended_at + OBJECTION_TIME))
		election->claim = CLAIM_SURE;
	if (election->claim == CLAIM_SURE && doubt->active &&
	    reached(election, doubt->since + DOUBT_TIME) && !backup_is_present(election))
		election->claim = CLAIM_UNSURE;
}

static bool may_claim(const struct election *election)
{
	return election->link->config->election != ELECTION_STANDARD && is_fit(election) &&
	       !election->override_until && !election->survey.overriding;
}

/* The DR is still here, and has only become unsure. */
static bool dr_wavers(const struct election *election)
{
	return claim_of_first(election) == CLAIM_UNSURE &&
	       addr_equal(&election->survey.first->address, &election->view.dr);
}

void claim_review(struct election *election)
{
	review_doubt(election);
	review_override(election);
	election->stands_in = must_stand_in(election);
	if (!may_claim(election)) {
		election->claim = CLAIM_NONE;
		election->best_since = NEVER;
		return;
	}
	if (election->claim == CLAIM_HEIR && dr_wavers(election))
		election->claim = CLAIM_NONE;
	if (own_place(election) == ROLE_DR)
		lead(election);
	if (own_place(election) != ROLE_DR) /* becoming unsure may have cost it the lead */
		follow(election);
}
