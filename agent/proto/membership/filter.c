/* What a group record does to a LAN's state: the tables of RFC 3376, 6.4 and RFC 3810, 7.4. */
#include "proto/membership/group.h"

static nsec_t membership_expiry(const struct membership *membership)
{
	return link_now(membership->link) + querier_membership_interval(&membership->querier);
}

static struct member_source *get_listed(struct member_group *group, const struct gmp_sources *list,
					size_t index)
{
	struct addr address = gmp_source_at(list, group->membership->link->family, index);

	return member_source_get(group, &address, false);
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
	for (size_t i = 0; i < list->count; i++) {
		struct member_source *source = get_listed(group, list, i);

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
	for_each_source(source, group) {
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

/* Only the records that speak of all sources walk over them all. */
static void apply(struct member_group *group, const struct gmp_record *record)
{
	bool lists_all = record->type >= RECORD_IS_EXCLUDE && record->type <= RECORD_TO_EXCLUDE;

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
		if (group->expires)
			add_unwanted(group, &record->sources, group->expires, false);
		last_member_query_listed(group, &record->sources);
		break;
	default:
		request_sources(group, &record->sources, false);
	}
	if (lists_all || !group->sources)
		member_group_review(group);
}

/* RFC 4604, 3.1, 3.5 and 3.7 */
static bool breaks_ssm(struct membership *membership, const struct gmp_record *record,
		       enum gmp_version version, const struct addr *reporter)
{
	struct link *link = membership->link;

	if ((version == GMP_V3 && record->type != RECORD_IS_EXCLUDE &&
	     record->type != RECORD_TO_EXCLUDE) ||
	    !config_is_ssm(link->router->config, &record->group))
		return false;
	link_count(link, MEMBERSHIP_SSM_WITHOUT_SOURCE);
	log_throttled(
		&membership->ssm_warning, link_now(link),
		"%s: ignoring %s's %s request for any source of %s, which is in the SSM range",
		link->label, addr_text(reporter), gmp_version_name(link->family, version),
		addr_text(&record->group));
	return true;
}

/* Older hosts cannot answer for a source, and IGMPv1 ones not quickly (RFC 3376, 7.3.2). */
static bool adapt_to_older_hosts(const struct member_group *group, struct gmp_record *record)
{
	enum gmp_version oldest =
		MIN(member_group_version(group), gmp_link_version(group->membership->link));

	if (oldest < GMP_V3 && record->type == RECORD_TO_EXCLUDE)
		record->sources.count = 0;
	if (oldest == GMP_V1 && record->type == RECORD_TO_INCLUDE)
		record->type = RECORD_ALLOW;
	return oldest == GMP_V3 || record->type != RECORD_BLOCK;
}

static bool asks_for_traffic(const struct gmp_record *record)
{
	return record->type == RECORD_IS_EXCLUDE || record->type == RECORD_TO_EXCLUDE ||
	       (record->type != RECORD_BLOCK && record->sources.count);
}

void filter_apply(struct membership *membership, struct gmp_record record, enum gmp_version version,
		  const struct addr *reporter)
{
	if (breaks_ssm(membership, &record, version, reporter))
		return;

	bool asks = asks_for_traffic(&record);
	struct member_group *group = asks ? member_group_get(membership, &record.group, false)
					  : member_group_find(membership, &record.group);

	if (!group)
		return;
	if (asks)
		group->reporter = *reporter;
	if (asks && version < GMP_V3)
		group->older_host_until[version - 1] = membership_expiry(membership) / SEC_NS + 1;
	if (adapt_to_older_hosts(group, &record))
		apply(group, &record);
}
