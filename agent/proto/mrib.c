#include "proto/mrib.h"

#include <string.h>

#define STATIC_PREFERENCE 1

/* NULL while none of our running links leads to its next hop. */
static const struct link *link_of(const struct router *router, const struct static_route *entry)
{
	for_each_link(link, router) {
		if (!link->running || link->family != addr_family(&entry->via) ||
		    link_owns_address(link, &entry->via))
			continue;
		if (entry->interface ? !strcmp(entry->interface, link->name)
				     : link_is_connected(link, &entry->via))
			return link;
	}
	return NULL;
}

/*
 * The longest usable prefix wins, and entries with the same one are equal-cost paths. `only` is the
 * link that they must leave by, or NULL.
 */
static void add_static_paths(const struct router *router, const struct addr *destination,
			     const struct link *only, struct route *route)
{
	route->preference = STATIC_PREFERENCE;
	route->is_configured = true;
	for (size_t i = 0; i < router->config->route_count; i++) {
		const struct static_route *entry = &router->config->routes[i];
		const struct link *link;

		if (entry->sources.length < route->prefix_length ||
		    !prefix_contains(&entry->sources, destination) ||
		    !(link = link_of(router, entry)) || (only && link != only))
			continue;
		if (entry->sources.length > route->prefix_length)
			route->path_count = 0;
		route->prefix_length = entry->sources.length;
		if (route->path_count < ROUTE_PATHS_MAX)
			route->paths[route->path_count++] =
				(struct route_path){link->status.ifindex, entry->via};
	}
}

static bool is_attached(const struct router *router, const struct addr *destination,
			const struct route *route)
{
	const struct link *link =
		router_find_link(router, route->paths[0].ifindex, addr_family(destination));

	return link && addr_is_none(&route->paths[0].gateway) &&
	       link_is_connected(link, destination);
}

/* A route that names only a tunnel or a proxy uplink does not make the whole world attached. */
static void assume_gateways(const struct router *router, const struct addr *destination,
			    struct route *route)
{
	for (size_t i = 0; i < route->path_count; i++) {
		struct route_path *path = &route->paths[i];
		const struct link *link =
			router_find_link(router, path->ifindex, addr_family(destination));

		if (link && addr_is_none(&path->gateway) &&
		    (link->config->proxy || link->status.is_point_to_point) &&
		    !link_is_connected(link, destination))
			path->gateway = *destination;
	}
}

/* Registers are unicast, and so their source is the kernel's to choose in any case. */
bool mrib_lookup(struct router *router, const struct addr *destination, struct route *route)
{
	bool found = host_route_lookup(router, destination, route);
	struct route configured = {.local_source = found ? route->local_source : ADDR_NONE};

	if (found && (route->is_local || is_attached(router, destination, route)))
		return true;
	add_static_paths(router, destination, NULL, &configured);
	if (configured.path_count)
		*route = configured;
	else if (found)
		assume_gateways(router, destination, route);
	return found || configured.path_count;
}

bool mrib_lookup_through(struct link *link, const struct addr *destination, struct route *route)
{
	struct route found;

	*route = (struct route){0};
	add_static_paths(link->router, destination, link, route);
	if (route->path_count || !host_route_through(link, destination, &found))
		return route->path_count;
	*route = found;
	route->path_count = 0;
	for (size_t i = 0; i < found.path_count; i++)
		if (found.paths[i].ifindex == link->status.ifindex)
			route->paths[route->path_count++] = found.paths[i];
	return route->path_count;
}

static bool same_route(const struct static_route *a, const struct static_route *b)
{
	return prefix_same(&a->sources, &b->sources) && addr_equal(&a->via, &b->via) &&
	       !strcmp(a->interface ?: "", b->interface ?: "");
}

bool mrib_differs(const struct config *old, const struct config *new)
{
	/* A merged flow's way is cached under the place of its entry, which may now be another. */
	if (old->merge_count || new->merge_count)
		return true;
	if (old->route_count != new->route_count)
		return true;
	for (size_t i = 0; i < old->route_count; i++)
		if (!same_route(&old->routes[i], &new->routes[i]))
			return true;
	return false;
}
