/* The command line: its grammar and its help. */
#pragma once

#include "cli/complain.h"
#include "config/config.h"

enum option_flag {
	OPTION_INSTANCE = 1 << 0,
	OPTION_HELP = 1 << 1,
	OPTION_VERSION = 1 << 2,
	OPTION_CONFIG = 1 << 3,
	OPTION_LAN = 1 << 4,
	OPTION_UPLINK = 1 << 5,
	OPTION_OBSERVE = 1 << 6,
	OPTION_JSON = 1 << 7,
	OPTION_WATCH = 1 << 8,
	OPTION_FORCE = 1 << 9,
	OPTION_UPGRADE = 1 << 10,
	OPTION_READY = 1 << 11,
	OPTION_SORT = 1 << 12,
};

/* Each list of words ends with NULL. */
struct arguments {
	const struct command *command;
	unsigned given; /* enum option_flag */
	const char *instance;
	const char *config_path;
	const char *sort;
	const char **lans, **uplinks, **operands;
	size_t operand_count;
};

struct command {
	const char *name;
	enum exit_code (*run)(const struct arguments *arguments);
	const char *synopsis, *summary;
	unsigned options; /* besides --instance, --help and --version */
	size_t operands_min, operands_max;
};

/* `commands` ends with one that has no name. Reports what is wrong. Free it whatever the result. */
bool arguments_parse(struct arguments *arguments, const struct command *commands, char **words);
void arguments_free(struct arguments *arguments);
/* For one command, or for all if that is NULL. */
void arguments_print_help(const struct command *commands, const struct command *command);

/* From --lan and --uplink, or else from the file. */
struct config *arguments_config(const struct arguments *arguments, struct config_error *error);
