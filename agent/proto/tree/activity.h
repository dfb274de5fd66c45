/* Sources that are known from their packets: the Keepalive Timer of RFC 7761, 4.1.3. */
#pragma once

#include "proto/tree/state.h"

/* RFC 7761, 4.4.1 */
enum register_state {
	REGISTER_NO_INFO,
	REGISTER_JOIN,
	REGISTER_JOIN_PENDING,
	REGISTER_PRUNE,
};

/* It keeps an (S,G) flow that nobody asks for by name. */
struct activity {
	struct tree *tree;
	struct flow *flow;
	struct timer keepalive;
	enum register_state register_state;
	struct addr registered_to;
	struct timer register_stop;
	nsec_t too_big_at; /* the next Packet Too Big; 0 until a packet has been too big */
};

/* The source has just sent a packet. */
void activity_start(struct tree *tree, struct flow *flow);
/* Starts it if the kernel has seen a packet within the keepalive period. */
void activity_resume(struct tree *tree, struct flow *flow);
void activity_stop(struct tree *tree, struct flow *flow);

/* When the kernel last accepted a packet of the flow; 0 if never. */
nsec_t flow_last_packet(const struct tree *tree, const struct flow *flow);
