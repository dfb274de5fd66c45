/*
 * A filter of `show` is FIELD=VALUE, FIELD!=VALUE, or a bare VALUE for any field. A value is a
 * shell pattern, in any letter case, or a prefix that addresses are held against.
 */
#pragma once

#include "config/text.h"
#include "ctl/row.h"

bool filter_matches(const char *filter, json_t *row);
/* NULL, or advice if the filter names a field that the row lacks. */
const char *filter_check(const char *filter, json_t *row, struct suggestion *suggestion);
