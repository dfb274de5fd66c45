/* Ranges of groups, each with a range of sources, sorted so that a lookup is a few bisections. */
#pragma once

#include <stddef.h>

#include "base/address.h"

struct group_rule {
	struct prefix groups;
	struct prefix sources; /* of length 0: any */
	uint32_t entry;	       /* that gave it, for a list whose entries have settings */
};

/* Rules of one family and the same two lengths lie side by side, the longest groups first. */
struct group_list {
	struct group_rule *rules;
	size_t count;
	size_t *run_ends;
	size_t run_count;
};

/* After the last change to `rules`. It drops repeated ones. */
void group_list_sort(struct group_list *list);
void group_list_free(struct group_list *list);
bool group_list_equal(const struct group_list *a, const struct group_list *b);

/* With no source, only a rule for any source matches. */
bool group_list_matches(const struct group_list *list, const struct addr *source,
			const struct addr *group);
/* One rule holds the whole range, for any source. */
bool group_list_covers(const struct group_list *list, const struct prefix *groups);
/* A rule names a group of the range, for whatever source. */
bool group_list_touches(const struct group_list *list, const struct prefix *groups);
/* Counts the rules of the longest range that holds the group. All sources have one length. */
size_t group_list_longest(const struct group_list *list, const struct addr *group,
			  const struct group_rule **first);
