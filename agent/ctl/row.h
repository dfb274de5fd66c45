/*
 * A row is one JSON object of a listing. Tables, --json and metrics are all made from rows, so they
 * cannot disagree. What is absent is null, and the name of a time ends in its unit.
 */
#pragma once

#include <jansson.h>

#include "base/address.h"
#include "base/log.h"

/* Enough digits for a year in milliseconds, and too few to show the noise of binary fractions. */
#define ROW_FORMAT JSON_REAL_PRECISION(15)
#define ROW_TEXT_MAX (2 * LOG_LINE_MAX)

/* Takes over the row. */
typedef void row_sink(json_t *row, void *context);

#define row_put(row, name, value) json_object_set_new_nocheck(row, name, value)

/* Printable ASCII, whatever the input, or null for NULL. */
json_t *row_string(const char *text);
/* For a channel's name, in any script: the same, except that printable UTF-8 stays as it is. */
json_t *row_utf8(const char *text);
json_t *row_address(const struct addr *address);
json_t *row_microseconds(nsec_t span);
/* Seconds from one time to another, to the millisecond and at least 0; null if either is NEVER. */
json_t *row_between(nsec_t from, nsec_t to);
/* Nanoseconds since 1970, as RFC 3339 in UTC, to the millisecond. */
json_t *row_time(nsec_t time);
json_t *row_integer_if(bool present, json_int_t value);

/* A string field, or "" for any other. */
const char *row_text(const json_t *row, const char *name);
