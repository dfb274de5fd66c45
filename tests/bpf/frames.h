/* Ethernet frames for the programs to work on. */
#pragma once

#include <bpf/libbpf.h>

#include "wire/packet.h"

struct mac {
	uint8_t bytes[6];
};

struct frame {
	uint8_t bytes[ETHERNET_HEADER_SIZE + PACKET_MAX];
	size_t length;
};

#define HOST_MAC ((struct mac){{0x02, 0, 0, 0, 0, 0x64}})
#define TEST_PORT 5001

/* A UDP packet. */
struct datagram {
	struct addr source, destination;
	struct mac from;
	uint8_t ttl;
	uint16_t port;
	uint16_t size;		/* of the payload */
	const uint8_t *payload; /* NULL: a pattern */
	uint16_t identification;
	bool may_fragment;
	const uint8_t *options; /* IPv4 options, or a whole IPv6 hop-by-hop header */
	size_t options_size;
};

/* From 192.0.2.100 to 232.129.2.3, or the like in IPv6, with 64 bytes and a TTL of 16. */
struct datagram test_datagram(enum family family);
struct addr test_address(enum family family, const char *ipv4, const char *ipv6);
uint8_t payload_byte(size_t offset);

struct frame frame_of_datagram(struct datagram datagram);
/* The frame of any IP packet, such as a Hello. */
struct frame frame_of_packet(const struct packet *packet);
/* The part of an unfragmented frame's IP payload that starts at `offset`, as a fragment. */
struct frame frame_fragment(const struct frame *whole, size_t offset, size_t size);
void frame_fix_ipv4_checksum(struct frame *frame);

static inline uint8_t *frame_ip(struct frame *frame)
{
	return frame->bytes + ETHERNET_HEADER_SIZE;
}

struct run {
	int verdict;
	uint32_t nanoseconds; /* of each repeat */
};

/* BPF_PROG_RUN, as if on this interface. `frame` becomes what the program made of it. */
struct run frame_run(const struct bpf_program *program, uint32_t ifindex, struct frame *frame,
		     int repeat);
