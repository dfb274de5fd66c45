#include "base/escape.h"

#include <stdint.h>
#include <stdio.h>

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
