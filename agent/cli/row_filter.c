#include "cli/row_filter.h"

#include <fnmatch.h>
#include <math.h>
#include <string.h>

#include "base/address.h"
#include "base/suggestion.h"
#include "cli/complain.h"
#include "config/text.h"

struct row_filter {
	const char *text, *value;
	char field[64]; /* empty for a bare value */
	char sign;	/* '=', '!', '<' or '>' */
	bool or_equal;
};

static struct row_filter split(const char *text)
{
	size_t length = strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789_-");
	struct row_filter filter = {.text = text, .value = text, .sign = '='};
	const char *equals = strchr(text, '=');

	if (length && (text[length] == '<' || text[length] == '>')) {
		filter.sign = text[length];
		filter.or_equal = text[length + 1] == '=';
		filter.value = text + length + 1 + filter.or_equal;
	} else if (equals) {
		length = equals - text - (equals > text && equals[-1] == '!');
		filter.sign = text[length];
		filter.value = equals + 1;
	} else {
		length = 0;
	}
	snprintf(filter.field, sizeof(filter.field), "%.*s", (int)length, text);
	return filter;
}

static bool text_matches(const char *wanted, const char *text)
{
	struct prefix prefix;
	struct addr address;

	if (prefix_parse(wanted, &prefix) && addr_parse(text, &address))
		return prefix_contains(&prefix, &address);
	return fnmatch(wanted, text, FNM_CASEFOLD) == 0;
}

static bool value_matches(const char *wanted, json_t *value)
{
	uint64_t number;
	const char *key;
	json_t *item;
	size_t index;

	json_array_foreach(value, index, item)
		if (value_matches(wanted, item))
			return true;
	json_object_foreach(value, key, item)
		if (!json_is_boolean(item) && value_matches(wanted, item))
			return true;
	if (json_is_string(value))
		return text_matches(wanted, json_string_value(value));
	if (json_is_integer(value))
		return !text_parse_number(wanted, &number) &&
		       number == (uint64_t)json_integer_value(value);
	if (json_is_true(value))
		return !strcasecmp(wanted, "true") || !strcasecmp(wanted, "yes");
	if (json_is_false(value))
		return !strcasecmp(wanted, "false") || !strcasecmp(wanted, "no");
	return json_is_null(value) && !strcasecmp(wanted, "null");
}

/* A duration is turned into the unit that the field's name ends with. */
static bool parse_bound(const struct row_filter *filter, double *bound)
{
	nsec_t unit = text_ends_with(filter->field, "_seconds") ? SEC_NS
		      : text_ends_with(filter->field, "_us")	? USEC
								: 0;
	nsec_t duration;
	char *end;

	*bound = strtod(filter->value, &end);
	if (end != filter->value && !*end)
		return isfinite(*bound);
	if (!unit || text_parse_duration(filter->value, &duration))
		return false;
	*bound = (double)duration / (double)unit;
	return true;
}

static enum row_verdict refuse(const struct row_filter *filter, const char *problem)
{
	cli_complain(EXIT_USAGE, "cannot compare in `%.64s`: %s", filter->text, problem);
	return ROW_BAD_FILTER;
}

static enum row_verdict compare(const struct row_filter *filter, const json_t *value)
{
	double bound;
	int order;

	if (!strcmp(filter->field, "time")) { /* RFC 3339 sorts as text, cut off at any place */
		if (fnmatch("[0-9][0-9][0-9][0-9]-[0-9][0-9]*", filter->value, 0))
			return refuse(filter, "give a time in UTC, such as 2030-01-31T18:05");
		order = strncmp(json_string_value(value) ?: "", filter->value,
				strlen(filter->value));
	} else if (!json_is_number(value) && !json_is_null(value)) {
		return refuse(filter, "the field is not a number");
	} else if (!parse_bound(filter, &bound)) {
		return refuse(filter, "the value is not a number, nor a duration for such a field");
	} else if (json_is_null(value)) {
		return ROW_FAILS;
	} else {
		order = (json_number_value(value) > bound) - (json_number_value(value) < bound);
	}
	return (order ? (order > 0) == (filter->sign == '>') : filter->or_equal) ? ROW_PASSES
										 : ROW_FAILS;
}

static enum row_verdict refuse_field(const struct row_filter *filter, json_t *row)
{
	struct suggestion suggestion = {.typed = filter->field};
	const char *key;
	json_t *value;

	json_object_foreach(row, key, value)
		suggestion_offer(&suggestion, key);
	cli_complain(EXIT_USAGE, "no such field in `%.64s`; %s", filter->text,
		     suggestion_advice(&suggestion));
	return ROW_BAD_FILTER;
}

enum row_verdict row_filter_apply(const char *text, json_t *row)
{
	struct row_filter filter = split(text);
	json_t *value = *filter.field ? json_object_get(row, filter.field) : row;

	if (!value)
		return refuse_field(&filter, row);
	if (filter.sign == '<' || filter.sign == '>')
		return compare(&filter, value);
	return value_matches(filter.value, value) == (filter.sign == '=') ? ROW_PASSES : ROW_FAILS;
}
