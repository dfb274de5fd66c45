/*
 * Matches the records to the config, and what the tree knows to the records. The
 * lists may be long, so this is three passes that can pause. A group that stays is never unwanted.
 */
#include "base/memory.h"
#include "proto/membership/group.h"

#define SLICE_STEPS 1024

static void set_has_static(struct member_group *group, bool has_static)
{
	group->membership->static_groups += has_static - group->has_static;
	group->has_static = has_static;
}

/* Each of these is one step of a pass, and returns false at its end. */

static bool unlist_next(struct membership *membership, uint32_t *cursor)
{
	struct member_group *group = store_next(&membership->groups, cursor);

	if (!group)
		return false;
	group->listed = false;
	for_each_member_source(source, group)
		source->listed = false;
	return true;
}

static bool list_next(struct membership *membership, uint32_t *cursor)
{
	const struct link *link = membership->link;

	if (*cursor >= link->config->static_group_count)
		return false;

	const struct static_group *entry = &link->config->static_groups[(*cursor)++];

	if (addr_family(&entry->group) != link->family)
		return true;

	struct member_group *group = member_group_get(membership, &entry->group, NULL);

	set_has_static(group, true);
	if (addr_is_none(&entry->source)) {
		group->is_static = group->listed = true;
	} else {
		struct member_source *source = member_source_get(group, &entry->source, NULL);

		source->is_static = source->listed = true;
	}
	return true;
}

static bool review_next(struct membership *membership, uint32_t *cursor)
{
	struct member_group *group = store_next(&membership->groups, cursor);

	if (!group)
		return false;

	bool has_static = group->is_static = group->listed;

	for_each_member_source(source, group)
		has_static |= source->is_static = source->listed;
	set_has_static(group, has_static);
	admission_review(group);
	member_group_review(group);
	return true;
}

/* False once the last pass has ended. */
static bool take_step(struct membership *membership)
{
	static bool (*const passes[])(struct membership *, uint32_t *) = {unlist_next, list_next,
									  review_next};
	struct config_review *review = &membership->review;

	if (passes[review->pass](membership, &review->cursor))
		return true;
	review->cursor = 0;
	return ++review->pass < ARRAY_SIZE(passes);
}

static void take_slice(struct timer *timer)
{
	struct membership *membership = container_of(timer, struct membership, review.timer);

	for (int step = 0; step < SLICE_STEPS; step++)
		if (!take_step(membership))
			return;
	timer_start(link_clock(membership->link), timer, SLICE_PAUSE, take_slice);
}

void config_review_start(struct membership *membership)
{
	timer_stop(link_clock(membership->link), &membership->review.timer);
	membership->review.pass = membership->review.cursor = membership->review.admitted = 0;
	take_slice(&membership->review.timer);
}
