/* Whether this router could serve the LAN: it has listened, its flows arrive, its feed holds. */
#include "base/random.h"
#include "proto/election/state.h"

/* Of two pimlatch routers that say they are DR, the second has answered our Hello by then. */
#define ANSWERS_TIME (25 * MSEC)
/* Long enough for every host to answer a query. */
#define WARM_TIME_MIN SEC_NS
/* An idle flow never arrives, so the wait ends once nothing improves. */
#define WARM_PATIENCE (3 * SEC_NS)
#define WARM_TIME_MAX (12 * SEC_NS)
#define WARM_POLL (100 * MSEC)

void fitness_start(struct election *election)
{
	const struct interface_config *config = election->link->config;
	nsec_t now = link_now(election->link);

	election->phase = config->is_lan && config->startup_wait ? PHASE_LISTENING : PHASE_READY;
	election->warmup = (struct warmup){
		.listen_until = now + config->startup_wait,
		.since = now,
		.met_at = NEVER,
		.improved = now,
	};
	election_feed_start(election);
}

static void restart_warmup(struct election *election)
{
	election->warmup.since = election->warmup.improved = link_now(election->link);
	election->warmup.score = 0;
	election->queries.wanted = true;
}

void fitness_warm_again(struct election *election)
{
	election->phase = PHASE_WARMING;
	election->warmup.replacing = true;
	restart_warmup(election);
}

static bool flows_arrive(struct election *election, warmth_fn *measure)
{
	struct warmup *warmup = &election->warmup;
	nsec_t now = link_now(election->link);

	if (!election_reached(election, warmup->next_poll))
		return false;

	struct warmth flows = measure(election->link);

	if (flows.joined + flows.arriving > warmup->score) {
		warmup->score = flows.joined + flows.arriving;
		warmup->improved = now;
	}
	warmup->next_poll = now + WARM_POLL;
	return flows.arriving >= flows.wanted || now >= warmup->improved + WARM_PATIENCE ||
	       now >= warmup->since + WARM_TIME_MAX ||
	       election_reached(election, warmup->next_poll);
}

/* Routers that start together do not wait for flows: the slowest would lose the election. */
static bool is_warm(struct election *election, warmth_fn *measure)
{
	const struct survey *survey = &election->survey;
	bool flows_at_stake = survey->serving && (survey->incumbent || election->warmup.replacing);

	return election_reached(election, election->warmup.since + WARM_TIME_MIN) &&
	       (!flows_at_stake || flows_arrive(election, measure));
}

/* The DR of before a restart takes the role again, unless somebody else has had it meanwhile. */
static bool may_return(const struct election *election)
{
	const struct interface_config *config = election->link->config;
	const struct survey *survey = &election->survey;

	return election->link->memory.was_dr && config->election == ELECTION_STICKY &&
	       !survey->incumbent && !election->warmup.replacing &&
	       claim_of_first(election) == CLAIM_NONE;
}

/* A neighbour names a DR that has not answered us. It may only be stalled, and still forward. */
static bool dr_is_unheard(const struct link *link)
{
	for_each_neighbor(neighbor, link) {
		const struct addr *named = &neighbor->entry.hello.dr;

		if (!addr_is_none(named) && !addr_equal(named, &link->status.address) &&
		    !neighbor_find(link, named))
			return true;
	}
	return false;
}

/*
 * Any router but the DR may be the first to answer. While that one serves the LAN, to wait for the
 * slowest answer costs nothing.
 */
static bool has_listened(struct election *election)
{
	nsec_t *listen_until = &election->warmup.listen_until;

	if (!election->survey.serving || dr_is_unheard(election->link))
		return election_reached(election, *listen_until);
	if (!election->survey.dr_spoke && !election->survey.awaited)
		return election_reached(election, doubt_answered_at(election));
	*listen_until = earlier(*listen_until, link_now(election->link) + ANSWERS_TIME);
	return election_reached(election, *listen_until);
}

static void advance_phase(struct election *election, warmth_fn *measure)
{
	if (election->phase == PHASE_LISTENING && has_listened(election)) {
		election->phase = PHASE_WARMING;
		election_blame_self(election, "it has listened, and no other router can serve");
	}
	if (election->phase == PHASE_WARMING && !election->feed.failed &&
	    election->feed.lacking_since == NEVER && is_warm(election, measure)) {
		election->phase = PHASE_READY;
		if (may_return(election) && claim_handle(election, ON_WAS_DR))
			doubt_ask_again(election);
		election_blame_self(election, election->survey.first
						      ? "it has warmed up"
						      : "it has heard no other router");
	}
}

void fitness_review(struct election *election, enum feed feed, warmth_fn *measure)
{
	if (!election->link->config->is_lan || election->link->router->config->observe)
		return;
	/* Until now the switch port may have been blocked, and the first query lost. */
	if (election->survey.first && election->warmup.met_at == NEVER) {
		election->warmup.met_at = link_now(election->link);
		if (election->phase != PHASE_READY)
			restart_warmup(election);
	}
	election_feed_review(election, feed);
	advance_phase(election, measure);
}
