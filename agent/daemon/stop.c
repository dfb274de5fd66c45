/* An orderly end: every LAN hands its role over, the links go, and then the loop ends. */
#include "base/memory.h"
#include "daemon/agent.h"
#include "daemon/manager.h"
#include "linux/notify.h"
#include "proto/handover.h"

#define HANDOVER_POLL (5 * MSEC)
/* The election bounds its own wait. This is in case it does not, and lies below systemd's. */
#define HANDOVER_LIMIT (20 * SEC_NS)
#define DEPARTURE_LIMIT (8 * SEC_NS)

/* Asked each time, since a LAN may start, or gain the role, while the others wait. */
static bool still_handing_over(struct agent *agent)
{
	bool waiting = false;

	for_each_link(link, agent->router)
		if (link->config->is_lan && link->running)
			waiting |= handover_resign(link) == HANDOVER_WAITING;
	return waiting;
}

static void warn_of_costs(const struct agent *agent)
{
	for_each_link(link, agent->router) {
		struct handover_cost cost = handover_cost(link);

		if (*cost.text)
			log_warning("%s: stopping all the same, which costs flows: %s", link->label,
				    cost.text);
	}
}

static void end_when_departed(struct timer *timer)
{
	struct agent *agent = container_of(timer, struct agent, stop_timer);

	if (agent->loop->clock.now < agent->stop_deadline && !manager_depart(agent->manager))
		timer_start(&agent->loop->clock, timer, HANDOVER_POLL, end_when_departed);
	else
		loop_end(agent->loop);
}

static void end_when_ready(struct timer *timer)
{
	struct agent *agent = container_of(timer, struct agent, stop_timer);

	if (agent->stop_reason != STOP_LEAVING) {
		loop_end(agent->loop);
	} else if (still_handing_over(agent) && agent->loop->clock.now < agent->stop_deadline) {
		timer_start(&agent->loop->clock, timer, HANDOVER_POLL, end_when_ready);
	} else {
		warn_of_costs(agent);
		if (agent->stop_deadline)
			agent->stop_deadline = agent->loop->clock.now + DEPARTURE_LIMIT;
		end_when_departed(timer);
	}
}

void agent_stop(struct router *router, enum stop_reason reason)
{
	struct agent *agent = agent_of(router);

	loop_tick(agent->loop);
	if (agent->stopping) {
		log_info("told to stop again: waiting no longer");
		agent->stop_deadline = 0;
		return;
	}
	log_info("stopping: %s",
		 reason == STOP_UPGRADE ? "the kernel goes on forwarding" : "handing over");
	notify_send("STOPPING=1");
	agent->stopping = true;
	agent->stop_reason = reason;
	agent->stop_deadline = agent->loop->clock.now + HANDOVER_LIMIT;
	timer_start(&agent->loop->clock, &agent->stop_timer, 0, end_when_ready);
}

/* In gate mode the other daemon goes on forwarding, so an exit leaves the gate there, closed. */
bool agent_leaves_kernel(const struct agent *agent, enum stop_reason reason)
{
	return reason == STOP_UPGRADE || (agent->stopping && !agent->config->observe &&
					  agent->config->data_plane == DATA_PLANE_GATE);
}
