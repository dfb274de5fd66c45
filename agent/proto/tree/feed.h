/* Keeps the tallies behind tree_feed() and tree_warmth(), so that neither has to walk the flows. */
#pragma once

#include "proto/tree/state.h"

void feed_count_flow(struct tree *tree, struct flow *flow);
void feed_count_branch(struct branch *branch, enum reach reach);
/* A (*,G) counts as fed while one of its sources is, whatever has become of its RP. */
void feed_set_feeds_star(struct tree *tree, struct flow *flow, bool feeds);
/* It has had a packet in the last two seconds. */
bool feed_is_arriving(const struct tree *tree, const struct flow *flow);
/* Tells the elections, once the present event is over, of each LAN whose feed has changed. */
void feed_review(struct tree *tree);
/* The same, but ahead of the walk and of the changes to flows that the host has batched. */
void feed_review_first(struct tree *tree);
