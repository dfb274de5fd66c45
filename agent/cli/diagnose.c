/* `pimlatch explain` and `pimlatch doctor`: they print findings, and fail if one is a problem. */
#include <string.h>
#include <unistd.h>

#include "cli/call.h"
#include "cli/commands.h"
#include "cli/print.h"
#include "ctl/doctor/doctor.h"
#include "ctl/explain/explain.h"

struct diagnosis {
	bool json;
	struct json_list list;
	size_t problems, warnings;
};

static struct diagnosis begin_report(const struct arguments *arguments)
{
	return (struct diagnosis){.json = arguments->given & OPTION_JSON,
				  .list = {.name = arguments->command->name, .out = stdout}};
}

static void take_finding(json_t *row, void *context)
{
	struct diagnosis *report = context;
	const char *status = row_text(row, "status"), *remedy = row_text(row, "remedy");

	report->problems += strcmp(status, "problem") == 0;
	report->warnings += strcmp(status, "warning") == 0;
	if (report->json) {
		print_list_add(&report->list, row);
	} else {
		printf("%-7s  %-12s  %s\n", status, row_text(row, "check"), row_text(row, "text"));
		if (*remedy)
			printf("%-7s  %-12s  remedy: %s\n", "", "", remedy);
	}
	json_decref(row);
}

static enum exit_code end_report(struct diagnosis *report, enum exit_code result)
{
	if (result != EXIT_OK)
		return result;
	if (report->json)
		print_list_end(&report->list);
	else if (!report->problems)
		puts(report->warnings ? "\nNo problem, but see the warnings."
				      : "\nNo problem here.");
	return report->problems ? EXIT_FAILED : EXIT_OK;
}

static enum exit_code ask_agent(const struct arguments *arguments, struct diagnosis *report)
{
	return call_agent(
		&(struct call){.instance = arguments->instance,
			       .command = arguments->command->name,
			       .operands = {arguments->operands[0], arguments->operands[1]},
			       .sink = take_finding,
			       .context = report});
}

enum exit_code command_explain(const struct arguments *arguments)
{
	struct diagnosis report = begin_report(arguments);
	struct addr source, group;
	const char *fault =
		explain_parse_flow(arguments->operands[0], arguments->operands[1], &source, &group);

	if (fault)
		return cli_complain(EXIT_USAGE, "explain: %s", fault);
	return end_report(&report, ask_agent(arguments, &report));
}

/* The config that an agent would start with, or NULL. */
static struct config *check_config(struct findings *findings, const struct arguments *arguments)
{
	bool chosen = arguments->given & (OPTION_CONFIG | OPTION_LAN | OPTION_UPLINK);
	struct config_error error;

	if (!chosen && access(arguments->config_path, F_OK) != 0) {
		found_warning(findings, "config", "give -c FILE, or --lan and --uplink",
			      "there is no %s, so interfaces and timers go unchecked",
			      arguments->config_path);
		return NULL;
	}

	struct config *config = arguments_config(arguments, &error);

	if (config)
		found_ok(findings, "config", "valid");
	else
		found_problem(findings, "config", "correct it; see pimlatch.yaml(5)", "%s",
			      error.text);
	return config;
}

enum exit_code command_doctor(const struct arguments *arguments)
{
	struct diagnosis report = begin_report(arguments);
	struct findings findings = {.sink = take_finding, .context = &report};
	bool asks_agent = !(arguments->given & (OPTION_CONFIG | OPTION_LAN | OPTION_UPLINK));

	if (asks_agent && call_may_find_agent(arguments->instance))
		return end_report(&report, ask_agent(arguments, &report));
	if (asks_agent)
		found_ok(&findings, "agent", "none runs as instance %s; checking whether one could",
			 arguments->instance);

	struct config *config = check_config(&findings, arguments);

	doctor_examine_host(&findings, config);
	config_free(config);
	return end_report(&report, EXIT_OK);
}
