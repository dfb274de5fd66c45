/* An upstream's queue: packs Joins and Prunes up to the MTU, paces them, and repeats the Joins. */
#pragma once

#include "proto/tree/upstream.h"

/* The upstream frees itself once it has had nothing to do for a round of its Join Timer. */
struct upstream *join_queue_create(struct link *link, const struct addr *address);
void join_queue_add(struct upstream *upstream, struct input *input);
void join_queue_remove(struct input *input);

/* Queues a triggered Join, ahead of all else. */
void join_queue_join(struct input *input);
/*
 * Queues a Prune, or an (S,G,rpt) entry. What is sent depends on the state when its turn comes, so
 * a Prune never follows a later Join.
 */
void join_queue_prune(struct upstream *upstream, const struct flow_name *name, enum entry_kind kind,
		      const struct addr *rp);
/* The router is new, or has lost its state. */
void join_queue_resend_all(struct upstream *upstream);

/* Applies a shorter join-interval. */
void join_queue_reconfigure(struct link *link);
/* Nothing is joined through the link, and nothing waits to be sent. */
bool join_queue_is_empty(const struct link *link);
/* Of those that wait to be sent. */
size_t join_queue_prune_count(const struct link *link);
/* Frees the link's upstreams, after sending what is queued if `flush`. */
void join_queue_stop(struct link *link, bool flush);
