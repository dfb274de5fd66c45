#include "proto/tree/update.h"

#include "base/random.h"
#include "proto/tree/activity.h"
#include "proto/tree/assert.h"
#include "proto/tree/downstream.h"
#include "proto/tree/feed.h"
#include "proto/tree/first_hop.h"
#include "proto/tree/flow.h"
#include "proto/tree/merge.h"
#include "proto/tree/olist.h"
#include "proto/tree/refusal.h"
#include "proto/tree/rpf.h"
#include "proto/tree/transit.h"
#include "proto/tree/upstream.h"
#include "proto/tree/walk.h"

static void pim_state_timer_fired(struct timer *timer)
{
	struct pim_state *pim = container_of(timer, struct pim_state, timer);

	if (pim->link->tree->started) {
		downstream_expire(pim);
		assert_expire(pim);
		transit_expire(pim);
	}
	flow_changed(pim->link->router->tree, pim->flow);
}

/* Of two times that are 0 when stopped. */
static nsec_t sooner(nsec_t a, nsec_t b)
{
	return a && b ? earlier(a, b) : a | b;
}

/* Sets the timer, and says whether it holds any state. */
static bool schedule_pim_state(struct pim_state *pim)
{
	const struct downstream_state *states[] = {&pim->join, &pim->rpt_prune,
						   &pim->overheard_join, &pim->overheard_rpt_prune};
	nsec_t first =
		sooner(sooner(pim->assert.expires, pim->assert.ask_at), pim->transit.assert_at);

	for (size_t i = 0; i < ARRAY_SIZE(states); i++)
		first = sooner(first, sooner(states[i]->expires, states[i]->pending_until));
	if (first)
		timer_start_at(link_clock(pim->link), &pim->timer, first, pim_state_timer_fired);
	return first;
}

static void trim_branches(struct tree *tree, struct flow *flow)
{
	bool adopting = timer_running(&tree->adoption_timer);

	flow->adopted &= adopting;
	for (size_t i = flow->branch_count; i--;) {
		struct branch *branch = &flow_branches(flow)[i];

		branch->adopted &= adopting;
		if (branch->link->tree->has_returned)
			branch->interest = membership_interest(branch->link, &flow->name.source,
							       &flow->name.group);
		if (branch->pim && !schedule_pim_state(branch->pim))
			branch_pim_free(branch);
		if (!branch->link->tree->started ||
		    (!branch->pim && !branch->adopted && !branch->yields &&
		     branch->interest == INTEREST_NONE))
			branch_remove(flow, branch);
	}
}

/* RPF'() of RFC 7761, 4.1.5. */
static struct hop next_hop(const struct tree *tree, const struct input *input)
{
	const struct flow *flow = input_flow(input);
	struct link *link = rpf_input_link(tree, input);

	if (!link || input_is_connected(input))
		return (struct hop){0};
	if (link->config->proxy)
		return (struct hop){.link = link};

	const struct addr *winner = assert_winner(flow, link);

	if (winner)
		return (struct hop){.link = link, .address = *winner, .is_winner = true};
	if (addr_is_none(&input->rpf->neighbor))
		return (struct hop){0};
	return (struct hop){.link = link, .address = input->rpf->neighbor};
}

/*
 * JoinDesired(), 4.5.4 and 4.5.5. An (S,G) flow exists only while its source sends or someone names
 * it, which stands in for the Keepalive Timer.
 */
static bool join_desired(const struct tree *tree, const struct flow *flow, struct wants wants)
{
	if (flow_is_denied(flow, rpf_input_link(tree, &flow->input)))
		return false;
	if (wants.own || !wants.inherited)
		return wants.own;
	return flow_is_connected(flow) || (tree->router->config->spt_switch &&
					   (wants.inherited_members || flow->on_source_tree));
}

/* Update_SPTbit(), 4.2.2, in the cases that need not wait for a packet or an Assert. */
static bool on_source_tree(const struct flow *flow, struct wants wants, const struct hop *hop)
{
	const struct flow *star = flow_parent(flow);

	if (flow_is_connected(flow))
		return true;
	if (!flow->join_desired)
		return false;
	if (!star || !star->input.upstream || !wants.inherited)
		return true;
	/* With no way to the source, the shared tree is better than nothing. */
	if (!hop->link)
		return flow->adopted && flow->on_source_tree;
	for_each_input(shared, star)
		if (upstream_is_at(shared->upstream, hop))
			return true;
	return flow->on_source_tree || hop->is_winner;
}

/* PruneDesired(S,G,rpt) of 4.5.7, and the third case of 4.5.6. */
static bool rpt_prune_desired(const struct input *input, struct wants wants)
{
	const struct flow *flow = input_flow(input);
	const struct input *star = flow_input_like(flow_parent(flow), input);
	const struct upstream *shared = star ? star->upstream : NULL;

	if (!shared)
		return false;
	if (!wants.inherited || flow_is_denied(flow, shared->link))
		return true;
	if (flow->on_source_tree)
		return !flow_input_at(flow, shared);

	const struct addr *winner = assert_winner(flow, shared->link);

	return winner && !addr_equal(winner, &shared->address);
}

static uint64_t digest(const struct tree *tree, const struct flow_spec *spec)
{
	uint64_t state = (uintptr_t)spec->input.link | spec->registers;

	state = random_next(&state) ^ addr_half(&spec->rp, 0);
	state = random_next(&state) ^ addr_half(&spec->rp, 2);
	if (spec->merge.entry) {
		state = random_next(&state) ^ tree->config_generation;
		state = random_next(&state) ^
			((uintptr_t)spec->merge.paths[0].link | spec->merge.is_refused);
		state = random_next(&state) ^ (uintptr_t)spec->merge.paths[1].link;
	}
	for (size_t i = 0; i < spec->output_count; i++)
		state = random_next(&state) ^
			((uintptr_t)spec->outputs[i].link | spec->outputs[i].mode);
	return random_next(&state) | 1;
}

static void uninstall(struct tree *tree, struct flow *flow)
{
	if (flow->installed)
		host_flow_delete(tree->router, &flow->name.source, &flow->name.group);
	flow->installed = 0;
}

static bool may_be_sent_by_this_host(const struct flow *flow)
{
	return flow_is_star(flow) ? flow->listed && !addr_is_site_routers(&flow->name.group)
				  : flow->input.rpf->is_local;
}

static void install(struct tree *tree, struct flow *flow)
{
	struct flow_spec spec = flow_specify(tree, flow);

	if (may_be_sent_by_this_host(flow))
		host_expect_local_traffic(tree->router);
	/* An (S,G) with no input still shields its source from (*,G), and the agent from events. */
	if (flow_is_star(flow) && (!(spec.input.link || flow->input.rpf) || !flow->listed)) {
		uninstall(tree, flow);
		return;
	}

	uint64_t wanted = digest(tree, &spec);

	if (wanted == flow->installed)
		return;
	refusal_flow_changed(tree, flow);
	if (host_flow_set(tree->router, &spec)) {
		flow->installed = wanted;
		return;
	}
	flow->installed =
		host_flow_stats(tree->router, &spec.source, &spec.group, &(struct flow_stats){0})
			? INSTALLED_IN_PART
			: 0;
	tree->kernel_refused = true;
	log_throttled(&tree->kernel_throttle, tree_now(tree),
		      "flow (%s, %s) is not forwarded in full: the kernel has no room for it",
		      addr_text(&spec.source), addr_text(&spec.group));
	tree_retry_later(tree);
}

static bool is_held(struct tree *tree, struct flow *flow)
{
	const struct flow *star = flow_parent(flow);

	if (flow->branch_count || merge_holds(tree, flow))
		return true;
	/* The kernel reports no new source for a flow that it has, so ask before letting it go. */
	if (!flow_activity(flow) && (star ? star->listed || flow_is_connected(flow)
					  : flow_proxy_output(tree, flow) != NULL))
		activity_resume(tree, flow);
	return flow_activity(flow);
}

static void retire(struct tree *tree, struct flow *flow, const struct addr *rp)
{
	flow->join_desired = false;
	for_each_input(input, flow)
		upstream_leave(input, rp);
	uninstall(tree, flow);
	merge_review(tree, flow, true);
	if (flow_is_star(flow) && flow->ext->sources)
		flow_set_listed(tree, flow, false);
	else
		flow_free(tree, flow);
}

static void steer_second(struct tree *tree, struct flow *flow, const struct addr *old_rp)
{
	struct input *second = flow_second(flow);
	struct hop hop = {0};

	if (!second)
		return;
	if (flow->join_desired && merge_second_link(tree, flow))
		hop = next_hop(tree, second);
	upstream_move(second, &hop, old_rp);
}

static void steer(struct tree *tree, struct flow *flow, const struct addr *old_rp)
{
	struct wants wants = flow_wants(tree, flow);
	struct hop hop = next_hop(tree, &flow->input);
	struct addr rp = flow_rp_address(flow);

	wants.own |= merge_wants(tree, flow);
	flow->join_desired = join_desired(tree, flow, wants);
	flow->input.reachable =
		hop.link || flow_is_connected(flow) || merge_twin_is_reachable(tree, flow);
	upstream_move(&flow->input, flow->join_desired ? &hop : &(struct hop){0}, old_rp);
	steer_second(tree, flow, old_rp);
	if (flow_is_star(flow)) {
		if (!addr_equal(&rp, old_rp))
			for_each_input(input, flow)
				upstream_rejoin(input);
		return;
	}
	flow->adopted &= !flow->input.reachable;
	flow->on_source_tree = on_source_tree(flow, wants, &hop);
	for_each_input(input, flow)
		upstream_set_rpt_pruned(input, rpt_prune_desired(input, wants));
	first_hop_review(flow);
}

void flow_update(struct tree *tree, struct flow *flow)
{
	struct addr old_rp = flow_rp_address(flow);
	uint64_t was_installed = flow->installed;
	bool was_reachable = flow->input.reachable;

	if (tree->frozen)
		return;
	trim_branches(tree, flow);
	if (flow_is_star(flow))
		rpf_follow_rp(tree, flow);
	else
		flow_regroup(tree, flow);
	merge_follow_config(tree, flow, &old_rp);
	if (flow_parent(flow))
		for_each_input(input, flow_parent(flow))
			rpf_refresh(tree, input->rpf);
	for_each_input(input, flow)
		rpf_refresh(tree, input->rpf);

	/* Assert state depends on where the flow comes from, and the other way round. */
	while (is_held(tree, flow)) {
		steer(tree, flow, &old_rp);
		if (!assert_review(flow) && !downstream_review(flow) && !transit_review(flow)) {
			install(tree, flow);
			feed_count_flow(tree, flow);
			merge_review(tree, flow,
				     flow->installed != was_installed ||
					     flow->input.reachable != was_reachable);
			return;
		}
		trim_branches(tree, flow);
	}
	retire(tree, flow, &old_rp);
}

void flow_changed(struct tree *tree, struct flow *flow)
{
	bool has_sources = flow_is_star(flow) && flow->ext->sources;
	size_t count = 0;

	flow_update(tree, flow);
	if (!has_sources)
		return;
	for_each_source(source, flow) {
		if (++count > SLICE_FLOWS) {
			tree_review(tree);
			return;
		}
		flow_update(tree, source);
	}
}
