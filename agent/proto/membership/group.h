/*
 * A LAN's group and source records (RFC 3376, 6.2). The RFC's timers are plain times here, 0 when
 * stopped, and a group has one real timer, so a report that only refreshes moves none.
 */
#pragma once

#include "base/store.h"
#include "proto/membership/discovery.h"
#include "proto/membership/membership.h"

struct static_review {
	struct timer timer;
	uint32_t pass, cursor;
};

/* The flows whose interest has changed in this event, in the order in which it did. */
struct member_changes {
	struct flow_name *names;
	uint32_t taken, count, capacity;
};

struct membership {
	struct link *link;
	struct store groups, sources;
	struct member_changes changes;
	struct static_review review;
	struct querier querier;
	struct discovery discovery;
	struct throttle limit_warning, ssm_warning;
};

struct member_source_key {
	const struct member_group *group;
	struct addr address;
};

/* There may be 100,000 of each of these two, so their fields are chosen to pack. */

struct member_source {
	struct member_source_key key;
	nsec_t expires;
	uint32_t next;	  /* of the group's sources, by its number in the store */
	uint8_t interest; /* as last published */
	uint8_t queries_left;
	bool excluded : 1;  /* in the list Y of EXCLUDE (X,Y) */
	bool requested : 1; /* a host named it, and it is not in X just to await a query's answer */
	bool is_static : 1;
	bool listed : 1;  /* the review of static groups has found it in the config */
	bool unasked : 1; /* a host has left it, and the querier has yet to ask about it */
	bool marked : 1;  /* for the length of one operation */
};

struct member_group {
	struct addr address; /* the key */
	struct membership *membership;
	struct timer timer;
	nsec_t expires; /* it runs in EXCLUDE mode alone */
	nsec_t query_due;
	struct addr reporter;
	uint32_t older_host_until[GMP_V2]; /* in seconds, by version less one */
	uint32_t sources;		   /* the first, by its number in the store */
	uint8_t interest;		   /* as last published */
	uint8_t queries_left;
	bool is_static : 1, listed : 1, unasked : 1;
};

static inline struct member_source *member_source_at(const struct member_group *group,
						     uint32_t number)
{
	return store_at(&group->membership->sources, number);
}

#define for_each_source(source, group)                                                           \
	for (struct member_source *source = member_source_at(group, (group)->sources); (source); \
	     (source) = member_source_at(group, (source)->next))

/* group.c: the records */

struct member_group *member_group_find(const struct membership *membership,
				       const struct addr *address);
struct member_source *member_source_find(const struct member_group *group,
					 const struct addr *address);
/* Each finds or adds. At the limit they return NULL, but for a record that will be static. */
struct member_group *member_group_get(struct membership *membership, const struct addr *address,
				      bool is_static);
struct member_source *member_source_get(struct member_group *group, const struct addr *address,
					bool is_static);
/* Makes sure that the group is looked at by then. */
void member_group_wake_at(struct member_group *group, nsec_t when);
/* Publishes a change to this source alone, which stays. */
void member_source_review(struct member_group *group, struct member_source *source);
/* Publishes every change, and frees what says nothing any more, the group too. */
void member_group_review(struct member_group *group);
/* The oldest that a member speaks (RFC 3376, 7.3.2). */
enum gmp_version member_group_version(const struct member_group *group);
void member_groups_free(struct membership *membership);

/* static_groups.c: the config's own members */

/* In slices, of which the first is done at once. */
void static_groups_review(struct membership *membership);
void static_groups_reconfigure(struct membership *membership, const struct interface_config *old);

/* filter.c: what reports do to them */

void filter_apply(struct membership *membership, struct gmp_record record, enum gmp_version version,
		  const struct addr *reporter);

/*
 * last_member.c: asking whether anyone is left (RFC 3376, 6.6.3). The querier asks at once. It may
 * have gone unnoticed, so any other router asks if it has heard no such query an interval later.
 */

void last_member_query_group(struct member_group *group);
/* About the sources of the list that are forwarded. */
void last_member_query_listed(struct member_group *group, const struct gmp_sources *list);
/* About the sources that are forwarded and not marked. */
void last_member_query_unmarked(struct member_group *group);
void last_member_retransmit(struct member_group *group);
void last_member_heard_query(struct membership *membership, const struct gmp_query *query);
