/* Who wants a flow, and where it goes: the macros of RFC 7761, 4.1.5, and the rules of 4.2. */
#pragma once

#include "proto/tree/state.h"

/* What a link asks of a flow, from the flow's own state or by inheritance from (*,G). */
struct demand {
	bool members;	   /* hosts want it */
	bool gated;	   /* and we have not left them to an Assert winner */
	bool routers;	   /* it must be sent whatever the gate says */
	bool standby;	   /* another router is to send it, and this one covers */
	bool stays_joined; /* a router has joined it, here or there: so this one joins it too */
};

bool branch_has_members(const struct branch *branch);
/* By a downstream router. */
bool branch_is_joined(const struct branch *branch);
/* A router has joined the flow at a neighbour, and this router could send it as well. */
bool branch_is_overheard(const struct flow *flow, const struct branch *branch);
/* Before the flow's own Asserts are taken into account. */
struct demand olist_demand_own(const struct flow *flow, const struct link *link);
struct demand olist_demand_inherited(const struct flow *flow, const struct link *link);

/* All of the above, after Asserts; none if the flow comes from the link. */
struct demand olist_demand_for_output(const struct flow *flow, const struct link *link);

/* The router that is to forward the flow to the link's members: the DR or group DR. */
struct addr flow_designated_router(const struct flow *flow, const struct link *link);
bool flow_is_served_here(const struct flow *flow, const struct link *link);

/* Which outgoing lists are not empty. */
struct wants {
	bool own;		/* immediate_olist() */
	bool inherited;		/* inherited_olist(S,G,rpt) */
	bool inherited_members; /* its part that calls for the switch to the source tree */
};

struct wants flow_wants(const struct tree *tree, const struct flow *flow);
/* By members or routers, before the flow's own Asserts are taken into account. */
bool olist_is_wanted_on(const struct flow *flow, const struct link *link);
bool olist_is_wanted_on_a_lan(const struct flow *flow);
/* The flow itself, or its (*,G) while it arrives on the shared tree. */
const struct flow *flow_supplier(const struct flow *flow);
/* The proxy uplink that gets a LAN's source from its DR, if no RP does (RFC 4605, 4.2). */
struct link *flow_proxy_output(const struct tree *tree, const struct flow *flow);
/* Where the kernel takes it in, on the source's tree or the shared one; or NULL. */
const struct link *flow_input_link(const struct tree *tree, const struct flow *flow);
/* The link whose boundary keeps an attached source from its RP or a proxy's router; or NULL. */
const struct link *flow_denying_uplink(const struct tree *tree, const struct flow *flow);
/* Each link on which the flow or its (*,G) has a branch. */
void olist_visit_links(const struct flow *flow, void (*visit)(const struct flow *, struct link *));
/* What the kernel should have. The outputs are valid until the next call. */
struct flow_spec flow_specify(struct tree *tree, const struct flow *flow);
