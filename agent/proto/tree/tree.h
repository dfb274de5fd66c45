/* The multicast trees (RFC 7761, 4.1 to 4.9): Joins, Asserts, and their flows. */
#pragma once

#include "proto/election/election.h"
#include "proto/host.h"
#include "proto/neighbor/neighbor.h"

void tree_create(struct router *router);
void tree_destroy(struct router *router);
void tree_link_create(struct link *link);
void tree_link_destroy(struct link *link);
void tree_link_start(struct link *link);
void tree_link_reconfigure(struct link *link, const struct interface_config *old);
/*
 * STOP_LINK_LOST takes the link out of the flows in slices, and sends nothing. STOP_LEAVING does it
 * at once, with Prunes and AssertCancels. STOP_UPGRADE changes nothing in the kernel.
 */
void tree_link_stop(struct link *link, enum stop_reason reason);
/* Whether the flows, or the Prunes that the link has yet to send, are too many for that. */
bool tree_stop_is_long(const struct link *link);
/* Before a stop: prunes in slices what is joined through the link. Ask until it says done. */
bool tree_link_prune(struct link *link);
/* No flow refers to the stopped link any more. */
bool tree_link_is_swept(const struct link *link);

/* From a neighbour, or from one that has only just gone. */
void tree_receive_join_prune(struct link *link, const struct pim_message *message);
/* Unless it `contests`, this router may lose by the Assert, but sends none in return. */
void tree_receive_assert(struct neighbor *neighbor, const struct pim_message *message,
			 bool contests);

/* The neighbour is new, or has a new Generation ID. */
void tree_neighbor_up(struct neighbor *neighbor);
/* The neighbour is already off the link's list. */
void tree_neighbor_lost(struct neighbor *neighbor);
/* Routes, a link's addresses or a neighbour's Address List changed. */
void tree_routes_changed(struct router *router);
void tree_rps_changed(struct router *router);
/* The router has a new config. */
void tree_reconfigure(struct router *router);
/* The role, the DR or the list of group DRs changed. */
void tree_role_changed(struct link *link);
/* membership_interest() has a new answer for this source (none: all sources) and group. */
void tree_membership_changed(struct link *link, const struct addr *source,
			     const struct addr *group);

void tree_data_event(struct link *link, enum data_event event, const struct addr *source,
		     const struct addr *group);
/* A flow that an earlier agent left in the kernel: kept, and joined, until it can be relearned. */
void tree_adopt_flow(struct router *router, const struct flow_spec *flow);

/* The flows that a drained LAN still takes in or gets, because other routers have joined them. */
struct tree_transit {
	uint32_t count;
	struct flow_name example;
	const struct link *output; /* of the example */
};

struct tree_transit tree_transit(const struct link *lan);
/* Whether other routers may yet take some of those over. It ends by itself. */
bool tree_is_moving_joins(const struct link *lan);
void tree_drain_changed(struct link *lan);

/* What carrier and routes say of a LAN's flows. */
struct tree_feed {
	bool lost;	      /* no uplink has carrier, or every wanted flow has lost its way */
	bool reaches_nothing; /* flows are wanted, and none has a route and an upstream router */
	bool cannot_register; /* a source on the LAN sends, and there is no route to its RP */
	uint32_t lost_flows;  /* that had a route and an upstream router */
	struct flow_name lost_example, unregistered_example;
};

/* A change marks the link for the election. */
const struct tree_feed *tree_feed(const struct link *link);

/* Asks the kernel about each flow, or about an even sample of very many. */
struct warmth tree_warmth(struct link *link);

struct flow_view {
	struct flow_spec spec; /* as installed */
	/*
	 * "joined", "connected", "proxied", "not-joined" (nobody needs it from upstream),
	 * "no-route", "no-neighbor", "no-rp", "needs-source" (any source of an SSM group),
	 * "denied" (by the input's boundary), "not-installed" or "partly-installed" (the kernel had
	 * no room)
	 */
	const char *state;
	/*
	 * NULL unless the source is directly attached. Else "none" (SSM, or no RP), "no-route",
	 * "denied", "idle", "standby" (not the DR), "registering", "stopped" or "probing".
	 */
	const char *register_state;
	const struct link *joined_on; /* by a downstream router, on any one link; or NULL */
	bool on_source_tree;
	bool installed; /* the kernel should have it: a (*,G) with no RP or input is left out */
	nsec_t since;
};

/* The view is valid until the next call into this module. */
bool tree_find_flow(struct router *router, const struct addr *source, const struct addr *group,
		    struct flow_view *view);
/* The hosts on its outputs that are known to want it. */
uint32_t tree_viewers(const struct flow_spec *flow);
size_t tree_flow_count(const struct router *router);
/* Whether one more flow could get a second path. */
bool tree_has_room_to_merge(const struct router *router);

/*
 * The next flow, from a cursor of 0; false at the end. Flows may come and go between calls: one
 * that stays throughout is given once.
 */
bool tree_next_flow(const struct router *router, uint32_t *cursor, struct flow_name *name);
