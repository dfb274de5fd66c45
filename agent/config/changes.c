#include "config/changes.h"

#include <stdlib.h>

#include "base/memory.h"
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

/* For each entry of `list`, whether `other` lacks it. The caller frees the result. */
static bool *find_strangers(const json_t *list, const json_t *other, size_t *count)
{
	bool *strangers = xcalloc(json_array_size(list) + 1, sizeof(*strangers));
	json_t *known = json_object(), *entry;
	size_t i;

	json_array_foreach(other, i, entry) {
		char *text = json_dumps(entry, 0);

		json_object_set(known, text, json_true());
		free(text);
	}
	json_array_foreach(list, i, entry) {
		char *text = json_dumps(entry, 0);

		strangers[i] = !json_object_get(known, text);
		*count += strangers[i];
		free(text);
	}
	json_decref(known);
	return strangers;
}

/*
 * Names the entries of a list of mappings that differ. One that stands where another has gone is
 * that one, changed. False if many have come or gone, or if only the order differs.
 */
static bool compare_entries(struct comparison *comparison, const char *path, json_t *old,
			    json_t *new)
{
	size_t old_size = json_array_size(old), new_size = json_array_size(new), gone = 0, come = 0;
	bool *has_gone = find_strangers(old, new, &gone),
	     *has_come = find_strangers(new, old, &come);
	bool is_told = (gone || come) && (gone == come || MAX(gone, come) <= LIST_SHOWN_MAX);
	char longer[LOG_LINE_MAX];

	for (size_t i = 0, j = 0; is_told && (i < old_size || j < new_size);) {
		json_t *before = has_gone[i] ? json_array_get(old, i) : NULL;
		json_t *after = has_come[j] ? json_array_get(new, j) : NULL;

		snprintf(longer, sizeof(longer), "%s[%zu]", path, after ? j : i);
		if (before || after)
			compare(comparison, longer, before, after);
		i += i < old_size && (before || !after);
		j += j < new_size && (after || !before);
	}
	free(has_gone);
	free(has_come);
	return is_told;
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
