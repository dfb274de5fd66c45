#include "wire/register.h"

#define REGISTER_NULL 0x40000000U

/* What follows the Register's own header, to be edited in place. */
static struct writer inner_packet(const struct writer *writer)
{
	size_t length = writer->length - REGISTER_HEADER_SIZE;

	return (struct writer){writer->start + REGISTER_HEADER_SIZE, length, length, false};
}

static bool decrement_ttl(struct writer *inner, enum family family)
{
	bool ipv4 = family == FAMILY_IPV4;

	if (inner->length < packet_header_size(family, false) ||
	    inner->start[0] >> 4 != (ipv4 ? 4 : 6))
		return false;

	uint8_t *ttl = &inner->start[ipv4 ? IPV4_TTL_OFFSET : IPV6_HOP_LIMIT_OFFSET];
	size_t header_size = 4 * (size_t)(inner->start[0] & 0xf);

	if (*ttl <= 1 || (ipv4 && (header_size < IPV4_HEADER_SIZE || header_size > inner->length)))
		return false;
	--*ttl;
	if (ipv4) {
		writer_patch_u16(inner, IPV4_CHECKSUM_OFFSET, 0);
		writer_patch_u16(inner, IPV4_CHECKSUM_OFFSET,
				 packet_checksum_of(inner->start, header_size));
	}
	return true;
}

bool register_encapsulate(struct writer *writer, const struct addr *local, const struct addr *rp,
			  struct reader inner, struct packet *packet)
{
	pim_write_header(writer, PIM_REGISTER, 0);
	writer_u32(writer, 0);
	writer_bytes(writer, inner.next, inner.left);

	struct writer copy = inner_packet(writer);

	if (writer->failed || !decrement_ttl(&copy, addr_family(rp)))
		return false;
	*packet = pim_finish(writer, local, rp);
	/* RFC 7761, 4.4.1: DSCP and ECN are the sender's. */
	packet->has_traffic_class = true;
	packet->traffic_class =
		addr_family(rp) == FAMILY_IPV4 ? inner.next[1] : load16(inner.next) >> 4;
	return true;
}

void register_write_null(struct writer *writer, const struct flow_name *name)
{
	const uint8_t zeros[PIM_HEADER_SIZE] = {0};
	struct packet dummy = {
		.source = name->source,
		.destination = name->group,
		.protocol = PROTOCOL_PIM,
		.ttl = 1,
		.payload = zeros,
		.length = addr_family(&name->group) == FAMILY_IPV6 ? sizeof(zeros) : 0,
	};

	pim_write_header(writer, PIM_REGISTER, 0);
	writer_u32(writer, REGISTER_NULL);
	packet_write(writer, &dummy);
	if (dummy.length)
		writer_patch_u16(writer, writer->length - dummy.length + MESSAGE_CHECKSUM_OFFSET,
				 packet_checksum(&dummy));
}

bool register_parse(const struct pim_message *message, struct flow_name *name, bool *is_null)
{
	struct reader body = message->body;

	*is_null = reader_u32(&body) & REGISTER_NULL;

	enum family family = reader_u8(&body) >> 4 == 6 ? FAMILY_IPV6 : FAMILY_IPV4;

	reader_bytes(&body, (family == FAMILY_IPV4 ? IPV4_SOURCE_OFFSET : IPV6_SOURCE_OFFSET) - 1);
	name->source = reader_addr(&body, family);
	name->group = reader_addr(&body, family);
	return !body.failed && addr_is_multicast(&name->group);
}

bool register_parse_stop(const struct pim_message *message, struct flow_name *name)
{
	struct reader body = message->body;

	name->group = pim_read_group(&body);
	name->source = pim_read_source(&body);
	return !body.failed && addr_is_multicast(&name->group);
}
