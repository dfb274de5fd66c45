#include "base/bytes.h"

#include <string.h>

const uint8_t *reader_bytes(struct reader *reader, size_t length)
{
	if (reader->failed || length > reader->left) {
		reader->failed = true;
		return NULL;
	}
	reader->next += length;
	reader->left -= length;
	return reader->next - length;
}

uint8_t reader_u8(struct reader *reader)
{
	const uint8_t *bytes = reader_bytes(reader, 1);

	return bytes ? *bytes : 0;
}

uint16_t reader_u16(struct reader *reader)
{
	const uint8_t *bytes = reader_bytes(reader, 2);

	return bytes ? load16(bytes) : 0;
}

uint32_t reader_u32(struct reader *reader)
{
	const uint8_t *bytes = reader_bytes(reader, 4);

	return bytes ? load32(bytes) : 0;
}

struct addr reader_addr(struct reader *reader, enum family family)
{
	const uint8_t *bytes = reader_bytes(reader, family_address_size(family));

	return bytes ? addr_from_bytes(family, bytes) : ADDR_NONE;
}

void writer_bytes(struct writer *writer, const void *bytes, size_t length)
{
	if (writer->failed || length > writer->capacity - writer->length) {
		writer->failed = true;
		return;
	}
	if (length)
		memcpy(writer->start + writer->length, bytes, length);
	writer->length += length;
}

void writer_u8(struct writer *writer, uint8_t value)
{
	writer_bytes(writer, &value, sizeof(value));
}

void writer_u16(struct writer *writer, uint16_t value)
{
	__be16 wire = be16(value);

	writer_bytes(writer, &wire, sizeof(wire));
}

void writer_u32(struct writer *writer, uint32_t value)
{
	__be32 wire = be32(value);

	writer_bytes(writer, &wire, sizeof(wire));
}

void writer_addr(struct writer *writer, enum family family, const struct addr *address)
{
	size_t size = family_address_size(family);

	writer_bytes(writer, (const uint8_t *)(address + 1) - size, size);
}

void writer_patch_u16(struct writer *writer, size_t offset, uint16_t value)
{
	if (offset + 2 > writer->length) {
		writer->failed = true;
		return;
	}
	writer->start[offset] = value >> 8;
	writer->start[offset + 1] = value & 0xff;
}
