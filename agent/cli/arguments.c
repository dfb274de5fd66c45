#include "cli/arguments.h"

#include <string.h>

#include "base/memory.h"
#include "base/suggestion.h"

#define INSTANCE_MAX 64
#define COMMON_OPTIONS (OPTION_INSTANCE | OPTION_HELP | OPTION_VERSION)

/* Not getopt_long(), which takes any unique prefix: a new option would then break scripts. */
static const struct option {
	enum option_flag flag;
	const char *letter, *name, *value, *summary;
} options[] = {
	{OPTION_CONFIG, "-c", "--config", "FILE", "the config (default " CONFIG_DEFAULT_PATH ")"},
	{OPTION_LAN, NULL, "--lan", "IF", "a LAN, with defaults and no file; may be repeated"},
	{OPTION_UPLINK, NULL, "--uplink", "IF", "an uplink, likewise"},
	{OPTION_OBSERVE, NULL, "--observe", NULL, "send and forward nothing"},
	{OPTION_JSON, NULL, "--json", NULL, "print JSON"},
	{OPTION_WATCH, NULL, "--watch", NULL, "print again every second"},
	{OPTION_SORT, NULL, "--sort", "KEY",
	 "state (the default), name, group, rate, lost or viewers"},
	{OPTION_FORCE, NULL, "--force", NULL, "go on even if flows or restrictions would be lost"},
	{OPTION_UPGRADE, NULL, "--upgrade", NULL, "keep the role and leave the kernel forwarding"},
	{OPTION_READY, NULL, "--ready", NULL, "succeed only if every LAN is warm"},
	{OPTION_INSTANCE, NULL, "--instance", "NAME",
	 "which agent on this host (default `default`)"},
	{OPTION_HELP, "-h", "--help", NULL, "print help, also for one command"},
	{OPTION_VERSION, "-V", "--version", NULL, "print the version"},
	{0},
};

#define reject(...) (cli_complain(EXIT_USAGE, __VA_ARGS__), false)

static void append(const char **list, const char *word)
{
	while (*list)
		list++;
	*list = word;
}

static const struct option *find_option(const char *name)
{
	struct suggestion suggestion = {.typed = name};

	for (const struct option *option = options; option->name; option++) {
		if (!strcmp(name, option->name) ||
		    (option->letter && !strcmp(name, option->letter)))
			return option;
		suggestion_offer(&suggestion, option->name);
	}
	cli_complain(EXIT_USAGE, "unknown option `%s`; %s", name, suggestion_advice(&suggestion));
	return NULL;
}

/* Takes `--name`, `--name VALUE` or `--name=VALUE`, and leaves `*word` at the last word used. */
static bool take_option(struct arguments *arguments, char ***word)
{
	const char *equals = strchr(**word, '='), *value = equals ? equals + 1 : NULL;
	char name[64];

	snprintf(name, sizeof(name), "%.*s", (int)strcspn(**word, "="), **word);

	const struct option *option = find_option(name);

	if (!option)
		return false;
	if (value && !option->value)
		return reject("%s takes no value", name);
	if (option->value && !value && (!(value = *++*word) || *value == '-'))
		return reject("%s needs a value: %s %s", name, name, option->value);
	if (option->flag & arguments->given & (OPTION_INSTANCE | OPTION_CONFIG | OPTION_SORT))
		return reject("%s is given twice", option->name);
	arguments->given |= option->flag;
	if (option->flag == OPTION_INSTANCE)
		arguments->instance = value;
	else if (option->flag == OPTION_CONFIG)
		arguments->config_path = value;
	else if (option->flag == OPTION_SORT)
		arguments->sort = value;
	else if (option->value)
		append(option->flag == OPTION_LAN ? arguments->lans : arguments->uplinks, value);
	return true;
}

static bool take_command(struct arguments *arguments, const struct command *commands,
			 const char *name)
{
	struct suggestion suggestion = {.typed = name};

	if (strcmp(name, "help") == 0) {
		arguments->given |= OPTION_HELP;
		return true;
	}
	for (const struct command *command = commands; command->name; command++) {
		if (strcmp(name, command->name) == 0) {
			arguments->command = command;
			return true;
		}
		suggestion_offer(&suggestion, command->name);
	}
	return reject("unknown command `%.64s`; %s", name, suggestion_advice(&suggestion));
}

/* It becomes a file name, also in bpffs, which refuses a dot. */
static bool is_instance_name(const char *name)
{
	size_t length =
		strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-");

	return length && length <= INSTANCE_MAX && !name[length] && *name != '-';
}

static bool check_use(const struct arguments *arguments)
{
	const struct command *command = arguments->command;

	if (!command)
		return reject("no command; see `pimlatch --help`");
	if (!is_instance_name(arguments->instance))
		return reject("--instance: `%.80s` is not 1 to %u letters, digits, `_` and `-`",
			      arguments->instance, INSTANCE_MAX);
	for (const struct option *option = options; option->name; option++)
		if (arguments->given & option->flag & ~(command->options | COMMON_OPTIONS))
			return reject("%s does not take %s; usage: pimlatch %s %s", command->name,
				      option->name, command->name, command->synopsis);
	if (arguments->operand_count < command->operands_min)
		return reject("too few arguments; usage: pimlatch %s %s", command->name,
			      command->synopsis);
	if (arguments->operand_count > command->operands_max)
		return reject("unexpected `%.64s`; usage: pimlatch %s %s",
			      arguments->operands[command->operands_max], command->name,
			      command->synopsis);
	if (arguments->given & OPTION_CONFIG && arguments->given & (OPTION_LAN | OPTION_UPLINK))
		return reject("give either a config file, or --lan and --uplink");
	return true;
}

bool arguments_parse(struct arguments *arguments, const struct command *commands, char **words)
{
	bool good = true, options_ended = false;
	size_t count = 0;

	while (words[count])
		count++;
	*arguments = (struct arguments){
		.instance = "default",
		.config_path = CONFIG_DEFAULT_PATH,
		.lans = xcalloc(count + 1, sizeof(char *)),
		.uplinks = xcalloc(count + 1, sizeof(char *)),
		.operands = xcalloc(count + 2, sizeof(char *)),
	};
	for (char **word = words; good && *word; word++) {
		if (!options_ended && strcmp(*word, "--") == 0)
			options_ended = true;
		else if (!options_ended && (*word)[0] == '-' && (*word)[1])
			good = take_option(arguments, &word);
		else if (!arguments->command)
			good = take_command(arguments, commands, *word);
		else
			arguments->operands[arguments->operand_count++] = *word;
	}
	return good && (arguments->given & (OPTION_HELP | OPTION_VERSION) || check_use(arguments));
}

void arguments_free(struct arguments *arguments)
{
	free(arguments->lans);
	free(arguments->uplinks);
	free(arguments->operands);
}

void arguments_print_help(const struct command *commands, const struct command *command)
{
	if (command) {
		printf("Usage: pimlatch %s %s\n\n%s\n", command->name, command->synopsis,
		       command->summary);
	} else {
		puts("Usage: pimlatch COMMAND [OPTION...]\n\n"
		     "Keeps multicast flowing on a LAN when its PIM DR fails.\n\nCommands:");
		for (; commands->name; commands++)
			printf("  %-8s  %s\n", commands->name, commands->summary);
	}
	puts("\nOptions:");
	for (const struct option *option = options; option->name; option++) {
		char usage[32];

		if (command && !(option->flag & (command->options | COMMON_OPTIONS)))
			continue;
		snprintf(usage, sizeof(usage), "%s%s%s %s", option->letter ? option->letter : "",
			 option->letter ? ", " : "    ", option->name,
			 option->value ? option->value : "");
		printf("  %-19s  %s\n", usage, option->summary);
	}
	puts("\nExit status: 0 done, 1 failed or refused, 2 wrong usage, 3 no agent answers.\n"
	     "See pimlatch(8) and pimlatch.yaml(5).");
}

struct config *arguments_config(const struct arguments *arguments, struct config_error *error)
{
	if (arguments->given & (OPTION_LAN | OPTION_UPLINK))
		return config_from_names(arguments->lans, arguments->uplinks, error);
	return config_load(arguments->config_path, error);
}
