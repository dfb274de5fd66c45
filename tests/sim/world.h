/*
 * The LAN on which a history plays. Each pimlatch is all of agent/proto and the kernel's table
 * code, on tests/support's virtual network. What is kept here are facts of the history, against
 * which the routers are judged.
 */
#pragma once

#include "proto/election/election.h"
#include "sim/history.h"
#include "support/hosts.h"

#define SIM_HELLO_INTERVAL SEC_NS
#define SIM_HOLDTIME (4 * SEC_NS)
#define SIM_BFD_MULTIPLIER 3
#define SIM_QUERY_INTERVAL (15 * SEC_NS)
/* A host has answered the query of a router that starts. */
#define SIM_ANSWER_TIME (250 * MSEC)
/* The longest between the agent's looks at a flow that needs attention. */
#define SIM_LOOK_INTERVAL (250 * MSEC)
/* Of a downstream router. */
#define SIM_JOIN_INTERVAL (10 * SEC_NS)
#define SIM_JOIN_HOLDTIME (35 * SEC_NS)
/* RFC 7761, 4.11 */
#define SLOW_HELLO_DELAY (5 * SEC_NS)
#define SLOW_HELLO_INTERVAL (30 * SEC_NS)
#define SLOW_HOLDTIME (105 * SEC_NS)
#define ASSERT_TIME (180 * SEC_NS)

#define NOISE_DELAY_MAX (300 * MSEC)
/* With room for a few messages that each prompt the next. */
#define ROUND_TRIP MSEC
#define SIDE_COUNT 2

struct channel {
	unsigned index;
	struct flow_name name;
	bool joined, paused;	      /* by the hosts; at the source */
	nsec_t changed_at;	      /* either of those */
	nsec_t disturbed_at;	      /* by anything but a planned change */
	nsec_t pruned_at;	      /* by a downstream router, which turns to another; or 0 */
	unsigned senders[SIDE_COUNT]; /* the routers whose copy of the last packet got there */
};

/* An uplink, and what lies beyond. An ordinary router has neither port nor upstream router. */
struct path {
	struct world *world;
	struct vnet_port *port;
	struct ordinary *upstream; /* NULL where the source is attached */
	nsec_t joined_until[FLOWS_MAX];
	bool down, upstream_dead;
};

/* One flow at one router. */
struct supply {
	bool unrouted, starved, filtered, intruded;
	bool knows_demand;    /* a report or Join has reached it, or the kernel had the flow */
	bool knows_join;      /* which outlasts what the hosts do */
	bool saw_copy;	      /* another router's, since it started */
	bool served_at_last;  /* the members, when its agent died or froze */
	nsec_t joined_at;     /* a downstream router's last Join to it, or 0 */
	nsec_t asserted_at;   /* its last Assert, or 0 */
	nsec_t had_output_at; /* the last packet for which its flow led onto the LAN */
};

struct node {
	struct cast_member cast;
	unsigned index;
	struct vnet_port *lan;
	struct vnet_router *router; /* either this, or the next two */
	struct ordinary *ordinary;
	struct foreign *foreign;
	struct path paths[PATHS_MAX];
	struct supply supplies[FLOWS_MAX];
	nsec_t started_at;    /* its agent, or its link */
	nsec_t fed_since;     /* the last change to any of its paths or supplies */
	nsec_t silent_since;  /* its agent died or froze */
	nsec_t missed_at;     /* the last time that a query, report or Join could not get through */
	nsec_t resumes_until; /* it served, and may go on if its carrier is back by then */
	nsec_t stops_by;      /* 0 unless it is handing over before an exit */
	nsec_t patient_until; /* its stop waits no longer for flows that others lack; or 0 */
	nsec_t reloaded_at;
	nsec_t yielded_at;  /* the last packet of its own flows that it left to another router */
	nsec_t hello_at;    /* its last */
	nsec_t saw_data_at; /* another router's */
	nsec_t saw_data_of[ROUTERS_MAX]; /* the same for each, since it started; or 0 */
	unsigned serving_at_start;	 /* the routers that were warm then, with open gates */
	bool resumed; /* it was forwarding when it ended, and its lease still held */
};

struct world {
	const struct lan_history *history;
	struct vnet *net;
	struct vnet_segment *lan;
	struct vnet_segment *source_lan; /* every router's uplink, unless the history is routed */
	struct vhost *hosts[SIDE_COUNT]; /* one for each side of a partition */
	bool partitioned, noisy;
	struct channel channels[FLOWS_MAX];
	struct node nodes[ROUTERS_MAX];
};

#define for_each_node(each, world)               \
	for (struct node *each = (world)->nodes; \
	     (each) < (world)->nodes + (world)->history->router_count; (each)++)

#define for_each_channel(each, world)                  \
	for (struct channel *each = (world)->channels; \
	     (each) < (world)->channels + (world)->history->flow_count; (each)++)

static inline unsigned node_bit(const struct node *node)
{
	return 1U << node->index;
}

/* world.c */

void world_create(struct world *world, const struct lan_history *history);
void world_destroy(struct world *world);
void world_configure(const struct world *world, struct node *node);
void world_set_route(const struct world *world, struct node *node, const struct channel *channel);
/* One packet of each flow. */
void world_send_data(struct world *world);
nsec_t world_stream_interval(const struct world *world);
nsec_t world_startup_wait(const struct world *world);
/* How long the first in line waits before it covers, which depends on the DR. */
nsec_t world_cover_wait(struct world *world, const struct node *forwarder);
/* A number that changes with any router's gate or flows. */
uint64_t world_forwarding_state(struct world *world);
unsigned world_open_gates(struct world *world);
/* NULL unless the group is a flow's. */
struct channel *world_channel(struct world *world, const struct addr *group);
/* The downstream router that wants this flow, or NULL. */
const struct node *world_downstream(const struct world *world, const struct channel *channel);
/* By the hosts, or by a downstream router that is on the LAN. */
bool world_wants(const struct world *world, const struct channel *channel);

/* act.c */

void world_start(struct world *world, struct node *node);
void world_act(struct world *world, enum act act, struct node *node, struct channel *channel);
/* Whether the act, done to this router and flow, is a fault of the network that still lasts. */
bool world_has_fault(const struct world *world, enum act act, const struct node *node,
		     const struct channel *channel);
/* For a router with `stops_by`: whether its agent would exit now. */
bool world_has_handed_over(struct world *world, struct node *node);

/* switch.c */

vnet_hook switch_carry;
bool port_reaches(const struct world *world, const struct vnet_port *from,
		  const struct vnet_port *to);

/* node.c */

/* The LAN link of an agent that runs and is not frozen, or NULL. */
struct link *node_link(const struct world *world, const struct node *node);
const struct addr *node_address(const struct world *world, const struct node *node);
/* It speaks PIM: it runs, and is not frozen. */
bool node_is_alive(const struct world *world, const struct node *node);
/* It is alive, or its kernel carries on. */
bool node_is_powered(const struct world *world, const struct node *node);
/* It is on the LAN, in both directions. */
bool node_is_connected(const struct world *world, const struct node *node);
/* What its kernel knows of the other, or NULL. */
const struct neighbor_entry *node_entry(const struct world *world, const struct node *node,
					const struct node *other);
/* The other is in its neighbour table, and has not timed out. */
bool node_knows(const struct world *world, const struct node *node, const struct node *other);
bool node_runs_options(const struct node *node);
nsec_t node_hello_interval(const struct node *node);
nsec_t node_holdtime(const struct node *node);
/* Any of its uplinks has carrier. */
bool node_has_feed(const struct world *world, const struct node *node);
/* It has a route to the source, and an upstream router there. */
bool node_has_way(const struct node *node, const struct channel *channel);
/* The flow would reach it, if it joined. */
bool node_can_get(const struct node *node, const struct channel *channel);
/* It can get the flow, and the switch passes its copies. */
bool node_can_supply(const struct node *node, const struct channel *channel);
bool node_can_supply_all(struct world *world, const struct node *node);
/* The election, or the hash, leaves the flow's members to it. */
bool node_serves(const struct world *world, const struct node *node, const struct channel *channel);
/* It serves the flow's members, and has left them to another router. */
bool node_yields(const struct world *world, const struct node *node, const struct channel *channel);
/* The flow's output to the LAN in its kernel, or NULL. */
const struct vnet_output *node_output(const struct node *node, const struct channel *channel);
