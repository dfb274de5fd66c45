/* The Bootstrap message on the wire (RFC 5059, 4.1). */
#pragma once

#include "wire/pim.h"

#define BOOTSTRAP_NO_FORWARD 0x80
#define RANGE_BIDIRECTIONAL 0x80
#define RANGE_ADMIN_SCOPE 0x01

struct bootstrap {
	uint16_t tag;
	uint8_t hash_mask_length;
	uint8_t priority;
	struct addr bsr;
	struct reader ranges;
};

struct bootstrap_range {
	struct pim_masked groups;
	uint8_t rp_count;	/* in the whole message */
	uint8_t fragment_count; /* in this fragment */
	struct reader rps;
};

struct bootstrap_rp {
	struct addr address;
	uint16_t holdtime;
	uint8_t priority;
};

/* Checks every range and RP, so that the two below cannot fail halfway. */
bool bootstrap_parse(struct reader body, enum family family, struct bootstrap *bootstrap);
bool bootstrap_next_range(struct bootstrap *bootstrap, struct bootstrap_range *range);
bool bootstrap_next_rp(struct bootstrap_range *range, struct bootstrap_rp *rp);
/* The groups of its scope zone. False for the global zone. */
bool bootstrap_scope(struct bootstrap bootstrap, struct bootstrap_range *scope);

/* Writes the PIM header too. */
void bootstrap_write(struct writer *writer, const struct bootstrap *bootstrap, uint8_t flags);
void bootstrap_write_range(struct writer *writer, const struct bootstrap_range *range);

/* Cuts a message into fragments (RFC 5059, 4.1.1). It starts with the message in both fields. */
struct bootstrap_splitter {
	struct bootstrap whole, rest;
	struct bootstrap_range range;
	bool in_range; /* the last fragment had no room for all of `range` */
};

/* Writes as much as fits, and says whether another fragment must follow. */
bool bootstrap_write_fragment(struct writer *writer, struct bootstrap_splitter *splitter,
			      uint8_t flags);
