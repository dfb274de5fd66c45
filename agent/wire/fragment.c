#include "wire/fragment.h"

#include <string.h>

#define OFFSET_UNIT 8
#define OPTION_COPIED 0x80

bool fragmenter_start(struct fragmenter *fragmenter, const uint8_t *bytes, size_t length,
		      size_t mtu)
{
	if (length < IPV4_HEADER_SIZE || bytes[0] >> 4 != 4)
		return false;

	size_t header_size = 4UL * (bytes[0] & 0xf), total = load16(bytes + IPV4_LENGTH_OFFSET);
	uint16_t field = load16(bytes + IPV4_FRAGMENT_FIELD_OFFSET);

	if (header_size < IPV4_HEADER_SIZE || total <= header_size || total > length ||
	    field & IPV4_DONT_FRAGMENT || mtu < header_size + OFFSET_UNIT ||
	    (size_t)(field & IPV4_OFFSET_BITS) * OFFSET_UNIT + total > UINT16_MAX)
		return false;
	*fragmenter = (struct fragmenter){
		.header_size = header_size,
		.room = (mtu - header_size) / OFFSET_UNIT * OFFSET_UNIT,
		.field = field,
		.payload = {.next = bytes + header_size, .left = total - header_size},
	};
	memcpy(fragmenter->header, bytes, header_size);
	return true;
}

/* Blanks the options that only the first fragment carries. */
static void strip_options(uint8_t *options, size_t left)
{
	while (left >= 2 && options[0] != IPV4_OPTION_END) {
		size_t size = options[0] == IPV4_OPTION_PAD ? 1 : options[1];

		if (!size || size > left)
			return;
		if (!(options[0] & OPTION_COPIED))
			memset(options, IPV4_OPTION_PAD, size);
		options += size;
		left -= size;
	}
}

size_t fragmenter_next(struct fragmenter *fragmenter, uint8_t *bytes)
{
	size_t size = MIN(fragmenter->room, fragmenter->payload.left);
	struct writer writer = {.start = bytes, .capacity = fragmenter->header_size + size};

	if (!size)
		return 0;
	writer_bytes(&writer, fragmenter->header, fragmenter->header_size);
	writer_bytes(&writer, reader_bytes(&fragmenter->payload, size), size);
	writer_patch_u16(&writer, IPV4_LENGTH_OFFSET, writer.length);
	writer_patch_u16(&writer, IPV4_FRAGMENT_FIELD_OFFSET,
			 fragmenter->field | (fragmenter->payload.left ? IPV4_MORE_FRAGMENTS : 0));
	writer_patch_u16(&writer, IPV4_CHECKSUM_OFFSET, 0);
	writer_patch_u16(&writer, IPV4_CHECKSUM_OFFSET,
			 packet_checksum_of(bytes, fragmenter->header_size));
	fragmenter->field += size / OFFSET_UNIT;
	strip_options(fragmenter->header + IPV4_HEADER_SIZE,
		      fragmenter->header_size - IPV4_HEADER_SIZE);
	return writer.length;
}
