/*
 * IGMP and MLD on the wire, as one protocol (RFC 1112, 2236, 3376, 2710 and 3810), and Multicast
 * Router Discovery (RFC 4286), which they carry.
 */
#pragma once

#include "wire/packet.h"

/* MLD's versions are IGMP's, one behind. */
enum dialect {
	DIALECT_IGMPV1 = 1,
	DIALECT_GROUPS,	 /* IGMPv2 and MLDv1 */
	DIALECT_SOURCES, /* IGMPv3 and MLDv2 */
};

uint8_t dialect_version(enum family family, enum dialect dialect);
/* "IGMPv2", "MLDv1" and so on */
const char *dialect_name(enum family family, enum dialect dialect);

/* Addresses as they lie in a packet. */
struct source_list {
	const uint8_t *bytes;
	size_t count;
};

struct addr source_list_at(const struct source_list *list, enum family family, size_t index);

struct query {
	struct addr group; /* none: a general query */
	nsec_t response_time;
	/* The rest exists in DIALECT_SOURCES alone. */
	bool suppress;	    /* other routers leave their timers as they are */
	uint8_t robustness; /* 0: not given */
	nsec_t interval;    /* 0: not given */
	struct source_list sources;
};

/* RFC 3376, 4.2.12 */
enum record_type {
	RECORD_IS_INCLUDE = 1,
	RECORD_IS_EXCLUDE,
	RECORD_TO_INCLUDE,
	RECORD_TO_EXCLUDE,
	RECORD_ALLOW,
	RECORD_BLOCK,
};

struct record {
	uint8_t type; /* enum record_type, or one that is unknown */
	struct addr group;
	struct source_list sources;
};

enum message_kind {
	MESSAGE_OTHER, /* not for a router */
	MESSAGE_QUERY,
	MESSAGE_REPORT, /* or a leave */
	MESSAGE_SOLICITATION,
};

struct membership_message {
	enum message_kind kind;
	enum family family;
	enum dialect dialect;
	struct query query;
	/* For message_next_record(). */
	bool is_leave;
	size_t records_left;
	struct reader records;
};

enum message_fault {
	MESSAGE_OK,
	MESSAGE_MALFORMED,
	MESSAGE_BAD_CHECKSUM,
};

/* Checks the length of every part, so that a report is taken whole or not at all. */
enum message_fault message_parse(const struct packet *packet, struct membership_message *message);
/* An older report reads as IS_EXCLUDE {}, and a leave as TO_INCLUDE {} (RFC 3376, 7.3.2). */
bool message_next_record(struct membership_message *message, struct record *record);

/* Each writer returns where the message goes. */

struct addr query_write(struct writer *writer, enum family family, enum dialect dialect,
			const struct query *query);
size_t query_header_size(enum family family);
struct addr old_report_write(struct writer *writer, enum dialect dialect, const struct addr *group,
			     bool is_leave);
/* Begins a report of DIALECT_SOURCES. Each report_add_source() adds to the latest record. */
struct addr report_write(struct writer *writer, enum family family);
/* Returns the record's offset. */
size_t report_add_record(struct writer *writer, enum record_type type, const struct addr *group);
void report_add_source(struct writer *writer, size_t record, const struct addr *source);
size_t record_header_size(enum family family);

struct addr advertisement_write(struct writer *writer, enum family family, nsec_t period,
				nsec_t query_interval, uint8_t robustness);
struct addr termination_write(struct writer *writer, enum family family);

/* Fills in the checksum, and returns the packet that carries the message. */
struct packet message_finish(struct writer *writer, const struct addr *source,
			     const struct addr *destination);
