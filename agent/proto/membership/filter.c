/* What a group record does to a LAN's state: the tables of RFC 3376, 6.4 and RFC 3810, 7.4. */
#include "proto/membership/group.h"

static struct member_source *get_listed(struct member_group *group, const struct gmp_sources *list,
					size_t index)
{
	struct addr address = gmp_source_at(list, group->membership->link->family, index);

	return member_source_get(group, &address, &group->reporter);
}

/* IS_IN (A), ALLOW (A) and TO_IN (A) in either mode: (A) = GMI. */
static void request_sources(struct member_group *group, const struct gmp_sources *list, bool mark)
{
	nsec_t expires = membership_expiry(group->membership);

	for (size_t i = 0; i < list->count; i++) {
		struct member_source *source = get_listed(group, list, i);

		if (!source)
			continue;
		source->expires = expires;
		source->excluded = false;
		source->requested = true;
		source->marked = mark;
		member_source_review(group, source);
		member_group_wake_at(group, expires);
	}
}

/* A listed source that is in neither list gets this timer; with 0, it is excluded at once. */
static void add_unwanted(struct member_group *group, const struct gmp_sources *list, nsec_t expires,
			 bool mark)
{
	size_t room = list->count ? admission_exclusion_room(group) : 0;

	for (size_t i = 0; i < list->count; i++) {
		struct member_source *source = member_source_find_listed(group, list, i);

		if (!source && room) {
			room--;
			source = get_listed(group, list, i);
		} else if (!source) {
			link_count(group->membership->link, MEMBERSHIP_MAX_GROUPS_PER_HOST);
		}
		if (!source)
			continue;
		source->marked = mark;
		if (!source->expires && !source->excluded) {
			source->expires = expires;
			source->excluded = !expires;
			source->requested = false;
		}
	}
}

/* IS_EX (A) and TO_EX (A) in either mode. */
static void exclude_sources(struct member_group *group, const struct gmp_record *record)
{
	nsec_t expires = membership_expiry(group->membership);
	bool is_change = record->type == RECORD_TO_EXCLUDE;

	add_unwanted(group, &record->sources,
		     group->expires && !is_change ? expires : group->expires, true);
	for_each_member_source(source, group) {
		if (!source->marked) {
			source->expires = 0;
			source->excluded = false;
			source->queries_left = 0;
		}
	}
	group->expires = expires;
	member_group_wake_at(group, expires);
	if (is_change)
		last_member_query_listed(group, &record->sources);
}

static void apply(struct member_group *group, const struct gmp_record *record)
{
	switch (record->type) {
	case RECORD_IS_EXCLUDE:
	case RECORD_TO_EXCLUDE:
		exclude_sources(group, record);
		break;
	case RECORD_TO_INCLUDE:
		request_sources(group, &record->sources, true);
		last_member_query_unmarked(group);
		last_member_query_group(group);
		break;
	case RECORD_BLOCK:
		if (member_group_excludes(group))
			add_unwanted(group, &record->sources, group->expires, false);
		last_member_query_listed(group, &record->sources);
		break;
	default:
		request_sources(group, &record->sources, false);
	}
}

/* Older hosts cannot answer for a source, and IGMPv1 ones not quickly (RFC 3376, 7.3.2). */
static bool adapt_to_older_hosts(const struct member_group *group, struct gmp_record *record)
{
	enum gmp_version oldest = MIN(group->is_mapped ? GMP_V3 : member_group_version(group),
				      gmp_link_version(group->membership->link));

	if (oldest < GMP_V3 && record->type == RECORD_TO_EXCLUDE)
		record->sources.count = 0;
	if (oldest == GMP_V1 && record->type == RECORD_TO_INCLUDE)
		record->type = RECORD_ALLOW;
	return oldest == GMP_V3 || record->type != RECORD_BLOCK;
}

static bool asks_for_traffic(const struct gmp_record *record)
{
	return gmp_record_excludes(record) ||
	       (record->type != RECORD_BLOCK && record->sources.count);
}

/*
 * In the SSM range the group's timer stands for the older hosts, and ssm-map turns it into sources.
 * So their leaves draw a query for the group, the only kind that every switch and router acts on.
 */
static void apply_older_ssm(struct member_group *group, bool joins)
{
	if (joins) {
		group->is_mapped = true;
		group->expires = membership_expiry(group->membership);
		member_group_wake_at(group, group->expires);
	} else if (!group->expires && querier_is_us(&group->membership->querier)) {
		last_member_query_once(group->membership, &group->address, false);
	} else if (member_group_version(group) > GMP_V1) {
		last_member_query_group(group);
	}
}

bool filter_stop_unwatched(struct member_group *group)
{
	struct membership *membership = group->membership;

	if (group->has_unknown_members || member_group_version(group) == GMP_V1 ||
	    link_now(membership->link) < membership->learning_until)
		return false;
	if (!group->viewers) {
		group->expires = 0;
		group->queries_left = 0;
	}
	if (member_group_excludes(group))
		return true;
	for_each_member_source(source, group) {
		if (!source->viewers) {
			source->expires = 0;
			source->queries_left = 0;
		} else if (!source->expires) { /* EXCLUDE mode had stood in for its timer */
			source->expires = membership_expiry(membership);
			member_group_wake_at(group, source->expires);
		}
	}
	return true;
}

static size_t running_timers(const struct member_group *group)
{
	size_t count = group->expires != 0;

	for_each_member_source(source, group)
		count += source->expires && !source->viewers;
	return count;
}

/* The query has gone out all the same: for switches, for routers, and for a host that we missed. */
static void leave_at_once(struct member_group *group, const struct addr *host)
{
	size_t before = running_timers(group);

	if (filter_stop_unwatched(group) && running_timers(group) < before)
		refusals_add(&group->membership->refusals, &group->address, host, REFUSED_LEFT);
}

static void note_reporter(struct member_group *group, const struct member_report *report)
{
	nsec_t now = link_now(group->membership->link);

	group->reporter = report->host;
	if (report->version < GMP_V3)
		group->older_host_until[report->version - 1] =
			(now + querier_older_host_interval(&group->membership->querier)) / SEC_NS +
			1;
}

static void take(struct member_group *group, const struct member_report *report)
{
	const struct link *link = group->membership->link;
	struct gmp_record record = report->record;
	bool asks = asks_for_traffic(&record);

	if (asks)
		note_reporter(group, report);

	bool stops = members_leave(group, report) && link->config->membership.immediate_leave;

	if (report->version < GMP_V3 && config_is_ssm(link->router->config, &group->address))
		apply_older_ssm(group, asks);
	else if (adapt_to_older_hosts(group, &record))
		apply(group, &record);
	if (asks)
		members_join(group, report);
	if (stops)
		leave_at_once(group, &report->host);
	/* Only the records that speak of all sources walk over them all. */
	if (stops || !group->sources || gmp_record_excludes(&record) ||
	    record.type == RECORD_TO_INCLUDE)
		member_group_review(group);
}

void filter_apply(struct membership *membership, struct member_report report)
{
	struct gmp_record *record = &report.record;
	uint8_t sources[PACKET_MAX];
	struct writer scratch = {.start = sources, .capacity = sizeof(sources)};

	if (asks_for_traffic(record) && !admission_admit(membership, &report, &scratch)) {
		if (record->type != RECORD_TO_INCLUDE)
			return;
		record->sources.count = 0; /* it still leaves all else */
	}

	struct member_group *group =
		asks_for_traffic(record)
			? member_group_get(membership, &record->group, &report.host)
			: member_group_find(membership, &record->group);

	if (group)
		take(group, &report);
}
