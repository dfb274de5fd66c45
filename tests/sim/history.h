/* A history: the routers of one LAN, and what happens to them. The same one always plays alike. */
#pragma once

#include <stdio.h>

#include "config/config.h"

#define ROUTERS_MAX 8
#define STEPS_MAX 16

/* Most acts switch something off, or else on again, so any part of a history is a history too. */
enum act {
	ACT_POWER,    /* the machine dies, kernel and all; or starts */
	ACT_STOP,     /* the agent hands over and exits; or starts */
	ACT_CRASH,    /* the agent is killed, and its kernel carries on; or starts */
	ACT_FREEZE,   /* or thaws */
	ACT_CUT,      /* off the LAN, with its carrier up; or back */
	ACT_DRAIN,    /* or undrain */
	ACT_FEED,     /* its uplink fails, or recovers */
	ACT_OVERRIDE, /* the orderings use the acts up to here */
	ACT_UPGRADE,
	ACT_RELOAD, /* with a new priority */
	ACT_CARRIER,
	ACT_MUTE, /* one-way links, in each direction */
	ACT_DEAF,
	ACT_PARTITION, /* this router and those before it get a LAN of their own; or all merge */
	ACT_NOISE,     /* packets are lost, late and doubled; or no longer */
	ACT_COUNT,
};

struct step {
	nsec_t pause; /* before it */
	enum act act;
	unsigned router;
};

struct cast_member {
	bool ordinary;
	bool sends_no_priority; /* an ordinary one */
	bool starts_off;
	enum election_kind election;
	uint32_t priority;
};

struct lan_history {
	uint64_t seed;
	enum family family;
	nsec_t bfd_interval; /* 0: off */
	bool classic_bfd;
	unsigned router_count, step_count;
	struct cast_member routers[ROUTERS_MAX]; /* in the order of their addresses */
	struct step steps[STEPS_MAX];
	nsec_t last_pause; /* before the network is mended */
};

struct lan_history random_history(uint64_t seed);

/* Three routers, and every sequence of `depth` acts on them, under each election. */
uint64_t ordering_count(unsigned depth);
struct lan_history ordering(unsigned depth, uint64_t number);

/* Leaves out every step and router without which `fails` still holds. */
struct lan_history shorten(struct lan_history history, bool (*fails)(const struct lan_history *));
void print_history(FILE *out, const struct lan_history *history);
const char *election_name(enum election_kind kind);
