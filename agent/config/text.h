/* Numbers, durations and sizes as people write them, in the config and on the command line. */
#pragma once

#include "types.h"

/* Each returns NULL, or what is wrong, in words that follow the quoted text. */
const char *text_parse_number(const char *text, uint64_t *number);
const char *text_parse_duration(const char *text, nsec_t *duration);

struct quantity_text {
	char text[32];
};

/* Exact, and fit for text_parse_duration(): "3.3ms". It lives as addr_text() does. */
#define duration_text(duration) (text_format_duration(duration).text)

struct quantity_text text_format_duration(nsec_t duration);

/* In bytes. As with memory chips, 1MB is 1,024kB. */
const char *text_parse_size(const char *text, __u64 *size);

/* Fit for text_parse_size(), and exact for what that gives: "64MB". */
#define size_text(size) (text_format_size(size).text)

struct quantity_text text_format_size(__u64 size);

/* Of UTF-8: whether a terminal would take some character for a command (Unicode's class Cc). */
bool text_has_control(const char *text);
bool text_ends_with(const char *text, const char *suffix);
