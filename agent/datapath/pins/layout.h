/*
 * Where each named field of a map's key or value lies. It is stored beside the pinned map, so that
 * any other release, older or newer, can carry the entries over to its own layout.
 * These structures are part of the pins' format.
 */
#pragma once

#include <bpf/btf.h>
#include <stdbool.h>
#include <stdint.h>

#define LAYOUT_FIELDS_MAX 160

struct layout_field {
	char name[32];
	uint32_t offset;      /* in bits, within the parent */
	uint32_t size;	      /* in bits, of one element */
	uint32_t count;	      /* of elements: 1 unless it is an array */
	uint16_t descendants; /* the fields that follow and lie within this one */
	uint16_t is_number;
};

/* A tree in pre-order. The first field is the whole key or value. */
struct layout {
	struct layout_field fields[LAYOUT_FIELDS_MAX];
};

bool layout_describe(struct layout *layout, const struct btf *btf, uint32_t type_id);
/* Whether every field lies within its parent, and the whole has `size` bytes. */
bool layout_is_sound(const struct layout *layout, uint32_t size);

/* Which bits of one layout go where in another. Unlike the above, it is not stored. */
struct layout_conversion {
	size_t size; /* of the result, in bytes */
	size_t count;
	struct bit_run {
		size_t to, from, length;
	} *runs;
};

/* Fields are matched by name. A new one is zero, a number keeps its value, an array its start. */
struct layout_conversion layout_match(const struct layout *to, const struct layout *from);
void layout_convert(const struct layout_conversion *conversion, void *new_bytes,
		    const void *old_bytes);
void layout_conversion_free(struct layout_conversion *conversion);
