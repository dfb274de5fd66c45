/*
 * The input of the targets that take packets: a byte that picks the config, and then steps. A step
 * is STEP_MARK, a byte of flags and an IP packet. Marks, unlike lengths, survive most mutations.
 */
#pragma once

#include "wire/packet.h"

#define STEP_MARK "STEP"

enum step_port {
	STEP_LAN,
	STEP_UPLINK,
	STEP_PROXY,
	STEP_PORT_COUNT,
};

struct step {
	enum step_port port;
	nsec_t wait; /* before it */
	size_t length;
	uint8_t bytes[PACKET_MAX];
};

/* Unless its flags say otherwise, the packet's lengths and checksums are put right. */
bool script_next(struct reader *script, struct step *step);
/* The wait is rounded down to one that a step can have. */
void script_write(struct writer *script, enum step_port port, nsec_t wait,
		  const struct packet *packet);
