#include "cli/filter.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

struct parts {
	char field[64]; /* empty for a bare value */
	const char *value;
	bool negated;
};

static struct parts split(const char *filter)
{
	const char *equals = strchr(filter, '=');
	struct parts parts = {.value = equals ? equals + 1 : filter};

	if (equals) {
		parts.negated = equals > filter && equals[-1] == '!';
		snprintf(parts.field, sizeof(parts.field), "%.*s",
			 (int)(equals - filter - parts.negated), filter);
	}
	return parts;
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
		return !number_parse(wanted, &number) &&
		       number == (uint64_t)json_integer_value(value);
	if (json_is_true(value))
		return !strcasecmp(wanted, "true") || !strcasecmp(wanted, "yes");
	if (json_is_false(value))
		return !strcasecmp(wanted, "false") || !strcasecmp(wanted, "no");
	return json_is_null(value) && !strcasecmp(wanted, "null");
}

bool filter_matches(const char *filter, json_t *row)
{
	struct parts parts = split(filter);

	return value_matches(parts.value, *parts.field ? json_object_get(row, parts.field) : row) !=
	       parts.negated;
}

const char *filter_check(const char *filter, json_t *row, struct suggestion *suggestion)
{
	struct parts parts = split(filter);
	const char *key;
	json_t *value;

	if (!*parts.field || json_object_get(row, parts.field))
		return NULL;
	*suggestion = (struct suggestion){.typed = parts.field};
	json_object_foreach(row, key, value)
		suggestion_offer(suggestion, key);
	suggestion->typed = NULL;
	return suggestion_advice(suggestion);
}
