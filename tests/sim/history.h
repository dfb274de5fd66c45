/* A history: the routers of one LAN, and what happens to them. The same one always plays alike. */
#pragma once

#include <stdio.h>

#include "config/config.h"
#include "support/ordinary.h"

#define ROUTERS_MAX 8
#define ELECTION_KINDS 3
#define FLOWS_MAX 3
#define PATHS_MAX 2
#define STEPS_MAX 16

/* Most acts switch something off, or else on again, so any part of a history is a history too. */
enum act {
	ACT_POWER,    /* the machine dies, kernel and all; or starts */
	ACT_STOP,     /* the agent resigns and exits at once; or starts */
	ACT_CRASH,    /* the agent is killed, and its kernel carries on; or starts */
	ACT_FREEZE,   /* or thaws */
	ACT_CUT,      /* off the LAN, with its carrier up; or back */
	ACT_DRAIN,    /* by force; or undrain */
	ACT_FEED,     /* its uplinks fail, or recover */
	ACT_OVERRIDE, /* the orderings use the acts up to here */
	ACT_UPGRADE,
	ACT_RELOAD, /* with a new priority */
	ACT_CARRIER,
	ACT_MUTE, /* one-way links, in each direction */
	ACT_DEAF,
	ACT_PARTITION, /* this router and those before it get a LAN of their own; or all merge */
	ACT_NOISE,     /* packets are lost, late and doubled; or no longer */
	ACT_SHUTDOWN,  /* the agent hands over, for as long as that takes, and exits; or starts */
	ACT_HAND_OVER, /* a drain that may be refused; or undrain */
	/* The rest concern the step's flow, or the path that it takes to the router. */
	ACT_UPLINK,   /* loses its carrier */
	ACT_UPSTREAM, /* the router at its other end dies, or starts */
	ACT_ROUTE,    /* to the source is withdrawn */
	ACT_STARVE,   /* the flow is dropped on its way to the router, and nothing says so */
	ACT_FILTER,   /* the switch drops this router's copies of it */
	ACT_INTRUDE,  /* an ordinary router forwards it, whatever the election and Asserts say */
	ACT_JOIN,     /* the hosts join it, or leave */
	ACT_PAUSE,    /* the source falls silent */
	ACT_COUNT,
};

/* These may cost no packet. */
static inline bool act_is_planned(enum act act)
{
	return act == ACT_HAND_OVER || act == ACT_OVERRIDE || act == ACT_UPGRADE ||
	       act == ACT_RELOAD;
}

struct step {
	nsec_t pause; /* before it */
	enum act act;
	unsigned router, flow;
};

struct cast_member {
	bool ordinary;
	bool sends_no_priority; /* an ordinary one */
	enum ordinary_draft draft;
	bool downstream; /* an ordinary one with no feed, which joins the last flow over the LAN */
	bool starts_off;
	enum election_kind election;
	uint32_t priority;
};

struct lan_history {
	uint64_t seed;
	enum family family;
	nsec_t bfd_interval; /* 0: off */
	bool classic_bfd;
	bool routed;	      /* flows come over two uplinks, each from an upstream router */
	bool slow_foreigners; /* ordinary routers take the longest times that they may */
	bool hides_copies;    /* the switch shows no router another's data */
	bool balances;
	nsec_t flow_watch; /* 0: the default */
	unsigned unwanted; /* a bit for each flow that the hosts do not want at first */
	unsigned next_hop; /* the router through which a downstream router's route leads */
	unsigned router_count, step_count, flow_count;
	struct cast_member routers[ROUTERS_MAX]; /* in the order of their addresses */
	struct step steps[STEPS_MAX];
	nsec_t last_pause; /* before the network is mended */
};

/* Faults of whole routers and of the LAN, with one flow. */
struct lan_history random_history(uint64_t seed);
/* Faults of one flow, path or route, and planned changes in their midst. */
struct lan_history partial_history(uint64_t seed);
/* Routers of other makers that follow the drafts. */
struct lan_history foreign_history(uint64_t seed);

/* Three routers, and every sequence of `depth` acts on them, under each election. */
uint64_t ordering_count(unsigned depth);
struct lan_history ordering(unsigned depth, uint64_t number);

/* Leaves out every step and router without which it still fails in the same way. */
struct lan_history shorten(struct lan_history history,
			   bool (*fails)(const struct lan_history *, const char *),
			   const char *how);
void print_history(FILE *out, const struct lan_history *history);
const char *election_name(enum election_kind kind);
