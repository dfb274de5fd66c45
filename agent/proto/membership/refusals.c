#include <string.h>

#include "base/memory.h"
#include "proto/membership/group.h"

#define REFUSALS_MAX 1024
#define SWEEP_INTERVAL (10 * SEC_NS)

struct refused_group {
	struct addr address; /* the key */
	struct membership_refusal latest;
	nsec_t until; /* a router that admitted it would have forgotten it by then */
};

static const struct {
	enum counter counter;
	const char *words;
} causes[] = {
	[REFUSED_DENIED] = {COUNT_MEMBERSHIP_DENIED, "allow-groups or deny-groups forbids it"},
	[REFUSED_NO_SOURCE] = {COUNT_MEMBERSHIP_SSM_WITHOUT_SOURCE,
			       "it names no source, and the group is in the SSM range"},
	[REFUSED_NOT_MAPPED] = {COUNT_MEMBERSHIP_SSM_WITHOUT_SOURCE,
				"the host's version cannot name a source, the group is in the SSM "
				"range, and ssm-map has none for it"},
	[REFUSED_MAX_GROUPS] = {COUNT_MEMBERSHIP_MAX_GROUPS, "max-groups is reached"},
	[REFUSED_MAX_GROUPS_PER_HOST] = {COUNT_MEMBERSHIP_MAX_GROUPS_PER_HOST,
					 "max-groups-per-host is reached"},
	[REFUSED_MEMBERSHIPS] = {COUNT_MEMBERSHIP_LIMIT, "limits.memberships is reached"},
	[REFUSED_MEMBERS] = {COUNT_MEMBERSHIP_UNTRACKED,
			     "limits.members is reached, so the host's groups cannot be counted"},
	[REFUSED_LEFT] = {COUNT_MEMBERSHIP_IMMEDIATE_LEAVES, "its last member has left"},
};

const char *membership_refusal_words(enum refusal_cause cause)
{
	return causes[cause].words;
}

void refusals_create(struct member_refusals *refusals, struct link *link, uint64_t seed)
{
	refusals->link = link;
	refusals->groups = store_make(sizeof(struct refused_group), sizeof(struct addr), seed);
}

void refusals_destroy(struct member_refusals *refusals)
{
	timer_stop(link_clock(refusals->link), &refusals->sweep);
	store_clear(&refusals->groups);
}

static void sweep(struct timer *timer)
{
	struct member_refusals *refusals = container_of(timer, struct member_refusals, sweep);
	struct refused_group *group;

	for (uint32_t cursor = 0; (group = store_next(&refusals->groups, &cursor));)
		if (group->until <= link_now(refusals->link))
			store_delete(&refusals->groups, group);
	if (refusals->groups.count)
		timer_start(link_clock(refusals->link), timer, SWEEP_INTERVAL, sweep);
}

/* After a leave, a router without `immediate-leave` may first wait for the querier to ask. */
static nsec_t remember_until(const struct link *link, enum refusal_cause cause)
{
	if (cause != REFUSED_LEFT)
		return membership_expiry(link->membership);
	return link_now(link) + SEC_NS +
	       (querier_robustness(&link->membership->querier) + 1) *
		       link->config->membership.last_member_interval;
}

static void remember(struct member_refusals *refusals, const struct addr *address,
		     const struct membership_refusal *refusal)
{
	struct refused_group *group = store_find(&refusals->groups, address);
	nsec_t until = remember_until(refusals->link, refusal->cause);

	if (!group && refusals->groups.count == REFUSALS_MAX) {
		refusals->overflowed_until = later(refusals->overflowed_until, until);
		return;
	}
	group = group ?: store_add(&refusals->groups, address);
	if (until >= group->until) {
		group->latest = *refusal;
		group->until = until;
	}
	timer_lower(link_clock(refusals->link), &refusals->sweep, SWEEP_INTERVAL, sweep);
}

static void wait_for_room(struct member_refusals *refusals, const struct addr *group)
{
	for (size_t i = 0; i < refusals->waiting_count; i++)
		if (addr_equal(&refusals->waiting[i], group))
			return;
	if (refusals->waiting_count == REFUSALS_WAITING)
		memmove(refusals->waiting, refusals->waiting + 1,
			--refusals->waiting_count * sizeof(*group));
	refusals->waiting[refusals->waiting_count++] = *group;
}

void refusals_add(struct member_refusals *refusals, const struct addr *group,
		  const struct addr *host, enum refusal_cause cause)
{
	struct link *link = refusals->link;

	link->router->counters[causes[cause].counter]++;
	/* The config says what is denied, so a flood of such reports need not fill the table. */
	if (cause != REFUSED_DENIED)
		remember(refusals, group,
			 &(struct membership_refusal){cause, *host, link_now(link)});
	if (cause == REFUSED_LEFT)
		return;
	refusals->has_news = true;
	if (cause == REFUSED_MAX_GROUPS)
		wait_for_room(refusals, group);
	if (addr_is_none(host))
		log_throttled(&refusals->warning, link_now(link), "%s: refusing %s: %s",
			      link->label, addr_text(group), causes[cause].words);
	else
		log_throttled(&refusals->warning, link_now(link),
			      "%s: ignoring %s's request for %s: %s", link->label, addr_text(host),
			      addr_text(group), causes[cause].words);
}

/* The S flag keeps the timers of a router that has admitted the group as they are. */
void refusals_offer_room(struct member_refusals *refusals)
{
	struct membership *membership = refusals->link->membership;

	if (refusals->waiting_count && !admission_lan_is_full(membership))
		last_member_query_once(membership, &refusals->waiting[--refusals->waiting_count],
				       true);
}

static const struct refused_group *find_live(const struct link *link, const struct addr *address)
{
	const struct refused_group *group = store_find(&link->membership->refusals.groups, address);

	return group && group->until > link_now(link) ? group : NULL;
}

const struct membership_refusal *membership_refusal(const struct link *link,
						    const struct addr *group)
{
	const struct refused_group *refused = find_live(link, group);

	return refused ? &refused->latest : NULL;
}

bool membership_withholds(const struct link *link, const struct addr *group)
{
	const struct member_group *record = member_group_find(link->membership, group);

	return find_live(link, group) || (record && record->is_mapped) ||
	       link_now(link) < link->membership->refusals.overflowed_until;
}
