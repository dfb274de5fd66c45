#include "wire/pim.h"

#define UNICAST_TTL 64
#define GROUP_BIDIRECTIONAL 0x80

static uint16_t pim_checksum(struct packet packet, bool header_only)
{
	if (header_only && packet.length > REGISTER_HEADER_SIZE)
		packet.length = REGISTER_HEADER_SIZE;
	return packet_checksum(&packet);
}

enum pim_header_fault pim_parse(const struct packet *packet, struct pim_message *message)
{
	struct reader reader = packet_reader(packet);
	uint8_t version_type = reader_u8(&reader);

	message->packet = packet;
	message->type = version_type & 0xf;
	message->flags = reader_u8(&reader);
	reader_u16(&reader);
	message->body = reader;
	if (reader.failed || version_type >> 4 != PIM_VERSION)
		return PIM_HEADER_MALFORMED;
	/* Some routers sum the whole of a Register, and that must be accepted too. */
	if (pim_checksum(*packet, false) && pim_checksum(*packet, message->type == PIM_REGISTER))
		return PIM_HEADER_BAD_CHECKSUM;
	return PIM_HEADER_OK;
}

void pim_write_header(struct writer *writer, enum pim_type type, uint8_t flags)
{
	writer_u8(writer, PIM_VERSION << 4 | type);
	writer_u8(writer, flags);
	writer_u16(writer, 0);
}

struct packet pim_finish(struct writer *writer, const struct addr *source,
			 const struct addr *destination)
{
	struct packet packet = {
		.source = *source,
		.destination = *destination,
		.protocol = PROTOCOL_PIM,
		.ttl = addr_is_multicast(destination) ? 1 : UNICAST_TTL,
		.payload = writer->start,
		.length = writer->length,
	};

	writer_patch_u16(writer, MESSAGE_CHECKSUM_OFFSET, 0);
	writer_patch_u16(writer, MESSAGE_CHECKSUM_OFFSET,
			 pim_checksum(packet, (writer->start[0] & 0xf) == PIM_REGISTER));
	return packet;
}

static enum family read_family(struct reader *reader)
{
	uint8_t number = reader_u8(reader), encoding = reader_u8(reader);

	if ((number != PIM_FAMILY_IPV4 && number != PIM_FAMILY_IPV6) || encoding != 0)
		reader->failed = true;
	return number == PIM_FAMILY_IPV6 ? FAMILY_IPV6 : FAMILY_IPV4;
}

/* An IPv4-mapped address under the IPv6 family would pass for IPv4 from here on. */
static struct addr read_native(struct reader *reader, enum family family)
{
	struct addr address = reader_addr(reader, family);

	if (addr_family(&address) != family)
		reader->failed = true;
	return address;
}

struct addr pim_read_unicast(struct reader *reader)
{
	return read_native(reader, read_family(reader));
}

struct pim_masked pim_read_masked(struct reader *reader)
{
	enum family family = read_family(reader);
	struct pim_masked masked = {.flags = reader_u8(reader)};

	masked.prefix.length = reader_u8(reader);
	masked.prefix.address = read_native(reader, family);
	if (masked.prefix.length > family_address_bits(family))
		reader->failed = true;
	return masked;
}

static void write_family(struct writer *writer, enum family family)
{
	writer_u8(writer, family == FAMILY_IPV4 ? PIM_FAMILY_IPV4 : PIM_FAMILY_IPV6);
	writer_u8(writer, 0);
}

void pim_write_unicast(struct writer *writer, const struct addr *address)
{
	write_family(writer, addr_family(address));
	writer_addr(writer, addr_family(address), address);
}

void pim_write_masked(struct writer *writer, const struct addr *address, uint8_t flags)
{
	enum family family = addr_family(address);

	write_family(writer, family);
	writer_u8(writer, flags);
	writer_u8(writer, family_address_bits(family));
	writer_addr(writer, family, address);
}

bool pim_is_one_address(const struct prefix *prefix)
{
	return prefix->length == family_address_bits(addr_family(&prefix->address));
}

struct addr pim_read_group(struct reader *reader)
{
	struct pim_masked group = pim_read_masked(reader);

	if (!pim_is_one_address(&group.prefix) || group.flags & GROUP_BIDIRECTIONAL)
		return ADDR_NONE;
	return group.prefix.address;
}

struct addr pim_read_source(struct reader *reader)
{
	struct addr source = pim_read_unicast(reader), zero = addr_from_ipv4(0);

	return addr_equal(&source, &zero) ? ADDR_NONE : source;
}
