#include "cli/glyphs.h"

#include <ctype.h>
#include <locale.h>
#include <stdbool.h>
#include <string.h>
#include <wchar.h>

void glyphs_load_widths(void)
{
	setlocale(LC_CTYPE, "C.UTF-8");
}

static bool is_continuation(char byte)
{
	return (byte & 0xc0) == 0x80;
}

/* Of the character that begins here; 0 within one. */
static size_t width_at(const char *text)
{
	wchar_t character;

	if (is_continuation(*text))
		return 0;
	if (isascii(*text) ||
	    (ptrdiff_t)mbrtowc(&character, text, strlen(text), &(mbstate_t){0}) < 0)
		return 1;
	return wcwidth(character) < 0 ? 1 : wcwidth(character);
}

size_t glyphs_width(const char *text, size_t length)
{
	size_t width = 0;

	for (size_t i = 0; i < length; i++)
		width += width_at(text + i);
	return width;
}

size_t glyphs_fit(const char *text, size_t width)
{
	size_t length = 0;

	for (; text[length] && width_at(text + length) <= width; length++)
		width -= width_at(text + length);
	return length;
}

void glyphs_drop_last(char *text)
{
	size_t length = strlen(text);

	while (length && is_continuation(text[--length]))
		continue;
	text[length] = '\0';
}
