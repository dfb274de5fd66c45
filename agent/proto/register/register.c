#include "proto/register/register.h"

#include "base/random.h"
#include "proto/register/tunnel.h"
#include "proto/rp/rp.h"
#include "proto/tree/first_hop.h"
#include "proto/tree/flow.h"
#include "proto/tree/rpf.h"
#include "proto/tree/update.h"
#include "wire/register.h"

#define REGISTER_SUPPRESSION_TIME (60 * SEC_NS)
#define REGISTER_PROBE_TIME (5 * SEC_NS)

void register_packet(struct router *router, const struct flow_name *name, const uint8_t *bytes,
		     size_t length)
{
	struct tree *tree = router->tree;
	const struct flow *flow = flow_find(tree, &name->source, &name->group);

	if (!flow || !tree_is_active(tree) || !first_hop_could_register(flow) ||
	    !first_hop_wants_packets(flow))
		return;
	if (register_tunnel_send(tree, flow, bytes, length))
		router_count(router, REGISTER_SENT);
	else
		router_count(router, REGISTER_FAILED);
}

static void probe(struct tree *tree, const struct flow *flow)
{
	const struct rpf *rp = flow_rp(flow);
	uint8_t bytes[REGISTER_HEADER_SIZE + IPV6_HEADER_SIZE + PIM_HEADER_SIZE];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	if (!first_hop_could_register(flow) || addr_is_none(&rp->local_source))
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
	if (first_hop_state(flow) != REGISTER_JOIN &&
	    first_hop_state(flow) != REGISTER_JOIN_PENDING)
		return;

	nsec_t pause = random_between(&tree->router->random, REGISTER_SUPPRESSION_TIME / 2,
				      3 * REGISTER_SUPPRESSION_TIME / 2);

	flow_activity(flow)->register_state = REGISTER_PRUNE;
	flow_activity(flow)->too_big_at = 0;
	timer_start(tree->router->clock, &flow_activity(flow)->register_stop,
		    pause - REGISTER_PROBE_TIME, stop_timer_fired);
	flow_update(tree, flow);
}

void register_receive_stop(struct router *router, const struct pim_message *message)
{
	struct tree *tree = router->tree;
	const struct addr *sender = &message->packet->source;
	struct flow_name name;

	if (!tree_is_active(tree))
		return;
	if (!register_parse_stop(message, &name)) {
		router_count(router, REGISTER_STOP_MALFORMED);
		return;
	}

	struct flow *flow = flow_find(tree, &name.source, &name.group);
	struct addr rp = flow ? flow_rp_address(flow) : rp_for_group(router, &name.group);

	/* RFC 7761, 6.2: or anyone could silence a source. */
	if (!addr_equal(sender, &rp)) {
		router_count(router, REGISTER_STOP_NOT_RP);
		log_throttled(&tree->register_throttle, tree_now(tree),
			      "ignored a Register-Stop for %s from %s, which is not its RP",
			      addr_text(&name.group), addr_text(sender));
		return;
	}
	router_count(router, REGISTER_STOP_RECEIVED);
	if (flow && flow_is_star(flow)) {
		for_each_source(source, flow)
			suppress(tree, source);
	} else if (flow) {
		suppress(tree, flow);
	}
}
