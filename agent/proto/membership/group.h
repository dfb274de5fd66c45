/*
 * A LAN's group and source records (RFC 3376, 6.2). The RFC's timers are plain times here, 0 when
 * stopped, and a group has one real timer, so a report that only refreshes moves none.
 */
#pragma once

#include "base/store.h"
#include "proto/membership/discovery.h"
#include "proto/membership/members.h"
#include "proto/membership/refusals.h"

/* Of one group, those that one turn of the main loop may delete, or name in queries. */
#define SOURCES_AT_ONCE 2048

struct config_review {
	struct timer timer;
	uint32_t pass, cursor;
	uint32_t admitted; /* groups so far, against max-groups */
};

/* The flows whose interest has changed, in the order in which it did. */
struct member_changes {
	struct flow_name *names;
	uint32_t taken, count, capacity, taken_in_slice;
	struct timer resumption;
};

struct membership {
	struct link *link;
	struct store groups, sources;
	uint32_t stopped_until; /* a cursor in `groups`, on a link that has stopped for good */
	struct member_changes changes;
	uint32_t static_groups; /* of `groups`, those that the config names */
	struct members members;
	nsec_t learning_until; /* hosts may yet answer a query for all that they want */
	struct member_refusals refusals;
	struct config_review review;
	struct querier querier;
	struct discovery discovery;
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
	uint32_t viewers; /* members that have named it */
	uint8_t interest; /* as last published */
	uint8_t queries_left;
	bool excluded : 1;  /* in the list Y of EXCLUDE (X,Y) */
	bool requested : 1; /* a host named it, and it is not in X just to await a query's answer */
	bool is_static : 1;
	bool is_mapped : 1; /* by ssm-map, for the group's older hosts */
	bool listed : 1;    /* the review of static groups has found it in the config */
	bool unasked : 1;   /* a host has left it, and the querier has yet to ask about it */
	bool is_owed : 1;   /* this round of queries has yet to name it */
	bool marked : 1;    /* for the length of one operation */
};

struct member_group {
	struct addr address; /* the key */
	struct membership *membership;
	struct timer timer;
	nsec_t expires; /* it runs in EXCLUDE mode, or while the group is mapped */
	nsec_t query_due;
	struct addr reporter;
	uint32_t older_host_until[GMP_V2]; /* in seconds, by version less one */
	uint32_t sources;		   /* the first, by its number in the store */
	uint32_t members;		   /* likewise */
	uint32_t viewers;		   /* those of them that want any source */
	uint8_t interest;		   /* as last published */
	uint8_t queries_left;
	bool is_static : 1, listed : 1, unasked : 1;
	bool has_static : 1; /* it is static, or one of its sources is */
	bool is_mapped : 1;  /* an SSM group that older hosts have joined */
	bool has_mapped : 1; /* some of its sources may be */
	bool owes_queries : 1;
	bool has_unknown_members : 1; /* perhaps, and until the group ends */
};

static inline bool member_group_excludes(const struct member_group *group)
{
	return group->expires && !group->is_mapped;
}

/* Of what is reported now. */
static inline nsec_t membership_expiry(const struct membership *membership)
{
	return link_now(membership->link) + querier_membership_interval(&membership->querier);
}

static inline struct member_source *member_source_at(const struct member_group *group,
						     uint32_t number)
{
	return store_at(&group->membership->sources, number);
}

#define for_each_member_source(source, group)                                                    \
	for (struct member_source *source = member_source_at(group, (group)->sources); (source); \
	     (source) = member_source_at(group, (source)->next))

/* group.c: the records */

struct member_group *member_group_find(const struct membership *membership,
				       const struct addr *address);
struct member_source *member_source_find(const struct member_group *group,
					 const struct addr *address);
/* The one at this place in a packet's list. */
struct member_source *member_source_find_listed(const struct member_group *group,
						const struct gmp_sources *list, size_t index);
/* Each finds or adds. At a limit they return NULL; but with no host, the record will be static. */
struct member_group *member_group_get(struct membership *membership, const struct addr *address,
				      const struct addr *host);
struct member_source *member_source_get(struct member_group *group, const struct addr *address,
					const struct addr *host);
/* Makes sure that the group is looked at by then. */
void member_group_wake_at(struct member_group *group, nsec_t when);
/* Work on its sources is left for a later turn. */
void member_group_continue(struct member_group *group);
/* Publishes a change to this source alone, which stays. */
void member_source_review(struct member_group *group, struct member_source *source);
/* Publishes every change, and frees what says nothing any more, the group too. */
void member_group_review(struct member_group *group);
/* The oldest that a member speaks (RFC 3376, 7.3.2). */
enum gmp_version member_group_version(const struct member_group *group);
/* For a link that has stopped for good. True once all are gone. */
bool member_groups_free_some(struct membership *membership);

/* config_review.c: the config's own members, and what it no longer admits */

/* In slices, of which the first is done at once. */
void config_review_start(struct membership *membership);

/* admission.c: boundaries, limits and ssm-map */

/*
 * Of a record that asks for traffic. It may lose sources, and then keeps the rest in `scratch`.
 * False if it is refused whole.
 */
bool admission_admit(struct membership *membership, struct member_report *report,
		     struct writer *scratch);
/* For one more group record, or source record. If there is none, that is a refusal. */
bool admission_has_room(struct membership *membership, const struct addr *group, bool for_source,
			const struct addr *host);
bool admission_lan_is_full(const struct membership *membership);
/* How many more sources a host may exclude. No host's limit counts those. */
size_t admission_exclusion_room(const struct member_group *group);
/* Ends what the config no longer admits. member_group_review() must follow. */
void admission_review(struct member_group *group);
bool member_source_is_denied(const struct member_source *source);

/* filter.c: what reports do to the records */

void filter_apply(struct membership *membership, struct member_report report);
/* Ends what no member wants. False, with nothing done, unless all members are known. */
bool filter_stop_unwatched(struct member_group *group);

/*
 * last_member.c: asking whether anyone is left (RFC 3376, 6.6.3). The querier asks at once. It may
 * have gone unnoticed, so any other router asks if it has heard no such query an interval later.
 */

void last_member_query_group(struct member_group *group);
/* About the sources of the list that are forwarded. */
void last_member_query_listed(struct member_group *group, const struct gmp_sources *list);
/* About the sources that are forwarded and not marked. */
void last_member_query_unmarked(struct member_group *group);
/* With no record to time the answer. */
void last_member_query_once(struct membership *membership, const struct addr *group, bool suppress);
void last_member_retransmit(struct member_group *group);
void last_member_send_owed(struct member_group *group);
void last_member_heard_query(struct membership *membership, const struct gmp_query *query);
