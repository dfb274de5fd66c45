/* The table of flows, and their branches. */
#pragma once

#include "proto/tree/state.h"

/* `source` is none for (*,G). */
struct flow *flow_find(const struct tree *tree, const struct addr *source,
		       const struct addr *group);
/* Finds or creates it; NULL at the limit. flow_update() frees it if nothing holds it. */
struct flow *flow_get(struct tree *tree, const struct addr *source, const struct addr *group);
/* Hangs an (S,G) on its (*,G), or takes it off, as the SSM range says. */
void flow_regroup(struct tree *tree, struct flow *flow);
void flow_set_listed(struct tree *tree, struct flow *flow, bool listed);
/* Frees its (*,G) too, if that existed for this source alone. */
void flow_free(struct tree *tree, struct flow *flow);
void flow_free_all(struct tree *tree);

/* Whether these addresses can name a flow on the link. */
bool flow_name_is_valid(const struct link *link, const struct addr *source,
			const struct addr *group);

/* Adding or removing a branch moves the flow's other branches. */
struct branch *branch_find(const struct flow *flow, const struct link *link);
struct branch *branch_get(struct flow *flow, struct link *link);
void branch_remove(struct flow *flow, struct branch *branch);

struct pim_state *branch_pim_find(const struct flow *flow, const struct link *link);
struct pim_state *branch_pim_get(struct flow *flow, struct link *link);
void branch_pim_free(struct branch *branch);
