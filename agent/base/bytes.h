/*
 * Cursors over packet bytes. Running past the end sets `failed` and touches nothing outside the
 * buffer, so a codec reads or writes a whole structure and checks once.
 */
#pragma once

#include "addr.h"

struct reader {
	const uint8_t *next;
	size_t left;
	bool failed;
};

/* The next `length` bytes, or NULL. */
const uint8_t *reader_bytes(struct reader *reader, size_t length);
uint8_t reader_u8(struct reader *reader);
uint16_t reader_u16(struct reader *reader);
uint32_t reader_u32(struct reader *reader);
struct addr reader_addr(struct reader *reader, enum family family);

struct writer {
	uint8_t *start;
	size_t capacity;
	size_t length;
	bool failed;
};

void writer_bytes(struct writer *writer, const void *bytes, size_t length);
void writer_u8(struct writer *writer, uint8_t value);
void writer_u16(struct writer *writer, uint16_t value);
void writer_u32(struct writer *writer, uint32_t value);
/* "None" is written as the family's zero address. */
void writer_addr(struct writer *writer, enum family family, const struct addr *address);
/* Fills in a field that was written earlier: a count, a length or a checksum. */
void writer_patch_u16(struct writer *writer, size_t offset, uint16_t value);
