/*
 * The LAN on which a history plays. Each pimlatch is all of agent/proto and the kernel's table
 * code, on tests/support's virtual network, with an uplink that carries one stream which a host
 * wants.
 */
#pragma once

#include "proto/election/election.h"
#include "sim/history.h"
#include "support/hosts.h"
#include "support/ordinary.h"

#define SIM_HOLDTIME (4 * SEC_NS)

struct node {
	struct cast_member cast;
	unsigned number;
	struct vnet_port *lan, *uplink;
	struct vnet_router *router; /* one of these two is NULL */
	struct ordinary *ordinary;
};

struct world {
	const struct lan_history *history;
	struct vnet *net;
	struct vnet_segment *lan, *uplink;
	struct vhost *hosts[2]; /* one for each side of a partition */
	struct addr source, group;
	struct timer stream;
	bool partitioned, noisy;
	struct node nodes[ROUTERS_MAX];
};

#define for_each_node(each, world)               \
	for (struct node *each = (world)->nodes; \
	     (each) < (world)->nodes + (world)->history->router_count; (each)++)

void world_create(struct world *world, const struct lan_history *history);
void world_destroy(struct world *world);
void world_act(struct world *world, enum act act, struct node *node);
/* Whether the act, done to this router, is a fault of the network that still lasts. */
bool world_has_fault(const struct world *world, enum act act, const struct node *node);
void world_send_data(struct world *world);

/* The LAN link of an agent that runs and is not frozen, or NULL. */
struct link *node_link(const struct world *world, const struct node *node);
const struct addr *node_address(const struct world *world, const struct node *node);
/* It is on the LAN, in both directions. */
bool node_is_connected(const struct world *world, const struct node *node);
bool node_has_feed(const struct world *world, const struct node *node);
