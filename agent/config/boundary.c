#include "config/boundary.h"

enum passage boundary_passage(const struct boundary *boundary, const struct flow_name *name)
{
	if (!boundary->is_set)
		return PASSAGE_OPEN;
	if (group_list_matches(&boundary->denied, &name->source, &name->group))
		return PASSAGE_DENIED;

	const struct prefix group = prefix_of_host(&name->group);
	bool is_group = addr_is_none(&name->source);

	if (!group_list_matches(&boundary->allowed, &name->source, &name->group))
		return is_group && group_list_touches(&boundary->allowed, &group)
			       ? PASSAGE_BY_SOURCE
			       : PASSAGE_NOT_ALLOWED;
	return is_group && group_list_touches(&boundary->denied, &group) ? PASSAGE_BY_SOURCE
									 : PASSAGE_OPEN;
}

/* Several rules may close a range between them, so it is halved until one decides. */
bool boundary_stops_range(const struct boundary *boundary, const struct prefix *groups)
{
	if (group_list_covers(&boundary->denied, groups) ||
	    !group_list_touches(&boundary->allowed, groups))
		return true;
	if (groups->length == prefix_of_host(&groups->address).length ||
	    !group_list_touches(&boundary->denied, groups))
		return false;

	struct prefix low = prefix_half(groups, false), high = prefix_half(groups, true);

	return boundary_stops_range(boundary, &low) && boundary_stops_range(boundary, &high);
}

bool boundary_equal(const struct boundary *a, const struct boundary *b)
{
	return group_list_equal(&a->allowed, &b->allowed) &&
	       group_list_equal(&a->denied, &b->denied);
}
