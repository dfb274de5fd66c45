/* The Join/Prune message on the wire (RFC 7761, 4.9.5). */
#pragma once

#include "wire/pim.h"

#define JOIN_PRUNE_GROUPS_MAX 255
/* An IPv4 entry takes 8 bytes. */
#define JOIN_PRUNE_ENTRIES_MAX (PACKET_MAX / 8)

enum entry_kind {
	ENTRY_SOURCE,	  /* (S,G) */
	ENTRY_SOURCE_RPT, /* (S,G,rpt) */
	ENTRY_STAR,	  /* (*,G): the address is the RP's */
	ENTRY_INVALID,
};

struct join_prune_entry {
	struct addr address;
	enum entry_kind kind;
	bool prune;
};

/* Takes entries in any order, and writes one set for each group. */
struct join_prune_builder {
	enum family family;
	size_t size, capacity;
	size_t group_count, entry_count;
	struct builder_group {
		struct addr address;
		uint16_t count[2], last[2]; /* of the joined and the pruned entries */
	} groups[JOIN_PRUNE_GROUPS_MAX];
	struct {
		struct join_prune_entry entry;
		uint16_t previous;
	} entries[JOIN_PRUNE_ENTRIES_MAX];
};

void join_prune_begin(struct join_prune_builder *builder, enum family family, size_t capacity);
/* How many more entries of this group fit the message. */
size_t join_prune_room(struct join_prune_builder *builder, const struct addr *group);
/* There must be room. */
void join_prune_add(struct join_prune_builder *builder, const struct addr *group,
		    const struct join_prune_entry *entry);
void join_prune_write(struct writer *writer, const struct join_prune_builder *builder,
		      const struct addr *upstream, uint16_t holdtime);

struct join_prune {
	struct addr upstream;
	uint16_t holdtime;
	uint8_t sets_left;
	struct reader reader;
};

struct group_set {
	struct addr group; /* none for a range, or for bidirectional PIM */
	uint16_t joins_left, prunes_left;
};

/* Checks the whole message, so that a bad one changes nothing. */
bool join_prune_parse(const struct pim_message *pim, struct join_prune *message);
/* Read all of a set's entries before the next set. */
bool join_prune_next_set(struct join_prune *message, struct group_set *set);
bool join_prune_next_entry(struct join_prune *message, struct group_set *set,
			   struct join_prune_entry *entry);
