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

#define SIM_HELLO_INTERVAL SEC_NS
#define SIM_HOLDTIME (4 * SEC_NS)
#define SIM_BFD_MULTIPLIER 3
#define SIM_STARTUP_WAIT (1500 * MSEC)
#define SIM_QUERY_INTERVAL (15 * SEC_NS)
/* A host has answered the query of a router that starts. */
#define SIM_ANSWER_TIME (250 * MSEC)
#define NOISE_DELAY_MAX (300 * MSEC)
/* With room for a few messages that each prompt the next. */
#define ROUND_TRIP MSEC
#define SIDE_COUNT 2

struct node {
	struct cast_member cast;
	unsigned index;
	struct vnet_port *lan, *uplink;
	struct vnet_router *router; /* one of these two is NULL */
	struct ordinary *ordinary;
	nsec_t started_at;	   /* its agent, or its link */
	nsec_t fed_since;	   /* its uplink came back */
	nsec_t silent_since;	   /* its agent died or froze */
	unsigned serving_at_start; /* the routers that were warm then, with open gates */
	bool resumed;		   /* it was forwarding when it ended, and its lease still held */
	bool has_heard_host;	   /* since it started, or it found the flow in the kernel */
	nsec_t missed_host_at; /* the last time that a query or its answer could not get through */
	nsec_t resumes_until;  /* it served when it lost its carrier, and may go on if that is back
				*/
	nsec_t asserted_at;    /* its last Assert, or 0 */
	nsec_t had_output_at;  /* the last packet for which its flow led onto the LAN */
};

struct world {
	const struct lan_history *history;
	struct vnet *net;
	struct vnet_segment *lan, *uplink;
	struct vhost *hosts[SIDE_COUNT]; /* one for each side of a partition */
	unsigned senders[SIDE_COUNT];	 /* the routers whose copy of the last packet got there */
	struct addr source, group;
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
/* A number that changes with any router's gate or flows. */
uint64_t world_forwarding_state(struct world *world);
bool port_reaches(const struct world *world, const struct vnet_port *from,
		  const struct vnet_port *to);

static inline unsigned node_bit(const struct node *node)
{
	return 1U << node->index;
}

/* The LAN link of an agent that runs and is not frozen, or NULL. */
struct link *node_link(const struct world *world, const struct node *node);
const struct addr *node_address(const struct world *world, const struct node *node);
/* It speaks PIM: it runs, and is not frozen. */
bool node_is_alive(const struct world *world, const struct node *node);
/* It is alive, or its kernel carries on. */
bool node_is_powered(const struct world *world, const struct node *node);
/* What its kernel knows of the other, or NULL. */
const struct neighbor_entry *node_entry(const struct world *world, const struct node *node,
					const struct node *other);
/* The other is in its neighbour table, and has not timed out. */
bool node_knows(const struct world *world, const struct node *node, const struct node *other);
bool node_runs_options(const struct node *node);
/* It is on the LAN, in both directions. */
bool node_is_connected(const struct world *world, const struct node *node);
bool node_has_feed(const struct world *world, const struct node *node);
