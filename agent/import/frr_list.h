/*
 * FRR's prefix lists and access lists, in which the first match decides and the rest is denied, as
 * the sets that our config takes.
 */
#pragma once

#include "import/frr_file.h"

enum frr_list_kind {
	LIST_OF_GROUPS,
	LIST_OF_NEIGHBORS,
	LIST_OF_FLOWS, /* an access list; the others are prefix lists */
};

/* In a list of neighbours, `groups` holds those. */
struct frr_rules {
	struct group_rule *items;
	size_t count;
};

struct frr_list {
	struct frr_list *next;
	enum frr_list_kind kind;
	enum family family;
	const char *name;
	char fault[160]; /* empty if the rest holds */
	/* What passes: `permitted` less `denied`, which is also all of `passing`. */
	struct frr_rules permitted, denied, passing;
};

/* Reads it, unless it is among `known` already. */
const struct frr_list *frr_list_get(struct frr_list **known, const struct frr_file *file,
				    enum frr_list_kind kind, enum family family, const char *name);
void frr_lists_free(struct frr_list *known);

void frr_rules_add(struct frr_rules *rules, const struct group_rule *rule);
/* Leaves in `rules` what `other` holds too. */
void frr_rules_intersect(struct frr_rules *rules, const struct frr_rules *other);
