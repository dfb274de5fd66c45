/* Taking, keeping and releasing the role, and the rank that says so. */
#include "proto/election/state.h"

/* Routers that start together have all advertised their priority by then. */
#define CLAIM_DELAY SEC_NS
#define OVERRIDE_TIME (3 * SEC_NS)

/* Any other event leaves the claim as it is. */
static const struct {
	enum claim from;
	enum claim_event event;
	enum claim to;
} transitions[] = {
	{CLAIM_NONE, ON_BEST_FOR_A_WHILE, CLAIM_UNSURE},
	{CLAIM_NONE, ON_WAS_DR, CLAIM_UNSURE},
	{CLAIM_NONE, ON_NO_OTHER_BACKUP, CLAIM_BACKUP},
	{CLAIM_BACKUP, ON_BEST, CLAIM_UNSURE},
	{CLAIM_BACKUP, ON_NOT_NEXT, CLAIM_NONE},
	{CLAIM_BACKUP, ON_DR_UNSURE, CLAIM_NONE},
	{CLAIM_BACKUP, ON_BARRED, CLAIM_NONE},
	{CLAIM_UNSURE, ON_NO_OBJECTION, CLAIM_SURE},
	{CLAIM_UNSURE, ON_OUTRANKED, CLAIM_NONE},
	{CLAIM_UNSURE, ON_BARRED, CLAIM_NONE},
	{CLAIM_SURE, ON_ALONE, CLAIM_UNSURE},
	{CLAIM_SURE, ON_UNHEARD, CLAIM_NONE},
	{CLAIM_SURE, ON_OUTRANKED, CLAIM_NONE},
	{CLAIM_SURE, ON_BARRED, CLAIM_NONE},
};

bool claim_handle(struct election *election, enum claim_event event)
{
	for (size_t i = 0; i < ARRAY_SIZE(transitions); i++) {
		if (transitions[i].from == election->claim && transitions[i].event == event) {
			election->claim = transitions[i].to;
			return true;
		}
	}
	return false;
}

enum claim claim_of(const struct rank *rank, uint32_t sticky_priority)
{
	enum claim highest = rank->caveat == CAVEAT_SUCCEEDS ? CLAIM_UNSURE : CLAIM_SURE;

	if (!sticky_priority)
		return rank->names_itself ? highest : CLAIM_NONE;
	switch (sticky_priority - rank->priority) {
	case 0:
		return highest;
	case BACKUP_BELOW_STICKY:
		return CLAIM_BACKUP;
	case UNSURE_BELOW_STICKY:
		return CLAIM_UNSURE;
	default:
		return CLAIM_NONE;
	}
}

static bool is_hurried(const struct election *election)
{
	return election->claim == CLAIM_UNSURE && election->succession.hurried;
}

static enum rank_caveat caveat(const struct election *election)
{
	if (is_hurried(election))
		return CAVEAT_SUCCEEDS;
	return election->claim == CLAIM_SURE && !election->doubt.settled ? CAVEAT_DOUBTS
									 : CAVEAT_NONE;
}

static uint32_t advertised_priority(const struct election *election)
{
	static const uint32_t below_sticky[] = {
		[CLAIM_BACKUP] = BACKUP_BELOW_STICKY,
		[CLAIM_UNSURE] = UNSURE_BELOW_STICKY,
		[CLAIM_SURE] = 0,
	};
	const struct interface_config *config = election->link->config;

	if (election->override_until)
		return PRIORITY_OVERRIDE;
	if (election->claim != CLAIM_NONE && config->election == ELECTION_STICKY)
		return election->sticky_priority -
		       (is_hurried(election) ? 0 : below_sticky[election->claim]);
	if (election->stands_in)
		return 1;
	return election_is_fit(election) ? config->priority : 0;
}

struct rank claim_rank(const struct election *election)
{
	bool options = election->link->config->election == ELECTION_OPTIONS;

	return (struct rank){
		.address = election->link->status.address,
		.priority = advertised_priority(election),
		.has_priority = true,
		.has_dr_option = options,
		.names_itself = options && (election->claim == CLAIM_SURE || is_hurried(election)),
		.caveat = caveat(election),
	};
}

static enum role own_place(const struct election *election)
{
	struct rank rank = claim_rank(election);

	return survey_place(&election->survey, &rank);
}

/* Whether only neighbours that cannot forward come before this router by address. */
static bool is_best_with_a_feed(const struct election *election)
{
	const struct link *link = election->link;
	bool is_outranked = false;

	for_each_neighbor(neighbor, link) {
		bool is_higher = addr_greater(&neighbor->address, &link->status.address);
		bool is_useless = neighbor->hello.feed.lost ||
				  (election_is_drained(election) && election_is_newcomer(neighbor));

		if (is_higher && neighbor->hello.feed.present && !is_useless)
			return false;
		is_outranked |= is_higher && is_useless;
	}
	return is_outranked;
}

/* At priority 0, a router could lose the role by address to one that cannot forward. */
static bool must_stand_in(struct election *election)
{
	const struct interface_config *config = election->link->config;

	if (election->phase != PHASE_READY || election->survey.serving || !config->is_lan)
		return false;
	if (election->feed.failed) /* some flows are better than none */
		return election->feed.verdict >= FEED_PARTIAL && is_best_with_a_feed(election);
	if (config->priority && !election_is_drained(election))
		return false;
	if (is_best_with_a_feed(election))
		return true;
	return (election->view.role == ROLE_DR || election->stands_in) &&
	       (election_is_drained(election) ||
		!election_reached(election, election->survey.newcomer_until));
}

/* draft-mankamana-pim-pim-sticky-dr, 3.4 */
static void review_override(struct election *election)
{
	if (election_is_drained(election) || election->feed.failed ||
	    election->link->config->election == ELECTION_STANDARD)
		election->override_wanted = false;
	if (election->override_wanted && election_is_fit(election)) {
		election->override_wanted = false;
		election->override_until = link_now(election->link) + OVERRIDE_TIME;
		election_blame_self(election, "it started an override");
		history_add(election->link, "election", "starting an override");
	}
	if (!election->override_until)
		return;
	if (!election_is_fit(election)) {
		election->override_until = 0;
	} else if (election_reached(election, election->override_until)) {
		election->override_until = 0;
		election_blame_self(election, "its override ended");
	}
}

enum claim claim_of_first(const struct election *election)
{
	const struct interface_config *config = election->link->config;

	if (!election->survey.first)
		return CLAIM_NONE;
	return claim_of(election->survey.first,
			config->election == ELECTION_STICKY ? election->sticky_priority : 0);
}

/*
 * A raised priority would unseat a DR that is not sure and sticky. A router that has just come back
 * waits to hear whether the DR has a backup already.
 */
static void follow(struct election *election)
{
	election->best_since = election->rivalled_since = NEVER;
	claim_handle(election, ON_OUTRANKED);
	if (own_place(election) != ROLE_BDR || claim_of_first(election) != CLAIM_SURE)
		claim_handle(election, ON_NOT_NEXT);
	else if (election_reached(election, election->doubt.ended_at + OBJECTION_TIME) &&
		 claim_handle(election, ON_NO_OTHER_BACKUP))
		election->succession.backup_since = link_now(election->link);
}

/* Dropping below its priority would hand it the role. */
static bool backup_is_present(struct election *election)
{
	return claim_of_first(election) == CLAIM_BACKUP &&
	       !election_reached(election, election->survey.overdue_at);
}

/* A lesser DR gives way when it hears us, so one that is as sure at its next Hello does not. */
static bool is_unheard(struct election *election)
{
	const struct rank *first = election->survey.first;
	const struct neighbor *rival =
		first ? neighbor_find(election->link, &first->address) : NULL;

	if (claim_of_first(election) != CLAIM_SURE || first->caveat ||
	    !rival->entry.hello.has_tenure || election->claim != CLAIM_SURE) {
		election->rivalled_since = NEVER;
		return false;
	}
	election->rivalled_since = earlier(election->rivalled_since, link_now(election->link));
	return rival->entry.heard > election->rivalled_since + OBJECTION_TIME;
}

static void lead(struct election *election)
{
	struct doubt *doubt = &election->doubt;

	election->best_since = earlier(election->best_since, link_now(election->link));
	succession_review(election);
	if (election_reached(election, election->best_since + CLAIM_DELAY) &&
	    claim_handle(election, ON_BEST_FOR_A_WHILE))
		doubt_at_claim(election);
	if (doubt->settled && election_reached(election, election->succession.not_before))
		claim_handle(election, ON_NO_OBJECTION);
	if (doubt_has_lasted(election) && !backup_is_present(election))
		claim_handle(election, ON_ALONE);
	if (is_unheard(election) && claim_handle(election, ON_UNHEARD))
		election_blame_self(election, "the other routers do not hear it");
}

/*
 * A new `sticky-priority` must not move the role. So a backup first drops the raised priority that
 * it had from the old one, and a DR keeps the old one while the new would not be the highest.
 */
static void review_sticky_priority(struct election *election)
{
	uint32_t wanted = election->link->config->sticky_priority;
	const struct rank *first = election->survey.first;

	if (wanted == election->sticky_priority ||
	    (wanted < election->sticky_priority && election->claim >= CLAIM_UNSURE && first &&
	     first->priority >= wanted - UNSURE_BELOW_STICKY))
		return;
	election->sticky_priority = wanted;
	claim_handle(election, ON_NOT_NEXT);
}

static bool may_claim(const struct election *election)
{
	return election->link->config->election != ELECTION_STANDARD && election_is_fit(election) &&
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
	review_sticky_priority(election);
	election->succession.hurried &= election->claim == CLAIM_UNSURE;
	review_override(election);
	election->stands_in = must_stand_in(election);
	if (!may_claim(election)) {
		claim_handle(election, ON_BARRED);
		election->best_since = NEVER;
		return;
	}
	if (dr_wavers(election))
		claim_handle(election, ON_DR_UNSURE);
	if (own_place(election) == ROLE_DR)
		lead(election);
	if (own_place(election) != ROLE_DR) /* becoming unsure may have cost it the lead */
		follow(election);
}
