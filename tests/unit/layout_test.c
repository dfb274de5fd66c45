/* Carrying a pinned map's entries from one release's layout to another's. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "datapath/pins/layout.h"

struct old_item {
	uint16_t dropped : 3, kept : 13;
};

struct old_value {
	uint32_t widened;
	struct old_item items[2];
};

struct new_item {
	uint16_t added, kept;
};

struct new_value {
	struct new_item items[3];
	uint64_t widened;
};

#define ADD_FIELD(type, member, id) btf__add_field(btf, #member, id, 8 * offsetof(type, member), 0)

static struct layout old_layout, new_layout;

static int describe_both(void **state)
{
	struct btf *btf = btf__new_empty();
	int u16 = btf__add_int(btf, "u16", 2, 0), u32 = btf__add_int(btf, "u32", 4, 0);
	int u64 = btf__add_typedef(btf, "nsec_t", btf__add_int(btf, "u64", 8, 0));
	int old_item = btf__add_struct(btf, "old_item", sizeof(struct old_item));

	(void)state;
	btf__add_field(btf, "dropped", u16, 0, 3);
	btf__add_field(btf, "kept", u16, 3, 13);

	int new_item = btf__add_struct(btf, "new_item", sizeof(struct new_item));

	ADD_FIELD(struct new_item, added, u16);
	ADD_FIELD(struct new_item, kept, u16);

	int old_items = btf__add_array(btf, u32, old_item, 2);
	int new_items = btf__add_array(btf, u32, new_item, 3);
	int old_value = btf__add_struct(btf, "old_value", sizeof(struct old_value));

	ADD_FIELD(struct old_value, widened, u32);
	ADD_FIELD(struct old_value, items, old_items);

	int new_value = btf__add_struct(btf, "new_value", sizeof(struct new_value));

	ADD_FIELD(struct new_value, items, new_items);
	ADD_FIELD(struct new_value, widened, u64);

	bool described = layout_describe(&old_layout, btf, old_value) &&
			 layout_describe(&new_layout, btf, new_value);

	btf__free(btf);
	return described ? 0 : -1;
}

static void convert(const struct layout *to, void *new_bytes, const struct layout *from,
		    const void *old_bytes)
{
	struct layout_conversion conversion = layout_match(to, from);

	layout_convert(&conversion, new_bytes, old_bytes);
	layout_conversion_free(&conversion);
}

static void upgrade_matches_fields_by_name(void **state)
{
	struct old_value old = {0xfedcba98, {{2, 1}, {4, 3}}};
	struct new_item expected[3] = {{0, 1}, {0, 3}, {0, 0}};
	struct new_value new;

	(void)state;
	memset(&new, 0xff, sizeof(new));
	convert(&new_layout, &new, &old_layout, &old);
	assert_int_equal(new.widened, 0xfedcba98);
	assert_memory_equal(new.items, expected, sizeof(expected));
}

static void rollback_drops_what_it_does_not_know(void **state)
{
	struct new_value new = {{{9, 1}, {9, 3}, {9, 5}}, 7};
	struct old_value old, expected = {7, {{0, 1}, {0, 3}}};

	(void)state;
	convert(&old_layout, &old, &new_layout, &new);
	assert_memory_equal(&old, &expected, sizeof(old));
}

static void a_damaged_layout_is_refused(void **state)
{
	struct layout damaged = old_layout;

	(void)state;
	assert_true(layout_is_sound(&old_layout, sizeof(struct old_value)));
	assert_false(layout_is_sound(&old_layout, sizeof(struct old_value) - 1));
	damaged.fields[2].count = 3;
	assert_false(layout_is_sound(&damaged, sizeof(struct old_value)));
	damaged = old_layout;
	damaged.fields[0].descendants = LAYOUT_FIELDS_MAX;
	assert_false(layout_is_sound(&damaged, sizeof(struct old_value)));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(upgrade_matches_fields_by_name),
		cmocka_unit_test(rollback_drops_what_it_does_not_know),
		cmocka_unit_test(a_damaged_layout_is_refused),
	};

	return cmocka_run_group_tests(tests, describe_both, NULL);
}
