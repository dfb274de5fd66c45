#include "proto/tree/walk.h"

#include "proto/tree/feed.h"
#include "proto/tree/sweep.h"
#include "proto/tree/update.h"

#define RETRY_INTERVAL (5 * SEC_NS)

static void begin_walk(struct tree *tree)
{
	tree->cursor = 0;
	tree->next_source = NULL;
	tree->walking = true;
}

/* Sources inherit from their (*,G), so they take their turn right after it. */
static void walk_one_step(struct tree *tree)
{
	struct flow *flow = tree->next_source;

	if (flow) {
		tree->next_source = flow->ext->next;
		flow_update(tree, flow);
		return;
	}
	flow = store_next(&tree->flows, &tree->cursor);
	tree->walking = flow != NULL;
	if (!flow || flow_parent(flow))
		return;
	if (flow_is_star(flow))
		tree->next_source = flow->ext->sources;
	flow_update(tree, flow);
}

void tree_review_now(struct tree *tree)
{
	begin_walk(tree);
	while (tree->walking)
		walk_one_step(tree);
}

static void walk(struct timer *timer)
{
	struct tree *tree = container_of(timer, struct tree, walk_timer);

	if (!tree->walking && tree->walk_again) {
		begin_walk(tree);
		tree->walk_again = false;
	}
	for (size_t i = 0; i < SLICE_FLOWS && tree->walking; i++)
		walk_one_step(tree);
	if (!tree->walking) {
		sweep_walked(tree);
		tree->rerouting = false;
		feed_review_first(tree);
	}
	if (tree->walking || tree->walk_again)
		timer_start(tree->router->clock, timer, SLICE_PAUSE, walk);
}

void tree_review(struct tree *tree)
{
	/* A walk under way goes on to the end first, so that constant change starves no flow. */
	tree->walk_again = true;
	if (!timer_running(&tree->walk_timer))
		timer_start(tree->router->clock, &tree->walk_timer, 0, walk);
}

void tree_review_afresh(struct tree *tree)
{
	begin_walk(tree);
	tree_review(tree);
}

static void learn_slice(struct timer *timer)
{
	struct tree_link *state = container_of(timer, struct tree_link, learning);
	struct membership_view view;

	for (size_t i = 0; i < SLICE_FLOWS; i++) {
		if (!membership_next(state->link, &state->learned, &view))
			return;
		tree_membership_changed(state->link, &view.source, &view.group);
	}
	timer_start(link_clock(state->link), timer, SLICE_PAUSE, learn_slice);
}

void tree_learn_members(struct link *link)
{
	if (!link->tree->started)
		return;
	link->tree->learned = (struct membership_cursor){0};
	learn_slice(&link->tree->learning);
}

static void retry(struct timer *timer)
{
	struct tree *tree = container_of(timer, struct tree, retry_timer);
	bool kernel_refused = tree->kernel_refused;

	tree->kernel_refused = false;
	if (tree->listed_count >= tree->router->config->limits.flows) {
		if (kernel_refused)
			tree_review(tree);
		tree_retry_later(tree);
		return;
	}
	for_each_link(link, tree->router)
		tree_learn_members(link);
	tree_review(tree);
}

void tree_retry_later(struct tree *tree)
{
	timer_lower(tree->router->clock, &tree->retry_timer, RETRY_INTERVAL, retry);
}
