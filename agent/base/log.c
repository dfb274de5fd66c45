#include "base/log.h"

#define THROTTLE_PERIOD (60 * SEC_NS)

const char *const log_level_names[] = {"error", "warning", "info", "debug", NULL};

static void write_to_stderr(enum log_level level, const char *line)
{
	fprintf(stderr, "pimlatch: %s: %s\n", log_level_names[level], line);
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

void text_escape(char *out, size_t size, const char *text)
{
	size_t length = 0;

	for (; *text && length + sizeof("\\x00") <= size; text++) {
		if (*text >= ' ' && *text <= '~')
			out[length++] = *text;
		else
			length += snprintf(out + length, size - length, "\\x%02x", (uint8_t)*text);
	}
	out[length] = '\0';
}

void log_write(enum log_level level, const char *format, ...)
{
	char raw[LOG_LINE_MAX], line[LOG_LINE_MAX];

	text_format(raw, format);
	text_escape(line, sizeof(line), raw);
	current_sink(level, line);
}

void log_throttled(struct throttle *throttle, nsec_t now, const char *format, ...)
{
	char text[LOG_LINE_MAX];

	if (now < throttle->quiet_until) {
		throttle->skipped++;
		return;
	}
	text_format(text, format);
	if (throttle->skipped)
		log_warning("%s (and %u like it, not shown)", text, throttle->skipped);
	else
		log_warning("%s", text);
	*throttle = (struct throttle){.quiet_until = now + THROTTLE_PERIOD};
}
