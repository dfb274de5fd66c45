#include "cli/complain.h"

#include "base/log.h"

static bool is_quiet;

void cli_set_quiet(bool quiet)
{
	is_quiet = quiet;
}

enum exit_code cli_complain(enum exit_code code, const char *format, ...)
{
	char raw[2 * LOG_LINE_MAX], line[2 * LOG_LINE_MAX];

	if (is_quiet)
		return code;
	text_format(raw, format);
	text_escape(line, sizeof(line), raw);
	fflush(stdout);
	fprintf(stderr, "pimlatch: %s\n", line);
	return code;
}
