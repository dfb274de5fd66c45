/* An IP packet of either family: its header's facts, and its payload. */
#pragma once

#include "base/bytes.h"
#include "wire.h"

/* Class Selector 6, network control (RFC 4594), as a whole TOS or Traffic Class byte. */
#define TRAFFIC_CLASS_CS6 0xc0

#define IPV4_LENGTH_OFFSET 2
#define IPV4_FRAGMENT_FIELD_OFFSET 6
#define IPV4_TTL_OFFSET 8
#define IPV4_PROTOCOL_OFFSET 9
#define IPV4_CHECKSUM_OFFSET 10
#define IPV4_SOURCE_OFFSET 12
#define IPV4_DESTINATION_OFFSET 16
#define IPV6_LENGTH_OFFSET 4
#define IPV6_NEXT_HEADER_OFFSET 6
#define IPV6_HOP_LIMIT_OFFSET 7
#define IPV6_SOURCE_OFFSET 8
#define IPV6_DESTINATION_OFFSET 24
/* In PIM, IGMP and ICMPv6 alike. */
#define MESSAGE_CHECKSUM_OFFSET 2

struct packet {
	struct addr source;
	struct addr destination;
	uint8_t protocol;
	uint8_t ttl;
	bool router_alert;
	bool has_traffic_class; /* else a packet that we send is marked CS6 */
	uint8_t traffic_class;
	const uint8_t *payload;
	size_t length;
};

static inline enum family packet_family(const struct packet *packet)
{
	return addr_family(&packet->destination);
}

static inline uint8_t packet_traffic_class(const struct packet *packet)
{
	return packet->has_traffic_class ? packet->traffic_class : TRAFFIC_CLASS_CS6;
}

static inline struct reader packet_reader(const struct packet *packet)
{
	return (struct reader){.next = packet->payload, .left = packet->length};
}

/* False for a fragment, or a header that is cut short or wrong. The payload points into `bytes`. */
bool packet_parse(const uint8_t *bytes, size_t length, struct packet *packet);
/* Writes the header and the payload. */
void packet_write(struct writer *writer, const struct packet *packet);
size_t packet_header_size(enum family family, bool router_alert);

/* The Internet checksum (RFC 1071). Over bytes that hold a right checksum, it is 0. */
uint16_t packet_checksum_of(const uint8_t *bytes, size_t length);
/* The checksum of the payload, with the pseudo-header for UDP and for everything over IPv6. */
uint16_t packet_checksum(const struct packet *packet);

void packet_group_mac(const struct addr *group, uint8_t mac[6]);
