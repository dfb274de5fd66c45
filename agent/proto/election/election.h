/* Who is DR and backup on a link, and what this router advertises to that end. */
#pragma once

#include "proto/link.h"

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
/* "other", "bdr" or "dr" */
const char *role_name(enum role role);

/* A host reported a membership, so the LAN still reaches us. */
void election_heard_host(struct link *link);
/* tree_feed() has a new answer for this LAN. */
void election_feed_changed(struct link *link);

enum handover {
	HANDOVER_DONE,	  /* this router does not have the role */
	HANDOVER_WAITING, /* for the successor's flows, for a bounded time: ask again */
	HANDOVER_NO_SUCCESSOR,
};

/* Whether another router could take the role, or has it. */
bool election_has_successor(const struct link *link);
/* A drain lasts, in link->memory. Unless forced, it changes nothing if there is no successor. */
enum handover election_drain(struct link *link, bool force);
void election_undrain(struct link *link);
/* Hands over before an exit; unlike a drain it is not remembered. */
enum handover election_resign(struct link *link);
enum handover election_handover(const struct link *link);
/* Starts the override. Returns NULL, or why it cannot. */
const char *election_reelect(struct link *link);
