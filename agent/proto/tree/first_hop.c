#include "proto/tree/first_hop.h"

#include "proto/tree/rpf.h"

/* A Register would carry the packets across the boundary of the source's link, or the RP's. */
static bool is_denied(const struct flow *flow)
{
	return flow_is_denied(flow, flow->input.rpf->link) ||
	       flow_is_denied(flow, flow_rp(flow)->link);
}

/* The DR of the source's link would register it. The SSM range has no RP. */
static bool is_registrable(const struct flow *flow)
{
	return flow_is_connected(flow) && flow_rp(flow) && link_speaks_pim(flow->input.rpf->link) &&
	       !is_denied(flow);
}

bool first_hop_could_register(const struct flow *flow)
{
	return flow_activity(flow) && is_registrable(flow) &&
	       election_role(flow->input.rpf->link) == ROLE_DR;
}

enum register_state first_hop_state(const struct flow *flow)
{
	return flow_activity(flow) ? flow_activity(flow)->register_state : REGISTER_NO_INFO;
}

void first_hop_review(struct flow *flow)
{
	struct activity *activity = flow_activity(flow);
	struct addr rp = first_hop_could_register(flow) ? flow_rp_address(flow) : ADDR_NONE;

	if (!activity || addr_equal(&rp, &activity->registered_to))
		return;
	activity->registered_to = rp;
	activity->too_big_at = 0;
	activity->register_state = addr_is_none(&rp) ? REGISTER_NO_INFO : REGISTER_JOIN;
	timer_stop(activity->tree->router->clock, &activity->register_stop);
}

bool first_hop_wants_packets(const struct flow *flow)
{
	return is_registrable(flow) && !addr_is_none(&flow_rp(flow)->local_source) &&
	       (first_hop_state(flow) == REGISTER_NO_INFO ||
		first_hop_state(flow) == REGISTER_JOIN);
}

const char *first_hop_state_name(const struct flow *flow)
{
	static const char *const names[] = {
		[REGISTER_NO_INFO] = "idle",
		[REGISTER_JOIN] = "registering",
		[REGISTER_JOIN_PENDING] = "probing",
		[REGISTER_PRUNE] = "stopped",
	};

	if (!flow_is_connected(flow))
		return NULL;
	if (!is_registrable(flow))
		return flow_rp(flow) && is_denied(flow) ? "denied" : "none";
	if (addr_is_none(&flow_rp(flow)->local_source))
		return "no-route";
	return flow_activity(flow) && !first_hop_could_register(flow)
		       ? "standby"
		       : names[first_hop_state(flow)];
}
