/* `pimlatch import`: the config goes to standard output, and the remarks to standard error. */
#include "import/import.h"

#include <errno.h>
#include <string.h>

#include "base/memory.h"
#include "cli/commands.h"
#include "cli/print.h"

#define FILE_BYTES_MAX (64 << 20)

struct import_report {
	const char *path;
	size_t restrictions;
};

static void print_remark(enum import_remark kind, uint32_t line, const char *text,
			 const char *reason, void *context)
{
	static const char *const verdicts[] = {
		[REMARK_CHANGED] = "differs",
		[REMARK_LEFT_OUT] = "is not carried over",
		[REMARK_RESTRICTION] = "restricts access, and is not carried over",
	};
	struct import_report *report = context;
	struct config_error message;

	report->restrictions += kind == REMARK_RESTRICTION;
	config_refuse(&message, "%s:%u: `%.120s` %s: %s", report->path, line, text, verdicts[kind],
		      reason);
	fprintf(stderr, "%s\n", message.text);
}

static json_t *import_file(struct import_report *report, struct config_error *error)
{
	FILE *file = strcmp(report->path, "-") ? fopen(report->path, "re") : stdin;
	char *text = xreallocarray(NULL, FILE_BYTES_MAX + 1, 1);
	size_t length = file ? fread(text, 1, FILE_BYTES_MAX + 1, file) : 0;
	json_t *document = NULL;

	if (!file || ferror(file))
		config_refuse(error, "%s: cannot read it: %s", report->path, strerror(errno));
	else if (length > FILE_BYTES_MAX)
		config_refuse(error, "%s: larger than %u MiB", report->path, FILE_BYTES_MAX >> 20);
	else
		document = import_frr(report->path, text, length,
				      (struct import_sink){print_remark, report}, error);
	if (file && file != stdin)
		fclose(file);
	free(text);
	return document;
}

/* A config that allows more than FRR's is not printed unasked: it may go straight to /etc. */
enum exit_code command_import(const struct arguments *arguments)
{
	struct import_report report = {.path = arguments->operands[0]};
	struct config_error error;
	json_t *document = import_file(&report, &error);
	bool is_forced = arguments->given & OPTION_FORCE;

	if (!document) {
		fprintf(stderr, "%s\n", error.text);
		return EXIT_FAILED;
	}
	if (!report.restrictions || is_forced)
		print_yaml(document, stdout);
	json_decref(document);
	if (!report.restrictions)
		return EXIT_OK;
	return cli_complain(EXIT_FAILED, "the config would allow more than FRR's does; %s",
			    is_forced ? "add those restrictions by hand"
				      : "--force prints it all the same");
}
