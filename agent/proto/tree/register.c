#include "proto/tree/register.h"

#include "base/random.h"
#include "proto/election/election.h"
#include "proto/rp/rp.h"
#include "proto/tree/activity.h"
#include "proto/tree/flow.h"
#include "proto/tree/register_tunnel.h"
#include "proto/tree/rpf.h"
#include "proto/tree/update.h"
#include "wire/register.h"

#define REGISTER_SUPPRESSION_TIME (60 * SEC_NS)
#define REGISTER_PROBE_TIME (5 * SEC_NS)

/* The DR of the source's link would register it. The SSM range has no RP. */
static bool is_registrable(const struct flow *flow)
{
	return flow_is_connected(flow) && flow_rp(flow) && link_speaks_pim(flow->input.rpf->link);
}

static bool could_register(const struct flow *flow)
{
	return flow_activity(flow) && is_registrable(flow) &&
	       election_role(flow->input.rpf->link) == ROLE_DR;
}

static enum register_state state_of(const struct flow *flow)
{
	return flow_activity(flow) ? flow_activity(flow)->register_state : REGISTER_NO_INFO;
}

void register_review(struct flow *flow)
{
	struct activity *activity = flow_activity(flow);
	struct addr rp = could_register(flow) ? flow_rp_address(flow) : ADDR_NONE;

	if (!activity || addr_equal(&rp, &activity->registered_to))
		return;
	activity->registered_to = rp;
	activity->too_big_at = 0;
	activity->register_state = addr_is_none(&rp) ? REGISTER_NO_INFO : REGISTER_JOIN;
	timer_stop(activity->tree->router->clock, &activity->register_stop);
}

bool register_wants_packets(const struct flow *flow)
{
	return is_registrable(flow) && !addr_is_none(&flow_rp(flow)->local_source) &&
	       (state_of(flow) == REGISTER_NO_INFO || state_of(flow) == REGISTER_JOIN);
}

void register_packet(struct tree *tree, const struct flow *flow, const uint8_t *bytes,
		     size_t length)
{
	if (!could_register(flow) || !register_wants_packets(flow))
		return;
	if (register_tunnel_send(tree, flow, bytes, length))
		router_count(tree->router, REGISTER_SENT);
	else
		router_count(tree->router, REGISTER_FAILED);
}

static void probe(struct tree *tree, const struct flow *flow)
{
	const struct rpf *rp = flow_rp(flow);
	uint8_t bytes[REGISTER_HEADER_SIZE + IPV6_HEADER_SIZE + PIM_HEADER_SIZE];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	if (!could_register(flow) || addr_is_none(&rp->local_source))
		return;
	register_write_null(&writer, &flow->name);

	struct packet packet = pim_finish(&writer, &rp->local_source, &rp->address);

	host_send_routed(tree->router, &packet);
	router_count(tree->router, REGISTER_NULL_SENT);
}

static void stop_timer_fired(struct timer *timer)
{
	struct activity *activity = container_of(timer, struct activity, register_stop);
	struct tree *tree = activity->tree;

	if (tree->frozen)
		return;
	if (activity->register_state == REGISTER_JOIN_PENDING) {
		activity->register_state = REGISTER_JOIN;
		flow_update(tree, activity->flow);
		return;
	}
	activity->register_state = REGISTER_JOIN_PENDING;
	timer_start(tree->router->clock, timer, REGISTER_PROBE_TIME, stop_timer_fired);
	probe(tree, activity->flow);
}

static void suppress(struct tree *tree, struct flow *flow)
{
	if (state_of(flow) != REGISTER_JOIN && state_of(flow) != REGISTER_JOIN_PENDING)
		return;

	nsec_t pause = random_between(&tree->router->random, REGISTER_SUPPRESSION_TIME / 2,
				      3 * REGISTER_SUPPRESSION_TIME / 2);

	flow_activity(flow)->register_state = REGISTER_PRUNE;
	flow_activity(flow)->too_big_at = 0;
	timer_start(tree->router->clock, &flow_activity(flow)->register_stop,
		    pause - REGISTER_PROBE_TIME, stop_timer_fired);
	flow_update(tree, flow);
}

void register_receive_stop(struct tree *tree, const struct pim_message *message)
{
	const struct addr *sender = &message->packet->source;
	struct flow_name name;

	if (!register_parse_stop(message, &name)) {
		router_count(tree->router, REGISTER_STOP_MALFORMED);
		return;
	}

	struct flow *flow = flow_find(tree, &name.source, &name.group);
	struct addr rp = flow ? flow_rp_address(flow) : rp_for_group(tree->router, &name.group);

	/* RFC 7761, 6.2: or anyone could silence a source. */
	if (!addr_equal(sender, &rp)) {
		router_count(tree->router, REGISTER_STOP_NOT_RP);
		log_throttled(&tree->register_throttle, tree_now(tree),
			      "ignored a Register-Stop for %s from %s, which is not its RP",
			      addr_text(&name.group), addr_text(sender));
		return;
	}
	router_count(tree->router, REGISTER_STOP_RECEIVED);
	if (flow && flow_is_star(flow)) {
		for_each_source(source, flow)
			suppress(tree, source);
	} else if (flow) {
		suppress(tree, flow);
	}
}

const char *register_state_name(const struct flow *flow)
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
		return "none";
	if (addr_is_none(&flow_rp(flow)->local_source))
		return "no-route";
	return flow_activity(flow) && !could_register(flow) ? "standby" : names[state_of(flow)];
}
