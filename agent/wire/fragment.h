/* Cuts an IPv4 packet, which may itself be a fragment, into fragments (RFC 791, 3.2). */
#pragma once

#include "wire/packet.h"

struct fragmenter {
	uint8_t header[IPV4_HEADER_MAX]; /* of the next fragment */
	size_t header_size;
	size_t room;	/* for payload in each fragment */
	uint16_t field; /* the packet's own flags, and the next fragment's offset */
	struct reader payload;
};

/* False if the packet is not well-formed IPv4, forbids it, or leaves no room for payload. */
bool fragmenter_start(struct fragmenter *fragmenter, const uint8_t *bytes, size_t length,
		      size_t mtu);
/* Writes at most the MTU, and returns the length: 0 after the last fragment. */
size_t fragmenter_next(struct fragmenter *fragmenter, uint8_t *bytes);
