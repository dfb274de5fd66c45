/* The formats are those of draft-ietf-opsawg-pcap and draft-ietf-opsawg-pcapng. */
#include "decode/capture.h"

#include <errno.h>
#include <string.h>

#include "base/memory.h"
#include "wire.h"

#define BLOCK_MAX (16 << 20)
#define PCAP_MICROSECONDS 0xa1b2c3d4
#define PCAP_NANOSECONDS 0xa1b23c4d
#define PCAP_HEADER_REST 20
#define PCAP_RECORD_HEADER 16
#define PCAPNG_BYTE_ORDER 0x1a2b3c4d
#define OPTION_TIME_RESOLUTION 9
#define ETHERTYPE_VLAN_NUMBER 0x8100
#define ETHERTYPE_OUTER_VLAN_NUMBER 0x88a8

enum block_type {
	BLOCK_INTERFACE = 1,
	BLOCK_ENHANCED_PACKET = 6,
	BLOCK_SECTION = 0x0a0d0d0a,
};

enum link_type {
	LINK_BSD_LOOPBACK = 0,
	LINK_ETHERNET = 1,
	LINK_RAW = 101,
	LINK_OPENBSD_LOOPBACK = 108,
	LINK_COOKED = 113,
	LINK_IPV4 = 228,
	LINK_IPV6 = 229,
	LINK_COOKED_V2 = 276,
};

static const char damaged[] = "the file is damaged", cut_short[] = "the file is cut short";

static bool give_up(struct capture *capture, const char *error)
{
	capture->error = error;
	return false;
}

/* Reads `length` bytes. `may_end` says that a file may end just before them. */
static bool fill(struct capture *capture, size_t length, bool may_end, struct reader *reader)
{
	if (length > BLOCK_MAX)
		return give_up(capture, damaged);
	if (length > capture->block_capacity)
		capture->block = xreallocarray(capture->block, capture->block_capacity = length, 1);

	size_t count = fread(capture->block, 1, length, capture->file);

	*reader = (struct reader){.next = capture->block, .left = count};
	if (ferror(capture->file))
		return give_up(capture, strerror(errno));
	return count == length || give_up(capture, may_end && !count ? NULL : cut_short);
}

static uint32_t file_u32(const struct capture *capture, struct reader *reader)
{
	return capture->swapped ? __builtin_bswap32(reader_u32(reader)) : reader_u32(reader);
}

static uint16_t file_u16(const struct capture *capture, struct reader *reader)
{
	return capture->swapped ? __builtin_bswap16(reader_u16(reader)) : reader_u16(reader);
}

/* Learns the byte order from a number that the file holds, and says whether it is that number. */
static bool is_magic(struct capture *capture, uint32_t found, uint32_t magic)
{
	capture->swapped = found != magic;
	return found == magic || __builtin_bswap32(found) == magic;
}

static bool unwrap(struct capture *capture, struct captured_frame *frame, uint16_t link_type)
{
	struct reader *bytes = &frame->ip;
	uint16_t type = ETHERTYPE_IPV4_NUMBER;

	if (link_type == LINK_ETHERNET || link_type == LINK_COOKED) {
		reader_bytes(bytes, link_type == LINK_ETHERNET ? 12 : 14);
		type = reader_u16(bytes);
	} else if (link_type == LINK_COOKED_V2) {
		type = reader_u16(bytes);
		reader_u16(bytes);
		frame->interface = reader_u32(bytes);
		reader_bytes(bytes, 12);
	} else if (link_type == LINK_BSD_LOOPBACK || link_type == LINK_OPENBSD_LOOPBACK) {
		reader_u32(bytes); /* a family, whose numbers differ among the systems */
	} else if (link_type != LINK_RAW && link_type != LINK_IPV4 && link_type != LINK_IPV6) {
		return give_up(
			capture,
			"its link type is not Ethernet, raw IP, Linux cooked or BSD loopback");
	}
	while (type == ETHERTYPE_VLAN_NUMBER || type == ETHERTYPE_OUTER_VLAN_NUMBER) {
		frame->vlan = reader_u16(bytes) & 0xfff;
		type = reader_u16(bytes);
	}
	if (bytes->failed || (type != ETHERTYPE_IPV4_NUMBER && type != ETHERTYPE_IPV6_NUMBER))
		*bytes = (struct reader){0};
	return true;
}

static nsec_t ticks_to_time(uint64_t ticks, uint64_t per_second)
{
	return ticks / per_second * SEC_NS +
	       (nsec_t)((long double)(ticks % per_second) * SEC_NS / per_second);
}

static bool next_record(struct capture *capture, struct captured_frame *frame)
{
	const struct capture_interface *interface = &capture->interfaces[0];
	struct reader header;

	if (!fill(capture, PCAP_RECORD_HEADER, true, &header))
		return false;
	frame->time = file_u32(capture, &header) * SEC_NS;
	frame->time += ticks_to_time(file_u32(capture, &header), interface->ticks_per_second);

	uint32_t length = file_u32(capture, &header);

	frame->is_cut_short = length < file_u32(capture, &header);
	return fill(capture, length, false, &frame->ip) &&
	       unwrap(capture, frame, interface->link_type);
}

static bool add_interface(struct capture *capture, struct reader *body)
{
	struct capture_interface interface = {file_u16(capture, body), SEC_NS / USEC};

	reader_bytes(body, 6);
	while (body->left && !body->failed) {
		uint16_t code = file_u16(capture, body), length = file_u16(capture, body);
		const uint8_t *value = reader_bytes(body, (length + 3U) & ~3U);

		if (code != OPTION_TIME_RESOLUTION || !value || length != 1)
			continue;
		interface.ticks_per_second = 1;
		for (unsigned power = *value & 0x7f; power; power--)
			body->failed |= __builtin_mul_overflow(interface.ticks_per_second,
							       *value & 0x80 ? 2 : 10,
							       &interface.ticks_per_second);
	}
	if (body->failed)
		return give_up(capture, damaged);
	if (capture->interface_count == CAPTURE_INTERFACES_MAX)
		return give_up(capture, "it has too many interfaces");
	capture->interfaces[capture->interface_count++] = interface;
	return true;
}

static bool take_packet(struct capture *capture, struct reader *body, struct captured_frame *frame)
{
	uint32_t index = file_u32(capture, body), high = file_u32(capture, body);
	uint32_t low = file_u32(capture, body), length = file_u32(capture, body);

	frame->is_cut_short = length < file_u32(capture, body);
	frame->ip = (struct reader){.next = reader_bytes(body, length), .left = length};
	if (body->failed || index >= capture->interface_count)
		return give_up(capture, damaged);
	frame->interface = index;
	frame->time = ticks_to_time((uint64_t)high << 32 | low,
				    capture->interfaces[index].ticks_per_second);
	return unwrap(capture, frame, capture->interfaces[index].link_type);
}

/* The block's type is read. Its length can be understood only after the word that follows it. */
static bool begin_section(struct capture *capture)
{
	struct reader bytes;

	if (!fill(capture, 8, false, &bytes))
		return false;
	if (!is_magic(capture, load32(bytes.next + 4), PCAPNG_BYTE_ORDER))
		return give_up(capture, damaged);
	capture->is_pcapng = true;
	capture->interface_count = 0;
	return fill(capture, file_u32(capture, &bytes) - 12, false, &bytes);
}

static bool next_block(struct capture *capture, struct captured_frame *frame)
{
	for (struct reader bytes; fill(capture, 4, true, &bytes);) {
		uint32_t type = file_u32(capture, &bytes);

		if (type == BLOCK_SECTION) {
			if (!begin_section(capture))
				return false;
			continue;
		}
		if (!fill(capture, 4, false, &bytes) ||
		    !fill(capture, file_u32(capture, &bytes) - 8, false, &bytes))
			return false;
		bytes.left -= MIN(bytes.left, 4); /* the length is repeated at the end */
		if (type == BLOCK_ENHANCED_PACKET)
			return take_packet(capture, &bytes, frame);
		if (type == BLOCK_INTERFACE && !add_interface(capture, &bytes))
			return false;
	}
	return false;
}

static bool begin_file(struct capture *capture)
{
	struct reader bytes;

	capture->started = true;
	if (!fill(capture, 4, false, &bytes) && ferror(capture->file))
		return false;

	uint32_t magic = reader_u32(&bytes);
	bool in_nanoseconds = is_magic(capture, magic, PCAP_NANOSECONDS);

	if (magic == BLOCK_SECTION)
		return begin_section(capture);
	if (magic >> 16 == 0x1f8b)
		return give_up(capture, "it is compressed; pipe it through zcat, and decode `-`");
	if (!in_nanoseconds && !is_magic(capture, magic, PCAP_MICROSECONDS))
		return give_up(capture, "it is not a pcap or pcapng file");
	if (!fill(capture, PCAP_HEADER_REST, false, &bytes))
		return false;
	reader_bytes(&bytes, PCAP_HEADER_REST - 4);
	capture->interfaces[0] = (struct capture_interface){
		(uint16_t)file_u32(capture, &bytes), in_nanoseconds ? SEC_NS : SEC_NS / USEC};
	return true;
}

bool capture_next(struct capture *capture, struct captured_frame *frame)
{
	*frame = (struct captured_frame){0};
	if (!capture->started && !begin_file(capture))
		return false;
	return capture->is_pcapng ? next_block(capture, frame) : next_record(capture, frame);
}

void capture_release(struct capture *capture)
{
	free(capture->block);
}
