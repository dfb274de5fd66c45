/* The table of `pimlatch top`, fitted to a width. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "types.h"

struct top_style {
	size_t width;
	bool is_live; /* it may use the terminal's escapes */
	bool takes_utf8;
};

void top_table_print(const json_t *rows, struct top_style style, FILE *out);
