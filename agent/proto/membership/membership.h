/*
 * What a LAN's hosts want, by IGMP and MLD and from static groups. Every router keeps it, whatever
 * its role. A change marks the link.
 */
#pragma once

#include "proto/link.h"

void membership_create(struct link *link);
/* On a link that has stopped for good. Ask until it says that membership_destroy() is quick. */
bool membership_retire(struct link *link);
void membership_destroy(struct link *link);
void membership_start(struct link *link);
void membership_stop(struct link *link, enum stop_reason reason);
void membership_reconfigure(struct link *link, const struct interface_config *old);

/* Says whether it was a report from a host. */
bool membership_receive(struct link *link, const struct packet *packet);
/* If that router was the querier, another is needed at once. */
void membership_router_lost(struct link *link, const struct addr *router);
/* A general query now, querier or not. False under `querier: never`. */
bool membership_query_now(struct link *link, nsec_t response_time);

/* The macros local_receiver_include and local_receiver_exclude of RFC 7761, 4.1.5. */
enum interest {
	INTEREST_NONE, /* for a source: whatever holds for the whole group */
	INTEREST_INCLUDE,
	INTEREST_EXCLUDE, /* for a source only, in a group whose other sources are wanted */
};

/* `source` is none to ask about all sources. */
enum interest membership_interest(const struct link *link, const struct addr *source,
				  const struct addr *group);
/* One of the group's sources that is asked for by name, or none. */
struct addr membership_named_source(const struct link *link, const struct addr *group);
/*
 * The next flow for which that has changed. False also after a slice of them: the link is marked
 * again for the rest. What held at the start is read by membership_next().
 */
bool membership_take_change(struct link *link, struct flow_name *name);

/* One row for a group that is wanted from any source, and one for each listed source. */
struct membership_view {
	struct addr group;
	struct addr source;
	enum interest interest;
	bool is_static;
	uint8_t version; /* of IGMP or MLD: the oldest that a member speaks */
	struct addr reporter;
	nsec_t expires; /* NEVER if static */
};

struct membership_cursor {
	uint32_t group, source;
};

/*
 * The next row, from a cursor of zeros; false at the end. The records may change between calls: a
 * row that stays throughout is given once.
 */
bool membership_next(const struct link *link, struct membership_cursor *cursor,
		     struct membership_view *view);
/* None if there is no querier. */
struct addr membership_querier(const struct link *link);

/* One host's wish for one source, or for any. */
struct member_view {
	struct addr host;
	struct flow_name flow;
	uint8_t version; /* of IGMP or MLD */
	nsec_t expires;
};

/* As membership_next(), from a cursor of 0. */
bool membership_next_member(const struct link *link, uint32_t *cursor, struct member_view *view);

/* The hosts that are known to want the flow, by its source or as any. */
uint32_t membership_viewers(const struct link *link, const struct flow_name *name);

enum refusal_cause {
	REFUSED_NOTHING,
	REFUSED_DENIED,
	REFUSED_NO_SOURCE,  /* IGMPv3 or MLDv2, for any source of an SSM group */
	REFUSED_NOT_MAPPED, /* an older version, for an SSM group */
	REFUSED_MAX_GROUPS,
	REFUSED_MAX_GROUPS_PER_HOST,
	REFUSED_MEMBERSHIPS,
	REFUSED_MEMBERS,
	REFUSED_LEFT, /* by `immediate-leave`, while other routers still ask for members */
};

struct membership_refusal {
	enum refusal_cause cause;
	struct addr host; /* none if unknown */
	nsec_t time;
};

/* The latest for the group, for as long as a membership would last; or NULL. Never a denial. */
const struct membership_refusal *membership_refusal(const struct link *link,
						    const struct addr *group);
const char *membership_refusal_words(enum refusal_cause cause);
/* Whether it may be on purpose if this router has no member for a flow of the group. */
bool membership_withholds(const struct link *link, const struct addr *group);
