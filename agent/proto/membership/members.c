#include "base/memory.h"
#include "proto/membership/group.h"

#define SWEEP_STEPS 1024

void members_create(struct members *members, uint64_t seed)
{
	members->hosts = store_make(sizeof(struct member_host), sizeof(struct addr), seed);
	members->records = store_make(sizeof(struct member), sizeof(struct member_key), seed);
	members->choices =
		store_make(sizeof(struct member_choice), sizeof(struct member_choice_key), seed);
}

bool members_free_some(struct membership *membership)
{
	struct members *members = &membership->members;

	membership->link->router->member_count -= members->choices.count;
	return store_clear_some(&members->choices) && store_clear_some(&members->records) &&
	       store_clear_some(&members->hosts);
}

const struct member_host *members_find_host(const struct membership *membership,
					    const struct addr *address)
{
	return store_find(&membership->members.hosts, address);
}

static struct member_key key_of(const struct member_group *group, const struct addr *host)
{
	return (struct member_key){store_number(&group->membership->members.hosts, host),
				   store_number(&group->membership->groups, &group->address)};
}

struct member *members_find(const struct member_group *group, const struct addr *host)
{
	if (!group || !group->members)
		return NULL;

	struct member_key key = key_of(group, host);

	return store_find(&group->membership->members.records, &key);
}

static uint32_t source_number(const struct member_group *group, const struct addr *source)
{
	return store_number(&group->membership->sources,
			    &(struct member_source_key){group, *source});
}

static struct member_choice *find_choice(const struct members *members, const struct member *member,
					 uint32_t source)
{
	struct member_choice_key key = {store_number(&members->records, &member->key), source};
	struct member_choice *choice = store_find(&members->choices, &key);

	return choice && choice->expires ? choice : NULL;
}

bool members_has_chosen(const struct member_group *group, const struct member *member,
			const struct addr *source)
{
	uint32_t number = member ? source_number(group, source) : 0;

	return number && find_choice(&group->membership->members, member, number);
}

static struct member *add_member(struct member_group *group, const struct addr *address)
{
	struct members *members = &group->membership->members;
	struct member_host *host =
		store_find(&members->hosts, address) ?: store_add(&members->hosts, address);
	struct member_key key = key_of(group, address);
	struct member *member = store_add(&members->records, &key);
	struct member *first = store_at(&members->records, group->members);

	host->groups++;
	member->next = group->members;
	group->members = store_number(&members->records, &key);
	if (first)
		first->prev = group->members;
	return member;
}

static void delete_member(struct member_group *group, struct member *member)
{
	struct members *members = &group->membership->members;
	struct member_host *host = store_at(&members->hosts, member->key.host);
	struct member *prev = store_at(&members->records, member->prev);
	struct member *next = store_at(&members->records, member->next);

	*(prev ? &prev->next : &group->members) = member->next;
	if (next)
		next->prev = member->prev;
	store_delete(&members->records, member);
	if (!--host->groups)
		store_delete(&members->hosts, host);
}

static void log_choice(const struct member_group *group, const struct member_host *host,
		       uint32_t source, bool joins)
{
	const struct link *link = group->membership->link;
	struct flow_name flow = {source ? member_source_at(group, source)->key.address : ADDR_NONE,
				 group->address};

	history_add_flow(
		link->router,
		&(struct flow_event){HISTORY_MEMBERS, link, flow, .kind = joins ? "join" : "leave"},
		"%s has %s (%s, %s)", addr_text(&host->address), joins ? "joined" : "left",
		addr_text(&flow.source), addr_text(&flow.group));
}

static void count_choice(struct member_group *group, const struct member *member, uint32_t source,
			 int change)
{
	struct member_host *host = store_at(&group->membership->members.hosts, member->key.host);

	if (group->membership->link->config->membership.log)
		log_choice(group, host, source, change > 0);
	if (source) {
		member_source_at(group, source)->viewers += change;
		host->sources += change;
	} else {
		group->viewers += change;
	}
}

static struct member_choice *add_choice(struct member_group *group, struct member *member,
					uint32_t source)
{
	struct members *members = &group->membership->members;
	struct member_choice_key key = {store_number(&members->records, &member->key), source};
	struct member_choice *choice = store_find(&members->choices, &key);
	struct member_choice *first = store_at(&members->choices, member->choices);

	if (!choice) {
		choice = store_add(&members->choices, &key);
		group->membership->link->router->member_count++;
	}
	choice->prev = 0;
	choice->next = member->choices;
	member->choices = store_number(&members->choices, &key);
	if (first)
		first->prev = member->choices;
	count_choice(group, member, source, 1);
	return choice;
}

static void free_choice(struct membership *membership, struct member_choice *choice)
{
	membership->link->router->member_count--;
	store_delete(&membership->members.choices, choice);
}

/* With its last choice goes the member. Says whether that is left. */
static bool drop_choice(struct member_group *group, struct member *member,
			struct member_choice *choice)
{
	struct store *choices = &group->membership->members.choices;
	struct member_choice *prev = store_at(choices, choice->prev);
	struct member_choice *next = store_at(choices, choice->next);

	*(prev ? &prev->next : &member->choices) = choice->next;
	if (next)
		next->prev = choice->prev;
	count_choice(group, member, choice->key.source, -1);
	choice->expires = 0;
	if (member->choices)
		return true;
	delete_member(group, member);
	return false;
}

static bool delete_choice(struct member_group *group, struct member *member,
			  struct member_choice *choice)
{
	bool member_is_left = drop_choice(group, member, choice);

	free_choice(group->membership, choice);
	return member_is_left;
}

static void sweep(struct timer *timer);

/* `source` is NULL for the choice of any source. */
typedef bool choice_test(const struct member_group *group, const struct member_source *source);

/* Says whether there were any. */
static bool delete_choices(struct member_group *group, struct member *member, choice_test *test)
{
	struct members *members = &group->membership->members;
	size_t dropped = 0;

	for (uint32_t number = member->choices; number;) {
		struct member_choice *choice = store_at(&members->choices, number);

		number = choice->next;
		if (test && !test(group, member_source_at(group, choice->key.source)))
			continue;
		drop_choice(group, member, choice);
		if (++dropped <= SOURCES_AT_ONCE)
			free_choice(group->membership, choice);
	}
	if (dropped > SOURCES_AT_ONCE) {
		members->cursor = 0;
		timer_start(link_clock(group->membership->link), &members->sweep, SLICE_PAUSE,
			    sweep);
	}
	return dropped;
}

/* An older host that is not heard may still be there, and silent because another has answered. */
static void expire(struct membership *membership, struct member_choice *choice)
{
	struct member *member = store_at(&membership->members.records, choice->key.member);
	struct member_group *group = store_at(&membership->groups, member->key.group);

	group->has_unknown_members |= member->version < GMP_V3;
	delete_choice(group, member, choice);
}

static void sweep(struct timer *timer)
{
	struct membership *membership = container_of(timer, struct membership, members.sweep);
	struct members *members = &membership->members;
	nsec_t now = link_now(membership->link);

	if (!members->cursor)
		members->first_expiry = UINT32_MAX;
	for (int step = 0; step < SWEEP_STEPS; step++) {
		struct member_choice *choice = store_next(&members->choices, &members->cursor);

		if (!choice) {
			members->cursor = 0;
			if (members->choices.count)
				timer_start_at(link_clock(membership->link), timer,
					       members->first_expiry * SEC_NS, sweep);
			return;
		}
		if (!choice->expires)
			free_choice(membership, choice);
		else if (choice->expires * SEC_NS <= now)
			expire(membership, choice);
		else
			members->first_expiry = MIN(members->first_expiry, choice->expires);
	}
	timer_start(link_clock(membership->link), timer, SLICE_PAUSE, sweep);
}

/* A LAN takes no more than it leaves, so that forged addresses on one cannot crowd out the rest. */
bool members_have_room(const struct membership *membership)
{
	const struct router *router = membership->link->router;

	return router->member_count + membership->members.choices.count <
	       router->config->limits.members;
}

static void choose(struct member_group *group, const struct member_report *report, uint32_t source)
{
	struct membership *membership = group->membership;
	struct members *members = &membership->members;
	struct link *link = membership->link;
	struct member *member = members_find(group, &report->host);
	struct member_choice *choice = member ? find_choice(members, member, source) : NULL;

	if (!choice && !members_have_room(membership)) {
		link_count(link, MEMBERSHIP_UNTRACKED);
		group->has_unknown_members = true;
		return;
	}
	member = member ?: add_member(group, &report->host);
	choice = choice ?: add_choice(group, member, source);
	member->version = report->version;
	choice->expires = membership_expiry(membership) / SEC_NS + 1;
	members->first_expiry = MIN(members->first_expiry, choice->expires);
	timer_lower(link_clock(link), &members->sweep, choice->expires * SEC_NS - link_now(link),
		    sweep);
}

void members_join(struct member_group *group, const struct member_report *report)
{
	const struct membership *membership = group->membership;
	const struct gmp_record *record = &report->record;

	/* Many hosts may share 0.0.0.0, and an older host's answer to a query silences others. */
	if (!addr_is_unicast(&report->host) ||
	    (report->version < GMP_V3 && link_now(membership->link) < membership->learning_until))
		group->has_unknown_members = true;
	if (gmp_record_excludes(record)) {
		choose(group, report, 0);
		return;
	}
	for (size_t i = 0; i < record->sources.count; i++) {
		struct addr source = gmp_source_at(&record->sources, membership->link->family, i);
		uint32_t number = source_number(group, &source);

		if (number)
			choose(group, report, number);
	}
}

static bool is_named(const struct member_group *group UNUSED, const struct member_source *source)
{
	return source;
}

static bool is_unmarked(const struct member_group *group UNUSED, const struct member_source *source)
{
	return !source || !source->marked;
}

static void mark_listed(struct member_group *group, const struct gmp_sources *list, bool mark)
{
	for (size_t i = 0; i < list->count; i++) {
		struct member_source *source = member_source_find_listed(group, list, i);

		if (source)
			source->marked = mark;
	}
}

static bool block_listed(struct member_group *group, struct member *member,
			 const struct gmp_sources *list)
{
	bool deleted = false;

	for (size_t i = 0; i < list->count; i++) {
		struct addr source = gmp_source_at(list, group->membership->link->family, i);
		uint32_t number = source_number(group, &source);
		struct member_choice *choice =
			number ? find_choice(&group->membership->members, member, number) : NULL;

		deleted |= choice != NULL;
		if (choice && !delete_choice(group, member, choice))
			break;
	}
	return deleted;
}

/* IS_IN takes nothing away: a host also answers a query for some sources with it. */
bool members_leave(struct member_group *group, const struct member_report *report)
{
	const struct gmp_record *record = &report->record;
	struct member *member = members_find(group, &report->host);

	if (member && gmp_record_excludes(record))
		delete_choices(group, member, is_named);
	if (member && record->type == RECORD_BLOCK)
		return block_listed(group, member, &record->sources);
	if (!member || record->type != RECORD_TO_INCLUDE)
		return false;
	mark_listed(group, &record->sources, true);

	bool deleted = delete_choices(group, member, is_unmarked);

	mark_listed(group, &record->sources, false);
	return deleted;
}

void members_remove(struct member_group *group, struct member *member)
{
	delete_choices(group, member, NULL);
}

/* In EXCLUDE mode, a source that a host has named needs no timer of its own. */
static bool is_stale(const struct member_group *group, const struct member_source *source)
{
	if (!source)
		return !group->expires;
	return !source->expires && (!member_group_excludes(group) || source->excluded ||
				    member_source_is_denied(source));
}

void members_drop_stale(struct member_group *group)
{
	bool has_stale = group->viewers && is_stale(group, NULL);

	for_each_member_source(source, group)
		has_stale |= source->viewers && is_stale(group, source);
	for (uint32_t number = has_stale ? group->members : 0; number;) {
		struct member *member = store_at(&group->membership->members.records, number);

		number = member->next;
		delete_choices(group, member, is_stale);
	}
}

bool membership_next_member(const struct link *link, uint32_t *cursor, struct member_view *view)
{
	const struct membership *membership = link->membership;
	const struct members *members = &membership->members;
	const struct member_choice *choice = NULL;

	while (link->running && (choice = store_next(&members->choices, cursor)) &&
	       !choice->expires)
		continue;
	if (!choice)
		return false;

	const struct member *member = store_at(&members->records, choice->key.member);
	const struct member_host *host = store_at(&members->hosts, member->key.host);
	const struct member_group *group = store_at(&membership->groups, member->key.group);
	const struct member_source *source = member_source_at(group, choice->key.source);

	*view = (struct member_view){
		.host = host->address,
		.flow = {source ? source->key.address : ADDR_NONE, group->address},
		.version = gmp_version_number(link->family, member->version),
		.expires = choice->expires * SEC_NS,
	};
	return true;
}

uint32_t membership_viewers(const struct link *link, const struct flow_name *name)
{
	const struct member_group *group = member_group_find(link->membership, &name->group);

	if (!group)
		return 0;

	const struct member_source *source = member_source_find(group, &name->source);

	if (!source)
		return group->is_mapped ? 0 : group->viewers;
	return source->viewers +
	       (source->excluded || (group->is_mapped && !source->is_mapped) ? 0 : group->viewers);
}
