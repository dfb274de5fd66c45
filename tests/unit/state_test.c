/* The state file: what it keeps, and what damage or a failing disk does to it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "linux/state_file.h"

#define DRAINED "drained eth1 ipv4"
#define WHOLE_FILE "pimlatch-state 1\n" DRAINED "\nend\n"

static char directory[64], path[96], next_path[96], logged[LOG_LINE_MAX];
static struct clock virtual_clock;
static uint64_t failures;

static void keep_line(enum log_level level, const char *line)
{
	(void)level;
	snprintf(logged, sizeof(logged), "%s", line);
}

static int set_up(void **unused)
{
	(void)unused;
	snprintf(directory, sizeof(directory), "/tmp/pimlatch-state.XXXXXX");
	assert_non_null(mkdtemp(directory));
	snprintf(path, sizeof(path), "%s/state", directory);
	snprintf(next_path, sizeof(next_path), "%s/state.new", directory);
	failures = 0;
	logged[0] = '\0';
	log_set_sink(keep_line);
	return 0;
}

static int tear_down(void **unused)
{
	(void)unused;
	clock_free(&virtual_clock);
	return state_file_remove(directory) && access(directory, F_OK) ? 0 : -1;
}

static struct state_file *open_state(void)
{
	return state_file_open(directory, &virtual_clock, &failures);
}

static void write_file(const char *bytes, size_t length)
{
	FILE *file = fopen(path, "w");

	assert_int_equal(fwrite(bytes, 1, length, file), length);
	fclose(file);
}

static void expect_file(const char *name, const char *expected)
{
	char text[256] = "";
	int file = open(name, O_RDONLY);

	assert_true(read(file, text, sizeof(text) - 1) >= 0);
	close(file);
	assert_string_equal(text, expected);
}

/* Virtual time drives the reviews, but the writer is a real thread. */
static void run_until_logged(const char *text)
{
	for (int step = 0; step < 20000 && !strstr(logged, text); step++) {
		virtual_clock.now += SEC_NS;
		while (clock_fire_next(&virtual_clock))
			continue;
		usleep(1000);
	}
	assert_non_null(strstr(logged, text));
}

static void facts_outlive_the_agent(void **unused)
{
	struct state_file *state = open_state();

	(void)unused;
	state_file_set(state, DRAINED, true);
	state_file_set(state, "dr eth1 ipv6", true);
	state_file_set(state, "dr eth1 ipv6", false);
	state_file_close(state);
	expect_file(path, WHOLE_FILE);
	state = open_state();
	assert_true(state_file_has(state, DRAINED));
	assert_false(state_file_has(state, "dr eth1 ipv6"));
	state_file_close(state);
	assert_string_equal(logged, "");
}

static void facts_of_a_later_release_are_kept(void **unused)
{
	static const char later_file[] = "pimlatch-state 1\nnovelty 7\nend\n";

	(void)unused;
	write_file(later_file, strlen(later_file));

	struct state_file *state = open_state();

	state_file_set(state, DRAINED, true);
	state_file_close(state);
	expect_file(path, "pimlatch-state 1\nnovelty 7\n" DRAINED "\nend\n");
}

static void a_long_fact_of_a_later_release_costs_no_drain(void **unused)
{
	char text[8192];

	(void)unused;
	write_file(text, sprintf(text, "pimlatch-state 1\n%04094d\n" DRAINED "\nend\n", 0));

	struct state_file *state = open_state();

	assert_true(state_file_has(state, DRAINED));
	state_file_close(state);
}

static void expect_ignored(const char *bytes, size_t length)
{
	write_file(bytes, length);
	logged[0] = '\0';

	struct state_file *state = open_state();

	assert_false(state_file_has(state, DRAINED));
	assert_non_null(strstr(logged, "ignoring"));
	state_file_close(state);
}

static void a_damaged_file_is_ignored_with_a_warning(void **unused)
{
	static const char other_version[] = "pimlatch-state 2\n" DRAINED "\nend\n";
	static const char with_zeros[] = "pimlatch-state 1\n" DRAINED "\n\0\0\nend\n";
	char long_line[8192];

	(void)unused;
	for (size_t length = 0; length < strlen(WHOLE_FILE); length++)
		expect_ignored(WHOLE_FILE, length);
	expect_ignored(other_version, strlen(other_version));
	assert_non_null(strstr(logged, "another release"));
	expect_ignored(with_zeros, sizeof(with_zeros) - 1);
	expect_ignored(long_line,
		       sprintf(long_line, "pimlatch-state 1\n" DRAINED "\n%04096d\nend\n", 0));
}

static void a_failed_write_keeps_the_old_file_and_is_retried(void **unused)
{
	(void)unused;
	write_file(WHOLE_FILE, strlen(WHOLE_FILE));
	assert_int_equal(mkdir(next_path, 0700), 0); /* so that every write fails */

	struct state_file *state = open_state();

	state_file_set(state, DRAINED, false);
	run_until_logged("cannot write");
	assert_true(failures > 0);
	expect_file(path, WHOLE_FILE);
	rmdir(next_path);
	run_until_logged("written again");
	expect_file(path, "pimlatch-state 1\nend\n");
	state_file_close(state);
}

static void a_stalled_disk_does_not_stall_the_caller(void **unused)
{
	(void)unused;
	assert_int_equal(mkfifo(next_path, 0600), 0); /* Opening it blocks until it is read. */

	struct state_file *state = open_state();

	state_file_set(state, DRAINED, true);
	assert_true(clock_fire_next(&virtual_clock));
	virtual_clock.now += 10 * SEC_NS;
	assert_true(clock_fire_next(&virtual_clock));
	assert_true(state_file_has(state, DRAINED));
	expect_file(next_path, WHOLE_FILE);
	state_file_close(state);
}

#define state_test(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		state_test(facts_outlive_the_agent),
		state_test(facts_of_a_later_release_are_kept),
		state_test(a_long_fact_of_a_later_release_costs_no_drain),
		state_test(a_damaged_file_is_ignored_with_a_warning),
		state_test(a_failed_write_keeps_the_old_file_and_is_retried),
		state_test(a_stalled_disk_does_not_stall_the_caller),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
