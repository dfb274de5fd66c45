/* Whether this router's feed keeps it from the role. It stays a neighbour, at priority 0. */
#include "proto/election/state.h"

#define FEED_START_TIME SEC_NS
/* How long flows may be lacking. Meanwhile they are covered, so the DR has no need to hurry. */
#define LACKING_TIME SEC_NS
#define DR_LACKING_TIME (3 * SEC_NS)
/* A feed that comes back must hold for this long: twice as long after each failure. */
#define DAMPING_MIN SEC_NS
#define DAMPING_MAX (64 * SEC_NS)
#define DAMPING_MEMORY (300 * SEC_NS)

void election_feed_start(struct election *election)
{
	election->feed = (struct feed_state){
		.judged_from = link_now(election->link) + FEED_START_TIME,
		.lacking_since = NEVER,
	};
}

static bool any_uplink_runs(const struct link *lan)
{
	for_each_link(link, lan->router) {
		if (!link->config->is_lan && link->family == lan->family && link->running)
			return true;
	}
	return false;
}

/*
 * At the start the uplinks get a moment to come up and hear their routers, and no verdict counts.
 * Those that have run and are all down again have failed, and are not just slow.
 */
static bool uplinks_are_starting(struct election *election)
{
	struct feed_state *feed = &election->feed;

	if (election_reached(election, feed->judged_from))
		return false;

	bool runs = any_uplink_runs(election->link);

	feed->uplink_has_run |= runs;
	return runs || !feed->uplink_has_run;
}

static void fail(struct election *election)
{
	static const char *const causes[] = {
		[FEED_LOST] = "its feed is lost",
		[FEED_SILENT] = "its feed is silent",
		[FEED_PARTIAL] = "its feed is partial",
		[FEED_BLOCKED] = "its feed is partial",
		[FEED_NO_RP] = "its feed has no route to the RP",
	};
	struct feed_state *feed = &election->feed;
	nsec_t now = link_now(election->link);

	if (now > feed->failed_at + DAMPING_MEMORY)
		feed->damping = 0;
	if (election->phase == PHASE_READY || feed->damping)
		feed->damping = earlier(later(2 * feed->damping, DAMPING_MIN), DAMPING_MAX);
	feed->failed = true;
	feed->failed_at = now;
	feed->recovered_at = NEVER;
	link_count(election->link, FEED_FAILED);
	election_blame_self(election, causes[feed->verdict]);
	history_add(election->link, "feed", "the %s", causes[feed->verdict] + sizeof("its"));
}

/* With nobody else to serve the LAN, a shaky feed is better than none. */
static void recover(struct election *election)
{
	struct feed_state *feed = &election->feed;

	feed->recovered_at = earlier(feed->recovered_at, link_now(election->link));
	if (election->survey.serving &&
	    !election_reached(election, feed->recovered_at + feed->damping))
		return;
	feed->failed = false;
	if (election->survey.serving)
		fitness_warm_again(election);
	election_blame_self(election, "its feed is back");
	history_add(election->link, "feed", "the feed is back");
}

/* The successor, if it says that it lacks nothing, as only one of our own kind does. */
static const struct neighbor *successor_with_every_flow(const struct election *election)
{
	const struct rank *first = election->survey.first;
	const struct neighbor *next = first ? neighbor_find(election->link, &first->address) : NULL;

	if (!next || !election_neighbor_can_serve(next))
		return NULL;
	return next->hello.feed.present && !next->hello.feed.lacking ? next : NULL;
}

/* With load balancing, a router that stands down has the flows of all dealt anew. */
static bool shares_would_suffer(const struct link *link)
{
	if (!link->config->load_balancing.enabled)
		return false;
	for_each_neighbor(neighbor, link) {
		if (neighbor->hello.feed.lacking && election_neighbor_can_serve(neighbor))
			return true;
	}
	return false;
}

static bool has_lacked_too_long(struct election *election)
{
	nsec_t since = election->feed.lacking_since;

	if (election->phase != PHASE_READY)
		return false; /* it goes on warming up instead */
	if (shares_would_suffer(election->link))
		return false;
	if (election->view.role != ROLE_DR)
		return election_reached(election, since + LACKING_TIME);

	const struct neighbor *successor = successor_with_every_flow(election);

	if (election->feed.verdict == FEED_NO_RP) /* nothing covers Registers */
		return successor;
	/* A new agent does not know yet what it lacks. */
	return election_reached(election, since + DR_LACKING_TIME) && successor &&
	       !successor->hello.feed.is_new;
}

/*
 * Only a router that forwards can tell whether its copies are still blocked. Where its flows would
 * come back to it by themselves, it would lose packets each time, so it keeps them and is covered.
 */
static bool is_lacking(const struct election *election, enum feed verdict)
{
	if (verdict == FEED_BLOCKED)
		return election->view.in_effect != ELECTION_STANDARD &&
		       !election->link->config->load_balancing.enabled;
	return verdict == FEED_SILENT || verdict == FEED_PARTIAL || verdict == FEED_NO_RP;
}

void election_feed_review(struct election *election, enum feed verdict)
{
	struct feed_state *feed = &election->feed;
	bool lacks = is_lacking(election, verdict);

	feed->verdict = verdict;
	feed->lacking_since =
		lacks ? earlier(feed->lacking_since, link_now(election->link)) : NEVER;
	/* A router that has never met another has nobody to make way for. */
	if (uplinks_are_starting(election) || election->warmup.met_at == NEVER)
		return;
	if (verdict != FEED_LOST && !lacks) {
		if (feed->failed)
			recover(election);
	} else if (feed->failed ? feed->recovered_at != NEVER
				: !lacks || has_lacked_too_long(election)) {
		fail(election);
	}
}
