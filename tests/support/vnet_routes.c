/* A virtual router's unicast routes. */
#include "support/vnet_internal.h"

#define STATIC_PREFERENCE 1

struct vnet_route {
	struct vnet_route *next;
	struct prefix prefix;
	struct route route;
};

static struct vnet_route *find_route(const struct vnet_router *router, const char *text,
				     struct prefix *prefix)
{
	if (!prefix_parse(text, prefix))
		vnet_misuse("not a prefix");
	for (struct vnet_route *entry = router->routes; entry; entry = entry->next)
		if (entry->prefix.length == prefix->length &&
		    addr_equal(&entry->prefix.address, &prefix->address))
			return entry;
	return NULL;
}

struct route *vnet_route_add(struct vnet_port *port, const char *prefix, unsigned gateway)
{
	struct prefix parsed;
	struct vnet_route *entry = find_route(port->router, prefix, &parsed);
	enum family family = addr_family(&parsed.address);

	if (!entry) {
		entry = xcalloc(1, sizeof(*entry));
		entry->prefix = parsed;
		entry->route.preference = STATIC_PREFERENCE;
		entry->route.local_source = vnet_address(port->segment, family, port->host);
		LL_PREPEND(port->router->routes, entry);
	}
	if (entry->route.path_count == ROUTE_PATHS_MAX)
		vnet_misuse("too many paths");
	entry->route.paths[entry->route.path_count++] = (struct route_path){
		.ifindex = port->status[family].ifindex,
		.gateway = vnet_link_address(port->segment, family, gateway),
	};
	vnet_routes_changed(port->router);
	return &entry->route;
}

void vnet_route_delete(struct vnet_router *router, const char *prefix)
{
	struct prefix parsed;
	struct vnet_route *entry = find_route(router, prefix, &parsed);

	if (!entry)
		vnet_misuse("no such route");
	LL_DELETE(router->routes, entry);
	free(entry);
	vnet_routes_changed(router);
}

void vnet_routes_changed(struct vnet_router *router)
{
	vnet_raise(router, &(struct vnet_event){.type = VNET_EVENT_ROUTES_CHANGED});
}

void vnet_routes_clear(struct vnet_router *router)
{
	for (struct vnet_route *entry = router->routes, *next; entry; entry = next) {
		next = entry->next;
		free(entry);
	}
	router->routes = NULL;
}

/* The route without the paths whose port is down. */
static struct route usable_paths(const struct vnet_router *router, const struct vnet_route *entry)
{
	enum family family = addr_family(&entry->prefix.address);
	struct route route = entry->route;

	route.path_count = 0;
	for (size_t i = 0; i < entry->route.path_count; i++)
		for_each_port(port, router)
			if (port->status[family].up &&
			    port->status[family].ifindex == entry->route.paths[i].ifindex)
				route.paths[route.path_count++] = entry->route.paths[i];
	return route;
}

/* Returns the length of the subnet that holds the destination, or -1. */
static int connected_route(const struct vnet_router *router, const struct addr *destination,
			   struct route *route)
{
	for_each_port(port, router) {
		const struct link_status *status = &port->status[addr_family(destination)];

		for (size_t i = 0; status->up && i < status->address_count; i++) {
			if (!prefix_contains(&status->addresses[i], destination))
				continue;
			*route = (struct route){
				.paths = {{.ifindex = status->ifindex}},
				.path_count = 1,
				.local_source = status->addresses[i].address,
				.is_local = vnet_port_owns(port, destination),
			};
			return status->addresses[i].length;
		}
	}
	return -1;
}

static bool leaves_by(const struct route *route, uint32_t ifindex)
{
	for (size_t i = 0; i < route->path_count; i++)
		if (!ifindex || route->paths[i].ifindex == ifindex)
			return true;
	return false;
}

/* `ifindex` is the way that it must leave by, or 0. */
static bool look_up(struct vnet_router *owner, const struct addr *destination, uint32_t ifindex,
		    struct route *route)
{
	int longest = connected_route(owner, destination, route);

	if (longest >= 0 && !leaves_by(route, ifindex))
		longest = -1;
	owner->route_lookups++;
	for (const struct vnet_route *entry = owner->routes; entry; entry = entry->next) {
		if (entry->prefix.length <= longest ||
		    !prefix_contains(&entry->prefix, destination))
			continue;

		struct route usable = usable_paths(owner, entry);

		if (leaves_by(&usable, ifindex)) {
			*route = usable;
			longest = entry->prefix.length;
		}
	}
	route->prefix_length = longest;
	return longest >= 0;
}

bool host_route_lookup(struct router *router, const struct addr *destination, struct route *route)
{
	return look_up(vnet_router_of(router), destination, 0, route);
}

bool host_route_through(struct link *link, const struct addr *destination, struct route *route)
{
	return look_up(vnet_router_of(link->router), destination, link->status.ifindex, route);
}
