/* The events: their order over the rings, what a flood displaces, and a later agent's copy. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "proto/link.h"

static void test_a_flood_displaces_only_its_own_kind_and_all_can_be_restored(void **state)
{
	struct router router = {.clock = &(struct clock){0}}, next = {0};
	const struct link link = {.router = &router, .name = "eth1"};
	const struct flow_event loss = {HISTORY_CHANNELS, .kind = "loss"};
	struct history_cursor cursor = {0}, copy_cursor = {0};
	const struct history_entry *entry;
	uint64_t count = 0, sequence = 0;

	(void)state;
	log_set_level(LEVEL_ERROR);
	history_add(&link, "role", "first");
	for (int i = 0; i < HISTORY_FLOWS_SIZE + 10; i++)
		history_add_flow(&router, &loss, "%d", i);
	history_add(&link, "role", "last");
	assert_true(router.counters[COUNT_CHANNEL_EVENT_UNLOGGED] > 0);
	while ((entry = history_next(&router.history, &cursor))) {
		assert_in_range(history_place(entry), 0, HISTORY_SIZE - 1);
		if (strcmp(entry->text, "20") != 0) /* as after a crash */
			history_restore(&next.history, entry);
	}
	assert_string_equal(history_next(&next.history, &copy_cursor)->text, "first");
	assert_string_equal(history_next(&next.history, &copy_cursor)->text, "10");
	for (; (entry = history_next(&next.history, &copy_cursor)); count++) {
		assert_true(entry->sequence > sequence);
		sequence = entry->sequence;
	}
	assert_int_equal(count, HISTORY_FLOWS_SIZE - 1);
	assert_int_equal(sequence, router.history.total);
	assert_int_equal(next.history.total, router.history.total);
	history_free(&router.history);
	history_free(&next.history);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_a_flood_displaces_only_its_own_kind_and_all_can_be_restored),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
