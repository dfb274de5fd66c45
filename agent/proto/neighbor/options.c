/* What follows from the neighbours' Address List and LAN Prune Delay options. */
#include <string.h>

#include "proto/neighbor/neighborhood.h"

static struct addr *listed_address(struct hello *hello, const struct addr *address)
{
	for (size_t i = 0; i < hello->address_count; i++) {
		if (addr_equal(&hello->addresses[i], address))
			return &hello->addresses[i];
	}
	return NULL;
}

struct neighbor *neighbor_owning(const struct link *link, const struct addr *address)
{
	struct neighbor *primary = neighbor_find(link, address);

	if (primary)
		return primary;
	for_each_neighbor(neighbor, link) {
		if (listed_address(&neighbor->hello, address))
			return neighbor;
	}
	return NULL;
}

/*
 * Few Address Lists have a gateway of the other family, and none the one that FRR makes up for it;
 * and a route over a tunnel needs no gateway at all. But a lone neighbour must be it.
 */
struct neighbor *neighbor_at_next_hop(const struct link *link, const struct addr *next_hop)
{
	struct neighbor *owner = neighbor_owning(link, next_hop), *first = neighbors_first(link);
	struct addr made_up = addr_from_bytes(FAMILY_IPV4, (const uint8_t[]){169, 254, 0, 1});
	bool is_unnumbered = link->status.is_point_to_point ||
			     addr_family(next_hop) != link->family ||
			     addr_equal(next_hop, &made_up);

	return !owner && is_unnumbered && first && !first->next ? first : owner;
}

/* RFC 7761, 4.3.4: an address belongs to whoever listed it last. */
static void take_address(struct neighbor *owner, const struct addr *address)
{
	struct link *link = owner->link;

	for_each_neighbor(other, link) {
		struct hello *hello = &other->hello;
		struct addr *entry;

		while (other != owner && (entry = listed_address(hello, address))) {
			*entry = hello->addresses[--hello->address_count];
			link_count(link, NEIGHBOR_ADDRESS_CONFLICT);
			log_throttled(&link->neighborhood->address_conflict, link_now(link),
				      "%s: both %s and %s list the address %s", link->label,
				      addr_text(&other->address), addr_text(&owner->address),
				      addr_text(address));
		}
	}
}

bool neighbor_store_options(struct neighbor *neighbor, const struct hello *hello)
{
	bool readdressed = hello->address_count != neighbor->hello.address_count ||
			   memcmp(hello->addresses, neighbor->hello.addresses,
				  hello->address_count * sizeof(*hello->addresses)) != 0;

	neighbor->hello = *hello;
	neighbor->hello.summary = neighbor->entry.hello;
	neighbor->heard_in_full = true;
	for (size_t i = 0; readdressed && i < hello->address_count; i++)
		take_address(neighbor, &hello->addresses[i]);
	return readdressed;
}

struct prune_delay {
	nsec_t propagation, override;
};

/* RFC 7761, 4.3.3: the largest values, if every neighbour sends the option. */
static struct prune_delay effective_prune_delay(const struct link *link)
{
	const struct prune_delay defaults = {PROPAGATION_DELAY_DEFAULT, OVERRIDE_INTERVAL_DEFAULT};
	struct prune_delay most = {link->config->propagation_delay,
				   link->config->override_interval};

	for_each_neighbor(neighbor, link) {
		const struct hello *hello = &neighbor->hello;

		if (!hello->has_prune_delay)
			return defaults;
		most.propagation = later(most.propagation, hello->propagation_delay_ms * MSEC);
		most.override = later(most.override, hello->override_interval_ms * MSEC);
	}
	return most;
}

nsec_t neighbors_propagation_delay(const struct link *link)
{
	return effective_prune_delay(link).propagation;
}

nsec_t neighbors_override_interval(const struct link *link)
{
	return effective_prune_delay(link).override;
}

bool neighbors_suppression_enabled(const struct link *link)
{
	for_each_neighbor(neighbor, link) {
		if (!neighbor->hello.has_prune_delay || !neighbor->hello.tracking_support)
			return true;
	}
	return false;
}
