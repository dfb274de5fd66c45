#include "proto/membership/gmp_link.h"

#include "proto/host.h"

enum gmp_version gmp_link_version(const struct link *link)
{
	const struct membership_config *config = &link->config->membership;

	return link->family == FAMILY_IPV4 ? config->igmp_version : config->mld_version + 1;
}

static bool is_group(const struct link *link, const struct addr *address)
{
	return addr_family(address) == link->family && addr_is_multicast(address);
}

/*
 * IGMP may come from 0.0.0.0: from a host that has no address yet, or from a snooping switch
 * (RFC 3376, 4.2.13; RFC 4541, 2.1.1). MLD must come from a link-local address (RFC 3810, 5).
 */
static bool addresses_fit(const struct link *link, const struct packet *packet)
{
	if (!addr_is_multicast(&packet->destination) &&
	    !link_owns_address(link, &packet->destination))
		return false;
	if (link->family == FAMILY_IPV6)
		return addr_is_ipv6_link_local(&packet->source);
	return addr_is_unicast(&packet->source) || !packet->source.words[3];
}

static bool query_is_sound(const struct link *link, const struct gmp_query *query)
{
	return addr_is_none(&query->group) ? !query->sources.count : is_group(link, &query->group);
}

bool gmp_link_accept(struct link *link, const struct packet *packet, struct gmp_message *message)
{
	enum gmp_fault fault = gmp_parse(packet, message);
	bool is_query = message->kind == GMP_QUERY;

	if (fault == GMP_BAD_CHECKSUM)
		link_count(link, MEMBERSHIP_BAD_CHECKSUM);
	else if (fault || message->family != link->family)
		link_count(link, MEMBERSHIP_MALFORMED);
	else if (message->kind == GMP_OTHER ||
		 (message->kind != GMP_REPORT && link_owns_address(link, &packet->source)) ||
		 (!is_query && addr_is_none(&packet->source)))
		return false; /* the last is what every IPv6 host sends as it comes up */
	else if (packet->ttl != 1 || (link->family == FAMILY_IPV6 && !packet->router_alert))
		link_count(link, MEMBERSHIP_BAD_HEADER);
	else if (!addresses_fit(link, packet) ||
		 (is_query && !query_is_sound(link, &message->query)))
		link_count(link, MEMBERSHIP_BAD_ADDRESS);
	else
		return true;
	return false;
}

bool gmp_link_accept_record(const struct link *link, const struct gmp_record *record)
{
	for (size_t i = 0; i < record->sources.count; i++) {
		struct addr source = gmp_source_at(&record->sources, link->family, i);

		if (addr_family(&source) != link->family || !addr_is_unicast(&source))
			return false;
	}
	return record->type >= RECORD_IS_INCLUDE && record->type <= RECORD_BLOCK &&
	       is_group(link, &record->group);
}

size_t gmp_link_room(const struct link *link)
{
	size_t header = packet_header_size(link->family, true);
	/* Whatever the MTU is said to be, a header and one source must fit. */
	size_t least =
		header + gmp_query_header_size(link->family) + family_address_size(link->family);

	return MAX(MIN(link->status.mtu, PACKET_MAX), least + sizeof(uint32_t)) - header;
}

void gmp_link_send(struct link *link, struct writer *writer, struct addr destination)
{
	struct packet packet = gmp_finish(writer, &link->status.address, &destination);

	host_send(link, &packet);
}
