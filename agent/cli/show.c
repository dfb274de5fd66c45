/* `pimlatch show`: asks the agent for a topic's rows, filters them, and prints them. */
#include <fnmatch.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "cli/call.h"
#include "cli/print.h"

#define CLEAR_SCREEN "\033[H\033[2J"

struct show {
	const struct topic *topic;
	const char *const *filters;
	bool json, bad_filter;
	struct text_table table;
	struct json_list list;
	json_t *troubled; /* rows whose `troubles` are to follow the table */
};

/*
 * A filter of `show` is FIELD=VALUE, FIELD!=VALUE, or a bare VALUE for any field. A value is a
 * shell pattern, in any letter case, or a prefix that addresses are held against.
 */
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
		return !text_parse_number(wanted, &number) &&
		       number == (uint64_t)json_integer_value(value);
	if (json_is_true(value))
		return !strcasecmp(wanted, "true") || !strcasecmp(wanted, "yes");
	if (json_is_false(value))
		return !strcasecmp(wanted, "false") || !strcasecmp(wanted, "no");
	return json_is_null(value) && !strcasecmp(wanted, "null");
}

static bool filter_matches(const char *filter, json_t *row)
{
	struct parts parts = split(filter);

	return value_matches(parts.value, *parts.field ? json_object_get(row, parts.field) : row) !=
	       parts.negated;
}

/* NULL, or advice if the filter names a field that the row lacks. */
static const char *filter_check(const char *filter, json_t *row, struct suggestion *suggestion)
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

static bool passes(struct show *show, json_t *row)
{
	struct suggestion suggestion;
	bool matches = true;

	for (const char *const *filter = show->filters; *filter && !show->bad_filter; filter++) {
		const char *advice = filter_check(*filter, row, &suggestion);

		if (advice) {
			cli_complain(EXIT_USAGE, "no such field in `%.64s`; %s", *filter, advice);
			show->bad_filter = true;
		}
		matches &= filter_matches(*filter, row);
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
	return arguments->given & OPTION_WATCH ? watch(arguments, topic)
					       : show_once(arguments, topic);
}
