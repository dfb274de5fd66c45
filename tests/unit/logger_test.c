/* The running agent's log: its three forms, and a reader that stalls. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "linux/logger.h"

#define ODD_TEXT "a \"b\" \\ \n\x1b[2J\xff"
#define ODD_TEXT_ESCAPED "a \"b\" \\ \\x0a\\x1b[2J\\xff"

static int ends[2];
static FILE *reader;

static int open_pipe(void **unused)
{
	(void)unused;
	assert_int_equal(pipe(ends), 0);
	reader = fdopen(ends[0], "r");
	return 0;
}

static int close_pipe(void **unused)
{
	(void)unused;
	logger_close();
	logger_count_drops(NULL);
	unsetenv("JOURNAL_STREAM");
	return fclose(reader) | close(ends[1]);
}

static void start(bool json)
{
	logger_open(ends[1]);
	logger_configure(&(struct config){.log_level = LEVEL_INFO, .log_json = json});
}

static const char *next_line(void)
{
	static char line[4 * LOG_LINE_MAX];

	assert_non_null(fgets(line, sizeof(line), reader));
	return line;
}

static void text_has_a_time_and_a_level(void **unused)
{
	(void)unused;
	setenv("JOURNAL_STREAM", "1:1", 1); /* inherited, and not about our descriptor */
	start(false);
	log_debug("not shown");
	log_warning("%s", ODD_TEXT);
	assert_string_equal(next_line() + strlen("2000-01-01T00:00:00.000"),
			    "Z warning: " ODD_TEXT_ESCAPED "\n");
}

static void the_journal_gets_a_priority_instead(void **unused)
{
	struct stat status;
	char stream[48];

	(void)unused;
	fstat(ends[1], &status);
	snprintf(stream, sizeof(stream), "%lu:%lu", status.st_dev, status.st_ino);
	setenv("JOURNAL_STREAM", stream, 1);
	start(false);
	log_error("one");
	log_info("two");
	assert_string_equal(next_line(), "<3>one\n");
	assert_string_equal(next_line(), "<6>two\n");
}

static void expect_json_message(const char *expected)
{
	json_t *record = json_loads(next_line(), 0, NULL);
	const char *time, *level, *message;

	assert_int_equal(json_unpack(record, "{ssssss!}", "time", &time, "level", &level, "message",
				     &message),
			 0);
	assert_string_equal(level, "info");
	assert_string_equal(message, expected);
	json_decref(record);
}

static void json_keeps_any_text_as_text(void **unused)
{
	char quotes[LOG_LINE_MAX - 4] = "";

	(void)unused;
	start(true);
	memset(quotes, '"', sizeof(quotes) - 1);
	log_info("%s", ODD_TEXT);
	log_info("%s", quotes);
	expect_json_message(ODD_TEXT_ESCAPED);
	expect_json_message(quotes);
}

static void a_stalled_reader_costs_lines_and_is_told_so(void **unused)
{
	uint64_t dropped = 0, written = 0;

	(void)unused;
	start(false);
	logger_count_drops(&dropped);
	/* Far more than the pipe and the queue hold. */
	for (; written < 20000; written++)
		log_info("%0100d", 0);
	assert_true(dropped > 10000);

	bool told = false;

	for (uint64_t left = written - dropped; left;) {
		const char *line = next_line();

		left -= strstr(line, " info: 000") != NULL;
		told |= strstr(line, "log lines were dropped") != NULL;
	}
	log_info("last");
	for (const char *line; !strstr(line = next_line(), "info: last\n");)
		told |= strstr(line, "log lines were dropped") != NULL;
	assert_true(told);
}

#define logger_test(name) cmocka_unit_test_setup_teardown(name, open_pipe, close_pipe)

int main(void)
{
	const struct CMUnitTest tests[] = {
		logger_test(text_has_a_time_and_a_level),
		logger_test(the_journal_gets_a_priority_instead),
		logger_test(json_keeps_any_text_as_text),
		logger_test(a_stalled_reader_costs_lines_and_is_told_so),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
