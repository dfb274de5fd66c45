/* Hands each control packet to the protocol that it is for. */
#include "proto/bfd/bfd.h"
#include "proto/cover/cover.h"
#include "proto/election/election.h"
#include "proto/events.h"
#include "proto/proxy/proxy.h"
#include "proto/register/register.h"
#include "proto/rp/rp.h"
#include "proto/settle.h"
#include "proto/tree/tree.h"

static bool parse_pim(struct router *router, const struct packet *packet,
		      struct pim_message *message)
{
	enum pim_header_fault fault = pim_parse(packet, message);

	if (fault == PIM_HEADER_MALFORMED)
		router_count(router, PIM_MALFORMED);
	else if (fault == PIM_HEADER_BAD_CHECKSUM)
		router_count(router, PIM_BAD_CHECKSUM);
	return fault == PIM_HEADER_OK;
}

/* RFC 7761, 4.3.1 and RFC 5059, 3.1.3: only a router that has sent a Hello is heard. */
static void receive_from_neighbor(struct link *link, const struct pim_message *message)
{
	struct neighbor *neighbor = neighbor_find(link, &message->packet->source);

	if (message->type == PIM_JOIN_PRUNE &&
	    (neighbor || neighbor_departed_until(link, &message->packet->source)))
		tree_receive_join_prune(link, message);
	else if (!neighbor)
		link_count(link, PIM_NOT_NEIGHBOR);
	else if (message->type == PIM_BOOTSTRAP)
		bootstrap_receive(link, message);
	else
		cover_receive_assert(neighbor, message);
}

static void receive_pim(struct link *link, const struct packet *packet)
{
	struct addr all_routers = addr_all_pim_routers(link->family);
	struct pim_message message;

	if (!parse_pim(link->router, packet, &message))
		return;
	if (!addr_equal(&packet->destination, &all_routers) || message.type == PIM_REGISTER_STOP)
		link_count(link, PIM_BAD_DESTINATION);
	else if (message.type == PIM_HELLO)
		neighbors_receive_hello(link, &message);
	else if (message.type == PIM_JOIN_PRUNE || message.type == PIM_ASSERT ||
		 message.type == PIM_BOOTSTRAP)
		receive_from_neighbor(link, &message);
	else
		link_count(link, PIM_UNSUPPORTED_TYPE);
}

void link_receive(struct link *link, const uint8_t *bytes, size_t length)
{
	uint8_t membership = link->family == FAMILY_IPV4 ? PROTOCOL_IGMP : PROTOCOL_ICMPV6;
	struct packet packet;

	if (!link->running)
		return;
	if (!packet_parse(bytes, length, &packet) || packet_family(&packet) != link->family)
		link_count(link, IP_MALFORMED);
	else if (packet.protocol == PROTOCOL_PIM && link_speaks_pim(link))
		receive_pim(link, &packet);
	else if (packet.protocol == PROTOCOL_UDP && link_speaks_pim(link))
		bfd_receive(link, &packet);
	else if (packet.protocol == membership && link_is_proxy(link))
		proxy_receive(link, &packet);
	else if (packet.protocol == membership && link->config->is_lan &&
		 membership_receive(link, &packet))
		election_heard_host(link);
	settle(link->router);
}

void link_table_changed(struct link *link)
{
	if (link->running && link_speaks_pim(link))
		neighbors_read(link);
	settle(link->router);
}

/* After a partition its heartbeats come long before its Hello. Ours makes it answer. */
void link_unknown_head(struct link *link, const struct addr *source)
{
	if (neighbor_is_allowed(link, source))
		hello_answer(link);
	settle(link->router);
}

void link_data_event(struct link *link, enum data_event event, const struct addr *source,
		     const struct addr *group, const uint8_t *packet, size_t length)
{
	const struct flow_name name = {*source, *group};

	if (event == DATA_WATCH)
		cover_watch_event(link, &name);
	else if (event == DATA_REGISTER || !cover_explains_copy(link, &name))
		tree_data_event(link, event, source, group);
	if (event == DATA_REGISTER)
		register_packet(link->router, &name, packet, length);
	settle(link->router);
}

void router_receive_unicast(struct router *router, struct link *link, const struct packet *packet)
{
	struct pim_message message;

	if (!parse_pim(router, packet, &message))
		return;
	if (message.type == PIM_REGISTER_STOP)
		register_receive_stop(router, &message);
	else if (message.type == PIM_BOOTSTRAP && link && link->running && link_speaks_pim(link))
		receive_from_neighbor(link, &message);
	else if (message.type == PIM_REGISTER || message.type > PIM_ASSERT)
		router_count(router, PIM_UNSUPPORTED_TYPE);
	else
		router_count(router, PIM_BAD_DESTINATION);
	settle(router);
}
