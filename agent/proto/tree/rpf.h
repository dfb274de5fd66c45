/* The way back to a source or an RP: the MRIB of RFC 7761, cached for each address. */
#pragma once

#include "proto/tree/state.h"

struct rpf_key {
	struct addr address;
	uint32_t merge; /* the entry that chooses the way, from 1 on; or 0 for the usual one */
	uint32_t path;	/* of that entry */
};

struct rpf_path {
	struct link *link;
	struct addr gateway, neighbor;
};

struct rpf {
	struct rpf_key key;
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
struct rpf *rpf_acquire_key(struct tree *tree, const struct rpf_key *key);
/* Points the input at that way, or at none for no address. */
void rpf_follow(struct tree *tree, struct input *input, const struct rpf_key *key);
/* Takes NULL too. */
void rpf_release(struct tree *tree, struct rpf *rpf);
/* Looks the route up again if routes or neighbours have changed. Takes NULL too. */
void rpf_refresh(struct tree *tree, struct rpf *rpf);
/* The link that the source is directly attached to, or NULL. */
struct link *rpf_attached_link(struct tree *tree, const struct addr *source);
uint32_t rpf_path_mtu(struct tree *tree, const struct addr *address);
/* Points a (*,G) at the group's present RP. */
void rpf_follow_rp(struct tree *tree, struct flow *star);
/* No route leads to the link any more. */
void rpf_forget_link(struct tree *tree, const struct link *link);

/* The link is NULL if none of the route's paths is by one of ours. */
struct rpf_path rpf_best_path(const struct tree *tree, const struct rpf *rpf,
			      const struct route *route);
/* It needs no Join, or has somewhere to send one. */
bool rpf_path_is_usable(const struct rpf_path *path);

/* RPF_interface() of the flow's source or RP, or else a proxy uplink, or NULL. */
struct link *rpf_input_link(const struct tree *tree, const struct input *input);
/* DirectlyConnected(S); false for (*,G). */
bool flow_is_connected(const struct flow *flow);
bool input_is_connected(const struct input *input);
/* The way to the group's RP, or NULL if it has none. */
const struct rpf *flow_rp(const struct flow *flow);
struct addr flow_rp_address(const struct flow *flow);
