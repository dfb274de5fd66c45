/* The commands of the one binary. */
#include <errno.h>
#include <string.h>

#include "cli/call.h"
#include "cli/commands.h"
#include "cli/print.h"
#include "config/schema.h"
#include "ctl/socket/protocol.h"
#include "daemon/run.h"

/* A drain or a stop is silent while it waits for the successor. */
#define LONG_PATIENCE (DRAIN_SECONDS_MAX + 10)

/* A refusal is printed bare, as "FILE:LINE: cause", which editors can follow. */
static struct config *read_config(const struct arguments *arguments)
{
	if (!(arguments->given & (OPTION_LAN | OPTION_UPLINK)))
		return config_check(arguments->config_path, stderr);

	struct config_error error;
	struct config *config = arguments_config(arguments, &error);

	if (!config)
		fprintf(stderr, "%s\n", error.text);
	return config;
}

static enum exit_code command_run(const struct arguments *arguments)
{
	bool from_names = arguments->given & (OPTION_LAN | OPTION_UPLINK);
	struct config *config = read_config(arguments);

	if (!config)
		return EXIT_FAILED;
	if (arguments->given & OPTION_OBSERVE)
		config->observe = config->observe_by_flag = true;
	return run_agent(arguments->instance, from_names ? NULL : arguments->config_path, config)
		       ? EXIT_OK
		       : EXIT_FAILED;
}

static enum exit_code command_check(const struct arguments *arguments)
{
	struct config *config = read_config(arguments);
	char path[LOG_LINE_MAX];

	if (!config)
		return EXIT_FAILED;
	text_escape(path, sizeof(path), arguments->config_path);
	if (arguments->given & OPTION_JSON)
		print_named_json("config", config_to_json(config), stdout);
	else
		printf("%s: ok\n", path);
	config_free(config);
	return EXIT_OK;
}

static enum exit_code command_cleanup(const struct arguments *arguments)
{
	return run_cleanup(arguments->instance) ? EXIT_OK : EXIT_FAILED;
}

static void add_row(json_t *row, void *rows)
{
	json_array_append_new(rows, row);
}

/* For a command whose work and words are all the agent's. `rows` names those in its JSON. */
static enum exit_code pass_on_as(const struct arguments *arguments, const char *rows)
{
	const struct command *command = arguments->command;
	json_t *outcome = arguments->given & OPTION_JSON ? json_pack("{sb sn s[] s[]}", "ok", false,
								     "error", "notes", rows)
							 : NULL;
	enum exit_code result = call_agent(&(struct call){
		.instance = arguments->instance,
		.command = command->name,
		.operands = {arguments->operands[0]},
		.flag = arguments->given & command->options & ~OPTION_JSON,
		.patience = command->options & (OPTION_FORCE | OPTION_UPGRADE) ? LONG_PATIENCE : 0,
		.sink = outcome ? add_row : NULL,
		.context = outcome ? json_object_get(outcome, rows) : NULL,
		.outcome = outcome,
	});

	if (outcome) {
		json_object_set_new(outcome, "ok", json_boolean(result == EXIT_OK));
		print_named_json(command->name, outcome, stdout);
	}
	return result;
}

static enum exit_code pass_on(const struct arguments *arguments)
{
	return pass_on_as(arguments, NULL);
}

static enum exit_code command_drain(const struct arguments *arguments)
{
	return pass_on_as(arguments, "lans");
}

static enum exit_code command_reload(const struct arguments *arguments)
{
	return pass_on_as(arguments, "changes");
}

/* clang-format off */
static const struct command commands[] = {
	{"run", command_run, "[-c FILE | --lan IF... --uplink IF...] [--observe]",
	 "Run the agent in the foreground",
	 OPTION_CONFIG | OPTION_LAN | OPTION_UPLINK | OPTION_OBSERVE, 0, 0},
	{"check", command_check, "[-c FILE] [--json]",
	 "Check a config file", OPTION_CONFIG | OPTION_JSON, 0, 0},
	{"show", command_show, "[TOPIC [FILTER...]] [--json] [--watch]",
	 "Show a TOPIC: lans (the default), uplinks, neighbors, bfd, groups, members,\n"
	 "            flows, channels, paths, rps, counters, events, status or config",
	 OPTION_JSON | OPTION_WATCH, 0, SIZE_MAX},
	{"top", command_top, "[FILTER] [--sort KEY]",
	 "Watch the flows live: rate, loss, viewers and forwarder", OPTION_SORT, 0, 1},
	{"explain", command_explain, "SOURCE GROUP [--json]",
	 "Say why a flow does not arrive; SOURCE may be `any`", OPTION_JSON, 2, 2},
	{"doctor", command_doctor, "[-c FILE | --lan IF... --uplink IF...] [--json]",
	 "Check the host and its LANs, with or without an agent",
	 OPTION_CONFIG | OPTION_LAN | OPTION_UPLINK | OPTION_JSON, 0, 0},
	{"decode", command_decode, "FILE.pcap [--json]",
	 "Tell the story of a capture", OPTION_JSON, 1, 1},
	{"import", command_import, "FRR.conf [--force]",
	 "Print the config that is equivalent to FRR's", OPTION_FORCE, 1, 1},
	{"drain", command_drain, "[LAN] [--force] [--json]",
	 "Hand the role over without loss, and stay out of elections",
	 OPTION_FORCE | OPTION_JSON, 0, 1},
	{"undrain", pass_on, "[LAN]", "Take part in elections again", 0, 0, 1},
	{"reelect", pass_on, "[LAN]", "Let the best priority win, even over a sticky DR", 0, 0, 1},
	{"reload", command_reload, "[--json]",
	 "Apply what changed in the config file, and list it", OPTION_JSON, 0, 0},
	{"stop", pass_on, "[--upgrade]",
	 "Hand over, and wait until the agent has ended", OPTION_UPGRADE, 0, 0},
	{"health", pass_on, "[--ready]", "Succeed if the agent answers", OPTION_READY, 0, 0},
	{"cleanup", command_cleanup, "",
	 "Remove the programs, pins and state that an agent left", 0, 0, 0},
	{0},
};
/* clang-format on */

int main(int argc, char **argv)
{
	struct arguments arguments;
	enum exit_code result = EXIT_OK;

	if (!arguments_parse(&arguments, commands, argv + (argc > 0)))
		result = EXIT_USAGE;
	else if (arguments.given & OPTION_HELP)
		arguments_print_help(commands, arguments.command);
	else if (arguments.given & OPTION_VERSION)
		puts("pimlatch " PIMLATCH_VERSION);
	else
		result = arguments.command->run(&arguments);
	arguments_free(&arguments);
	if (fflush(stdout) != 0 || ferror(stdout))
		result = cli_complain(EXIT_FAILED, "cannot write the output: %s", strerror(errno));
	return result;
}
