#include "datapath/pins/layout.h"

#include <stdio.h>
#include <string.h>

#include "base/memory.h"
#include "types.h"

#define for_each_child(child, parent)                         \
	for (const struct layout_field *child = (parent) + 1; \
	     (child) <= (parent) + (parent)->descendants; (child) += 1 + (child)->descendants)

/* Appends the field and its descendants at *used. */
static bool describe(struct layout *layout, uint32_t *used, const struct btf *btf, const char *name,
		     uint32_t offset, uint32_t type_id)
{
	uint32_t index = (*used)++, count = 1;
	int id = btf__resolve_type(btf, type_id);

	while (id > 0 && btf_is_array(btf__type_by_id(btf, id))) {
		const struct btf_array *array = btf_array(btf__type_by_id(btf, id));

		count *= array->nelems;
		id = btf__resolve_type(btf, array->type);
	}
	if (id <= 0 || index >= LAYOUT_FIELDS_MAX)
		return false;

	const struct btf_type *type = btf__type_by_id(btf, id);
	struct layout_field *field = &layout->fields[index];

	snprintf(field->name, sizeof(field->name), "%s", name);
	field->offset = offset;
	field->size = 8 * btf__resolve_size(btf, id);
	field->count = count;
	field->is_number = btf_is_int(type) || btf_is_enum(type);
	for (uint32_t i = 0; btf_is_struct(type) && i < btf_vlen(type); i++) {
		const struct btf_member *member = &btf_members(type)[i];
		uint32_t child = *used;

		if (!describe(layout, used, btf, btf__name_by_offset(btf, member->name_off),
			      btf_member_bit_offset(type, i), member->type))
			return false;
		if (btf_member_bitfield_size(type, i))
			layout->fields[child].size = btf_member_bitfield_size(type, i);
	}
	field->descendants = *used - index - 1;
	return true;
}

bool layout_describe(struct layout *layout, const struct btf *btf, uint32_t type_id)
{
	uint32_t used = 0;

	memset(layout, 0, sizeof(*layout));
	return describe(layout, &used, btf, "", 0, type_id);
}

static bool is_sound(const struct layout_field *field, const struct layout_field *last,
		     uint32_t room)
{
	if (field->descendants > last - field ||
	    field->offset + (uint64_t)field->size * field->count > room)
		return false;
	for_each_child(child, field) {
		if (!is_sound(child, field + field->descendants, field->size))
			return false;
	}
	return true;
}

bool layout_is_sound(const struct layout *layout, uint32_t size)
{
	return is_sound(layout->fields, &layout->fields[LAYOUT_FIELDS_MAX - 1], 8 * size);
}

/* A field, and the bit at which its parent, or one of its elements, starts. */
struct field_at {
	const struct layout_field *field;
	size_t bit;
};

/* BTF counts a byte's bits from the end that holds a number's first byte. */
#define IS_BIG_ENDIAN (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)
#define BIT_MASK(bit) (IS_BIG_ENDIAN ? 0x80 >> (bit) % 8 : 1 << (bit) % 8)

/* Runs that lie side by side in both layouts become one. */
static void add_run(struct layout_conversion *conversion, struct field_at to, struct field_at from)
{
	struct bit_run *last = conversion->count ? &conversion->runs[conversion->count - 1] : NULL;
	size_t shared = MIN(to.field->size, from.field->size);

	if (IS_BIG_ENDIAN && to.field->is_number) {
		to.bit += to.field->size - shared;
		from.bit += from.field->size - shared;
	}
	if (last && last->to + last->length == to.bit && last->from + last->length == from.bit) {
		last->length += shared;
		return;
	}
	conversion->runs = xreallocarray(conversion->runs, conversion->count + 1, sizeof(*last));
	conversion->runs[conversion->count++] = (struct bit_run){to.bit, from.bit, shared};
}

static struct field_at element(struct field_at place, size_t index)
{
	return (struct field_at){place.field,
				 place.bit + place.field->offset + index * place.field->size};
}

static void match(struct layout_conversion *conversion, struct field_at to, struct field_at from)
{
	for (uint32_t i = 0; i < to.field->count && i < from.field->count; i++) {
		if (!to.field->descendants && !from.field->descendants)
			add_run(conversion, element(to, i), element(from, i));
		for_each_child(new, to.field) {
			for_each_child(old, from.field) {
				if (!strncmp(new->name, old->name, sizeof(new->name)))
					match(conversion,
					      (struct field_at){new, element(to, i).bit},
					      (struct field_at){old, element(from, i).bit});
			}
		}
	}
}

struct layout_conversion layout_match(const struct layout *to, const struct layout *from)
{
	struct layout_conversion conversion = {.size = (size_t)to->fields->size / 8 *
						       to->fields->count};

	match(&conversion, (struct field_at){to->fields, 0}, (struct field_at){from->fields, 0});
	return conversion;
}

static void copy_run(struct bit_run run, uint8_t *new_bytes, const uint8_t *old_bytes)
{
	if ((run.to | run.from | run.length) % 8 == 0) {
		memcpy(new_bytes + run.to / 8, old_bytes + run.from / 8, run.length / 8);
		return;
	}
	for (; run.length--; run.to++, run.from++) {
		if (old_bytes[run.from / 8] & BIT_MASK(run.from))
			new_bytes[run.to / 8] |= BIT_MASK(run.to);
	}
}

void layout_convert(const struct layout_conversion *conversion, void *new_bytes,
		    const void *old_bytes)
{
	memset(new_bytes, 0, conversion->size);
	for (size_t i = 0; i < conversion->count; i++)
		copy_run(conversion->runs[i], new_bytes, old_bytes);
}

void layout_conversion_free(struct layout_conversion *conversion)
{
	free(conversion->runs);
	*conversion = (struct layout_conversion){0};
}
