/*
 * Merged flows. One that comes over two paths has a second input. The twin of another is a flow of
 * its own, which is joined for as long as that one is wanted.
 */
#pragma once

#include "proto/tree/olist.h"

/* Gives the flow the inputs that the config calls for. `old_rp` is for a Prune(*,G). */
void merge_follow_config(struct tree *tree, struct flow *flow, const struct addr *old_rp);
/* Sends nothing. */
void merge_free_second(struct tree *tree, struct flow *flow);

/* The link of the second input, if the flow may be joined and accepted there; else NULL. */
struct link *merge_second_link(const struct tree *tree, const struct flow *flow);
/* By either input. */
bool flow_comes_by(const struct tree *tree, const struct flow *flow, const struct link *link);
/* Whether the flow must exist for the sake of its counterpart. */
bool merge_holds(const struct tree *tree, const struct flow *flow);
/* Whether it is the twin of a flow that is wanted. */
bool merge_wants(const struct tree *tree, const struct flow *flow);
bool merge_twin_is_reachable(const struct tree *tree, const struct flow *flow);
/* Has the flow's counterparts updated soon. `has_news`: its way has changed, or it is going. */
void merge_review(struct tree *tree, const struct flow *flow, bool has_news);
void merge_specify(struct tree *tree, const struct flow *flow, struct flow_spec *spec);
