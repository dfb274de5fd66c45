/* The life of a virtual router's agent, and the events that reach it. */
#include <stdio.h>

#include "proto/events.h"
#include "proto/neighbor/neighbor.h"
#include "support/vnet_internal.h"

static struct config *parse_config(const char *name, const char *yaml)
{
	struct config_error error;
	struct config *config = config_parse(name, yaml, strlen(yaml), &error);

	if (!config)
		vnet_misuse(error.text);
	return config;
}

struct vnet_router *vnet_router(struct vnet *net, const char *name, const char *yaml)
{
	struct vnet_router *router = xcalloc(1, sizeof(*router));

	router->net = net;
	router->kernel = xcalloc(1, sizeof(*router->kernel));
	router->path_mtu = 1500;
	router->clock.now = vnet_now(net);
	snprintf(router->name, sizeof(router->name), "%s", name);
	router->config = parse_config(name, yaml);
	LL_APPEND(net->routers, router);
	return router;
}

void vnet_router_free(struct vnet_router *router)
{
	config_free(router->config);
	free(router->kernel->slots);
	free(router->kernel);
	free(router);
}

struct link *vnet_link(const struct vnet_port *port, enum family family)
{
	return port->slots[family] ? port->slots[family]->link : NULL;
}

static void update_link(struct vnet_slot *slot)
{
	vnet_slot_update(slot);
	link_update(slot->link, &slot->port->status[slot->family]);
}

static void dispatch(struct vnet_router *router, const struct vnet_event *event)
{
	struct link *link = event->slot ? event->slot->link : NULL;
	struct packet packet;

	if (event->type == VNET_EVENT_ROUTES_CHANGED)
		tree_routes_changed(router->router);
	else if (event->type == VNET_EVENT_UNICAST &&
		 packet_parse(event->bytes, event->length, &packet))
		router_receive_unicast(router->router, link, &packet);
	else if (link && event->type == VNET_EVENT_PORT_CHANGED)
		update_link(event->slot);
	else if (!link || !link->running)
		return;
	else if (event->type == VNET_EVENT_PACKET)
		link_receive(link, event->bytes, event->length);
	else if (event->type == VNET_EVENT_TABLE_CHANGED)
		link_table_changed(link);
	else if (event->type == VNET_EVENT_UNKNOWN_HEAD)
		link_unknown_head(link, &event->source);
	else if (event->type == VNET_EVENT_DATA)
		link_data_event(link, event->data, &event->source, &event->group, event->bytes,
				event->length);
}

void vnet_raise(struct vnet_router *router, const struct vnet_event *event)
{
	if (!router->router)
		return;
	if (!router->frozen) {
		dispatch(router, event);
		return;
	}

	struct vnet_event *kept = xcalloc(1, sizeof(*kept) + event->length);

	*kept = *event;
	if (event->bytes)
		kept->bytes = memcpy(kept + 1, event->bytes, event->length);
	DL_APPEND(router->events, kept);
}

static void drain_events(struct vnet_router *router)
{
	struct vnet_event *event = router->events;

	router->events = NULL;
	for (struct vnet_event *next; event; event = next) {
		next = event->next;
		vnet_raise(router, event);
		free(event);
	}
}

static void destroy_link(struct vnet_slot *slot, enum stop_reason reason)
{
	if (slot && slot->link)
		link_destroy(slot->link, reason);
}

/* Creates, reconfigures or removes the link, to match the router's config. */
static void configure_link(struct vnet_port *port, enum family family)
{
	const struct interface_config *config =
		config_find_interface(port->router->config, port->name);
	bool wanted = config && config->families[family];
	struct vnet_slot *slot = port->slots[family];

	if (slot && (!wanted || (slot->link && !link_can_become(slot->link, config)))) {
		destroy_link(slot, STOP_LEAVING);
		vnet_slot_detach(slot);
	}
	if (!wanted)
		return;
	slot = vnet_slot_attach(port, family, config);
	if (slot->link) {
		link_reconfigure(slot->link, config);
		return;
	}
	slot->link = link_create(port->router->router, slot, port->name, family, config,
				 port->memory[family]);
	/* The label begins each log line, and says which router wrote it. */
	snprintf(slot->link->label, sizeof(slot->link->label), "%.6s:%.8s/%s", port->router->name,
		 port->name, family == FAMILY_IPV4 ? "ipv4" : "ipv6");
	update_link(slot);
}

static void configure_links(struct vnet_router *router)
{
	for_each_port(port, router)
		for (int family = 0; family < FAMILY_COUNT; family++)
			configure_link(port, family);
}

void vnet_start(struct vnet_router *router)
{
	if (router->router)
		vnet_misuse("the router runs already");
	router->router = router_create(router, &router->clock, router->config,
				       random_next(&router->net->random));
	configure_links(router);
	vnet_flows_adopt(router);
}

void vnet_reload(struct vnet_router *router, const char *yaml)
{
	struct config *old = router->config;

	if (router->frozen)
		vnet_misuse("a frozen router cannot reload");
	router->config = parse_config(router->name, yaml);
	if (router->router) {
		router_reconfigure(router->router, router->config);
		configure_links(router);
	}
	config_free(old);
}

static void end_agent(struct vnet_router *router, enum stop_reason reason)
{
	if (!router->router)
		return;
	for_each_port(port, router)
		for (int family = 0; family < FAMILY_COUNT; family++)
			destroy_link(port->slots[family], reason);
	router_destroy(router->router);
	if (router->clock.count)
		vnet_misuse("the agent left a timer running");
	clock_free(&router->clock);
	router->router = NULL;
	router->frozen = false;
	drain_events(router);
}

static void empty_kernel(struct vnet_router *router)
{
	for_each_port(port, router)
		for (int family = 0; family < FAMILY_COUNT; family++)
			if (port->slots[family])
				vnet_slot_detach(port->slots[family]);
	vnet_flows_clear(router);
}

void vnet_stop(struct vnet_router *router, enum stop_reason reason)
{
	if (router->frozen)
		vnet_thaw(router);
	end_agent(router, reason);
	if (reason != STOP_UPGRADE)
		empty_kernel(router);
}

void vnet_crash(struct vnet_router *router)
{
	router->dying = true;
	end_agent(router, STOP_UPGRADE);
	router->dying = false;
}

void vnet_power_off(struct vnet_router *router)
{
	vnet_crash(router);
	empty_kernel(router);
}

void vnet_freeze(struct vnet_router *router)
{
	router->frozen = router->router != NULL;
}

void vnet_thaw(struct vnet_router *router)
{
	if (!router->frozen)
		return;
	router->frozen = false;
	if (random_next(&router->net->random) & 1)
		while (clock_fire_next(&router->clock))
			continue;
	drain_events(router);
}

/* No program runs on a router here. */
void host_expect_local_traffic(struct router *router UNUSED)
{
}

void host_review_local_groups(struct router *router UNUSED)
{
}

void host_role_changed(struct link *link)
{
	vnet_router_of(link->router)->role_changes++;
}

void host_memory_changed(struct link *link)
{
	if (!vnet_router_of(link->router)->dying)
		vnet_slot_of(link)->port->memory[link->family] = link->memory;
}
