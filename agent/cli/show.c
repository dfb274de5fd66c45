/* `pimlatch show`: asks the agent for a topic's rows, filters them, and prints them. */
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/suggestion.h"
#include "cli/call.h"
#include "cli/commands.h"
#include "cli/glyphs.h"
#include "cli/print.h"
#include "cli/row_filter.h"

#define CLEAR_SCREEN "\033[H\033[2J"

struct show {
	const struct topic *topic;
	const char *const *filters;
	bool json, bad_filter, has_rows;
	struct text_table table;
	struct json_list list;
	json_t *troubled; /* rows whose `troubles` are to follow the table */
};

static bool passes(struct show *show, json_t *row)
{
	bool matches = true;

	for (const char *const *filter = show->filters; *filter && !show->bad_filter; filter++) {
		enum row_verdict verdict = row_filter_apply(*filter, row);

		show->bad_filter = verdict == ROW_BAD_FILTER;
		matches &= verdict == ROW_PASSES;
	}
	return matches && !show->bad_filter;
}

static void add_to_table(struct show *show, json_t *row)
{
	print_table_add(&show->table, row);
	if (json_array_size(json_object_get(row, "troubles")))
		json_array_append(show->troubled, row);
}

static void print_troubles(const json_t *rows)
{
	const json_t *row, *trouble;
	size_t i, k;

	if (json_array_size(rows))
		putchar('\n');
	json_array_foreach(rows, i, row)
		json_array_foreach(json_object_get(row, "troubles"), k, trouble)
			printf("%s/%s: %s\n", row_text(row, "interface"), row_text(row, "family"),
			       json_string_value(trouble) ?: "");
}

static void take_row(json_t *row, void *context)
{
	struct show *show = context;

	show->has_rows = true;
	if (!show->topic->columns && show->json)
		print_named_json(show->topic->name, json_incref(row), stdout);
	else if (!show->topic->columns)
		print_yaml(row, stdout);
	else if (show->json && passes(show, row))
		print_list_add(&show->list, row);
	else if (!show->json && passes(show, row))
		add_to_table(show, row);
	json_decref(row);
}

/* A mistyped filter must not pass for one that nothing matches. */
static void try_filters(struct show *show)
{
	json_t *blank = listing_blank_row(show->topic);

	passes(show, blank);
	json_decref(blank);
}

static enum exit_code show_once(const struct arguments *arguments, const struct topic *topic)
{
	struct show show = {
		.topic = topic,
		.filters = arguments->operands + (arguments->operand_count > 0),
		.json = arguments->given & OPTION_JSON,
		.table = {.columns = topic->columns},
		.list = {.name = topic->name, .out = stdout},
		.troubled = json_array(),
	};
	enum exit_code result = call_agent(&(struct call){.instance = arguments->instance,
							  .command = "show",
							  .operands = {topic->name},
							  .sink = take_row,
							  .context = &show});

	if (result == EXIT_OK && topic->columns && !show.has_rows)
		try_filters(&show);
	if (show.bad_filter)
		result = EXIT_USAGE;
	/* A list that was cut short is left unclosed, so that no program takes it for whole. */
	if (topic->columns && show.json && result == EXIT_OK)
		print_list_end(&show.list);
	else if (topic->columns && !show.json && (result == EXIT_OK || show.table.count))
		print_table(&show.table, !topic->chronological, stdout);
	print_troubles(show.troubled);
	json_decref(show.troubled);
	return result;
}

/* Once it has had an answer it outlasts the agent, since a restart is a time to keep watching. */
static enum exit_code watch(const struct arguments *arguments, const struct topic *topic)
{
	for (bool first = true;; first = false) {
		char now[sizeof("00:00:00")];
		time_t seconds = time(NULL);
		struct tm parts;

		strftime(now, sizeof(now), "%H:%M:%S", localtime_r(&seconds, &parts));
		if (!(arguments->given & OPTION_JSON))
			printf("%s%s  %s of instance %s\n",
			       isatty(STDOUT_FILENO) ? CLEAR_SCREEN
			       : first		     ? ""
						     : "\n",
			       now, topic->name, arguments->instance);

		enum exit_code result = show_once(arguments, topic);

		if (fflush(stdout) != 0 ||
		    (result != EXIT_OK && (first || result != EXIT_NO_AGENT)))
			return result;
		sleep(1);
	}
}

enum exit_code command_show(const struct arguments *arguments)
{
	const char *name =
		arguments->operand_count ? arguments->operands[0] : listing_topics[0].name;
	const struct topic *topic = listing_topic(name);
	struct suggestion suggestion = {.typed = name};

	if (!topic) {
		for (topic = listing_topics; topic->name; topic++)
			suggestion_offer(&suggestion, topic->name);
		return cli_complain(EXIT_USAGE, "cannot show `%.64s`; %s", name,
				    suggestion_advice(&suggestion));
	}
	if (!topic->columns && arguments->operand_count > 1)
		return cli_complain(EXIT_USAGE, "show %s takes no filter", name);
	glyphs_load_widths();
	return arguments->given & OPTION_WATCH ? watch(arguments, topic)
					       : show_once(arguments, topic);
}
