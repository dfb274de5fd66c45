#include "linux/addresses.h"

#include <linux/rtnetlink.h>
#include <utlist.h>

#define LOOPBACK_IFINDEX 1

static bool is_usable(const struct known_address *address, enum family family)
{
	return addr_family(&address->prefix.address) == family &&
	       addr_is_unicast(&address->prefix.address) && address->scope < RT_SCOPE_HOST &&
	       !(address->flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED));
}

/*
 * Whether the router should speak from this address rather than from `best`. The oldest wins, so
 * that one added later, by VRRP for example, changes nothing, not even at the next restart.
 */
static bool speaks_before(const struct known_address *address, const struct known_address *best)
{
	const struct addr *own = &address->prefix.address;

	if (addr_family(own) == FAMILY_IPV4)
		return !(address->flags & IFA_F_SECONDARY) &&
		       (!best || address->scope < best->scope);
	if (!addr_is_ipv6_link_local(own))
		return false;
	if (!best || address->created != best->created)
		return !best || (int32_t)(address->created - best->created) < 0;
	return addr_greater(&best->prefix.address, own);
}

/* NULL if it has none, or not the one that is `wanted`. */
static const struct known_address *choose(const struct known_interface *known, enum family family,
					  const struct addr *wanted)
{
	const struct known_address *address, *best = NULL;

	DL_FOREACH(known->addresses, address)
		if (is_usable(address, family) &&
		    (addr_is_none(wanted) ? speaks_before(address, best)
					  : addr_equal(&address->prefix.address, wanted)))
			best = address;
	return best;
}

static void add(struct link_status *status, struct prefix prefix)
{
	for (size_t i = 0; i < status->address_count; i++)
		if (addr_equal(&status->addresses[i].address, &prefix.address) &&
		    status->addresses[i].length <= prefix.length)
			return;
	if (status->address_count < LINK_ADDRESSES_MAX)
		status->addresses[status->address_count++] = prefix;
}

static void add_all(struct link_status *status, const struct known_interface *known,
		    enum family family)
{
	const struct known_address *address;

	DL_FOREACH(known->addresses, address) {
		if (!is_usable(address, family))
			continue;
		add(status, address->prefix);
		if (addr_is_none(&status->peer.address) && !addr_is_none(&address->peer))
			status->peer = (struct prefix){address->peer, address->prefix.length};
	}
}

/* As BGP unnumbered does. The loopback's subnet is not on this link. */
static void borrow(struct link_status *status, const struct interfaces *interfaces,
		   const struct known_interface *known, const struct addr *wanted)
{
	const struct known_interface *loopback =
		interfaces_find(interfaces, known->vrf ?: LOOPBACK_IFINDEX);
	const struct known_address *own = loopback ? choose(loopback, FAMILY_IPV4, wanted) : NULL;

	if (!own)
		return;
	status->address = own->prefix.address;
	add(status, (struct prefix){status->address, 32});
}

struct link_status addresses_link_status(const struct interfaces *interfaces,
					 const struct known_interface *known, enum family family,
					 const struct config *config,
					 const struct interface_config *entry)
{
	const struct known_address *own = choose(known, family, &entry->address[family]);
	struct link_status status = {
		.ifindex = known->interface.ifindex,
		.up = known->interface.up,
		.mtu = known->interface.mtu,
		.is_point_to_point = known->interface.framing == FRAMING_RAW_IP,
	};

	if (own) {
		status.address = own->prefix.address;
		add(&status, own->prefix);
	}
	add_all(&status, known, family);
	if ((!entry->is_lan || status.is_point_to_point) && family == FAMILY_IPV4 &&
	    !status.address_count)
		borrow(&status, interfaces, known, &entry->address[family]);
	/* VRRP keeps its address on a macvlan, which FRR takes down on a backup. */
	for (const struct known_interface *macvlan =
		     interfaces_find(interfaces, known->first_macvlan);
	     macvlan; macvlan = interfaces_find(interfaces, macvlan->next_macvlan))
		if (macvlan->interface.up && macvlan->vrf == known->vrf &&
		    !config_find_interface(config, macvlan->interface.name))
			add_all(&status, macvlan, family);
	return status;
}
