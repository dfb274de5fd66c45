/* The queries that the election sends out of turn: to learn the members, or to hear anybody. */
#include "proto/election/state.h"
#include "proto/membership/membership.h"

/* Both how soon hosts must answer, and how far apart our queries are at least. */
#define QUERY_TIME (500 * MSEC)
#define SEARCH_PAUSE_MIN (2 * SEC_NS)
/* The pauses grow to this part of the time since the start. */
#define SEARCH_PAUSE_DIVISOR 8

void queries_start(struct election *election)
{
	nsec_t now = link_now(election->link);

	election->queries = (struct queries){.started_at = now, .search_at = now};
}

/* A report at any other time says nothing of the hosts that our queries did not reach. */
void queries_heard_host(struct election *election)
{
	if (link_now(election->link) <= election->queries.allowed_at)
		election->queries.search_at = NEVER;
}

/* While no host has answered, the switch port may be blocked, or the queries lost. */
static void plan_search(struct election *election)
{
	struct queries *queries = &election->queries;
	nsec_t now = link_now(election->link);
	nsec_t pause = later(SEARCH_PAUSE_MIN, (now - queries->started_at) / SEARCH_PAUSE_DIVISOR);

	if (queries->search_at != NEVER)
		queries->search_at = pause < election->link->config->membership.query_interval
					     ? now + pause
					     : NEVER;
	election_reached(election, queries->search_at);
}

void queries_review(struct election *election, bool took_over)
{
	struct link *link = election->link;
	struct queries *queries = &election->queries;
	struct doubt *doubt = &election->doubt;
	bool probing = !doubt->confirmed && doubt->queries_left && election->view.role == ROLE_DR &&
		       link->config->election != ELECTION_STANDARD;

	if (!link->config->is_lan)
		return;
	/* Until a general query has come round, it lacks any member whose answers were lost. */
	queries->wanted |= took_over && link_now(link) - queries->started_at <
						link->config->membership.query_interval;
	queries->wanted |= election_reached(election, queries->search_at);
	if (!(queries->wanted || probing) || !election_reached(election, queries->allowed_at))
		return;
	membership_query_now(link, QUERY_TIME);
	queries->wanted = false;
	queries->allowed_at = link_now(link) + QUERY_TIME;
	plan_search(election);
	if (probing && --doubt->queries_left)
		election_reached(election, queries->allowed_at);
}
