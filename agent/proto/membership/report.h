/* Packs a host's group records into as few reports as the link's MTU allows. */
#pragma once

#include "proto/membership/port.h"

struct report {
	struct link *link;
	unsigned packets_sent;
	struct writer writer;
	struct addr destination;
	/* The record that is being written. */
	enum record_type type;
	struct addr group;
	size_t offset; /* 0 until its header is written */
	uint8_t bytes[PACKET_MAX];
};

void report_start(struct report *report, struct link *link);
/* Begins a record, which is left out if it gets no source and says nothing without one. */
void report_record(struct report *report, enum record_type type, const struct addr *group,
		   bool even_if_empty);
void report_source(struct report *report, const struct addr *source);
/* An IGMPv1, IGMPv2 or MLDv1 message, which goes out at once. */
void report_old(struct report *report, enum dialect dialect, const struct addr *group,
		bool is_leave);
void report_flush(struct report *report);
