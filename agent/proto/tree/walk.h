/* Work on all flows, or on all of a link's members, a slice at a time. */
#pragma once

#include "proto/tree/state.h"

/* Updates every flow, soon, in slices. */
void tree_review(struct tree *tree);
/* The same, but a walk that is under way starts over. */
void tree_review_afresh(struct tree *tree);
void tree_review_now(struct tree *tree);
/* Something was refused for lack of room: try it again in a while. */
void tree_retry_later(struct tree *tree);
/* Takes in all that the link's members want: the first slice at once. */
void tree_learn_members(struct link *link);
