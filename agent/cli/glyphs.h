/* UTF-8 text as a terminal lays it out, where a character takes no, one or two columns. */
#pragma once

#include <stddef.h>

/* Call first. On a host that lacks the locale C.UTF-8, each character counts as one column. */
void glyphs_load_widths(void);

size_t glyphs_width(const char *text, size_t length);
/* The length in bytes of the most whole characters that fit. */
size_t glyphs_fit(const char *text, size_t width);
/* Takes the last character off. */
void glyphs_drop_last(char *text);
