/*
 * A filter of `show` is FIELD=VALUE, FIELD!=VALUE, a comparison such as FIELD>=VALUE, or a bare
 * VALUE for any field. pimlatch(8) says what a value may be.
 */
#pragma once

#include <jansson.h>

enum row_verdict {
	ROW_PASSES,
	ROW_FAILS,
	ROW_BAD_FILTER, /* it makes no sense for such a row, and the user has been told why */
};

enum row_verdict row_filter_apply(const char *filter, json_t *row);
