/* BFD Control packets on the wire (RFC 5880, 4.1 and RFC 5881, 4). */
#pragma once

#include "wire/packet.h"

#define BFD_SOURCE_PORT_FIRST 49152
#define BFD_SOURCE_PORTS 16384

enum bfd_diagnostic {
	BFD_DETECTION_EXPIRED = 1,
	BFD_NEIGHBOR_SIGNALED_DOWN = 3,
	BFD_ADMINISTRATIVELY_DOWN = 7,
};

/* A Control packet's fields, in host order and in nanoseconds. */
struct bfd_fields {
	enum bfd_state state;
	uint8_t diagnostic; /* enum bfd_diagnostic */
	uint8_t flags;	    /* enum bfd_flag */
	uint8_t multiplier;
	uint32_t my_discriminator, your_discriminator;
	nsec_t desired_tx, required_rx;
};

struct bfd_control bfd_encode(const struct bfd_fields *fields);
struct bfd_fields bfd_decode(const struct bfd_control *control);

struct bfd_datagram {
	uint8_t bytes[UDP_HEADER_SIZE + sizeof(struct bfd_control)];
};

/* The packet that carries `control`. Its payload is `datagram`. */
struct packet bfd_packet(struct bfd_datagram *datagram, const struct addr *source,
			 const struct addr *destination, uint16_t source_port,
			 const struct bfd_control *control);

/* A session keeps its port across a restart, because it keeps its discriminator. */
static inline uint16_t bfd_source_port(uint32_t discriminator)
{
	return BFD_SOURCE_PORT_FIRST + discriminator % BFD_SOURCE_PORTS;
}
