/* Log lines, and the making of such text. Only the main thread may log. */
#pragma once

#include <stdarg.h>
#include <stdio.h>

#include "types.h"

#define LOG_LINE_MAX 512

/* In a function whose last parameters are `format, ...`: prints them into an array. */
#define text_format(array, format)                               \
	do {                                                     \
		va_list values;                                  \
		va_start(values, format);                        \
		vsnprintf(array, sizeof(array), format, values); \
		va_end(values);                                  \
	} while (0)

/* Copies text from outside, and escapes bytes that are not printable ASCII. */
void text_escape(char *out, size_t size, const char *text);

enum log_level {
	LEVEL_ERROR,
	LEVEL_WARNING,
	LEVEL_INFO,
	LEVEL_DEBUG,
};

extern const char *const log_level_names[];

/* Receives one line of printable ASCII, without a newline. */
typedef void log_sink(enum log_level level, const char *line);

/* NULL restores the default, which writes to standard error. */
void log_set_sink(log_sink *sink);
void log_set_level(enum log_level level);
bool log_enabled(enum log_level level);

/* Bytes that are not printable ASCII are escaped, so text from outside cannot forge a line. */
__attribute__((format(printf, 2, 3))) void log_write(enum log_level level, const char *format, ...);

#define log_at(level, ...) (log_enabled(level) ? log_write(level, __VA_ARGS__) : (void)0)
#define log_error(...) log_at(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_at(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_at(LEVEL_DEBUG, __VA_ARGS__)

/* For a warning that others can provoke. A zeroed throttle is ready. */
struct throttle {
	nsec_t quiet_until;
	uint32_t skipped;
};

/* Warns at most once a minute, and then says how many warnings it skipped. */
__attribute__((format(printf, 3, 4))) void log_throttled(struct throttle *throttle, nsec_t now,
							 const char *format, ...);
