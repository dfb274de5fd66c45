/* The RPs learned from Bootstrap messages: what rp.c and bootstrap.c share. */
#pragma once

#include "proto/rp/rp.h"
#include "wire/bootstrap.h"

#define RP_MAPPINGS_MAX 1024
#define RP_ZONES_MAX 32

/* A scope zone of one family, and its BSR (RFC 5059, 2). */
struct rp_zone {
	struct rp_zone *next;
	struct rp_set *set;
	enum family family;
	struct prefix scope; /* all zero for the global zone */
	bool has_bsr;	     /* Accept Preferred, rather than Accept Any */
	struct addr bsr;     /* the latest, even after it has timed out */
	uint8_t priority;
	uint8_t hash_mask_length;
	uint16_t tag;
	nsec_t heard;
	struct bootstrap_fragment *fragments; /* of the latest message */
	struct timer timer;
};

struct rp_mapping {
	const struct rp_zone *zone;
	struct prefix groups;
	struct addr address;
	uint8_t priority;
	bool bidirectional;
	nsec_t expires;
};

struct rp_set {
	struct router *router;
	nsec_t started;
	struct rp_zone *zones;
	struct rp_mapping *mappings;
	size_t mapping_count;
	bool changed; /* in the present round */
	struct timer expiry;
	struct throttle limit_warning;
};

/* Replaces the zone's RPs for this range. */
void rp_set_store(struct rp_zone *zone, const struct pim_masked *groups,
		  const struct bootstrap_rp *rps, size_t count);
/* Ends a round of changes: drops what has expired, and marks the router. */
void rp_set_commit(struct rp_set *set);
void rp_set_refuse(struct rp_set *set, const char *what, unsigned limit);

void bootstrap_free_zones(struct rp_set *set);
