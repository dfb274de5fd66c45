/* The config file. A refusal is one line of text, and what `show config` prints reads back. */
#include "config/schema.h"
#include "fuzz/fuzz.h"

#include <string.h>

static char *print(const struct config *config)
{
	json_t *json = config_to_json(config);
	char *text = json_dumps(json, 0);

	require(text);
	json_decref(json);
	return text;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct config_error error;
	struct config *config = config_parse("file", (const char *)data, size, &error);

	if (!config) {
		require(!strncmp(error.text, "file:", 5));
		require_printable(error.text);
		return 0;
	}

	char *text = print(config);
	struct config *copy = config_parse("copy", text, strlen(text), &error);

	if (!copy)
		broken(error.text, text, 0);

	char *again = print(copy);

	require(!strcmp(text, again));
	free(again);
	free(text);
	config_free(copy);
	config_free(config);
	return 0;
}
