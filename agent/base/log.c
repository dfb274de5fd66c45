#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/escape.h"

#define THROTTLE_PERIOD (60 * SEC_NS)

static void write_to_stderr(enum log_level level, const char *line)
{
	fprintf(stderr, "pimlatch: %s: %s\n", log_level_name(level), line);
}

static log_sink *current_sink = write_to_stderr;
static enum log_level current_level = LEVEL_INFO;

void log_set_sink(log_sink *sink)
{
	current_sink = sink ? sink : write_to_stderr;
}

void log_set_level(enum log_level level)
{
	current_level = level;
}

bool log_enabled(enum log_level level)
{
	return level <= current_level;
}

const char *log_level_name(enum log_level level)
{
	static const char *const names[] = {"error", "warning", "info", "debug"};

	return names[level];
}

void log_write(enum log_level level, const char *format, ...)
{
	char raw[LOG_LINE_MAX], line[LOG_LINE_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(raw, sizeof(raw), format, arguments);
	va_end(arguments);
	text_escape(line, sizeof(line), raw);
	current_sink(level, line);
}

void log_throttled(struct throttle *throttle, nsec_t now, const char *format, ...)
{
	char text[LOG_LINE_MAX];
	va_list arguments;

	if (now < throttle->quiet_until) {
		throttle->skipped++;
		return;
	}
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (throttle->skipped)
		log_warning("%s (and %u like it, not shown)", text, throttle->skipped);
	else
		log_warning("%s", text);
	*throttle = (struct throttle){.quiet_until = now + THROTTLE_PERIOD};
}
