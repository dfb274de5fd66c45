#include "proto/membership/membership.h"

#include "base/memory.h"
#include "base/random.h"
#include "proto/host.h"
#include "proto/membership/group.h"

/* The first query's response time, and a margin. */
#define LEARNING_TIME (750 * MSEC)
/* A tenth of the default `limits.report-rate`. */
#define ANSWER_SPACING (500 * USEC)
/* One record or timer can change every source of a group. */
#define CHANGES_AT_ONCE 256

void membership_create(struct link *link)
{
	struct membership *membership = xcalloc(1, sizeof(*membership));
	uint64_t seed = random_next(&link->router->random);

	membership->link = link;
	membership->groups = store_make(sizeof(struct member_group), sizeof(struct addr), seed);
	membership->sources =
		store_make(sizeof(struct member_source), sizeof(struct member_source_key), seed);
	members_create(&membership->members, seed);
	refusals_create(&membership->refusals, link, seed);
	membership->querier.link = link;
	membership->discovery.querier = &membership->querier;
	link->membership = membership;
}

bool membership_retire(struct link *link)
{
	timer_stop(link_clock(link), &link->membership->members.sweep);
	return member_groups_free_some(link->membership) && members_free_some(link->membership);
}

void membership_destroy(struct link *link)
{
	refusals_destroy(&link->membership->refusals);
	while (!membership_retire(link))
		continue;
	free(link->membership);
}

void membership_start(struct link *link)
{
	host_review_local_groups(link->router);
	discovery_start(&link->membership->discovery);
	querier_start(&link->membership->querier);
	link->membership->learning_until = link->config->membership.querier
						   ? link_now(link) + LEARNING_TIME
						   : membership_expiry(link->membership);
	config_review_start(link->membership);
}

static void forget_changes(struct membership *membership)
{
	timer_stop(link_clock(membership->link), &membership->changes.resumption);
	free(membership->changes.names);
	membership->changes = (struct member_changes){0};
}

void membership_stop(struct link *link, enum stop_reason reason)
{
	forget_changes(link->membership);
	discovery_stop(&link->membership->discovery, reason == STOP_LEAVING);
	querier_stop(&link->membership->querier);
	timer_stop(link_clock(link), &link->membership->review.timer);
}

/* What was refused may be admitted now, and its hosts would wait for the next general query. */
static void ask_again(struct membership *membership)
{
	struct link *link = membership->link;
	nsec_t time = later(QUICK_RESPONSE_TIME, membership->members.hosts.count * ANSWER_SPACING);

	if (querier_query_now(&membership->querier, time))
		membership->learning_until =
			later(membership->learning_until,
			      link_now(link) + time + LEARNING_TIME - QUICK_RESPONSE_TIME);
}

void membership_reconfigure(struct link *link, const struct interface_config *old)
{
	querier_reconfigure(&link->membership->querier, &old->membership);
	if (link->membership->refusals.has_news)
		ask_again(link->membership);
	link->membership->refusals.has_news = false;
	config_review_start(link->membership);
}

static void receive_report(struct link *link, const struct addr *reporter,
			   struct gmp_message *message)
{
	bool is_own = link_owns_address(link, reporter);
	struct gmp_record record;

	if (!is_own)
		link_count(link, MEMBERSHIP_REPORTS);
	while (gmp_next_record(message, &record)) {
		if (!gmp_link_accept_record(link, &record)) {
			link_count(link, MEMBERSHIP_BAD_RECORD);
			continue;
		}
		if (addr_is_link_local_group(&record.group) ||
		    (is_own && addr_is_site_routers(&record.group)))
			continue;
		if (is_own) {
			host_review_local_groups(link->router);
			host_expect_local_traffic(link->router);
		}
		filter_apply(link->membership,
			     (struct member_report){record, message->version, *reporter});
	}
}

bool membership_receive(struct link *link, const struct packet *packet)
{
	struct membership *membership = link->membership;
	struct gmp_message message;

	if (!gmp_link_accept(link, packet, &message))
		return false;
	if (message.kind == GMP_REPORT) {
		receive_report(link, &packet->source, &message);
	} else if (message.kind == GMP_QUERY) {
		link_count(link, MEMBERSHIP_QUERIES);
		querier_heard_query(&membership->querier, &packet->source, &message);
		last_member_heard_query(membership, &message.query);
	} else {
		discovery_solicited(&membership->discovery);
	}
	return message.kind == GMP_REPORT && !link_owns_address(link, &packet->source);
}

void membership_router_lost(struct link *link, const struct addr *router)
{
	querier_router_lost(&link->membership->querier, router);
}

/* It is asked for when the LAN has changed, and a switch may then have forgotten our port. */
bool membership_query_now(struct link *link, nsec_t response_time)
{
	if (!link->config->is_lan)
		return false;
	discovery_refresh(&link->membership->discovery);
	return querier_query_now(&link->membership->querier, response_time);
}

enum interest membership_interest(const struct link *link, const struct addr *source,
				  const struct addr *group)
{
	const struct member_group *record = member_group_find(link->membership, group);

	if (!record || !link->running)
		return INTEREST_NONE;
	if (addr_is_none(source))
		return record->interest;

	const struct member_source *listed = member_source_find(record, source);

	return listed ? listed->interest : INTEREST_NONE;
}

struct addr membership_named_source(const struct link *link, const struct addr *group)
{
	const struct member_group *record = member_group_find(link->membership, group);

	if (record && link->running)
		for_each_member_source(source, record)
			if (source->interest == INTEREST_INCLUDE)
				return source->key.address;
	return ADDR_NONE;
}

static void resume_changes(struct timer *timer)
{
	link_mark(container_of(timer, struct membership, changes.resumption)->link, MARK_MEMBERS);
}

bool membership_take_change(struct link *link, struct flow_name *name)
{
	struct member_changes *changes = &link->membership->changes;

	if (changes->taken == changes->count) {
		forget_changes(link->membership);
		return false;
	}
	if (changes->taken_in_slice++ == CHANGES_AT_ONCE) {
		changes->taken_in_slice = 0;
		timer_lower(link_clock(link), &changes->resumption, SLICE_PAUSE, resume_changes);
		return false;
	}
	*name = changes->names[changes->taken++];
	return true;
}

/* `source` is NULL for the row of the group itself. */
static struct membership_view view_of(const struct member_group *group,
				      const struct member_source *source)
{
	struct membership_view view = {
		.group = group->address,
		.interest = group->interest,
		.is_static = group->is_static,
		.version = gmp_version_number(group->membership->link->family,
					      member_group_version(group)),
		.reporter = group->reporter,
		.expires = group->expires,
	};

	if (source) {
		view.source = source->key.address;
		view.interest = source->interest;
		view.is_static = source->is_static;
		if (source->is_mapped)
			view.expires = later(source->expires, group->expires);
		else if (source->expires)
			view.expires = source->expires;
	}
	if (view.is_static)
		view.expires = NEVER;
	return view;
}

bool membership_next(const struct link *link, struct membership_cursor *cursor,
		     struct membership_view *view)
{
	const struct member_group *group;
	const struct member_source *source;

	if (!link->running)
		return false;
	while ((group = store_next(&link->membership->groups, &cursor->group))) {
		if (group->interest) {
			*view = view_of(group, NULL);
			return true;
		}
	}
	while ((source = store_next(&link->membership->sources, &cursor->source))) {
		if (source->interest) {
			*view = view_of(source->key.group, source);
			return true;
		}
	}
	return false;
}

struct addr membership_querier(const struct link *link)
{
	return link->membership->querier.elected;
}
