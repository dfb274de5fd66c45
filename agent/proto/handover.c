#include "proto/handover.h"

#include <stdio.h>

#include "proto/balance/balance.h"
#include "proto/election/election.h"
#include "proto/settle.h"
#include "proto/tree/tree.h"

/* The DR takes a drained router off its list of group DRs within a round trip. */
#define SHARE_HANDOVER_TIME SEC_NS

#define LACKING_PATIENCE (5 * SEC_NS)

/*
 * A neighbour that lacks flows and may get them: one that could serve, or else, unless another
 * could and lacks nothing, the one that lacks the fewest. NULL if there is none.
 */
static const struct neighbor *lacking_successor(const struct link *link)
{
	const struct neighbor *best = NULL;
	bool any_has_all = false;

	for_each_neighbor(neighbor, link) {
		const struct hello_feed *feed = &neighbor->hello.feed;
		bool can_serve = feed->present && election_neighbor_can_serve(neighbor);

		if (can_serve && feed->lacking)
			return neighbor;
		any_has_all |= can_serve;
		if (feed->lacking && (!best || feed->lacking < best->hello.feed.lacking))
			best = neighbor;
	}
	return any_has_all ? NULL : best;
}

struct handover_cost handover_cost(const struct link *link)
{
	const struct neighbor *successor = lacking_successor(link);
	struct handover_cost cost = {""};

	if (!successor)
		return cost;

	const struct hello_feed *feed = &successor->hello.feed;
	FILE *text = fmemopen(cost.text, sizeof(cost.text), "w");

	if (!text)
		return (struct handover_cost){"another router lacks flows"};
	fprintf(text, "%s lacks %u flow%s:", addr_text(&successor->address), feed->lacking,
		feed->lacking == 1 ? "" : "s");
	for (size_t i = 0; i < MIN(feed->lacking, HELLO_FEED_NAMED_MAX); i++)
		fprintf(text, "%s (%s, %s)", i ? "," : "", addr_text(&feed->named[i].source),
			addr_text(&feed->named[i].group));
	if (feed->lacking > HELLO_FEED_NAMED_MAX)
		fprintf(text, " and more");
	fclose(text);
	return cost;
}

bool handover_is_costly(const struct link *link)
{
	const struct neighbor *successor = lacking_successor(link);

	return successor && !election_is_newcomer(successor);
}

enum handover handover_progress(const struct link *link)
{
	if (election_role(link) == ROLE_DR)
		return election_has_successor(link) ? HANDOVER_WAITING : HANDOVER_NO_SUCCESSOR;
	if (balance_is_candidate(link) &&
	    link_now(link) < election_stepped_down_at(link) + SHARE_HANDOVER_TIME)
		return HANDOVER_WAITING;
	return tree_is_moving_joins(link) ? HANDOVER_WAITING : HANDOVER_DONE;
}

enum handover handover_drain(struct link *link, bool force)
{
	if (!link->config->is_lan)
		return HANDOVER_DONE;
	if (!force && handover_is_costly(link))
		return HANDOVER_NO_SUCCESSOR;
	if (force || handover_progress(link) != HANDOVER_NO_SUCCESSOR)
		election_set_drained(link, true);
	settle(link->router);
	return handover_progress(link);
}

void handover_undrain(struct link *link)
{
	election_set_drained(link, false);
	settle(link->router);
}

enum handover handover_resign(struct link *link)
{
	if (!link->config->is_lan)
		return HANDOVER_DONE;
	if (!link->resign_by)
		link->resign_by = link_now(link) + LACKING_PATIENCE;
	/* It keeps the role meanwhile: a backup that lacks a flow advertises 0 only later. */
	if (lacking_successor(link) && link_now(link) < link->resign_by)
		return HANDOVER_WAITING;
	if (handover_progress(link) != HANDOVER_NO_SUCCESSOR)
		election_resign(link);
	settle(link->router);
	return handover_progress(link);
}

const char *handover_reelect(struct link *link)
{
	const char *refusal = election_override(link);

	settle(link->router);
	return refusal;
}
