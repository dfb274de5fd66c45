/* Takes over the flows that an earlier agent left in the kernel. */
#include "proto/tree/activity.h"
#include "proto/tree/flow.h"
#include "proto/tree/rpf.h"
#include "proto/tree/walk.h"

/* It also spans three Bootstrap periods. */
#define ADOPTION_TIME_MIN JOIN_HOLDTIME

static void adoption_ended(struct timer *timer)
{
	tree_review(container_of(timer, struct tree, adoption_timer));
}

static void hold_at_least(struct tree *tree, nsec_t time)
{
	struct clock *clock = tree->router->clock;

	if (timer_left(clock, &tree->adoption_timer) < time)
		timer_start(clock, &tree->adoption_timer, time, adoption_ended);
}

/* Each output lasts as long as the earlier agent would have kept it without a report or a Join. */
static void adopt_output(struct tree *tree, struct flow *flow, const struct flow_output *output)
{
	const struct membership_config *membership = &output->link->config->membership;
	struct branch *branch = branch_get(flow, output->link);
	nsec_t join_expires = tree_now(tree) + ADOPTION_TIME_MIN;

	branch->adopted = output->mode == OUTPUT_GATED && branch->interest == INTEREST_NONE;
	if (output->mode == OUTPUT_GATED)
		hold_at_least(tree, membership->robustness * membership->query_interval +
					    2 * membership->response_interval);
	else if (output->mode == OUTPUT_ALWAYS)
		branch_pim_get(flow, output->link)->join.expires = join_expires;
	else
		branch_pim_get(flow, output->link)->overheard_join.expires = join_expires;
}

static void adopt_rp(struct tree *tree, struct flow *star, const struct addr *rp)
{
	star->adopted = true;
	if (!star->input.rpf && !addr_is_none(rp))
		star->input.rpf = rpf_acquire(tree, rp);
}

void tree_adopt_flow(struct router *router, const struct flow_spec *spec)
{
	struct tree *tree = router->tree;
	struct flow *flow =
		tree_is_active(tree) ? flow_get(tree, &spec->source, &spec->group) : NULL;

	if (!flow) {
		host_flow_delete(router, &spec->source, &spec->group);
		return;
	}
	hold_at_least(tree, ADOPTION_TIME_MIN);
	flow->adopted = true;
	flow->installed = INSTALLED_UNKNOWN;
	/* Nobody joined an output to a proxy uplink: it follows from the source. */
	for (size_t i = 0; i < spec->output_count; i++)
		if (spec->outputs[i].link->tree->started && !spec->outputs[i].link->config->proxy)
			adopt_output(tree, flow, &spec->outputs[i]);
	if (flow_is_star(flow)) {
		adopt_rp(tree, flow, &spec->rp);
	} else if (flow_parent(flow)) {
		adopt_rp(tree, flow_parent(flow), &spec->rp);
		flow->on_source_tree = spec->input.link == rpf_input_link(tree, &flow->input);
		activity_start(tree, flow);
	}
	/* Not at once: the (*,G) from which this flow inherits may be the next to be adopted. */
	tree_review(tree);
}
