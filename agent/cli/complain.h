/* How a command fails: its exit code, and the line that says why. */
#pragma once

#include <stdbool.h>

enum exit_code {
	EXIT_OK = 0,
	EXIT_FAILED = 1, /* a bad config, a refusal, a failed check or a failed start */
	EXIT_USAGE = 2,
	EXIT_NO_AGENT = 3,
};

/* Writes a line to standard error, and returns `code`. */
__attribute__((format(printf, 2, 3))) enum exit_code cli_complain(enum exit_code code,
								  const char *format, ...);
/* While it is quiet, that line is left out: it would spoil a live screen. */
void cli_set_quiet(bool quiet);
