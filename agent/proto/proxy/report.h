/* Packs a host's group records into as few reports as the link's MTU allows. */
#pragma once

#include "proto/membership/gmp_link.h"

struct report_builder {
	struct link *link;
	unsigned packets_sent;
	struct writer writer;
	struct addr destination;
	/* The record that is being written. */
	enum gmp_record_type type;
	struct addr group;
	size_t offset; /* 0 until its header is written */
	uint8_t bytes[PACKET_MAX];
};

void report_start(struct report_builder *report, struct link *link);
/* Begins a record, which is left out if it gets no source and says nothing without one. */
void report_record(struct report_builder *report, enum gmp_record_type type,
		   const struct addr *group, bool even_if_empty);
void report_source(struct report_builder *report, const struct addr *source);
/* An IGMPv1, IGMPv2 or MLDv1 message, which goes out at once. */
void report_old(struct report_builder *report, enum gmp_version version, const struct addr *group,
		bool is_leave);
void report_flush(struct report_builder *report);
