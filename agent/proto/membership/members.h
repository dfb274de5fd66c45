/*
 * What each host wants. The group and source records still decide what is forwarded; these say who
 * is behind them, for the limit of a host, for immediate leave, and for `show members`.
 */
#pragma once

#include "base/store.h"
#include "wire/gmp.h"

struct membership;
struct member_group;

struct member_host {
	struct addr address; /* the key */
	uint32_t groups, sources;
};

/* Records name each other by their numbers in the stores, as there may be 500,000. */

/* One host in one group. */
struct member {
	struct member_key {
		uint32_t host, group;
	} key;
	uint32_t prev, next; /* of the group's members */
	uint32_t choices;    /* the first; a member has at least one */
	uint8_t version;     /* enum gmp_version */
};

/* A source that a member wants. */
struct member_choice {
	struct member_choice_key {
		uint32_t member, source; /* 0: any source */
	} key;
	uint32_t prev, next; /* of the member's choices */
	uint32_t expires;    /* in seconds; 0: dropped, and left for the sweep to free */
};

struct members {
	struct store hosts, records, choices;
	struct timer sweep; /* of the choices that have expired */
	uint32_t cursor, first_expiry;
};

/* A host's report, as it has been admitted. */
struct member_report {
	struct gmp_record record;
	enum gmp_version version;
	struct addr host;
};

void members_create(struct members *members, uint64_t seed);
/* For a link that has stopped for good. True once all are gone. */
bool members_free_some(struct membership *membership);

const struct member_host *members_find_host(const struct membership *membership,
					    const struct addr *address);
/* `group` may be NULL. */
struct member *members_find(const struct member_group *group, const struct addr *host);
bool members_has_chosen(const struct member_group *group, const struct member *member,
			const struct addr *source);

/* For one more choice. */
bool members_have_room(const struct membership *membership);
/* For a record that asks for traffic, once the group has its sources. */
void members_join(struct member_group *group, const struct member_report *report);
/* Says whether the record took anything from what its host was known to want. */
bool members_leave(struct member_group *group, const struct member_report *report);
void members_remove(struct member_group *group, struct member *member);
/* Of what the group no longer forwards. */
void members_drop_stale(struct member_group *group);
