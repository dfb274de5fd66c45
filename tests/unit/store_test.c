/* The store against a plain array, with slabs of the tests' size and of the product's. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/random.h"
#include "base/store.h"
#include "types.h"

#define KEYS 700

struct record {
	uint64_t key[2];
	uint64_t value;
};

struct model {
	struct store store;
	struct record *records[KEYS];
	uint32_t numbers[KEYS];
	bool taken[KEYS + 1];
	uint32_t count;
};

static void toggle(struct model *model, uint64_t index)
{
	const uint64_t key[2] = {index % 7, index / 7};
	struct record *record = model->records[index];
	uint32_t lowest = 1;

	assert_ptr_equal(store_find(&model->store, key), record);
	if (record) {
		assert_int_equal(record->value, index);
		store_delete(&model->store, record);
		model->records[index] = NULL;
		model->taken[model->numbers[index]] = false;
		model->count--;
		return;
	}
	while (model->taken[lowest])
		lowest++;
	record = model->records[index] = store_add(&model->store, key);
	assert_int_equal(record->value, 0);
	assert_int_equal(store_number(&model->store, key), lowest);
	assert_ptr_equal(store_at(&model->store, lowest), record);
	record->value = index;
	model->numbers[index] = lowest;
	model->taken[lowest] = true;
	model->count++;
}

static void expect_only_used_slabs(const struct model *model)
{
	const struct store *store = &model->store;
	bool used[2 * KEYS] = {0};

	for (uint32_t number = 1; number <= KEYS; number++)
		used[(number - 1) >> store->slab_shift] |= model->taken[number];
	for (uint32_t i = 0; i < store->capacity >> store->slab_shift; i++)
		assert_int_equal(store->slabs[i] != NULL, used[i]);
}

/* Changes a key at each step of a walk, which must still meet each other record once. */
static void walk_and_change(struct model *model, uint64_t *random)
{
	bool changed[KEYS] = {0};
	unsigned met[KEYS] = {0};
	const struct record *record;

	for (uint32_t cursor = 0; (record = store_next(&model->store, &cursor));) {
		uint64_t index = random_between(random, 0, KEYS - 1);

		assert_ptr_equal(model->records[record->value], record);
		met[record->value]++;
		changed[index] = true;
		toggle(model, index);
	}
	for (size_t i = 0; i < KEYS; i++)
		if (!changed[i])
			assert_int_equal(met[i], model->records[i] != NULL);
}

static void exercise(uint32_t slab_shift)
{
	static const uint32_t counts[] = {1, 0, 64, 65, 3, KEYS, 10, 300, 0, 129};
	struct model model = {.store = store_make(sizeof(struct record), 2 * sizeof(uint64_t), 1)};
	uint64_t random = 1;

	model.store.slab_shift = slab_shift;
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
		while (model.count != counts[i]) {
			uint64_t index = random_between(&random, 0, KEYS - 1);

			if ((model.records[index] != NULL) == (model.count > counts[i]))
				toggle(&model, index);
		}
		assert_int_equal(model.store.count, model.count);
		expect_only_used_slabs(&model);
		walk_and_change(&model, &random);
	}
	store_clear(&model.store);
}

static void records_come_and_go_each_in_its_own_allocation(void **state)
{
	(void)state;
	exercise(0);
}

static void records_come_and_go_in_slabs(void **state)
{
	(void)state;
	exercise(5);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(records_come_and_go_each_in_its_own_allocation),
		cmocka_unit_test(records_come_and_go_in_slabs),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
