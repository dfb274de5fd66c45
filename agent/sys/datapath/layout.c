#include "sys/datapath/layout.h"

#include <stdio.h>
#include <string.h>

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
	field->size = btf__resolve_size(btf, id);
	field->count = count;
	field->is_number = btf_is_int(type) || btf_is_enum(type);
	for (uint32_t i = 0; btf_is_struct(type) && i < btf_vlen(type); i++) {
		const struct btf_member *member = &btf_members(type)[i];

		if (btf_member_bitfield_size(type, i) ||
		    !describe(layout, used, btf, btf__name_by_offset(btf, member->name_off),
			      btf_member_bit_offset(type, i) / 8, member->type))
			return false;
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
	return is_sound(layout->fields, &layout->fields[LAYOUT_FIELDS_MAX - 1], size);
}

static void convert_field(const struct layout_field *to, uint8_t *new_parent,
			  const struct layout_field *from, const uint8_t *old_parent);

static void convert_element(const struct layout_field *to, uint8_t *new_bytes,
			    const struct layout_field *from, const uint8_t *old_bytes)
{
	size_t shared = earlier(to->size, from->size);

	if (!to->descendants && !from->descendants) {
		bool low_bytes_last = to->is_number && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;

		memcpy(new_bytes + (low_bytes_last ? to->size - shared : 0),
		       old_bytes + (low_bytes_last ? from->size - shared : 0), shared);
	}
	for_each_child(new_child, to) {
		for_each_child(old_child, from) {
			if (!strncmp(new_child->name, old_child->name, sizeof(new_child->name)))
				convert_field(new_child, new_bytes, old_child, old_bytes);
		}
	}
}

static void convert_field(const struct layout_field *to, uint8_t *new_parent,
			  const struct layout_field *from, const uint8_t *old_parent)
{
	for (uint32_t i = 0; i < to->count && i < from->count; i++)
		convert_element(to, new_parent + to->offset + i * to->size, from,
				old_parent + from->offset + i * from->size);
}

void layout_convert(const struct layout *to, void *new_bytes, const struct layout *from,
		    const void *old_bytes)
{
	memset(new_bytes, 0, (size_t)to->fields->size * to->fields->count);
	convert_field(to->fields, new_bytes, from->fields, old_bytes);
}
