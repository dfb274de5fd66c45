#include "proto/tree/activity.h"

#include "proto/tree/update.h"

nsec_t flow_last_packet(const struct tree *tree, const struct flow *flow)
{
	struct flow_stats stats;

	if (!flow->installed ||
	    !host_flow_stats(tree->router, &flow->name.source, &flow->name.group, &stats))
		return 0;
	return stats.last_packet;
}

/* 0 if the keepalive period since the last packet is over. */
static nsec_t alive_until(const struct tree *tree, const struct flow *flow)
{
	nsec_t last = flow_last_packet(tree, flow);
	nsec_t until = last + tree->router->config->keepalive;

	return last && until > tree_now(tree) ? until : 0;
}

/* Packets never reach the agent, so the timer asks the kernel when it runs out. */
static void keepalive_fired(struct timer *timer)
{
	struct activity *activity = container_of(timer, struct activity, keepalive);
	struct tree *tree = activity->tree;
	struct flow *flow = activity->flow;
	nsec_t until = alive_until(tree, flow);

	if (until) {
		timer_start_at(tree->router->clock, timer, until, keepalive_fired);
		return;
	}
	activity_stop(tree, flow);
	flow_update(tree, flow);
}

static void keep_until(struct tree *tree, struct flow *flow, nsec_t until)
{
	struct activity *activity = flow_activity(flow);

	flow_extend(flow);
	if (!activity) {
		activity = flow->ext->activity = xcalloc(1, sizeof(*activity));
		activity->tree = tree;
		activity->flow = flow;
	}
	timer_start_at(tree->router->clock, &activity->keepalive, until, keepalive_fired);
}

void activity_start(struct tree *tree, struct flow *flow)
{
	keep_until(tree, flow, tree_now(tree) + tree->router->config->keepalive);
}

void activity_resume(struct tree *tree, struct flow *flow)
{
	nsec_t until = alive_until(tree, flow);

	if (until)
		keep_until(tree, flow, until);
}

void activity_stop(struct tree *tree, struct flow *flow)
{
	struct activity *activity = flow_activity(flow);

	if (!activity)
		return;
	timer_stop(tree->router->clock, &activity->keepalive);
	timer_stop(tree->router->clock, &activity->register_stop);
	free(activity);
	flow->ext->activity = NULL;
}
