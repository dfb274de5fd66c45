/* FRR's config. What comes out is a config that loads, or one line that says why there is none. */
#include "import/import.h"

#include <string.h>

#include "fuzz/fuzz.h"

static void check_remark(enum import_remark kind, uint32_t line, const char *text,
			 const char *reason, void *context)
{
	require(line && *text && *reason);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct config_error error;
	json_t *document = import_frr("file", (const char *)data, size,
				      (struct import_sink){.remark = check_remark}, &error);

	if (!document) {
		require(!strncmp(error.text, "file:", 5));
		return 0;
	}

	char *text = json_dumps(document, 0);
	struct config *config = config_parse("imported", text, strlen(text), &error);

	if (!config)
		broken(error.text, text, 0);
	config_free(config);
	free(text);
	json_decref(document);
	return 0;
}
