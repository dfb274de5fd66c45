#include "proto/tree/feed.h"

#include "proto/election/election.h"
#include "proto/tree/activity.h"
#include "proto/tree/flow.h"
#include "proto/tree/olist.h"
#include "proto/tree/rpf.h"
#include "proto/tree/walk.h"

#define ARRIVING_WITHIN (2 * SEC_NS)
#define SAMPLE_FLOWS 256
#define SAMPLE_SOURCES 8
#define UNREGISTERED_POLL SEC_NS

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

/* For a group with no way to an RP. A host's chatter on the link itself is no feed for it. */
static enum reach reach_by_sources(const struct flow *star, const struct link *link)
{
	enum reach reach = star->input.rpf ? REACH_LOST : REACH_NONE;
	size_t asked = 0;

	if (!star->ext->fed_sources)
		return reach;
	for_each_source(source, star) {
		if (source->feeds_star && source->input.rpf->link != link)
			return flow_is_connected(source) ? REACH_ATTACHED : REACH_JOINED;
		if (++asked == SLICE_FLOWS)
			break;
	}
	return reach;
}

static enum reach reach_of(const struct tree *tree, const struct flow *flow,
			   const struct link *link)
{
	const struct link *input = rpf_input_link(tree, &flow->input);

	if (link == input || flow_is_denied(flow, link) || flow_is_denied(flow, input))
		return REACH_NONE;
	if (flow_is_connected(flow))
		return REACH_ATTACHED;
	if (flow->input.reachable)
		return flow->input.join_due ? REACH_JOINING : REACH_JOINED;
	/* An earlier agent joined it, at a neighbour that we may not have heard yet. */
	if (flow->adopted && input)
		return REACH_JOINED;
	return flow_is_star(flow) ? reach_by_sources(flow, link) : REACH_LOST;
}

static void count_branches(const struct tree *tree, struct flow *flow)
{
	flow->was_fed |= flow->input.reachable;
	for_each_branch(branch, flow) {
		bool is_wanted = branch_has_members(branch) || branch_is_joined(branch) ||
				 branch_is_overheard(flow, branch);
		enum reach reach = is_wanted ? reach_of(tree, flow, branch->link) : REACH_NONE;

		flow->was_fed |= reach > REACH_LOST;
		feed_count_branch(branch,
				  reach == REACH_LOST && !flow->was_fed ? REACH_NEVER_HAD : reach);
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

static bool is_unregistered(const struct flow *flow)
{
	return flow && flow_is_connected(flow) && flow->input.rpf->link->config->is_lan &&
	       !flow_is_denied(flow, flow->input.rpf->link) && flow_activity(flow) &&
	       flow_rp(flow) && addr_is_none(&flow_rp(flow)->local_source);
}

void feed_count_flow(struct tree *tree, struct flow *flow)
{
	count_branches(tree, flow);
	if (flow_parent(flow))
		feed_set_feeds_star(tree, flow, flow->on_source_tree && flow->input.reachable);
	if (is_unregistered(flow) && !flow->input.rpf->link->tree->feed.cannot_register) {
		flow->input.rpf->link->tree->feed.unregistered_example = flow->name;
		feed_review(tree);
	}
}

static uint32_t reached_count(const struct tree_link *state)
{
	return state->tally[REACH_JOINING] + state->tally[REACH_JOINED] +
	       state->tally[REACH_ATTACHED];
}

static uint32_t wanted_count(const struct tree_link *state)
{
	return state->tally[REACH_NEVER_HAD] + state->tally[REACH_LOST] + reached_count(state);
}

const struct tree_feed *tree_feed(const struct link *link)
{
	return &link->tree->feed;
}

static bool has_recent_packet(const struct tree *tree, const struct flow *flow)
{
	nsec_t last = flow_last_packet(tree, flow);

	return last && last + ARRIVING_WITHIN >= tree_now(tree);
}

/* A group's packets are counted under its sources once they are known. */
bool feed_is_arriving(const struct tree *tree, const struct flow *flow)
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
	struct warmth warmth = {wanted_count(state),
				state->tally[REACH_JOINED] + state->tally[REACH_ATTACHED], 0};
	uint64_t samples = MIN(state->flow_count, SAMPLE_FLOWS), joined = 0, arriving = 0;

	for (uint64_t i = 0; i < samples; i++) {
		const struct flow *flow = state->flows[i * state->flow_count / samples];

		if (branch_find(flow, link)->counted >= REACH_JOINED) {
			joined++;
			arriving += feed_is_arriving(link->router->tree, flow);
		}
	}
	if (joined)
		warmth.arriving = (warmth.joined * arriving + joined - 1) / joined;
	return warmth;
}

static bool uplinks_are_down(const struct router *router, enum family family)
{
	const struct config *config = router->config;

	for_each_link(link, router)
		if (!link->config->is_lan && link->family == family && link->status.up)
			return false;
	for (size_t i = 0; i < config->interface_count; i++)
		if (!config->interfaces[i].is_lan && config->interfaces[i].families[family])
			return true;
	return false;
}

/* Until a walk has tried other routes, the tallies are those of before an input stopped. */
static bool is_lost(const struct tree_link *state, bool uplinks_down)
{
	bool rerouting = state->link->router->tree->rerouting;

	if (uplinks_down) /* flows may still come by way of a LAN */
		return rerouting || !(state->tally[REACH_JOINING] + state->tally[REACH_JOINED]);
	return state->tally[REACH_LOST] && !reached_count(state) &&
	       (!rerouting || state->feed.lost);
}

/* There must be one. */
static struct flow_name find_lost_flow(struct tree_link *state)
{
	for (;; state->lost_example++) {
		const struct flow *flow = state->flows[state->lost_example %= state->flow_count];

		if (branch_find(flow, state->link)->counted == REACH_LOST)
			return flow->name;
	}
}

static void review_link(struct tree *tree, struct tree_link *state, bool uplinks_down)
{
	const struct tree_feed old = state->feed;
	struct tree_feed *feed = &state->feed;
	const struct flow_name *source = &feed->unregistered_example;
	const struct flow *unregistered = flow_find(tree, &source->source, &source->group);

	feed->lost = is_lost(state, uplinks_down);
	feed->reaches_nothing = wanted_count(state) && !reached_count(state);
	feed->lost_flows = state->tally[REACH_LOST];
	if (feed->lost_flows)
		feed->lost_example = find_lost_flow(state);
	feed->cannot_register = is_unregistered(unregistered);
	if (old.cannot_register && !feed->cannot_register)
		tree_review(tree); /* another source may be in the same state */
	if (feed->lost != old.lost || feed->reaches_nothing != old.reaches_nothing ||
	    feed->cannot_register != old.cannot_register || !feed->lost_flows != !old.lost_flows)
		link_mark(state->link, MARK_ELECTION);
}

static void review_links(struct timer *timer)
{
	struct tree *tree = container_of(timer, struct tree, feed_timer);
	bool uplinks_down[FAMILY_COUNT] = {uplinks_are_down(tree->router, FAMILY_IPV4),
					   uplinks_are_down(tree->router, FAMILY_IPV6)};

	for_each_link(link, tree->router) {
		if (tree->frozen || !link->config->is_lan || !link->tree->started)
			continue;
		review_link(tree, link->tree, uplinks_down[link->family]);
		if (link->tree->feed.cannot_register)
			timer_lower(link_clock(link), timer, UNREGISTERED_POLL, review_links);
	}
}

void feed_review(struct tree *tree)
{
	timer_lower(tree->router->clock, &tree->feed_timer, 0, review_links);
}

void feed_review_first(struct tree *tree)
{
	timer_start_at(tree->router->clock, &tree->feed_timer, DUE_FOR_ROLES, review_links);
}
