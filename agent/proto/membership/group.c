#include "proto/membership/group.h"

#include "base/memory.h"

/* A group's timer visits all its sources, so with very many it must not fire for each. */
#define REST_PER_SOURCE (10 * USEC)
#define TIMERS_AT_ONCE 512
/* Longer than a walk over 100,000 sources, so that the main loop gets a turn in between. */
#define SOURCES_PAUSE (10 * MSEC)

struct member_group *member_group_find(const struct membership *membership,
				       const struct addr *address)
{
	return store_find(&membership->groups, address);
}

struct member_source *member_source_find(const struct member_group *group,
					 const struct addr *address)
{
	return store_find(&group->membership->sources,
			  &(struct member_source_key){group, *address});
}

struct member_source *member_source_find_listed(const struct member_group *group,
						const struct gmp_sources *list, size_t index)
{
	struct addr address = gmp_source_at(list, group->membership->link->family, index);

	return member_source_find(group, &address);
}

struct member_group *member_group_get(struct membership *membership, const struct addr *address,
				      const struct addr *host)
{
	struct member_group *group = member_group_find(membership, address);

	if (!group && (!host || admission_has_room(membership, address, false, host))) {
		membership->link->router->membership_count++;
		group = store_add(&membership->groups, address);
		group->membership = membership;
	}
	return group;
}

struct member_source *member_source_get(struct member_group *group, const struct addr *address,
					const struct addr *host)
{
	struct store *sources = &group->membership->sources;
	struct member_source_key key = {group, *address};
	struct member_source *source = store_find(sources, &key);

	if (!source &&
	    (!host || admission_has_room(group->membership, &group->address, true, host))) {
		group->membership->link->router->membership_count++;
		source = store_add(sources, &key);
		source->next = group->sources;
		group->sources = store_number(sources, &key);
	}
	return source;
}

static void delete_record(struct membership *membership, struct store *store, void *record)
{
	membership->link->router->membership_count--;
	store_delete(store, record);
}

static void record_change(struct membership *membership, struct flow_name name)
{
	struct member_changes *changes = &membership->changes;

	if (changes->count == changes->capacity) {
		changes->capacity = 2 * changes->capacity + 16;
		changes->names = xreallocarray(changes->names, changes->capacity, sizeof(name));
	}
	changes->names[changes->count++] = name;
	link_mark(membership->link, MARK_MEMBERS);
}

/* A stopped link keeps its records up to date, for the moment when it returns. */
static void publish(struct member_group *group, const struct addr *source, uint8_t *published,
		    enum interest interest)
{
	if (*published != interest && group->membership->link->running)
		record_change(group->membership, (struct flow_name){*source, group->address});
	*published = interest;
}

void member_source_review(struct member_group *group, struct member_source *source)
{
	enum interest interest = INTEREST_NONE;

	if (source->is_static || source->is_mapped ||
	    (source->expires && (source->requested || !member_group_excludes(group))))
		interest = INTEREST_INCLUDE;
	else if (source->excluded && !group->is_static)
		interest = INTEREST_EXCLUDE;
	publish(group, &source->key.address, &source->interest, interest);
}

static void map_sources(struct member_group *group)
{
	const struct link *link = group->membership->link;
	const struct group_rule *rules = NULL;

	group->is_mapped &= group->expires != 0;
	if (!group->is_mapped && !group->has_mapped)
		return;
	group->has_mapped = group->is_mapped;

	size_t count = group->is_mapped ? group_list_longest(&link->router->config->ssm_map,
							     &group->address, &rules)
					: 0;

	for_each_member_source(source, group)
		source->is_mapped = false;
	for (size_t i = 0; i < count; i++) {
		struct flow_name name = {rules[i].sources.address, group->address};
		struct member_source *source =
			boundary_stops(&link->config->boundary, &name)
				? NULL
				: member_source_get(group, &name.source, &group->reporter);

		if (source)
			source->is_mapped = true;
	}
}

/* False if some that say nothing any more are left for a later turn. */
static bool review_sources(struct member_group *group)
{
	size_t spent = 0;

	for (uint32_t *place = &group->sources; *place;) {
		struct member_source *source = member_source_at(group, *place);

		source->excluded &= member_group_excludes(group);
		source->marked = false;
		if (source->expires || source->excluded || source->is_static || source->is_mapped ||
		    source->viewers) {
			member_source_review(group, source);
		} else if (++spent <= SOURCES_AT_ONCE) {
			member_source_review(group, source);
			*place = source->next;
			delete_record(group->membership, &group->membership->sources, source);
			continue;
		}
		place = &source->next;
	}
	return spent <= SOURCES_AT_ONCE;
}

/* What is wanted is published before what is not, so that no flow is dropped in between. */
void member_group_review(struct member_group *group)
{
	struct membership *membership = group->membership;
	bool any_source = member_group_excludes(group) || group->is_static;

	map_sources(group);
	if (any_source)
		publish(group, &ADDR_NONE, &group->interest, INTEREST_INCLUDE);
	if (!review_sources(group)) {
		member_group_continue(group);
		return;
	}
	if (any_source)
		return;
	publish(group, &ADDR_NONE, &group->interest, INTEREST_NONE);
	if (!group->sources && !group->expires && !group->members) {
		timer_stop(link_clock(membership->link), &group->timer);
		membership->static_groups -= group->has_static;
		delete_record(membership, &membership->groups, group);
		refusals_offer_room(&membership->refusals);
	}
}

/* RFC 3376, 6.3 and 6.5 */
static void on_group_timer(struct timer *timer)
{
	struct member_group *group = container_of(timer, struct member_group, timer);
	nsec_t now = link_now(group->membership->link);
	nsec_t next = NEVER, rest_until = now;

	if (group->owes_queries) {
		last_member_send_owed(group);
		member_group_continue(group);
		return;
	}
	if (group->expires <= now)
		group->expires = 0;
	for_each_member_source(source, group) {
		if (source->expires && source->expires <= now) {
			source->expires = 0;
			source->excluded = true;
			source->requested = false;
			source->queries_left = 0;
		}
		source->excluded &= member_group_excludes(group);
		next = earlier(next, source->expires ?: NEVER);
		rest_until += REST_PER_SOURCE;
	}
	if (group->query_due && group->query_due <= now)
		last_member_retransmit(group);
	next = earlier(later(next, rest_until), group->expires ?: NEVER);
	next = earlier(next, group->query_due ?: NEVER);
	if (next != NEVER)
		member_group_wake_at(group, next);
	members_drop_stale(group);
	member_group_review(group);
}

void member_group_wake_at(struct member_group *group, nsec_t when)
{
	if (!timer_running(&group->timer) || when < group->timer.expires)
		timer_start_at(link_clock(group->membership->link), &group->timer, when,
			       on_group_timer);
}

void member_group_continue(struct member_group *group)
{
	member_group_wake_at(group, link_now(group->membership->link) + SOURCES_PAUSE);
}

enum gmp_version member_group_version(const struct member_group *group)
{
	enum gmp_version version = GMP_V1;

	while (version < GMP_V3 &&
	       group->older_host_until[version - 1] * SEC_NS <= link_now(group->membership->link))
		version++;
	return version;
}

bool member_groups_free_some(struct membership *membership)
{
	struct member_group *group;

	for (int i = 0; membership->groups.count &&
			(group = store_next(&membership->groups, &membership->stopped_until));) {
		timer_stop(link_clock(membership->link), &group->timer);
		if (++i == TIMERS_AT_ONCE)
			return false;
	}
	membership->link->router->membership_count -=
		membership->groups.count + membership->sources.count;

	bool groups_are_gone = store_clear_some(&membership->groups);

	return store_clear_some(&membership->sources) && groups_are_gone;
}
