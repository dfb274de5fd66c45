#include "wire/packet.h"

#include <string.h>

#define IPV4_OPTION_ROUTER_ALERT 148
#define IPV6_OPTION_PAD1 0
#define IPV6_OPTION_PADN 1
#define IPV6_OPTION_ROUTER_ALERT 5

static uint64_t add_words(uint64_t sum, const uint8_t *bytes, size_t length)
{
	for (size_t i = 0; i + 1 < length; i += 2)
		sum += load16(bytes + i);
	return length % 2 ? sum + (bytes[length - 1] << 8) : sum;
}

static uint16_t complement(uint64_t sum)
{
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return (uint16_t)~sum;
}

uint16_t packet_checksum_of(const uint8_t *bytes, size_t length)
{
	return complement(add_words(0, bytes, length));
}

uint16_t packet_checksum(const struct packet *packet)
{
	uint64_t sum = add_words(0, packet->payload, packet->length);

	/* The ffff of an IPv4 address's mapped form adds nothing in one's complement. */
	if (packet_family(packet) == FAMILY_IPV6 || packet->protocol == PROTOCOL_UDP) {
		sum = add_words(sum, (const uint8_t *)&packet->source, sizeof(struct addr));
		sum = add_words(sum, (const uint8_t *)&packet->destination, sizeof(struct addr));
		sum += packet->protocol + packet->length;
	}
	return complement(sum);
}

/* As in the kernel programs, a bad option spoils no packet: it only ends the search. */
static void parse_ipv4_options(struct reader options, struct packet *packet)
{
	while (options.left && !options.failed) {
		uint8_t type = reader_u8(&options);

		if (type == IPV4_OPTION_END)
			break;
		if (type != IPV4_OPTION_PAD)
			reader_bytes(&options, (size_t)reader_u8(&options) - 2);
		packet->router_alert |= !options.failed && type == IPV4_OPTION_ROUTER_ALERT;
	}
}

static bool parse_ipv4(const uint8_t *bytes, size_t length, struct packet *packet)
{
	size_t header = 4UL * (bytes[0] & 0xf), total = load16(bytes + IPV4_LENGTH_OFFSET);

	if (header < IPV4_HEADER_SIZE || total < header || total > length ||
	    load16(bytes + IPV4_FRAGMENT_FIELD_OFFSET) & IPV4_FRAGMENT_BITS ||
	    packet_checksum_of(bytes, header))
		return false;
	*packet = (struct packet){
		.source = addr_from_bytes(FAMILY_IPV4, bytes + IPV4_SOURCE_OFFSET),
		.destination = addr_from_bytes(FAMILY_IPV4, bytes + IPV4_DESTINATION_OFFSET),
		.protocol = bytes[IPV4_PROTOCOL_OFFSET],
		.ttl = bytes[IPV4_TTL_OFFSET],
		.payload = bytes + header,
		.length = total - header,
	};
	parse_ipv4_options((struct reader){.next = bytes + IPV4_HEADER_SIZE,
					   .left = header - IPV4_HEADER_SIZE},
			   packet);
	return true;
}

static bool parse_hop_by_hop(struct packet *packet)
{
	struct reader rest = packet_reader(packet);

	packet->protocol = reader_u8(&rest);

	struct reader options = {.left = 8UL * reader_u8(&rest) + 6};

	options.next = reader_bytes(&rest, options.left);
	if (!options.next)
		return false;
	while (options.left && !options.failed) {
		uint8_t type = reader_u8(&options);

		if (type != IPV6_OPTION_PAD1)
			reader_bytes(&options, reader_u8(&options));
		packet->router_alert |= !options.failed && type == IPV6_OPTION_ROUTER_ALERT;
	}
	packet->payload = rest.next;
	packet->length = rest.left;
	return true;
}

static bool parse_ipv6(const uint8_t *bytes, size_t length, struct packet *packet)
{
	if (length < IPV6_HEADER_SIZE ||
	    load16(bytes + IPV6_LENGTH_OFFSET) > length - IPV6_HEADER_SIZE)
		return false;
	*packet = (struct packet){
		.source = addr_from_bytes(FAMILY_IPV6, bytes + IPV6_SOURCE_OFFSET),
		.destination = addr_from_bytes(FAMILY_IPV6, bytes + IPV6_DESTINATION_OFFSET),
		.protocol = bytes[IPV6_NEXT_HEADER_OFFSET],
		.ttl = bytes[IPV6_HOP_LIMIT_OFFSET],
		.payload = bytes + IPV6_HEADER_SIZE,
		.length = load16(bytes + IPV6_LENGTH_OFFSET),
	};
	/* A mapped address on the wire would pass for IPv4 from here on. */
	if (addr_family(&packet->source) != FAMILY_IPV6 || packet_family(packet) != FAMILY_IPV6)
		return false;
	if (packet->protocol == PROTOCOL_HOP_BY_HOP && !parse_hop_by_hop(packet))
		return false;
	return packet->protocol != IPV6_FRAGMENT_HEADER;
}

bool packet_parse(const uint8_t *bytes, size_t length, struct packet *packet)
{
	if (length < IPV4_HEADER_SIZE)
		return false;
	if (bytes[0] >> 4 == 4)
		return parse_ipv4(bytes, length, packet);
	return bytes[0] >> 4 == 6 && parse_ipv6(bytes, length, packet);
}

size_t packet_header_size(enum family family, bool router_alert)
{
	if (family == FAMILY_IPV4)
		return IPV4_HEADER_SIZE + (router_alert ? 4 : 0);
	return IPV6_HEADER_SIZE + (router_alert ? 8 : 0);
}

static void write_ipv4_header(struct writer *writer, const struct packet *packet)
{
	size_t start = writer->length, size = packet_header_size(FAMILY_IPV4, packet->router_alert);

	writer_u8(writer, 0x40 | size / 4);
	writer_u8(writer, packet_traffic_class(packet));
	writer_u16(writer, size + packet->length);
	writer_u16(writer, 0); /* RFC 6864: a packet that is never fragmented needs no ID */
	writer_u16(writer, IPV4_DONT_FRAGMENT);
	writer_u8(writer, packet->ttl);
	writer_u8(writer, packet->protocol);
	writer_u16(writer, 0);
	writer_addr(writer, FAMILY_IPV4, &packet->source);
	writer_addr(writer, FAMILY_IPV4, &packet->destination);
	if (packet->router_alert)
		writer_bytes(writer, (uint8_t[]){IPV4_OPTION_ROUTER_ALERT, 4, 0, 0}, 4);
	if (!writer->failed)
		writer_patch_u16(writer, start + IPV4_CHECKSUM_OFFSET,
				 packet_checksum_of(writer->start + start, size));
}

static void write_ipv6_header(struct writer *writer, const struct packet *packet)
{
	size_t size = packet_header_size(FAMILY_IPV6, packet->router_alert);

	writer_u32(writer, 6U << 28 | (uint32_t)packet_traffic_class(packet) << 20);
	writer_u16(writer, size - IPV6_HEADER_SIZE + packet->length);
	writer_u8(writer, packet->router_alert ? PROTOCOL_HOP_BY_HOP : packet->protocol);
	writer_u8(writer, packet->ttl);
	writer_addr(writer, FAMILY_IPV6, &packet->source);
	writer_addr(writer, FAMILY_IPV6, &packet->destination);
	if (packet->router_alert)
		writer_bytes(writer,
			     (uint8_t[]){packet->protocol, 0, IPV6_OPTION_ROUTER_ALERT, 2, 0, 0,
					 IPV6_OPTION_PADN, 0},
			     8);
}

void packet_write(struct writer *writer, const struct packet *packet)
{
	if (packet_family(packet) == FAMILY_IPV4)
		write_ipv4_header(writer, packet);
	else
		write_ipv6_header(writer, packet);
	writer_bytes(writer, packet->payload, packet->length);
}

/* RFC 1112, 6.4 and RFC 2464, 7 */
void packet_group_mac(const struct addr *group, uint8_t mac[6])
{
	memcpy(mac + 2, &group->words[3], 4);
	if (addr_family(group) == FAMILY_IPV4) {
		mac[0] = 0x01;
		mac[1] = 0x00;
		mac[2] = 0x5e;
		mac[3] &= 0x7f;
	} else {
		mac[0] = mac[1] = 0x33;
	}
}
