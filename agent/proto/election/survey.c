/* What the neighbours' Hellos say about the election. */
#include "proto/election/state.h"

/* How long a neighbour that has only ever advertised 0 is taken to be warming up. */
#define NEWCOMER_TIME (15 * SEC_NS)
#define OVERDUE_MARGIN (250 * MSEC)

/* A holdtime is usually 3.5 Hello intervals, so a Hello has gone missing by two fifths of it. */
nsec_t survey_overdue_time(nsec_t holdtime)
{
	return holdtime / 5 * 2 + OVERDUE_MARGIN;
}

static nsec_t overdue_at(const struct neighbor_entry *entry)
{
	return entry->heard + survey_overdue_time(entry->hold_expires - entry->heard);
}

static bool says_it_is_dr(const struct neighbor *neighbor)
{
	const struct hello_summary *hello = &neighbor->entry.hello;
	uint32_t sticky_priority = neighbor->link->config->sticky_priority;

	return hello->is_dr || hello->rank.names_itself || hello->rank.priority > sticky_priority ||
	       claim_of(&hello->rank, sticky_priority) >= CLAIM_UNSURE;
}

static nsec_t newcomer_until(const struct neighbor *neighbor)
{
	return neighbor->highest_priority || neighbor->hello.feed.lost
		       ? 0
		       : neighbor->since + NEWCOMER_TIME;
}

bool election_is_newcomer(const struct neighbor *neighbor)
{
	return link_now(neighbor->link) < newcomer_until(neighbor);
}

/* It has missed our restart, and goes on waiting for us until we name another router. */
static bool takes_us_for_dr(const struct neighbor *neighbor, struct rank_rules rules)
{
	return rules.by_claim &&
	       addr_equal(&neighbor->entry.hello.dr, &neighbor->link->status.address);
}

static void count_neighbor(struct survey *survey, const struct neighbor *neighbor)
{
	const struct rank *rank = &neighbor->entry.hello.rank;

	survey->last_heard = later(survey->last_heard, neighbor->entry.heard);
	survey->overdue_at = later(survey->overdue_at, overdue_at(&neighbor->entry));
	survey->newcomer_until = later(survey->newcomer_until, newcomer_until(neighbor));
	survey->serving |= rank_can_serve(rank) && !rank_waits(rank, survey->rules);
	survey->dr_spoke |= says_it_is_dr(neighbor);
	survey->awaited |= takes_us_for_dr(neighbor, survey->rules);
	survey->foreign |= !neighbor->entry.hello.has_tenure;
	survey->incumbent |= neighbor->lowest_priority > 0;
	survey->overriding |= rank->priority == PRIORITY_OVERRIDE;
	survey->monitored |= neighbor->entry.bfd.expires != NEVER;
	survey->superseded |= neighbor->entry.supersedes;
}

struct survey survey_by(const struct link *link, struct rank_rules rules)
{
	struct survey survey = {.rules = rules};

	for_each_neighbor(neighbor, link)
		rank_rules_add(&survey.rules, &neighbor->entry.hello.rank);
	for_each_neighbor(neighbor, link) {
		const struct rank *rank = &neighbor->entry.hello.rank;
		enum role place = survey_place(&survey, rank);

		count_neighbor(&survey, neighbor);
		if (place == ROLE_DR) {
			survey.second = survey.first;
			survey.first = rank;
		} else if (place == ROLE_BDR) {
			survey.second = rank;
		}
	}
	return survey;
}

struct survey survey_take(const struct link *link)
{
	bool sends_dr_option = link->config->election == ELECTION_OPTIONS;

	return survey_by(link,
			 (struct rank_rules){.by_claim = sends_dr_option, .by_priority = true});
}

enum role survey_place(const struct survey *survey, const struct rank *rank)
{
	if (!survey->first || rank_better(rank, survey->first, survey->rules))
		return ROLE_DR;
	if (!survey->second || rank_better(rank, survey->second, survey->rules))
		return ROLE_BDR;
	return ROLE_OTHER;
}

static bool is_raised(const struct link *link, uint32_t priority)
{
	return link->config->sticky_priority - priority <= UNSURE_BELOW_STICKY;
}

/*
 * draft-mankamana-pim-pim-sticky-dr, 4. A DR that was here before us has shown us no other priority
 * either; option 39 is the sign that it knows what it is doing.
 */
void survey_check_priority(struct election *election, const struct neighbor *neighbor)
{
	struct link *link = election->link;
	uint32_t lowest = neighbor->lowest_priority;

	if (link->config->election != ELECTION_STICKY || neighbor->entry.hello.discriminator ||
	    lowest > neighbor->highest_priority ||
	    (lowest != PRIORITY_OVERRIDE && !is_raised(link, lowest)))
		return;
	link_count(link, RESERVED_PRIORITY);
	log_throttled(&election->reserved_priority, link_now(link),
		      "%s: %s advertises the reserved DR priority %#x and has shown no other: "
		      "unless it runs the sticky election, configure a lower one",
		      link->label, addr_text(&neighbor->address), lowest);
}

/* draft-ietf-pim-dr-improvement, 4.3: an address that is nobody's is ignored. */
static bool names_another_dr(const struct election *election, const struct addr *named)
{
	const struct link *link = election->link;

	return !addr_is_none(&election->view.dr) && !addr_equal(named, &election->view.dr) &&
	       (addr_equal(named, &link->status.address) || neighbor_find(link, named));
}

/* How the neighbour's kind of election differs from ours, or NULL. */
static const char *other_election(const struct link *link, const struct rank *rank)
{
	enum election_kind kind = link->config->election;

	if (kind != ELECTION_STICKY && is_raised(link, rank->priority))
		return "runs the sticky election, and this router does not";
	if (kind != ELECTION_OPTIONS && rank->has_dr_option)
		return "runs the options election, and this router does not";
	if (kind == ELECTION_OPTIONS && !rank->has_dr_option)
		return "sends no DR Address option, so the standard election is in effect";
	return NULL;
}

bool survey_disagrees(struct election *election)
{
	struct link *link = election->link;
	bool disagrees = false;

	for_each_neighbor(neighbor, link) {
		const struct hello_summary *hello = &neighbor->entry.hello;
		const char *difference = other_election(link, &hello->rank);

		if (difference && !election->view.disagreement)
			log_throttled(&election->disagreement, link_now(link), "%s: %s %s",
				      link->label, addr_text(&neighbor->address), difference);
		disagrees |=
			difference ||
			names_another_dr(election, hello->is_dr ? &neighbor->address : &hello->dr);
	}
	return disagrees;
}
