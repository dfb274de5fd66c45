#include "ctl/facts.h"

#include <string.h>

#include "proto/balance/balance.h"
#include "proto/election/election.h"

bool facts_gate_is_open(struct link *link)
{
	if (!link->running || link->router->config->observe)
		return false;

	const struct gate *gate = host_gate(link);

	return gate_open(gate, gate->closed_until, link_now(link));
}

bool facts_output_is_open(const struct flow_spec *flow, const struct flow_output *output)
{
	struct link *link = output->link->config->is_lan ? output->link : flow->input.link;

	if (link->router->config->observe)
		return false;
	if (!output->gated)
		return true;
	if (!balance_active(link))
		return facts_gate_is_open(link);

	struct addr group_dr = balance_group_dr(link, &flow->source, &flow->group, &flow->rp);

	return link_owns_address(link, &group_dr);
}

/* Both families are on by default, so a LAN that has only one of them is in order. */
static bool runs_in_some_family(const struct link *lan)
{
	for_each_link(link, lan->router)
		if (link->running && strcmp(link->name, lan->name) == 0)
			return true;
	return false;
}

bool facts_ready(const struct instance *instance, char why[LOG_LINE_MAX])
{
	bool has_lan = false;

	if (*instance->stopping) {
		snprintf(why, LOG_LINE_MAX, "the agent is stopping");
		return false;
	}
	for_each_link(link, instance->router) {
		if (!link->config->is_lan)
			continue;
		has_lan = true;
		if (link->running && !election_view(link)->warm &&
		    !instance->router->config->observe) {
			snprintf(why, LOG_LINE_MAX, "%s is not warm (%s)", link->label,
				 election_view(link)->state);
			return false;
		}
		if (!link->running && !runs_in_some_family(link)) {
			snprintf(why, LOG_LINE_MAX, "%s does not run (%s)", link->name,
				 instance->obstacle(link));
			return false;
		}
	}
	if (!has_lan)
		snprintf(why, LOG_LINE_MAX, "no interface matches `lans`");
	return has_lan;
}
