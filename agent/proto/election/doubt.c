/*
 * Whether this router may be cut off from the real DR. One that hears nobody cannot tell that from
 * the others having died, so it forwards but makes no sure claim.
 *
 * A sticky DR says at once that it doubts, and keeps its claim for DOUBT_TIME. If it returns early,
 * it so loses to a sure successor whatever their addresses. A router of another make does not read
 * the doubt, and takes such a DR for a rival.
 *
 * The doubt is over when somebody has been heard twice, by a Hello or a membership report, and no
 * other DR has objected to the Hello that we sent on each.
 */
#include "proto/election/state.h"

/* Two queries, and the answers to the second. */
#define DOUBT_TIME (1200 * MSEC)
#define DOUBT_QUERIES 2
/* A link that was up at two moments this far apart has carried a Hello and its answer. */
#define CONFIRM_TIME (40 * MSEC)
/* Triggered_Hello_Delay (RFC 7761, 4.11), for which any other router may hold its answer back. */
#define SLOW_ANSWER_TIME (5 * SEC_NS + OBJECTION_TIME)

void doubt_begin(struct election *election)
{
	struct doubt *doubt = &election->doubt;

	if (doubt->active)
		return;
	doubt->active = true;
	doubt->confirmed = doubt->settled = false;
	doubt->since = link_now(election->link);
	doubt->queries_left = DOUBT_QUERIES;
}

void doubt_ask_again(struct election *election)
{
	election->doubt.asked_at = link_now(election->link);
	election->doubt.settled = false;
	election_reached(election, election->doubt.asked_at + OBJECTION_TIME);
}

void doubt_at_claim(struct election *election)
{
	/* It may be the best only because it has been cut off all that while. */
	if (election->survey.first && election->survey.last_heard < election->best_since)
		doubt_begin(election);
	/* A DR that still knew us saw nothing to object to in our last Hello. */
	else if (election->doubt.asked_at > election->best_since)
		doubt_ask_again(election);
}

static void ask_for_objections(struct election *election)
{
	doubt_ask_again(election);
	election->answer_wanted |=
		election->view.role == ROLE_DR || election->phase == PHASE_LISTENING;
}

/* One packet ends the doubt, but the link may have been back for just that instant. */
void doubt_heard(struct election *election, nsec_t when)
{
	struct doubt *doubt = &election->doubt;

	if (doubt->active && when > doubt->since) {
		doubt->active = false;
		doubt->ended_at = link_now(election->link);
		doubt->queries_left = DOUBT_QUERIES;
		ask_for_objections(election);
	} else if (!doubt->active && !doubt->confirmed && when >= doubt->ended_at + CONFIRM_TIME) {
		doubt->confirmed = true;
		if (when > doubt->ended_at + OBJECTION_TIME)
			ask_for_objections(election);
	}
}

bool doubt_has_lasted(struct election *election)
{
	return election->doubt.active &&
	       election_reached(election, election->doubt.since + DOUBT_TIME);
}

/* A shorter `startup-wait` is the operator's word that no router here takes longer. */
nsec_t doubt_answered_at(const struct election *election)
{
	const struct doubt *doubt = &election->doubt;

	return (doubt->active ? doubt->since : doubt->ended_at) +
	       earlier(election->link->config->startup_wait, SLOW_ANSWER_TIME);
}

static bool is_settled(struct election *election)
{
	const struct doubt *doubt = &election->doubt;

	return doubt->confirmed && election_reached(election, doubt->asked_at + OBJECTION_TIME) &&
	       (!doubt->slow_dr || election_reached(election, doubt_answered_at(election)));
}

/*
 * Whoever sees a neighbour time out may itself be cut off, with its other sessions about to fail
 * too. Only a DR that is sure of itself can wait to see whether they do.
 */
void doubt_review(struct election *election)
{
	const struct survey *survey = &election->survey;
	struct doubt *doubt = &election->doubt;

	doubt_heard(election, survey->last_heard);
	if (election->timeout_seen && (election->claim != CLAIM_SURE || !survey->monitored))
		doubt_begin(election);
	election->timeout_seen = false;
	if (doubt->since < survey->overdue_at && election_reached(election, survey->overdue_at))
		doubt_begin(election);
	doubt->settled = doubt->settled || is_settled(election);
	if (survey->foreign)
		doubt->slow_dr = true;
	else if (doubt->confirmed && (survey->dr_spoke || doubt->settled))
		doubt->slow_dr = false;
}
