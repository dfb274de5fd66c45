/* pimlatch.yaml(5) against the table of keys: every key, with its true default, range and choices.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "config/schema.h"
#include "config/text.h"

#define MANUAL "docs/pimlatch.yaml.5"

/* The line that begins each entry, without its markup. */
static char headings[128][256];
static size_t heading_count;

static int read_headings(void **state)
{
	FILE *file = fopen(MANUAL, "re");
	char line[1024];

	(void)state;
	if (!file)
		return -1;
	while (fgets(line, sizeof(line), file)) {
		if (strcmp(line, ".TP\n") != 0 || !fgets(line, sizeof(line), file))
			continue;

		char *out = headings[heading_count++];

		for (const char *c = line; *c; c++) {
			if (*c != '\\')
				*out++ = *c;
			else if (c[1] == 'f')
				c += 2;
		}
	}
	return fclose(file);
}

static void describe_default(const json_t *value, char text[64])
{
	if (json_is_integer(value))
		snprintf(text, 64, "(default %lld", json_integer_value(value));
	else if (json_is_boolean(value))
		snprintf(text, 64, "(default %s", json_is_true(value) ? "on" : "off");
	else if (json_is_string(value))
		snprintf(text, 64, "(default %s", json_string_value(value));
}

static bool describes(const char *heading, const struct key *key, const json_t *value)
{
	char name[64], range[96] = "", initial[64] = "";

	snprintf(name, sizeof(name), "%s: ", key->name);
	if (key->type == &schema_number && key->min != key->max)
		snprintf(range, sizeof(range), " %ju to %ju ", (uintmax_t)key->min,
			 (uintmax_t)key->max);
	else if (key->type == &schema_limit)
		snprintf(range, sizeof(range), " %ju to %ju, or unlimited ", (uintmax_t)key->min,
			 (uintmax_t)key->max);
	else if (key->type == &schema_size)
		snprintf(range, sizeof(range), " %s to %s", size_text(key->min),
			 size_text(key->max));
	else if (key->max >= MSEC && key->type != &schema_number)
		snprintf(range, sizeof(range), " %s to %s", duration_text(key->min),
			 duration_text(key->max));
	/* The manual gives these defaults in words. */
	if (key->type != &schema_holdtime && !text_ends_with(key->name, "-mask"))
		describe_default(value, initial);
	for (const char *const *choice = key->choices; choice && *choice; choice++)
		if (!strstr(heading, *choice))
			return false;

	const char *found = strstr(heading, initial);

	return strncmp(heading, name, strlen(name)) == 0 && strstr(heading, range) && found &&
	       (!*initial || strchr(",)", found[strlen(initial)]));
}

static size_t expect_keys(const struct key *keys, const json_t *values)
{
	size_t count = 0;

	for (const struct key *key = keys; key->name; key++) {
		const json_t *value = json_object_get(values, key->name);
		size_t i = 0;

		if (key->type == &schema_section) {
			count += expect_keys(key->keys, value);
			continue;
		}
		while (i < heading_count && !describes(headings[i], key, value))
			i++;
		if (i == heading_count)
			fail_msg("%s lacks `%s`, or has another default or range", MANUAL,
				 key->name);
		count++;
	}
	return count;
}

static void test_the_manual_has_every_key_with_its_default_and_range(void **state)
{
	struct config_error error;
	struct config *config =
		config_from_names((const char *[]){"eth1", NULL}, (const char *[]){NULL}, &error);
	json_t *values = config_to_json(config);
	const json_t *lan = json_object_get(json_object_get(values, "lans"), "eth1");

	(void)state;
	assert_true(expect_keys(config_keys, values) > 20);
	assert_true(expect_keys(config_interfaces_key(true)->keys, lan) > 20);
	json_decref(values);
	config_free(config);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_the_manual_has_every_key_with_its_default_and_range),
	};

	return cmocka_run_group_tests(tests, read_headings, NULL);
}
