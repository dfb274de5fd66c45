#include "proto/link.h"

#include <utlist.h>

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
	return !addr_is_none(&link->status.peer.address) &&
	       prefix_contains(&link->status.peer, address);
}

void link_mark(struct link *link, unsigned marks)
{
	struct router *router = link->router;

	if (!link->running)
		return;
	link->marks |= marks;
	if (link->prev_marked)
		return;
	DL_APPEND2(router->marked, link, prev_marked, next_marked);
	router_settle_soon(router);
}

struct link *router_find_link(const struct router *router, uint32_t ifindex, enum family family)
{
	for_each_link(link, router) {
		if (ifindex && link->status.ifindex == ifindex && link->family == family)
			return link;
	}
	return NULL;
}
