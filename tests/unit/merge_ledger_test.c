/* The rules of merge.h on virtual time, where rates and skews can be had that no lab reaches. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/memory.h"
#include "base/random.h"
#include "config/merge.h"
#include "merge.h"

#define START (100 * SEC_NS)

struct trial {
	uint32_t rate, packets;
	nsec_t skew;
	int64_t behind; /* path 1, in packets */
	bool (*is_lost)(uint32_t path, uint64_t number);
	uint32_t unique_every; /* the others are all alike; 0: each is unique */

	struct merge_port port;
	uint64_t fates[COPY_MUTED + 1], lost_on_both, lost_only_on[MERGE_PATHS];
};

static uint64_t scramble(uint64_t value)
{
	return random_next(&value);
}

static void run(struct trial *trial)
{
	struct merge_memory memory =
		merge_memory(&(struct merge_config){.skew = trial->skew, .rate = 250000});
	uint32_t count = memory.ledger_pages * MERGE_BUCKETS_PER_PAGE;
	struct merge_bucket *buckets = xcalloc(count, sizeof(*buckets));

	for (int64_t step = 0; step < trial->packets + llabs(trial->behind); step++) {
		for (uint32_t path = 0; path < MERGE_PATHS; path++) {
			uint64_t number = step - MAX(path ? trial->behind : -trial->behind, 0);
			bool is_alike = trial->unique_every && number % trial->unique_every;
			struct merge_copy copy = {
				.facts = {.fingerprint = scramble(is_alike ? 0 : number + 1),
					  .arrival = START + step * SEC_NS / trial->rate,
					  .path = path},
				.skew = trial->skew};

			if (number >= trial->packets)
				continue;
			if (!trial->is_lost(path, number))
				trial->fates[judge_copy(
					&trial->port,
					&buckets[ledger_spread(copy.facts.fingerprint, count)],
					&copy)]++;
			else if (!trial->is_lost(!path, number))
				trial->lost_only_on[path]++;
			else
				trial->lost_on_both += path;
		}
	}
	free(buckets);
}

static bool at_random(uint32_t path, uint64_t number)
{
	return scramble(~(2 * number + path)) % 100 < 5;
}

static bool never(uint32_t path UNUSED, uint64_t number UNUSED)
{
	return false;
}

/* Each path is cut for 1,000 packets, and then both work for 100. */
static bool in_turn(uint32_t path, uint64_t number)
{
	return number / 1100 % 2 == path && number % 1100 < 1000;
}

static bool alternately(uint32_t path, uint64_t number)
{
	return number % 2 == path;
}

static void test_only_what_both_lose_is_lost_at_either_end_of_the_skews(void **state UNUSED)
{
	static const struct {
		nsec_t skew;
		int64_t behind;
	} cases[] = {{150 * USEC, 32}, {150 * USEC, -32}, {10 * MSEC, 0}, {450 * MSEC, 97199}};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct trial trial = {216000, 250000, cases[i].skew, cases[i].behind,
				      .is_lost = at_random};

		run(&trial);
		assert_int_equal(trial.fates[COPY_FIRST], trial.packets - trial.lost_on_both);
		assert_int_equal(trial.fates[COPY_LATE], 0);
		for (uint32_t path = 0; path < MERGE_PATHS; path++)
			assert_int_equal(only_copies(&trial.port.paths[path], NEVER, trial.skew),
					 trial.lost_only_on[!path]);
		assert_in_range(trial.port.lag - cases[i].behind * (int64_t)SEC_NS / 216000 + USEC,
				0, 2 * USEC);
	}
}

static void test_identical_datagrams_are_each_delivered_through_cuts(void **state UNUSED)
{
	for (int64_t behind = -40; behind <= 40; behind += 40) {
		for (uint32_t every = 7; every <= 10; every++) {
			struct trial trial = {1000,   22000,   50 * MSEC,
					      behind, in_turn, .unique_every = every};

			run(&trial);
			assert_int_equal(trial.fates[COPY_FIRST], trial.packets);
		}
	}
}

static void test_copy_past_the_skew_is_late_and_not_doubled(void **state UNUSED)
{
	struct trial trial = {1000, 5000, 10 * MSEC, 500, .is_lost = never};

	run(&trial);
	assert_int_equal(trial.fates[COPY_FIRST], trial.packets);
	assert_int_equal(trial.fates[COPY_LATE], trial.packets);
}

static void test_paths_that_never_match_are_noticed_and_both_forwarded(void **state UNUSED)
{
	struct trial apart = {1000, 1000, 10 * MSEC, .is_lost = alternately};
	struct trial alike = {1000, 1000, 10 * MSEC, 9, .is_lost = at_random};

	run(&apart);
	run(&alike);
	assert_int_equal(apart.fates[COPY_FIRST], apart.packets);
	assert_true(paths_are_apart(&apart.port, START + SEC_NS, apart.skew));
	assert_false(paths_are_apart(&alike.port, START + SEC_NS, alike.skew));
}

static void test_each_run_of_a_sender_has_one_ssrc(void **state UNUSED)
{
	struct merge_port port = {0};

	assert_int_equal(choose_ssrc(&port, 1, 20, true, false), 20);
	assert_int_equal(choose_ssrc(&port, 0, 10, false, false), 20);
	assert_int_equal(choose_ssrc(&port, 0, 10, true, false), 20);
	/* The restart shows on path 0, while path 1 still brings the old run. */
	assert_int_equal(choose_ssrc(&port, 0, 11, true, false), 11);
	choose_ssrc(&port, 1, 20, false, false);
	choose_ssrc(&port, 1, 21, false, false);
	assert_int_equal(choose_ssrc(&port, 1, 21, true, false), 11);
}

static void test_routers_with_replay_agree_on_the_first_flows_ssrc(void **state UNUSED)
{
	struct merge_port port = {0};

	choose_ssrc(&port, 1, 20, true, true);
	choose_ssrc(&port, 0, 10, false, true);
	assert_int_equal(choose_ssrc(&port, 1, 20, true, true), 10);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_only_what_both_lose_is_lost_at_either_end_of_the_skews),
		cmocka_unit_test(test_identical_datagrams_are_each_delivered_through_cuts),
		cmocka_unit_test(test_copy_past_the_skew_is_late_and_not_doubled),
		cmocka_unit_test(test_paths_that_never_match_are_noticed_and_both_forwarded),
		cmocka_unit_test(test_each_run_of_a_sender_has_one_ssrc),
		cmocka_unit_test(test_routers_with_replay_agree_on_the_first_flows_ssrc),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
