/* What the parts of the virtual network share. Tests need only vnet.h. */
#pragma once

#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "base/random.h"
#include "flow.h"
#include "support/vnet.h"

/* The kernel's state for a port and family. It is `host` of the agent's link. */
struct vnet_slot {
	struct gate gate;
	struct vnet_port *port;
	enum family family;
	uint32_t number; /* the slot, as the maps know it */
	struct link_policy policy;
	bool attached;
	struct heartbeat *heartbeats;
	struct lease_share *lease_shares;
	struct timer lapse; /* tells the agent that they have paused */
	struct link *link;
	struct timer expiry; /* at or before the first BFD expiry */
	struct neighbor_table table, snapshot;
};

/* The maps of a router that are not a link's. */
struct vnet_kernel {
	struct vnet_slot **slots;
	uint32_t slot_count;
	struct vnet_watch *watches;
	struct vnet_throttle *throttles;
};

enum vnet_event_type {
	VNET_EVENT_PACKET,
	VNET_EVENT_UNICAST,
	VNET_EVENT_TABLE_CHANGED,
	VNET_EVENT_UNKNOWN_HEAD,
	VNET_EVENT_DATA,
	VNET_EVENT_PORT_CHANGED,
	VNET_EVENT_ROUTES_CHANGED,
};

/* What the kernel tells an agent. */
struct vnet_event {
	struct vnet_event *prev, *next;
	enum vnet_event_type type;
	struct vnet_slot *slot;
	enum data_event data;
	struct addr source, group;
	const uint8_t *bytes;
	size_t length;
};

#define for_each_port(port, router) \
	for (struct vnet_port *port = (router)->ports; (port); (port) = (port)->next_on_router)

static inline struct vnet_router *vnet_router_of(const struct router *router)
{
	return router->host;
}

static inline struct vnet_slot *vnet_slot_of(const struct link *link)
{
	return link->host;
}

static inline nsec_t slot_now(const struct vnet_slot *slot)
{
	return vnet_now(slot->port->segment->net);
}

__attribute__((noreturn)) void vnet_misuse(const char *cause);

/* Keeps the event until the kernel is done with its packet, since an agent changes the maps. */
void vnet_report(struct vnet_slot *slot, struct vnet_event event);
/* Hands the event to the agent, keeps it for a frozen one, or drops it if there is none. */
void vnet_raise(struct vnet_router *router, const struct vnet_event *event);
void vnet_router_free(struct vnet_router *router);

struct vnet_slot *vnet_slot_attach(struct vnet_port *port, enum family family,
				   const struct interface_config *config);
/* Writes the interface's status into the gate, as an agent does. */
void vnet_slot_update(struct vnet_slot *slot);
void vnet_slot_detach(struct vnet_slot *slot);
void vnet_heartbeats_resume(struct vnet_slot *slot);
/* `sender` is the frame's source, as mac_word() gives it; 0 for what is injected. */
void vnet_deliver(struct vnet_port *to, uint64_t sender, const uint8_t *bytes, size_t length);
void vnet_kernel_receive(struct vnet_port *port, uint64_t sender, const uint8_t *bytes,
			 size_t length);

/* `ip` is an aligned copy of `bytes`. */
void vnet_forward(struct vnet_slot *slot, uint64_t sender, const uint8_t *ip, const uint8_t *bytes,
		  size_t length);
void vnet_watches_forget(const struct vnet_slot *slot);
void vnet_flows_adopt(struct vnet_router *router);
void vnet_flows_clear(struct vnet_router *router);

void vnet_routes_clear(struct vnet_router *router);
bool vnet_port_owns(const struct vnet_port *port, const struct addr *address);
void vnet_frames_clear(struct vnet *net);
