#include "wire/gmp.h"

#define HEADER_SIZE 4
#define RECORD_COUNT_OFFSET 2 /* of its sources */
#define QUERY_SUPPRESS 0x08
#define QUERY_ROBUSTNESS_MAX 7
#define IGMPV1_RESPONSE_TIME (10 * SEC_NS)
#define IGMPV1_REPORT 0x12
#define ALL_HOSTS 1
#define ALL_ROUTERS 2
#define ALL_REPORT_ROUTERS 22
#define ALL_SNOOPERS 106

/* All that tells the two protocols apart, but for where a few fields lie. */
static const struct protocol {
	uint8_t number;
	uint8_t query, old_report, leave, report, advertisement, solicitation, termination;
	nsec_t response_unit;
	unsigned response_bits;
} protocols[FAMILY_COUNT] = {
	[FAMILY_IPV4] = {PROTOCOL_IGMP, 0x11, 0x16, 0x17, 0x22, 0x30, 0x31, 0x32, 100 * MSEC, 8},
	[FAMILY_IPV6] = {PROTOCOL_ICMPV6, 130, 131, 132, 143, 151, 152, 153, MSEC, 16},
};

uint8_t gmp_version_number(enum family family, enum gmp_version version)
{
	return family == FAMILY_IPV4 ? version : version - 1;
}

const char *gmp_version_name(enum family family, enum gmp_version version)
{
	static const char *const names[FAMILY_COUNT][GMP_V3] = {
		{"IGMPv1", "IGMPv2", "IGMPv3"},
		{"MLD", "MLDv1", "MLDv2"},
	};

	return names[family][version - 1];
}

struct addr gmp_source_at(const struct gmp_sources *list, enum family family, size_t index)
{
	return addr_from_bytes(family, list->bytes + index * family_address_size(family));
}

/* With its top bit set, a code of `bits` bits is a float (RFC 3376, 4.1.1; RFC 3810, 5.1.3). */
static uint64_t code_value(unsigned code, unsigned bits)
{
	unsigned hidden_bit = 1U << (bits - 4);

	if (!(code >> (bits - 1)))
		return code;
	return (uint64_t)(hidden_bit | code % hidden_bit) << ((code / hidden_bit & 7) + 3);
}

/* Rounds down. */
static unsigned value_code(uint64_t value, unsigned bits)
{
	unsigned hidden_bit = 1U << (bits - 4);

	if (!(value >> (bits - 1)))
		return value;
	for (unsigned exponent = 0; exponent < 8; exponent++)
		if (value >> (exponent + 3) < 2 * hidden_bit)
			return (8 | exponent) * hidden_bit | (value >> (exponent + 3)) % hidden_bit;
	return (1U << bits) - 1;
}

static struct gmp_sources read_sources(struct reader *reader, enum family family, size_t count)
{
	return (struct gmp_sources){reader_bytes(reader, count * family_address_size(family)),
				    count};
}

/* The length tells the version (RFC 3376, 7.1; RFC 3810, 8.1). */
static bool parse_query(struct reader reader, unsigned code, struct gmp_message *message)
{
	const struct protocol *protocol = &protocols[message->family];
	struct gmp_query *query = &message->query;

	message->kind = GMP_QUERY;
	query->group = reader_addr(&reader, message->family);
	if (message->family == FAMILY_IPV4 && !query->group.words[3])
		query->group = ADDR_NONE;
	query->response_time = code * protocol->response_unit;
	if (!reader.left && message->family == FAMILY_IPV4 && !code) {
		message->version = GMP_V1;
		*query = (struct gmp_query){.response_time = IGMPV1_RESPONSE_TIME};
	} else if (reader.left) {
		uint8_t flags = reader_u8(&reader);

		message->version = GMP_V3;
		query->response_time =
			code_value(code, protocol->response_bits) * protocol->response_unit;
		query->suppress = flags & QUERY_SUPPRESS;
		query->robustness = flags & QUERY_ROBUSTNESS_MAX;
		query->interval = code_value(reader_u8(&reader), 8) * SEC_NS;
		query->sources = read_sources(&reader, message->family, reader_u16(&reader));
	}
	return !reader.failed;
}

bool gmp_next_record(struct gmp_message *message, struct gmp_record *record)
{
	struct reader *reader = &message->records;

	if (!message->records_left || reader->failed)
		return false;
	message->records_left--;
	if (message->version != GMP_V3) {
		*record = (struct gmp_record){
			.type = message->is_leave ? RECORD_TO_INCLUDE : RECORD_IS_EXCLUDE,
			.group = reader_addr(reader, message->family),
		};
		return !reader->failed;
	}
	record->type = reader_u8(reader);

	size_t auxiliary_words = reader_u8(reader);
	size_t source_count = reader_u16(reader);

	record->group = reader_addr(reader, message->family);
	record->sources = read_sources(reader, message->family, source_count);
	reader_bytes(reader, 4 * auxiliary_words);
	return !reader->failed;
}

static bool parse_report(struct reader reader, size_t count, struct gmp_message *message)
{
	struct gmp_record record;

	message->kind = GMP_REPORT;
	message->records = reader;
	message->records_left = count;

	struct gmp_message trial = *message;

	while (gmp_next_record(&trial, &record))
		continue;
	return !trial.records.failed;
}

static bool parse_body(struct reader reader, struct gmp_message *message)
{
	const struct protocol *protocol = &protocols[message->family];
	uint8_t type = reader_u8(&reader);
	unsigned code = reader_u8(&reader);

	reader_u16(&reader);
	if (type == protocol->solicitation) {
		message->kind = GMP_SOLICITATION;
		return true;
	}
	if (type == protocol->report) {
		size_t count = reader_u32(&reader) & 0xffff;

		message->version = GMP_V3;
		return parse_report(reader, count, message);
	}
	if (message->family == FAMILY_IPV6)
		code = reader_u32(&reader) >> 16;
	if (type == protocol->query)
		return parse_query(reader, code, message);
	if (message->family == FAMILY_IPV4 && type == IGMPV1_REPORT)
		message->version = GMP_V1;
	else if (type != protocol->old_report && type != protocol->leave)
		return true;
	message->is_leave = type == protocol->leave;
	return parse_report(reader, 1, message);
}

enum gmp_fault gmp_parse(const struct packet *packet, struct gmp_message *message)
{
	*message = (struct gmp_message){
		.family = packet_family(packet),
		.version = GMP_V2,
	};
	if (packet->protocol != protocols[message->family].number || packet->length < HEADER_SIZE)
		return GMP_MALFORMED;
	if (packet_checksum(packet))
		return GMP_BAD_CHECKSUM;
	return parse_body(packet_reader(packet), message) ? GMP_OK : GMP_MALFORMED;
}

static void write_header(struct writer *writer, uint8_t type, uint8_t code)
{
	writer_u8(writer, type);
	writer_u8(writer, code);
	writer_u16(writer, 0);
}

/* The part that queries, older reports and leaves share. */
static void write_group_message(struct writer *writer, enum family family, uint8_t type,
				unsigned code, const struct addr *group)
{
	write_header(writer, type, family == FAMILY_IPV4 ? code : 0);
	if (family == FAMILY_IPV6)
		writer_u32(writer, code << 16);
	writer_addr(writer, family, group);
}

static unsigned response_code(const struct protocol *protocol, enum gmp_version version,
			      nsec_t time)
{
	uint64_t units = MAX(time / protocol->response_unit, 1);

	if (version == GMP_V3)
		return value_code(units, protocol->response_bits);
	return version == GMP_V2 ? MIN(units, (1U << protocol->response_bits) - 1) : 0;
}

struct addr gmp_write_query(struct writer *writer, enum family family, enum gmp_version version,
			    const struct gmp_query *query)
{
	const struct protocol *protocol = &protocols[family];

	write_group_message(writer, family, protocol->query,
			    response_code(protocol, version, query->response_time), &query->group);
	if (version == GMP_V3) {
		uint8_t robustness =
			query->robustness > QUERY_ROBUSTNESS_MAX ? 0 : query->robustness;

		writer_u8(writer, (query->suppress ? QUERY_SUPPRESS : 0) | robustness);
		writer_u8(writer, value_code((query->interval + SEC_NS - 1) / SEC_NS, 8));
		writer_u16(writer, query->sources.count);
		writer_bytes(writer, query->sources.bytes,
			     query->sources.count * family_address_size(family));
	}
	return addr_is_none(&query->group) ? addr_link_group(family, ALL_HOSTS) : query->group;
}

size_t gmp_query_header_size(enum family family)
{
	return family == FAMILY_IPV4 ? 12 : 28;
}

struct addr gmp_write_old_report(struct writer *writer, enum gmp_version version,
				 const struct addr *group, bool is_leave)
{
	enum family family = addr_family(group);
	uint8_t type = version == GMP_V1 ? IGMPV1_REPORT : protocols[family].old_report;

	write_group_message(writer, family, is_leave ? protocols[family].leave : type, 0, group);
	return is_leave ? addr_link_group(family, ALL_ROUTERS) : *group;
}

struct addr gmp_write_report(struct writer *writer, enum family family)
{
	write_header(writer, protocols[family].report, 0);
	writer_u32(writer, 0);
	return addr_link_group(family, ALL_REPORT_ROUTERS);
}

static void count_one_more(struct writer *writer, size_t offset)
{
	if (!writer->failed)
		writer_patch_u16(writer, offset, load16(writer->start + offset) + 1);
}

size_t gmp_add_record(struct writer *writer, enum gmp_record_type type, const struct addr *group)
{
	size_t offset = writer->length;

	write_header(writer, type, 0);
	writer_addr(writer, addr_family(group), group);
	count_one_more(writer, GMP_REPORT_COUNT_OFFSET);
	return offset;
}

void gmp_add_source(struct writer *writer, size_t record, const struct addr *source)
{
	writer_addr(writer, addr_family(source), source);
	count_one_more(writer, record + RECORD_COUNT_OFFSET);
}

size_t gmp_record_header_size(enum family family)
{
	return HEADER_SIZE + family_address_size(family);
}

struct addr gmp_write_advertisement(struct writer *writer, enum family family, nsec_t period,
				    nsec_t query_interval, uint8_t robustness)
{
	write_header(writer, protocols[family].advertisement, period / SEC_NS);
	writer_u16(writer, MIN(query_interval / SEC_NS, UINT16_MAX));
	writer_u16(writer, robustness);
	return addr_link_group(family, ALL_SNOOPERS);
}

/* Padded to eight bytes, since a Linux bridge takes anything shorter for damaged. */
struct addr gmp_write_termination(struct writer *writer, enum family family)
{
	write_header(writer, protocols[family].termination, 0);
	writer_u32(writer, 0);
	return addr_link_group(family, ALL_SNOOPERS);
}

struct packet gmp_finish(struct writer *writer, const struct addr *source,
			 const struct addr *destination)
{
	struct packet packet = {
		.source = *source,
		.destination = *destination,
		.protocol = protocols[addr_family(destination)].number,
		.ttl = 1,
		.router_alert = true,
		.payload = writer->start,
		.length = writer->length,
	};

	writer_patch_u16(writer, MESSAGE_CHECKSUM_OFFSET, 0);
	writer_patch_u16(writer, MESSAGE_CHECKSUM_OFFSET, packet_checksum(&packet));
	return packet;
}
