#include "config/changes.h"

#include "config/schema.h"

#define ROWS_MAX 100
#define LIST_SHOWN_MAX 8

/* Takes NULL too. */
static json_t *if_short(json_t *value)
{
	return json_is_object(value) || json_array_size(value) > LIST_SHOWN_MAX ? NULL : value;
}

static void compare(struct config_changes *changes, const char *path, json_t *old, json_t *new);

static void compare_key(struct config_changes *changes, const char *path, const char *key,
			json_t *old, json_t *new)
{
	char longer[LOG_LINE_MAX];

	snprintf(longer, sizeof(longer), "%s%s%s", path, *path ? "." : "", key);
	compare(changes, longer, json_object_get(old, key), json_object_get(new, key));
}

static void compare(struct config_changes *changes, const char *path, json_t *old, json_t *new)
{
	const char *key, *change = !old ? "added" : !new ? "removed" : "changed";
	json_t *value;

	if (json_equal(old, new))
		return;
	if (json_is_object(old) && json_is_object(new)) {
		json_object_foreach(old, key, value)
			compare_key(changes, path, key, old, new);
		json_object_foreach(new, key, value)
			if (!json_object_get(old, key))
				compare_key(changes, path, key, old, new);
	} else if (json_array_size(changes->rows) == ROWS_MAX) {
		changes->left_out++;
	} else {
		json_array_append_new(changes->rows,
				      json_pack("{ss ss sO? sO?}", "key", path, "change", change,
						"old", if_short(old), "new", if_short(new)));
	}
}

struct config_changes config_changes_between(const struct config *old, const struct config *new)
{
	struct config_changes changes = {.rows = json_array()};
	json_t *before = config_to_json(old), *after = config_to_json(new);

	compare(&changes, "", before, after);
	json_decref(before);
	json_decref(after);
	return changes;
}
