#include "proto/register/register.h"

#include "base/random.h"
#include "proto/rp/rp.h"
#include "proto/tree/first_hop.h"
#include "proto/tree/flow.h"
#include "proto/tree/rpf.h"
#include "proto/tree/update.h"
#include "wire/fragment.h"
#include "wire/register.h"

#define REGISTER_SUPPRESSION_TIME (60 * SEC_NS)
#define REGISTER_PROBE_TIME (5 * SEC_NS)
#define IPV6_MTU_MIN 1280
#define ICMPV6_PACKET_TOO_BIG 2
#define ICMP_TTL 64
/*
 * A source that is told makes fragments for minutes, on the source tree too. Most tunnels end
 * within a round trip, so only one that lasts is worth that.
 */
#define TOO_BIG_DELAY SEC_NS
/* RFC 4443, 2.4 (f): for one flow, and for all together. */
#define TOO_BIG_INTERVAL SEC_NS
#define TOO_BIG_SPACING (10 * MSEC)

/* The longest packet that fits in a Register. */
static size_t tunnel_mtu(struct tree *tree, const struct addr *rp)
{
	size_t overhead = packet_header_size(addr_family(rp), false) + REGISTER_HEADER_SIZE;
	uint32_t path_mtu = rpf_path_mtu(tree, rp);

	return path_mtu > overhead ? path_mtu - overhead : SIZE_MAX;
}

/* RFC 4443, 3.2. The packet is longer than the part of it that is returned. */
static void send_too_big(const struct flow *flow, const uint8_t *bytes, size_t mtu)
{
	struct link *link = flow->input.rpf->link;
	uint8_t message[IPV6_MTU_MIN - IPV6_HEADER_SIZE];
	struct writer writer = {.start = message, .capacity = sizeof(message)};
	struct packet packet = {
		.source = link->status.address,
		.destination = flow->name.source,
		.protocol = PROTOCOL_ICMPV6,
		.ttl = ICMP_TTL,
		.payload = message,
		.length = sizeof(message),
	};

	writer_u8(&writer, ICMPV6_PACKET_TOO_BIG);
	writer_u8(&writer, 0);
	writer_u16(&writer, 0);
	writer_u32(&writer, mtu);
	writer_bytes(&writer, bytes, sizeof(message) - writer.length);
	writer_patch_u16(&writer, MESSAGE_CHECKSUM_OFFSET, packet_checksum(&packet));
	host_send(link, &packet);
	link_count(link, REGISTER_TOO_BIG_SENT);
}

static void tell_source(struct tree *tree, const struct flow *flow, const uint8_t *bytes,
			size_t mtu)
{
	struct activity *activity = flow_activity(flow);
	nsec_t now = tree_now(tree);

	if (!activity->too_big_at)
		activity->too_big_at = now + TOO_BIG_DELAY;
	if (now < later(activity->too_big_at, tree->too_big_at))
		return;
	activity->too_big_at = now + TOO_BIG_INTERVAL;
	tree->too_big_at = now + TOO_BIG_SPACING;
	send_too_big(flow, bytes, mtu);
}

static bool send_register(struct router *router, const struct rpf *rp, const uint8_t *bytes,
			  size_t length)
{
	uint8_t message[REGISTER_HEADER_SIZE + PACKET_MAX];
	struct writer writer = {.start = message, .capacity = sizeof(message)};
	struct reader inner = {.next = bytes, .left = length};
	struct packet packet;

	if (!register_encapsulate(&writer, &rp->local_source, &rp->key.address, inner, &packet))
		return false;
	host_send_routed(router, &packet);
	return true;
}

/* Each in a Register of its own, so that the RP has nothing to reassemble. */
static bool send_fragments(struct router *router, const struct rpf *rp,
			   struct fragmenter *fragmenter)
{
	uint8_t bytes[PACKET_MAX];

	for (size_t length; (length = fragmenter_next(fragmenter, bytes));)
		if (!send_register(router, rp, bytes, length))
			return false;
	router_count(router, REGISTER_INNER_FRAGMENTED);
	return true;
}

/*
 * Sends a packet of an active, attached source to its RP, whatever its size. False if it is cut
 * short, of the wrong family, or at the end of its TTL.
 */
static bool tunnel_send(struct tree *tree, const struct flow *flow, const uint8_t *bytes,
			size_t length)
{
	const struct rpf *rp = flow_rp(flow);
	size_t mtu = tunnel_mtu(tree, &rp->key.address);
	struct fragmenter fragmenter;

	if (length > mtu && fragmenter_start(&fragmenter, bytes, length, MIN(mtu, PACKET_MAX)))
		return send_fragments(tree->router, rp, &fragmenter);
	if (!send_register(tree->router, rp, bytes, length))
		return false;
	if (length > mtu)
		router_count(tree->router, REGISTER_OUTER_FRAGMENTED);
	/* IPv4 has no ICMP errors for multicast (RFC 1812, 4.3.2.7). */
	if (addr_family(&rp->key.address) == FAMILY_IPV6 && length > MAX(mtu, IPV6_MTU_MIN))
		tell_source(tree, flow, bytes, MAX(mtu, IPV6_MTU_MIN));
	return true;
}

void register_packet(struct router *router, const struct flow_name *name, const uint8_t *bytes,
		     size_t length)
{
	struct tree *tree = router->tree;
	const struct flow *flow = flow_find(tree, &name->source, &name->group);

	if (!flow || !tree_is_active(tree) || !first_hop_could_register(flow) ||
	    !first_hop_wants_packets(flow))
		return;
	if (tunnel_send(tree, flow, bytes, length))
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

	struct packet packet = pim_finish(&writer, &rp->local_source, &rp->key.address);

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
