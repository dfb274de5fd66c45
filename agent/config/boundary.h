/* An interface's `allow-groups` and `deny-groups`. They hold in both directions. */
#pragma once

#include "config/group_list.h"

struct boundary {
	struct group_list allowed, denied;
	bool is_set; /* else everything passes */
};

enum passage {
	PASSAGE_OPEN,
	PASSAGE_BY_SOURCE, /* of a group: each source has to be looked at */
	PASSAGE_NOT_ALLOWED,
	PASSAGE_DENIED,
};

/* `name->source` is none to ask about the whole group. */
enum passage boundary_passage(const struct boundary *boundary, const struct flow_name *name);
/* No group of the range passes, as at the border of a scope zone. */
bool boundary_stops_range(const struct boundary *boundary, const struct prefix *groups);
bool boundary_equal(const struct boundary *a, const struct boundary *b);

static inline bool boundary_stops(const struct boundary *boundary, const struct flow_name *name)
{
	return boundary->is_set && boundary_passage(boundary, name) >= PASSAGE_NOT_ALLOWED;
}
