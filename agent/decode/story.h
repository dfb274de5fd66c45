/*
 * The story of a capture. It is read with the agent's own parsers and its own rank, and only what
 * is new is told: a Hello, a Join or a report that repeats the last one is not.
 */
#pragma once

#include <uthash.h>

#include "base/timer.h"
#include "ctl/row.h"
#include "decode/capture.h"
#include "wire/hello.h"

/* One link of the capture, in one family. It has no padding, since it is part of hash keys. */
struct place {
	uint32_t interface;
	uint16_t vlan;
	uint16_t family;
};

enum tally {
	TALLY_HELLO,
	TALLY_OTHER_PIM,
	TALLY_BFD,
	TALLY_MEMBERSHIP,
	TALLY_BAD,
	TALLY_OTHER,
	TALLY_CUT_SHORT,
	TALLY_COUNT,
};

/* Set `sink` and `context`, and leave the rest zero. */
struct story {
	row_sink *sink; /* NULL: nothing is told */
	void *context;
	struct clock clock; /* the capture's time, which never goes back */
	nsec_t start;
	uint64_t packets, tallies[TALLY_COUNT];
	bool in_packet;	 /* else a silence is being told, or the summary */
	bool overflowed; /* some router, session or fact found no room */
	struct segment *segments;
	struct seen_stream *streams;
	struct fact *facts;
};

void story_add(struct story *story, const struct captured_frame *frame);
/* Tells the summary, and frees all. */
void story_end(struct story *story);

/* For the parts of the story. */

/* `place` and `who` may be NULL. */
__attribute__((format(printf, 5, 6))) void story_tell(struct story *story,
						      const struct place *place, const char *kind,
						      const struct addr *who, const char *format,
						      ...);

/* A packet, and where it was seen. */
struct scene {
	struct story *story;
	struct place place;
	const struct packet *packet;
};

/* What a remark is about. Only `kind` is needed. */
struct matter {
	const char *kind;
	struct addr source, group;
	uint32_t detail; /* tells matters apart where the addresses do not */
	bool contested;	 /* the link's senders share it, so it is news when another one speaks */
	uint64_t era;	 /* a repeat is news once this has changed */
};

/* Tells it, unless it is what this sender last said of the matter. */
__attribute__((format(printf, 3, 4))) void
story_tell_if_new(const struct scene *scene, struct matter matter, const char *format, ...);
/* Tells of a packet that an agent would discard, and returns TALLY_BAD. */
enum tally story_tell_fault(const struct scene *scene, const char *fault);

/* In routers.c: neighbours and elections. */
enum tally routers_follow_hello(const struct scene *scene, const struct pim_message *message);
/* `discriminator` is that of a multipoint head, or 0 for a classic session. */
void routers_bfd_failed(struct story *story, const struct place *place, const struct addr *address,
			uint32_t discriminator);
/* The packet at which this router last restarted or came back, or 0. */
uint64_t routers_era(struct story *story, const struct place *place, const struct addr *address);
void routers_end(struct story *story);
/* In streams.c: BFD. */
enum tally streams_follow_udp(const struct scene *scene);
void streams_end(struct story *story);
/* In trees.c: the other PIM messages, and IGMP and MLD. */
enum tally trees_follow_message(const struct scene *scene, const struct pim_message *message);
enum tally trees_follow_membership(const struct scene *scene);
