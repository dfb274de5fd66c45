#include "config/changes.h"

#include <stdlib.h>

#include "config/schema.h"

#define ROWS_MAX 100
#define LIST_SHOWN_MAX 8

struct comparison {
	struct config_changes changes;
	size_t count;
};

/* Takes NULL too. */
static json_t *if_short(json_t *value)
{
	return json_is_object(value) || json_array_size(value) > LIST_SHOWN_MAX ? NULL : value;
}

static json_t *in_words(const char *key, const char *change, const json_t *old, const json_t *new)
{
	if (!old || !new || json_is_null(old) || json_is_null(new))
		return json_sprintf("%s: %s", key, change);

	char *from = json_dumps(old, JSON_ENCODE_ANY), *to = json_dumps(new, JSON_ENCODE_ANY);
	json_t *line = json_sprintf("%s: %s, was %s", key, to, from);

	free(from);
	free(to);
	return line;
}

static void add_change(struct config_changes *changes, const char *key, json_t *old, json_t *new)
{
	const char *change = !old ? "added" : !new ? "removed" : "changed";

	json_array_append_new(changes->rows,
			      json_pack("{ss ss sO? sO?}", "key", key, "change", change, "old",
					if_short(old), "new", if_short(new)));
	json_array_append_new(changes->lines, in_words(key, change, if_short(old), if_short(new)));
}

static void compare(struct comparison *comparison, const char *path, json_t *old, json_t *new);

static void compare_key(struct comparison *comparison, const char *path, const char *key,
			json_t *old, json_t *new)
{
	char longer[LOG_LINE_MAX];

	snprintf(longer, sizeof(longer), "%s%s%s", path, *path ? "." : "", key);
	compare(comparison, longer, json_object_get(old, key), json_object_get(new, key));
}

/* Names the entries of a list of mappings that differ. False if they are too many. */
static bool compare_entries(struct comparison *comparison, const char *path, json_t *old,
			    json_t *new)
{
	size_t first = 0, old_end = json_array_size(old), new_end = json_array_size(new);
	char longer[LOG_LINE_MAX];

	while (json_equal(json_array_get(old, first), json_array_get(new, first)))
		first++;
	while (old_end > first && new_end > first &&
	       json_equal(json_array_get(old, old_end - 1), json_array_get(new, new_end - 1))) {
		old_end--;
		new_end--;
	}
	if (old_end != new_end && MAX(old_end, new_end) - first > LIST_SHOWN_MAX)
		return false;
	for (size_t i = first; i < MAX(old_end, new_end); i++) {
		snprintf(longer, sizeof(longer), "%s[%zu]", path, i);
		compare(comparison, longer, i < old_end ? json_array_get(old, i) : NULL,
			i < new_end ? json_array_get(new, i) : NULL);
	}
	return true;
}

static void compare(struct comparison *comparison, const char *path, json_t *old, json_t *new)
{
	const char *key;
	json_t *value;

	if (json_equal(old, new))
		return;
	if (json_is_object(json_array_get(old, 0)) && json_is_object(json_array_get(new, 0)) &&
	    compare_entries(comparison, path, old, new))
		return;
	if (json_is_object(old) && json_is_object(new)) {
		json_object_foreach(old, key, value)
			compare_key(comparison, path, key, old, new);
		json_object_foreach(new, key, value)
			if (!json_object_get(old, key))
				compare_key(comparison, path, key, old, new);
	} else if (++comparison->count <= ROWS_MAX) {
		add_change(&comparison->changes, path, old, new);
	}
}

struct config_changes config_changes_between(const struct config *old, const struct config *new)
{
	struct comparison comparison = {.changes = {json_array(), json_array()}};
	json_t *before = config_to_json(old), *after = config_to_json(new);

	compare(&comparison, "", before, after);
	json_decref(before);
	json_decref(after);
	if (!comparison.count)
		json_array_append_new(comparison.changes.lines,
				      json_string("no setting has changed"));
	else if (comparison.count > ROWS_MAX)
		json_array_append_new(
			comparison.changes.lines,
			json_sprintf("and %zu more changes", comparison.count - ROWS_MAX));
	return comparison.changes;
}

void config_changes_free(struct config_changes *changes)
{
	json_decref(changes->rows);
	json_decref(changes->lines);
}
