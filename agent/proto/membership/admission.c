/* What of a host's request the config admits, and what a reload takes back. */
#include "proto/membership/group.h"

/* Or one group with very many sources would get round a limit on groups. */
#define SOURCES_PER_GROUP 16

static const struct membership_config *config_of(const struct membership *membership)
{
	return &membership->link->config->membership;
}

static bool is_denied(const struct link *link, const struct addr *source, const struct addr *group)
{
	return boundary_stops(&link->config->boundary, &(struct flow_name){*source, *group});
}

bool member_source_is_denied(const struct member_source *source)
{
	const struct member_group *group = source->key.group;

	return is_denied(group->membership->link, &source->key.address, &group->address);
}

static size_t reported_groups(const struct membership *membership)
{
	return membership->groups.count - membership->static_groups;
}

static size_t source_room(const struct membership *membership)
{
	return (size_t)SOURCES_PER_GROUP * config_of(membership)->max_groups +
	       membership->link->config->static_group_count;
}

/* 0: no limit. */
static size_t sources_per_host(const struct membership *membership)
{
	return (size_t)SOURCES_PER_GROUP * config_of(membership)->max_groups_per_host;
}

bool admission_lan_is_full(const struct membership *membership)
{
	return config_of(membership)->max_groups &&
	       reported_groups(membership) >= config_of(membership)->max_groups;
}

bool admission_has_room(struct membership *membership, const struct addr *group, bool for_source,
			const struct addr *host)
{
	const struct router *router = membership->link->router;
	bool is_full = for_source ? config_of(membership)->max_groups &&
					    membership->sources.count >= source_room(membership)
				  : admission_lan_is_full(membership);

	if (!is_full && router->membership_count < router->config->limits.memberships)
		return true;
	refusals_add(&membership->refusals, group, host,
		     is_full ? REFUSED_MAX_GROUPS : REFUSED_MEMBERSHIPS);
	return false;
}

size_t admission_exclusion_room(const struct member_group *group)
{
	size_t room = sources_per_host(group->membership);

	if (!room)
		return SIZE_MAX;
	for_each_member_source(source, group)
		if (!--room)
			break;
	return room;
}

static bool refuse(struct membership *membership, const struct member_report *report,
		   enum refusal_cause cause)
{
	refusals_add(&membership->refusals, &report->record.group, &report->host, cause);
	return false;
}

/*
 * Whether an older host's report in the SSM range stands for a channel. Those of a static group
 * flow anyway, but a switch must hear the query that follows the leave.
 */
static enum refusal_cause check_mapping(const struct membership *membership,
					const struct addr *group)
{
	const struct member_group *record = member_group_find(membership, group);
	const struct group_rule *rules;
	size_t count =
		group_list_longest(&membership->link->router->config->ssm_map, group, &rules);

	for (size_t i = 0; i < count; i++)
		if (!is_denied(membership->link, &rules[i].sources.address, group))
			return REFUSED_NOTHING;
	if (record && record->has_static)
		return REFUSED_NOTHING;
	return count ? REFUSED_DENIED : REFUSED_NOT_MAPPED;
}

/* RFC 4604, 3.1, 3.5 and 3.7 */
static enum refusal_cause check_group(const struct membership *membership,
				      const struct member_report *report)
{
	const struct addr *group = &report->record.group;

	if (is_denied(membership->link, &ADDR_NONE, group))
		return REFUSED_DENIED;
	if (!gmp_record_excludes(&report->record) ||
	    !config_is_ssm(membership->link->router->config, group))
		return REFUSED_NOTHING;
	return report->version == GMP_V3 ? REFUSED_NO_SOURCE : check_mapping(membership, group);
}

static enum refusal_cause check_host(const struct membership *membership,
				     const struct addr *address)
{
	const struct member_host *host = members_find_host(membership, address);

	if (host && host->groups >= config_of(membership)->max_groups_per_host)
		return REFUSED_MAX_GROUPS_PER_HOST;
	return members_have_room(membership) ? REFUSED_NOTHING : REFUSED_MEMBERS;
}

/* Leaves in the record only the sources that the host may have. Their bytes go to `writer`. */
static void admit_sources(struct membership *membership, struct member_report *report,
			  struct writer *writer)
{
	const struct link *link = membership->link;
	struct gmp_record *record = &report->record;
	const struct member_group *group = member_group_find(membership, &record->group);
	const struct member *member = members_find(group, &report->host);
	const struct member_host *host = members_find_host(membership, &report->host);
	size_t limit = sources_per_host(membership);
	size_t chosen = host ? host->sources : 0, count = 0;

	for (size_t i = 0; i < record->sources.count; i++) {
		struct addr source = gmp_source_at(&record->sources, link->family, i);

		if (is_denied(link, &source, &record->group)) {
			refuse(membership, report, REFUSED_DENIED);
		} else if (limit && !members_has_chosen(group, member, &source) &&
			   chosen++ >= limit) {
			refuse(membership, report, REFUSED_MAX_GROUPS_PER_HOST);
		} else if (writer->length + family_address_size(link->family) <= writer->capacity) {
			writer_addr(writer, link->family, &source);
			count++;
		}
	}
	record->sources = (struct gmp_sources){writer->start, count};
}

bool admission_admit(struct membership *membership, struct member_report *report,
		     struct writer *scratch)
{
	struct member_group *group = member_group_find(membership, &report->record.group);
	bool limits_hosts = config_of(membership)->max_groups_per_host;
	enum refusal_cause cause = check_group(membership, report);

	if (!cause && limits_hosts && !members_find(group, &report->host)) {
		cause = check_host(membership, &report->host);
		/* It has silenced the group's other older hosts, and so speaks for them. */
		if (cause && report->version < GMP_V3 && group && group->expires &&
		    (group->viewers || group->has_unknown_members))
			group->expires = membership_expiry(membership);
	}
	if (cause)
		return refuse(membership, report, cause);
	if (!gmp_record_excludes(&report->record) &&
	    (limits_hosts || membership->link->config->boundary.is_set))
		admit_sources(membership, report, scratch);
	return true;
}

static void end_source(struct member_source *source)
{
	source->expires = 0;
	source->excluded = source->requested = false;
	source->queries_left = 0;
}

static enum refusal_cause review_group(struct member_group *group)
{
	struct membership *membership = group->membership;
	uint32_t limit = config_of(membership)->max_groups;

	if (is_denied(membership->link, &ADDR_NONE, &group->address))
		return REFUSED_DENIED;
	if (limit && !group->has_static && ++membership->review.admitted > limit &&
	    reported_groups(membership) > limit)
		return REFUSED_MAX_GROUPS;
	return REFUSED_NOTHING;
}

static void review_sources(struct member_group *group)
{
	struct membership *membership = group->membership;
	size_t count = membership->sources.count;

	for_each_member_source(source, group) {
		bool is_denied = member_source_is_denied(source);

		if (source->is_static || !(is_denied || (config_of(membership)->max_groups &&
							 count > source_room(membership))))
			continue;
		if (source->interest == INTEREST_INCLUDE)
			refusals_add(&membership->refusals, &group->address, &ADDR_NONE,
				     is_denied ? REFUSED_DENIED : REFUSED_MAX_GROUPS);
		end_source(source);
		count--;
	}
}

static void review_members(struct member_group *group)
{
	struct membership *membership = group->membership;
	size_t limit = config_of(membership)->max_groups_per_host;
	bool has_removed = false;

	for (uint32_t number = limit ? group->members : 0; number;) {
		struct member *member = store_at(&membership->members.records, number);
		const struct member_host *host =
			store_at(&membership->members.hosts, member->key.host);

		number = member->next;
		if (host->groups <= limit && host->sources <= sources_per_host(membership))
			continue;
		refusals_add(&membership->refusals, &group->address, &host->address,
			     REFUSED_MAX_GROUPS_PER_HOST);
		members_remove(group, member);
		has_removed = true;
	}
	if (has_removed && !filter_stop_unwatched(group)) {
		last_member_query_unmarked(group);
		last_member_query_group(group);
	}
}

void admission_review(struct member_group *group)
{
	struct membership *membership = group->membership;
	enum refusal_cause cause = review_group(group);

	group->is_mapped &= config_is_ssm(membership->link->router->config, &group->address);
	if (cause) {
		if (!group->has_static)
			refusals_add(&membership->refusals, &group->address, &ADDR_NONE, cause);
		group->expires = 0;
		for_each_member_source(source, group)
			end_source(source);
	} else {
		review_sources(group);
		review_members(group);
	}
	if (group->is_mapped && group->expires &&
	    (cause = check_mapping(membership, &group->address))) {
		refusals_add(&membership->refusals, &group->address, &ADDR_NONE, cause);
		group->expires = 0;
	}
	members_drop_stale(group);
}
