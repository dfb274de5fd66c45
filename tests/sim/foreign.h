/*
 * The trees of other makers' routers, for (S,G) alone: Joins (RFC 7761, 4.5) and Asserts (4.6.1).
 * Their Hellos are those of tests/support/ordinary.
 */
#pragma once

#include "sim/world.h"

/* A router on the LAN: one with a feed, or a downstream one. */
void foreign_create(struct world *world, struct node *node);
void foreign_destroy(struct node *node);
void foreign_start(struct node *node);
void foreign_stop(struct node *node, bool goodbye);
/* A packet of the flow is due from its source. */
void foreign_forward(struct node *node, const struct channel *channel);
/* It would answer an inferior Assert with its own. */
bool foreign_would_answer(const struct node *node, const struct channel *channel);
/* The router to which it has lost an Assert, or NULL. */
const struct node *foreign_winner(const struct node *node, const struct channel *channel);
/* The router that a downstream router joins through, or NULL. */
const struct node *foreign_upstream(const struct node *node);

/* Calls `take` for each entry of a Join/Prune that names a flow. A Prune has a holdtime of 0. */
void foreign_read_joins(struct world *world, const struct packet *packet, void *context,
			void (*take)(void *context, const struct addr *upstream,
				     const struct channel *channel, nsec_t holdtime));
