/* What the tests of the config reader share. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "base/memory.h"
#include "cli/print.h"
#include "config/schema.h"

static inline struct config *parse(const char *text)
{
	struct config_error error;
	struct config *config = config_parse("test", text, strlen(text), &error);

	if (!config)
		fail_msg("refused: %s\n%s", error.text, text);
	return config;
}

static inline void expect_same(const char *text, const char *reference)
{
	struct config *a = parse(text), *b = parse(reference);
	json_t *first = config_to_json(a), *second = config_to_json(b);

	if (!json_equal(first, second))
		fail_msg("%s\nis not read as\n%s", text, reference);
	json_decref(first);
	json_decref(second);
	config_free(a);
	config_free(b);
}

static inline void expect_refused_bytes(const char *text, size_t length, const char *message)
{
	struct config_error error;

	if (config_parse("test", text, length, &error))
		fail_msg("accepted: %.200s", text);
	if (!strstr(error.text, message))
		fail_msg("expected \"%s\"\nin \"%s\"", message, error.text);
}

static inline void expect_refused(const char *text, const char *message)
{
	expect_refused_bytes(text, strlen(text), message);
}

static inline void print_and_read_back(const char *text)
{
	struct config *config = parse(text);
	json_t *json = config_to_json(config);
	char *json_text = json_dumps(json, 0), *yaml_text = NULL;
	size_t size;
	FILE *out = open_memstream(&yaml_text, &size);

	print_yaml(json, out);
	fclose(out);
	expect_same(yaml_text, text);
	expect_same(json_text, text);
	free(yaml_text);
	free(json_text);
	json_decref(json);
	config_free(config);
}
