/* Text from outside, made safe for a terminal, a log or JSON. */
#pragma once

#include <stddef.h>

/* Copies text, and escapes bytes that are not printable ASCII. */
void text_escape(char *out, size_t size, const char *text);
