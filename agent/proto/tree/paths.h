/* Which ways a merged flow takes to its source or its RP (RFC 7431, 3 and 4). */
#pragma once

#include "config/merge.h"
#include "proto/tree/rpf.h"

/* `usual` is the way of a flow that is not merged. The result's link is NULL if there is none. */
struct rpf_path paths_choose(struct tree *tree, const struct rpf *rpf,
			     const struct rpf_path *usual);
/* The proxy uplink for an input that has no route, or NULL. */
struct link *paths_proxy(const struct tree *tree, const struct input *input,
			 const struct merge_config *entry);
