/* The way back to a source or an RP: the MRIB of RFC 7761, cached for each address. */
#pragma once

#include "proto/tree/state.h"

struct rpf {
	struct addr address; /* the key */
	uint32_t users;
	uint32_t generation;
	struct link *link;    /* NULL: no route by any of our links */
	struct addr gateway;  /* none: directly attached */
	struct addr neighbor; /* the next hop's primary address; none if it speaks no PIM */
	struct addr local_source;
	bool is_local; /* this host's own, and so attached to the link that has it */
	uint32_t preference, metric;
	uint32_t path_mtu;
	nsec_t path_mtu_expires;
};

struct rpf *rpf_acquire(struct tree *tree, const struct addr *address);
/* Takes NULL too. */
void rpf_release(struct tree *tree, struct rpf *rpf);
/* Looks the route up again if routes or neighbours have changed. Takes NULL too. */
void rpf_refresh(struct tree *tree, struct rpf *rpf);
/* The link that the source is directly attached to, or NULL. */
struct link *rpf_attached_link(struct tree *tree, const struct addr *source);
/* To an address that a flow has acquired. */
uint32_t rpf_path_mtu(struct tree *tree, const struct addr *address);
/* Points a (*,G) at the group's present RP. */
void rpf_follow_rp(struct tree *tree, struct flow *star);
/* No route leads to the link any more. */
void rpf_forget_link(struct tree *tree, const struct link *link);

/* RPF_interface() of the flow's source or RP, or else a proxy uplink, or NULL. */
struct link *rpf_input_link(const struct tree *tree, const struct input *input);
/* DirectlyConnected(S); false for (*,G). */
bool flow_is_connected(const struct flow *flow);
/* The way to the group's RP, or NULL if it has none. */
const struct rpf *flow_rp(const struct flow *flow);
struct addr flow_rp_address(const struct flow *flow);
