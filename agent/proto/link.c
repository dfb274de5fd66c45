#include "proto/link.h"

#include <stdio.h>
#include <utlist.h>

#include "base/memory.h"
#include "proto/balance/balance.h"
#include "proto/bfd/bfd.h"
#include "proto/election/election.h"
#include "proto/proxy/proxy.h"
#include "proto/tree/tree.h"

static bool forwards_itself(const struct link *link)
{
	return link->router->config->data_plane == DATA_PLANE_FORWARD;
}

bool link_speaks_pim(const struct link *link)
{
	return link->config->is_lan || (!link->config->proxy && forwards_itself(link));
}

bool link_is_proxy(const struct link *link)
{
	return link->config->proxy && forwards_itself(link);
}

bool link_owns_address(const struct link *link, const struct addr *address)
{
	for (size_t i = 0; i < link->status.address_count; i++) {
		if (addr_equal(&link->status.addresses[i].address, address))
			return true;
	}
	return false;
}

bool link_is_connected(const struct link *link, const struct addr *address)
{
	for (size_t i = 0; i < link->status.address_count; i++) {
		if (prefix_contains(&link->status.addresses[i], address))
			return true;
	}
	return false;
}

/* The election adopts the neighbours and the head, and may query; the tree builds on them all. */
static void start(struct link *link)
{
	link->running = true;
	if (link_is_proxy(link))
		proxy_start(link);
	if (link->config->is_lan)
		membership_start(link);
	if (link_speaks_pim(link)) {
		bfd_start(link);
		balance_start(link);
		neighbors_start(link);
		election_start(link);
	}
	tree_link_start(link);
}

/* The tree comes first, because a Prune after our goodbye would not be heard. */
static void stop(struct link *link, enum stop_reason reason)
{
	if (!link->running)
		return;
	tree_link_stop(link, reason);
	link->running = false;
	if (link_speaks_pim(link)) {
		election_stop(link, reason);
		neighbors_stop(link, reason);
		bfd_stop(link, reason);
		if (reason != STOP_UPGRADE)
			balance_review(link);
	}
	if (link->config->is_lan)
		membership_stop(link, reason);
	if (link_is_proxy(link))
		proxy_stop(link, reason);
}

struct link *link_create(struct router *router, void *host, const char *name, enum family family,
			 const struct interface_config *config, struct link_memory memory)
{
	struct link *link = xcalloc(1, sizeof(*link));

	link->router = router;
	link->host = host;
	link->family = family;
	link->config = config;
	link->memory = memory;
	snprintf(link->name, sizeof(link->name), "%s", name);
	snprintf(link->label, sizeof(link->label), "%.15s/%s", name, family_name(family));
	neighbors_create(link);
	election_create(link);
	bfd_create(link);
	balance_create(link);
	membership_create(link);
	proxy_create(link);
	tree_link_create(link);
	DL_APPEND(router->links, link);
	return link;
}

static bool same_addresses(const struct link_status *a, const struct link_status *b)
{
	if (a->address_count != b->address_count)
		return false;
	for (size_t i = 0; i < a->address_count; i++) {
		if (!addr_equal(&a->addresses[i].address, &b->addresses[i].address) ||
		    a->addresses[i].length != b->addresses[i].length)
			return false;
	}
	return true;
}

void link_update(struct link *link, const struct link_status *status)
{
	bool readdressed = !same_addresses(status, &link->status);
	bool rerouted = readdressed || status->up != link->status.up ||
			status->ifindex != link->status.ifindex;

	if (!status->up || status->ifindex != link->status.ifindex)
		stop(link, STOP_LINK_LOST);
	else if (!addr_equal(&status->address, &link->status.address))
		stop(link, STOP_LEAVING); /* RFC 7761, 4.3.1: goodbye from the old address */
	link->status = *status;
	if (!link->running) {
		if (status->ifindex && status->up && !addr_is_none(&status->address))
			start(link);
	} else if (readdressed && link_speaks_pim(link)) {
		hello_refresh(link);
	}
	if (rerouted)
		tree_routes_changed(link->router);
}

bool link_can_become(const struct link *link, const struct interface_config *config)
{
	return config->is_lan == link->config->is_lan && config->proxy == link->config->proxy &&
	       config->families[link->family];
}

void link_reconfigure(struct link *link, const struct interface_config *config)
{
	const struct interface_config *old = link->config;

	link->config = config;
	if (!link->running)
		return;
	if (config->is_lan)
		membership_reconfigure(link, old);
	if (link_speaks_pim(link)) {
		election_reconfigure(link, old);
		balance_review(link);
		bfd_review(link);
		hello_refresh(link);
		neighbors_table_changed(link); /* `allow-neighbors` may be narrower */
	}
}

void link_destroy(struct link *link, enum stop_reason reason)
{
	stop(link, reason);
	DL_DELETE(link->router->links, link);
	tree_link_destroy(link);
	proxy_destroy(link);
	membership_destroy(link);
	balance_destroy(link);
	bfd_destroy(link);
	election_destroy(link);
	neighbors_destroy(link);
	host_link_released(link, reason);
	free(link);
}
