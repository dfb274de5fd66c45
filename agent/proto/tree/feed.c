#include "proto/tree/feed.h"

#include "proto/election/election.h"
#include "proto/tree/activity.h"
#include "proto/tree/flow.h"
#include "proto/tree/olist.h"
#include "proto/tree/rpf.h"

#define ARRIVING_WITHIN (2 * SEC_NS)
#define SAMPLE_FLOWS 256
#define SAMPLE_SOURCES 8
/* The backup must have covered for this long, with no longer pause between the kernel's reports. */
#define SILENT_AFTER (3 * SEC_NS)
/* Long enough for the routers that cannot reach a flow either to withdraw. */
#define WITHDRAWAL_TIME SEC_NS
#define POLL_INTERVAL (250 * MSEC)

void feed_count_branch(struct branch *branch, enum reach reach)
{
	uint32_t *tally = branch->link->tree->tally;

	if (branch->counted == reach)
		return;
	if (branch->counted != REACH_NONE)
		tally[branch->counted]--;
	if (reach != REACH_NONE)
		tally[reach]++;
	branch->counted = reach;
	feed_review(branch->link->router->tree);
}

static enum reach reach_of(const struct tree *tree, const struct flow *flow)
{
	if (flow->input.reachable)
		return flow->input.join_due ? REACH_JOINING : REACH_JOINED;
	/* An earlier agent joined it, at a neighbour that we may not have heard yet. */
	if (flow->adopted && input_link(tree, &flow->input))
		return REACH_JOINED;
	if (!flow_is_star(flow))
		return REACH_LOST;
	if (flow->ext->fed_sources)
		return REACH_JOINED;
	return flow->input.rpf ? REACH_LOST : REACH_NONE;
}

static void count_branches(const struct tree *tree, struct flow *flow)
{
	enum reach reach = reach_of(tree, flow);

	flow->was_fed |= reach > REACH_LOST;
	if (reach == REACH_LOST && !flow->was_fed)
		reach = REACH_NEVER_HAD;
	for_each_branch(branch, flow) {
		if (branch_has_members(branch))
			feed_count_branch(branch, reach);
		else if (branch_is_joined(branch) && reach > REACH_LOST)
			feed_count_branch(branch, REACH_TRANSIT);
		else
			feed_count_branch(branch, REACH_NONE);
	}
}

void feed_set_feeds_star(struct tree *tree, struct flow *flow, bool feeds)
{
	if (flow->feeds_star == feeds)
		return;
	flow->feeds_star = feeds;
	flow_parent(flow)->ext->fed_sources += feeds ? 1 : -1;
	count_branches(tree, flow_parent(flow));
}

void feed_count_flow(struct tree *tree, struct flow *flow)
{
	count_branches(tree, flow);
	if (flow_parent(flow))
		feed_set_feeds_star(tree, flow, flow->on_source_tree && flow->input.reachable);
}

static uint32_t starved_count(const struct tree_link *state)
{
	return state->tally[REACH_NEVER_HAD] + state->tally[REACH_LOST];
}

static uint32_t wanted_count(const struct tree_link *state)
{
	return starved_count(state) + state->tally[REACH_JOINING] + state->tally[REACH_JOINED];
}

enum uplinks {
	UPLINKS_NONE,
	UPLINKS_DOWN,
	UPLINKS_UP,
};

static enum uplinks uplinks_state(const struct router *router, enum family family)
{
	const struct config *config = router->config;

	for_each_link(link, router)
		if (!link->config->is_lan && link->family == family && link->status.up)
			return UPLINKS_UP;
	for (size_t i = 0; i < config->interface_count; i++)
		if (!config->interfaces[i].is_lan && config->interfaces[i].families[family])
			return UPLINKS_DOWN;
	return UPLINKS_NONE;
}

static bool is_starved(const struct link *link)
{
	const struct tree_link *state = link->tree;
	uint32_t starved = starved_count(state);

	if (link->router->tree->rerouting && state->told_feed != FEED_LOST)
		return false;
	return starved && starved == wanted_count(state) && !state->tally[REACH_TRANSIT];
}

static enum feed own_feed(const struct link *link, enum uplinks uplinks)
{
	const struct tree_link *state = link->tree;

	if (uplinks == UPLINKS_DOWN)
		return FEED_LOST;
	/* Without uplinks, only a source that was within reach can be lost. */
	if (is_starved(link) && (uplinks == UPLINKS_UP || state->tally[REACH_LOST]))
		return FEED_LOST;
	return state->silent ? FEED_SILENT : FEED_OK;
}

/* Any host can ask for a source that no router reaches, and that must not unseat the DR. */
static bool is_dr_of_unreached(const struct link *link, enum uplinks uplinks)
{
	return uplinks == UPLINKS_UP && is_starved(link) && !link->tree->tally[REACH_LOST] &&
	       election_role(link) == ROLE_DR;
}

static enum feed judge(const struct link *link, enum uplinks uplinks)
{
	nsec_t gives_way_at = link->tree->gives_way_at;

	if (is_dr_of_unreached(link, uplinks) && (!gives_way_at || link_now(link) < gives_way_at))
		return FEED_OK;
	return own_feed(link, uplinks);
}

enum feed tree_feed_shown(const struct link *link)
{
	return own_feed(link, uplinks_state(link->router, link->family));
}

enum feed tree_feed(const struct link *link)
{
	return judge(link, uplinks_state(link->router, link->family));
}

static bool has_recent_packet(const struct tree *tree, const struct flow *flow)
{
	nsec_t last = flow_last_packet(tree, flow);

	return last && last + ARRIVING_WITHIN >= tree_now(tree);
}

/* A group's packets are counted under its sources once they are known. */
static bool is_arriving(const struct tree *tree, const struct flow *flow)
{
	size_t asked = 0;

	if (flow_is_star(flow)) {
		for_each_source(source, flow) {
			if (has_recent_packet(tree, source))
				return true;
			if (++asked == SAMPLE_SOURCES)
				break;
		}
	}
	return has_recent_packet(tree, flow);
}

struct warmth tree_warmth(struct link *link)
{
	const struct tree_link *state = link->tree;
	struct warmth warmth = {wanted_count(state), state->tally[REACH_JOINED], 0};
	uint64_t samples = MIN(state->flow_count, SAMPLE_FLOWS), joined = 0, arriving = 0;

	for (uint64_t i = 0; i < samples; i++) {
		const struct flow *flow = state->flows[i * state->flow_count / samples];

		if (branch_find(flow, link)->counted == REACH_JOINED) {
			joined++;
			arriving += is_arriving(link->router->tree, flow);
		}
	}
	if (joined)
		warmth.arriving = (warmth.joined * arriving + joined - 1) / joined;
	return warmth;
}

static bool neighbor_can_serve(const struct link *link)
{
	for_each_neighbor(neighbor, link)
		if (rank_can_serve(&neighbor->entry.hello.rank))
			return true;
	return false;
}

static void review_link(struct link *link, enum uplinks uplinks)
{
	struct tree_link *state = link->tree;
	uint32_t wanted = wanted_count(state);

	if (!is_dr_of_unreached(link, uplinks) || !neighbor_can_serve(link))
		state->gives_way_at = 0;
	else if (!state->gives_way_at)
		state->gives_way_at = link_now(link) + WITHDRAWAL_TIME;
	if (state->silent &&
	    (!wanted || election_role(link) != ROLE_DR || tree_warmth(link).arriving))
		state->silent = false;

	enum feed feed = judge(link, uplinks);

	if (feed != state->told_feed) {
		state->told_feed = feed;
		link_mark(link, MARK_ELECTION);
	}
}

static void review_links(struct timer *timer)
{
	struct tree *tree = container_of(timer, struct tree, feed_timer);
	enum uplinks uplinks[FAMILY_COUNT] = {uplinks_state(tree->router, FAMILY_IPV4),
					      uplinks_state(tree->router, FAMILY_IPV6)};

	for_each_link(link, tree->router) {
		if (tree->frozen || !link->config->is_lan || !link->tree->started)
			continue;
		review_link(link, uplinks[link->family]);
		if (link->tree->silent || is_dr_of_unreached(link, uplinks[link->family]))
			timer_lower(link_clock(link), timer, POLL_INTERVAL, review_links);
	}
}

void feed_review(struct tree *tree)
{
	timer_lower(tree->router->clock, &tree->feed_timer, 0, review_links);
}

void feed_covered(struct link *link, const struct flow_name *name)
{
	struct tree_link *state = link->tree;
	nsec_t now = link_now(link);

	log_throttled(&state->covered_throttle, now,
		      "%s: the backup is covering (%s, %s), which does not reach this router",
		      link->label, addr_text(&name->source), addr_text(&name->group));
	if (now > state->covered_last + SILENT_AFTER)
		state->covered_since = now;
	state->covered_last = now;
	if (state->silent || now < state->covered_since + SILENT_AFTER)
		return;
	state->covered_since = now;
	state->silent = !tree_warmth(link).arriving;
	feed_review(link->router->tree);
}
