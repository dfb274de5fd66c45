/*
 * What the election's files share. A review has six steps, each in its file:
 *
 *	survey.c   what the neighbours advertise
 *	doubt.c    whether this router may be cut off from some of them
 *	fitness.c  whether this router could serve: listening, warming up, its feed (feed.c)
 *	claim.c    whether it holds on to the role, and so which rank it advertises;
 *		   succession.c has how soon it follows a DR that fell silent
 *	view.c     who is then DR and backup, and why
 *	queries.c  whether to ask the hosts out of turn
 */
#pragma once

#include "proto/election/election.h"

#define PRIORITY_OVERRIDE 0xffffffff
/* A pimlatch DR that hears our Hello has answered it by then. */
#define OBJECTION_TIME (200 * MSEC)

enum phase {
	PHASE_STOPPED,
	PHASE_LISTENING, /* there may be a DR that has not spoken yet: the gate stays closed */
	PHASE_WARMING,	 /* learning members and joining: it forwards only if nobody else can */
	PHASE_READY,
};

enum claim {
	CLAIM_NONE,
	CLAIM_BACKUP, /* the backup of a DR that claims the role */
	CLAIM_UNSURE, /* the DR, unless it is cut off from the real one */
	CLAIM_SURE,
};

enum claim_event {
	ON_BEST,	     /* no neighbour outranks this router */
	ON_BEST_FOR_A_WHILE, /* and none has for CLAIM_DELAY */
	ON_WAS_DR,	     /* it has warmed up after a restart, and nobody has replaced it */
	ON_NO_OBJECTION,     /* somebody can hear it, and no other DR has answered */
	ON_ALONE,	     /* it may be cut off */
	ON_UNHEARD,	     /* a lesser router stays DR beside it */
	ON_OUTRANKED,
	ON_NO_OTHER_BACKUP, /* it is next to a sure DR, and no better router has answered */
	ON_NOT_NEXT,
	ON_DR_UNSURE,
	ON_BARRED, /* it is not fit, an override is under way, or the election is standard */
};

struct survey {
	struct rank_rules rules;
	const struct rank *first, *second; /* the best two neighbours, or NULL */
	nsec_t last_heard;
	nsec_t overdue_at; /* when every neighbour will have missed a Hello; 0 if there is none */
	nsec_t newcomer_until; /* till then, a neighbour may be only warming up */
	bool serving;	       /* somebody could forward: it advertises over 0, or no priority */
	bool incumbent;	       /* and has done so for as long as we have known it */
	bool dr_spoke;	       /* somebody says that it is the DR */
	bool awaited;	       /* somebody says that this router is */
	bool foreign;	       /* somebody is not known to be a pimlatch */
	bool overriding;
	bool monitored;	 /* somebody's BFD is Up */
	bool superseded; /* somebody took over while our lease was out */
};

/* Why the role may be about to change: "WHO WHAT", or "WHAT" if it is this router's doing. */
struct role_cause {
	struct addr who;
	const char *what;
};

struct warmup {
	nsec_t listen_until;
	nsec_t since;
	nsec_t met_at;	 /* when it first heard a neighbour, or NEVER */
	bool replacing;	 /* it comes back to a LAN that another router serves */
	uint32_t score;	 /* of its flows, at their best so far */
	nsec_t improved; /* when the score last rose */
	nsec_t next_poll;
};

struct feed_state {
	enum feed verdict;
	bool failed;	     /* or back, but not yet trusted */
	bool uplink_has_run; /* before `judged_from` */
	nsec_t judged_from;
	nsec_t lacking_since; /* or NEVER */
	nsec_t recovered_at;  /* NEVER while it is down */
	nsec_t failed_at;
	nsec_t damping;
};

/* Having heard nobody, a router cannot tell whether it is alone or cut off. */
struct doubt {
	bool active;
	bool confirmed; /* since it ended, somebody was heard once more */
	bool settled;	/* and any other DR has had the time to object */
	bool slow_dr;	/* a DR that we have not heard might be of another make */
	nsec_t since;
	nsec_t deaf_until; /* reports before this may have been queued long ago */
	nsec_t ended_at;
	nsec_t asked_at; /* when the Hello left that another DR would object to */
	uint8_t queries_left;
};

/* How a backup takes over from a DR that fell silent. */
struct succession {
	bool may_hurry; /* that would not unseat the latest DR if this router were cut off */
	bool hurried;	/* while unsure, it advertises a full claim */
	nsec_t backup_since;
	nsec_t last_hello;	/* of any neighbour */
	nsec_t longest_silence; /* between two of those, since the DR's last */
	nsec_t not_before;	/* by when that DR doubts, if it is only cut off */
};

struct queries {
	bool wanted;
	nsec_t allowed_at;
	nsec_t started_at;
	nsec_t search_at; /* the next one for want of any answer; NEVER after the first */
};

struct election {
	struct link *link;
	enum phase phase;
	enum claim claim;
	struct warmup warmup;
	struct feed_state feed;
	struct doubt doubt;
	struct succession succession;
	struct queries queries;
	uint32_t sticky_priority; /* in effect: see review_sticky_priority() */
	nsec_t best_since;	  /* NEVER unless it is */
	nsec_t rivalled_since; /* NEVER unless a lesser router is as sure of the role as this one */
	nsec_t override_until; /* 0 unless it advertises PRIORITY_OVERRIDE */
	nsec_t stepped_down_at;
	bool override_wanted, answer_wanted, resigning;
	bool timeout_seen; /* a neighbour fell silent since the last review */
	bool stands_in;	   /* it advertises 1 in place of 0 */
	bool ran_before;

	/* What a DR remembers over a loss of carrier. */
	struct {
		enum claim claim;
		nsec_t lease_until, resume_until;
	} interrupted;

	struct survey survey;
	struct role_cause cause;
	struct advertisement advertisement;
	struct election_view view;
	nsec_t wake_at;
	struct timer timer;
	struct throttle reserved_priority, disagreement;
};

/* Whether the time has come. If not, the election is reviewed again when it does. */
static inline bool election_reached(struct election *election, nsec_t when)
{
	if (link_now(election->link) >= when)
		return true;
	election->wake_at = earlier(election->wake_at, when);
	return false;
}

static inline bool election_is_drained(const struct election *election)
{
	return election->link->memory.drained || election->resigning;
}

static inline bool election_is_fit(const struct election *election)
{
	return election->phase == PHASE_READY && !election->feed.failed &&
	       !election_is_drained(election);
}

static inline void election_blame_self(struct election *election, const char *what)
{
	election->cause = (struct role_cause){.what = what};
}

/* survey.c */
struct survey survey_take(const struct link *link);
/* `rules` are what this router's own Hello allows. */
struct survey survey_by(const struct link *link, struct rank_rules rules);
/* The role that this rank has among the neighbours, by rank alone. */
enum role survey_place(const struct survey *survey, const struct rank *rank);
/* Warns of a neighbour that is set up so as to defeat the election. */
void survey_check_priority(struct election *election, const struct neighbor *neighbor);
bool survey_disagrees(struct election *election);
/* When a neighbour with this holdtime has missed a Hello, counted from its last. */
nsec_t survey_overdue_time(nsec_t holdtime);

/* doubt.c */
void doubt_begin(struct election *election);
void doubt_heard(struct election *election, nsec_t when);
void doubt_review(struct election *election);
/* Nobody has been heard for so long that it must take itself for cut off. */
bool doubt_has_lasted(struct election *election);
/* Its next Hello is the first that another DR would object to. */
void doubt_ask_again(struct election *election);
/* It claims the role, having been the best router for a while. */
void doubt_at_claim(struct election *election);
/* By when a DR of any make has answered this router's Hello. */
nsec_t doubt_answered_at(const struct election *election);

/* succession.c */
void succession_note_hello(const struct neighbor *neighbor);
void succession_note_timeout(const struct neighbor *neighbor);
/* Call while it is the best router. */
void succession_review(struct election *election);

/* queries.c */
void queries_start(struct election *election);
void queries_heard_host(struct election *election);
/* `took_over`: it has just replaced another DR. */
void queries_review(struct election *election, bool took_over);

/* fitness.c */
void fitness_start(struct election *election);
void fitness_warm_again(struct election *election);
void fitness_review(struct election *election, enum feed feed, warmth_fn *measure);

/* feed.c */
void election_feed_start(struct election *election);
void election_feed_review(struct election *election, enum feed verdict);

/* claim.c */
/* What a rank says about its router's hold on the role. `sticky_priority` may be 0. */
enum claim claim_of(const struct rank *rank, uint32_t sticky_priority);
/* That of the best neighbour. */
enum claim claim_of_first(const struct election *election);
/* Says whether the claim changed. */
bool claim_handle(struct election *election, enum claim_event event);
void claim_review(struct election *election);
struct rank claim_rank(const struct election *election);

/* view.c */
struct advertisement election_view_advertisement(const struct election *election);
void election_view_update(struct election *election);
/* Tells the log and the host what has changed. */
void election_view_announce(struct election *election, enum role old_role,
			    const struct addr *old_dr);
