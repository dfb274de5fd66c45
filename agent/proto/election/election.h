/* Who is DR and backup on a link, and what this router advertises to that end. */
#pragma once

#include "proto/neighbor/neighbor.h"

enum role {
	ROLE_OTHER,
	ROLE_BDR,
	ROLE_DR,
};

struct election_view {
	enum role role;
	struct addr dr, bdr;	      /* none if there is none */
	enum election_kind in_effect; /* `options` falls back to `standard` */
	const char *state; /* "listening", "warming", "sticky", "unsure", "drained" and so on */
	char cause[128];   /* of the latest change of role */
	nsec_t since;
	uint64_t role_changes;
	uint32_t advertised_priority;
	enum role would_be; /* by the configured priority: what observe mode shows */
	bool warm;	    /* could take the role now without loss */
	bool disagreement;  /* a neighbour runs another election, or names another DR */
};

void election_create(struct link *link);
void election_destroy(struct link *link);
void election_start(struct link *link);
void election_stop(struct link *link, enum stop_reason reason);
/* link->config is already the new one. */
void election_reconfigure(struct link *link, const struct interface_config *old);

const struct election_view *election_view(const struct link *link);
/* The one answer to "am I the DR?". */
enum role election_role(const struct link *link);
/* It sends no Hellos, so to its neighbours it does not exist. */
bool election_is_silent(const struct link *link);
/* It would forward if it were elected. */
bool election_neighbor_can_serve(const struct neighbor *neighbor);
/* "other", "bdr" or "dr" */
const char *election_role_name(enum role role);

const struct advertisement *election_advertisement(const struct link *link);

/* Whether this router could deliver a LAN's flows. The first that holds counts. */
enum feed {
	FEED_OK,
	FEED_LOST,    /* no uplink has carrier, or every wanted flow has lost its way */
	FEED_SILENT,  /* it lacks flows that another router has, and none arrives */
	FEED_PARTIAL, /* it lacks some */
	FEED_BLOCKED, /* they arrive, but its copies of some do not reach the LAN */
	FEED_NO_RP,   /* it cannot register a source on the LAN, and another router can */
	FEED_BLACK,   /* this and the next are no fault of this router, and move no role */
	FEED_DOUBLED,
};

struct warmth {
	uint32_t wanted;   /* flows that the LAN's members want */
	uint32_t joined;   /* of those, with a way upstream and no Join left to send */
	uint32_t arriving; /* of those, with a packet in the last two seconds */
};

typedef struct warmth warmth_fn(struct link *link);

/* These only take note. */
void election_neighbor_spoke(const struct neighbor *neighbor);
void election_neighbor_lost(const struct neighbor *neighbor);
/* The neighbours must be fresh from the table. */
void election_lease_lapsed(struct link *link);
/* A host reported a membership, so the LAN still reaches us. */
void election_heard_host(struct link *link);
/* It lasts, in link->memory. */
void election_set_drained(struct link *link, bool drained);
/* Before an exit; unlike a drain it is not remembered. */
void election_resign(struct link *link);
/* Returns NULL, or why it cannot. */
const char *election_override(struct link *link);

/* Decides. To `measure` is costly, so it does that only while it warms up. */
void election_review(struct link *link, enum feed feed, warmth_fn *measure);

/* It has only ever advertised 0, and not for long, so it may just be warming up. */
bool election_is_newcomer(const struct neighbor *neighbor);
bool election_is_outranked_by(const struct neighbor *neighbor);
/* Whether another router could take the role, or has it. */
bool election_has_successor(const struct link *link);
/* It is drained, or about to exit. */
bool election_is_leaving(const struct link *link);
/* When it was last drained or resigned. */
nsec_t election_stepped_down_at(const struct link *link);
