/* An upstream's queue: packs Joins and Prunes up to the MTU, paces them, and repeats the Joins. */
#pragma once

#include "proto/tree/upstream.h"

/* The upstream frees itself once it has had nothing to do for a round of its Join Timer. */
struct upstream *sender_create(struct link *link, const struct addr *address);
void sender_add(struct upstream *upstream, struct flow *flow);
void sender_remove(struct flow *flow);

/* Queues a triggered Join, ahead of all else. */
void sender_join(struct flow *flow);
/*
 * Queues a Prune, or an (S,G,rpt) entry. What is sent depends on the state when its turn comes, so
 * a Prune never follows a later Join.
 */
void sender_notify(struct upstream *upstream, const struct flow_name *name, enum entry_kind kind,
		   const struct addr *rp);
/* The router is new, or has lost its state. */
void sender_resend_all(struct upstream *upstream);

/* Applies a shorter join-interval. */
void sender_reconfigure(struct link *link);
/* Frees the link's upstreams, after sending what is queued if `flush`. */
void sender_stop(struct link *link, bool flush);
