/*
 * IGMP and MLD on the wire, as one Group Management Protocol (RFC 4604; RFC 1112, 2236, 3376, 2710
 * and 3810), and Multicast Router Discovery (RFC 4286), which they carry.
 */
#pragma once

#include "wire/packet.h"

#define GMP_REPORT_HEADER_SIZE 8
#define GMP_REPORT_COUNT_OFFSET 6 /* of its records */

/* MLD's versions are IGMP's, one behind. */
enum gmp_version {
	GMP_V1 = 1,
	GMP_V2, /* IGMPv2 and MLDv1 */
	GMP_V3, /* IGMPv3 and MLDv2 */
};

uint8_t gmp_version_number(enum family family, enum gmp_version version);
/* "IGMPv2", "MLDv1" and so on */
const char *gmp_version_name(enum family family, enum gmp_version version);

/* Addresses as they lie in a packet. */
struct gmp_sources {
	const uint8_t *bytes;
	size_t count;
};

struct addr gmp_source_at(const struct gmp_sources *list, enum family family, size_t index);

struct gmp_query {
	struct addr group; /* none: a general query */
	nsec_t response_time;
	/* The rest exists in GMP_V3 alone. */
	bool suppress;	    /* other routers leave their timers as they are */
	uint8_t robustness; /* 0: not given */
	nsec_t interval;    /* 0: not given */
	struct gmp_sources sources;
};

/* RFC 3376, 4.2.12 */
enum gmp_record_type {
	RECORD_IS_INCLUDE = 1,
	RECORD_IS_EXCLUDE,
	RECORD_TO_INCLUDE,
	RECORD_TO_EXCLUDE,
	RECORD_ALLOW,
	RECORD_BLOCK,
};

struct gmp_record {
	uint8_t type; /* enum gmp_record_type, or one that is unknown */
	struct addr group;
	struct gmp_sources sources;
};

/* It asks for every source but those listed. */
static inline bool gmp_record_excludes(const struct gmp_record *record)
{
	return record->type == RECORD_IS_EXCLUDE || record->type == RECORD_TO_EXCLUDE;
}

enum gmp_kind {
	GMP_OTHER, /* not for a router */
	GMP_QUERY,
	GMP_REPORT, /* or a leave */
	GMP_SOLICITATION,
};

struct gmp_message {
	enum gmp_kind kind;
	enum family family;
	enum gmp_version version;
	struct gmp_query query;
	/* For gmp_next_record(). */
	bool is_leave;
	size_t records_left;
	struct reader records;
};

enum gmp_fault {
	GMP_OK,
	GMP_MALFORMED,
	GMP_BAD_CHECKSUM,
};

/* Checks the length of every part, so that a report is taken whole or not at all. */
enum gmp_fault gmp_parse(const struct packet *packet, struct gmp_message *message);
/* An older report reads as IS_EXCLUDE {}, and a leave as TO_INCLUDE {} (RFC 3376, 7.3.2). */
bool gmp_next_record(struct gmp_message *message, struct gmp_record *record);

/* Each writer returns where the message goes. */

struct addr gmp_write_query(struct writer *writer, enum family family, enum gmp_version version,
			    const struct gmp_query *query);
size_t gmp_query_header_size(enum family family);
struct addr gmp_write_old_report(struct writer *writer, enum gmp_version version,
				 const struct addr *group, bool is_leave);
/* Begins a report of GMP_V3. Each gmp_add_source() adds to the latest record. */
struct addr gmp_write_report(struct writer *writer, enum family family);
/* Returns the record's offset. */
size_t gmp_add_record(struct writer *writer, enum gmp_record_type type, const struct addr *group);
void gmp_add_source(struct writer *writer, size_t record, const struct addr *source);
size_t gmp_record_header_size(enum family family);

struct addr gmp_write_advertisement(struct writer *writer, enum family family, nsec_t period,
				    nsec_t query_interval, uint8_t robustness);
struct addr gmp_write_termination(struct writer *writer, enum family family);

/* Fills in the checksum, and returns the packet that carries the message. */
struct packet gmp_finish(struct writer *writer, const struct addr *source,
			 const struct addr *destination);
