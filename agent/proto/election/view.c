/* The outcome of a review: who is DR and backup, and what the neighbours and the log are told. */

#include "proto/election/state.h"
#include "proto/host.h"

const char *election_role_name(enum role role)
{
	static const char *const names[] = {
		[ROLE_OTHER] = "other",
		[ROLE_BDR] = "bdr",
		[ROLE_DR] = "dr",
	};

	return names[role];
}

/* Another maker's router at priority 0 cannot step up to 1, as one of ours would. */
static bool keeps_out_a_feed(const struct election *election)
{
	const struct link *link = election->link;

	if (!election->feed.failed || election->feed.verdict != FEED_LOST ||
	    election->survey.serving)
		return false;
	for_each_neighbor(neighbor, link) {
		if (!neighbor->hello.feed.present && !neighbor->hello.feed.is_downstream &&
		    addr_greater(&link->status.address, &neighbor->address))
			return true;
	}
	return false;
}

/* Where priority 0 does not keep it from being elected, leaving is the only way. */
static bool is_silent(const struct election *election)
{
	return election->link->router->config->observe || keeps_out_a_feed(election) ||
	       (!election->survey.rules.by_priority && !election_is_fit(election));
}

static bool is_eligible(const struct election *election)
{
	return election->phase > PHASE_LISTENING && !is_silent(election);
}

static const char *state_name(const struct election *election)
{
	if (election->link->router->config->observe)
		return "observing";
	if (election->phase == PHASE_LISTENING)
		return "listening";
	if (election->feed.failed && election->feed.recovered_at != NEVER)
		return "damped";
	if (election->feed.failed)
		return election->feed.verdict >= FEED_PARTIAL ? "lacking" : "no-feed";
	if (election_is_drained(election))
		return "drained";
	if (election->phase == PHASE_WARMING)
		return "warming";
	if (election->override_until)
		return "overriding";
	if (election->claim >= CLAIM_UNSURE)
		return election->claim == CLAIM_SURE ? "sticky" : "unsure";
	return "ready";
}

static enum role would_be(const struct election *election)
{
	const struct interface_config *config = election->link->config;
	struct rank rank = {
		.address = election->link->status.address,
		.priority = config->priority,
	};

	return survey_place(&election->survey, &rank);
}

static void fill_roles(struct election *election, const struct survey *survey,
		       const struct rank *self)
{
	const struct rank *dr = survey->first, *bdr = survey->second;
	struct election_view *view = &election->view;
	enum role place = is_eligible(election) ? survey_place(survey, self) : ROLE_OTHER;

	if (place == ROLE_DR) {
		bdr = dr;
		dr = self;
	} else if (place == ROLE_BDR) {
		bdr = self;
	} else if (election->phase == PHASE_LISTENING && !is_silent(election)) {
		dr = bdr = NULL;
	}
	/* Priority 0 says "not ready", and such a router is no backup to count on. */
	if (bdr &&
	    ((survey->rules.by_priority && !bdr->priority) || rank_waits(bdr, survey->rules)))
		bdr = NULL;
	view->role = dr == self ? ROLE_DR : bdr == self ? ROLE_BDR : ROLE_OTHER;
	view->dr = dr ? dr->address : ADDR_NONE;
	view->bdr = bdr ? bdr->address : ADDR_NONE;
}

void election_view_update(struct election *election)
{
	const struct link *link = election->link;
	struct election_view *view = &election->view;
	struct rank self = claim_rank(election);
	bool fell_back =
		link->config->election == ELECTION_OPTIONS && !election->survey.rules.by_claim;
	bool observing = link->router->config->observe;

	/* The kind of election of a router that is not heard binds nobody. */
	struct survey seen =
		is_silent(election) ? survey_by(link, RANK_RULES_ALL) : election->survey;

	fill_roles(election, &seen, &self);

	/* While it listens it names no DR, but the others have one. */
	bool only_listens = election->phase == PHASE_LISTENING && seen.serving;
	struct neighbor *dr = neighbor_find(link, only_listens ? &seen.first->address : &view->dr);

	if (dr) {
		dr->has_been_dr = true;
		election->succession.may_hurry = dr->entry.hello.has_tenure;
	}
	view->in_effect = fell_back ? ELECTION_STANDARD : link->config->election;
	view->state = state_name(election);
	view->advertised_priority = self.priority;
	view->would_be = observing ? would_be(election) : view->role;
	view->warm = election->phase == PHASE_READY && !election->feed.failed &&
		     election->feed.verdict == FEED_OK && !observing;
	view->disagreement = link->config->is_lan && survey_disagrees(election);
}

/*
 * To another maker's router, whoever is named is a candidate. So a guess that is made before the
 * real DR has been heard would unseat that.
 */
static bool may_name_dr(const struct election *election)
{
	const struct survey *survey = &election->survey;

	return (survey->first && survey->first->names_itself) || survey->awaited ||
	       election->doubt.settled;
}

struct advertisement election_view_advertisement(const struct election *election)
{
	const struct interface_config *config = election->link->config;
	const struct election_view *view = &election->view;
	struct advertisement advertisement = {
		.rank = claim_rank(election),
		.sticky_priority =
			config->election == ELECTION_STICKY ? election->sticky_priority : 0,
		.is_dr = view->role == ROLE_DR,
		.eligible = is_eligible(election),
		.silent = is_silent(election),
	};

	/* draft-ietf-pim-dr-improvement, 3.1 and 3.2 */
	if (advertisement.rank.has_dr_option) {
		if (view->role == ROLE_DR ? advertisement.rank.names_itself : may_name_dr(election))
			advertisement.dr = view->dr;
		advertisement.bdr = view->bdr;
		advertisement.has_bdr_option =
			election->phase == PHASE_LISTENING || !addr_is_none(&view->bdr);
	}
	return advertisement;
}

static void record_role(struct election *election, enum role old_role)
{
	const struct role_cause *cause = &election->cause;
	struct election_view *view = &election->view;

	if (addr_is_none(&cause->who))
		snprintf(view->cause, sizeof(view->cause), "%s",
			 cause->what ?: "its own rank changed");
	else
		snprintf(view->cause, sizeof(view->cause), "%s %s", addr_text(&cause->who),
			 cause->what);
	view->since = link_now(election->link);
	view->role_changes++;
	history_add(election->link, "role", "now %s, was %s: %s", election_role_name(view->role),
		    election_role_name(old_role), view->cause);
}

void election_view_announce(struct election *election, enum role old_role,
			    const struct addr *old_dr)
{
	struct link *link = election->link;
	const struct election_view *view = &election->view;
	bool role_changed = view->role != old_role;

	if (role_changed)
		record_role(election, old_role);
	else if (addr_equal(&view->dr, old_dr))
		return;
	else if (!addr_is_none(&view->dr))
		history_add(link, "election", "the DR is %s", addr_text(&view->dr));
	link_mark(link, MARK_ROLE);
	if (role_changed)
		host_role_changed(link);
}
