/* `pimlatch decode`: prints the story of a capture as it is read, so a pipe from tcpdump works. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/print.h"
#include "decode/story.h"

static void print_event(json_t *row, void *context UNUSED)
{
	json_int_t interface = json_integer_value(json_object_get(row, "interface_index"));
	json_int_t vlan = json_integer_value(json_object_get(row, "vlan"));
	const char *address = row_text(row, "address");

	printf("%12.6f  %-9s  ", json_real_value(json_object_get(row, "offset_seconds")),
	       row_text(row, "kind"));
	if (interface)
		printf("interface %lld: ", interface);
	if (vlan)
		printf("VLAN %lld: ", vlan);
	printf("%s%s%s\n", address, *address ? " " : "", row_text(row, "text"));
	json_decref(row);
}

static void list_event(json_t *row, void *list)
{
	print_list_add(list, row);
	json_decref(row);
}

static void carry_on(int signal UNUSED)
{
}

/* Ctrl-C also ends the tcpdump that feeds the pipe, and the summary follows. A second ends this. */
static void follow_pipe(void)
{
	struct sigaction once = {.sa_handler = carry_on, .sa_flags = SA_RESETHAND | SA_RESTART};

	setvbuf(stdout, NULL, _IOLBF, 0);
	if (!isatty(STDIN_FILENO))
		sigaction(SIGINT, &once, NULL);
}

enum exit_code command_decode(const struct arguments *arguments)
{
	const char *path = arguments->operands[0];
	bool json = arguments->given & OPTION_JSON, from_pipe = strcmp(path, "-") == 0;
	struct capture capture = {.file = from_pipe ? stdin : fopen(path, "re")};
	struct json_list list = {.name = "decode", .out = stdout};
	struct story story = {.sink = json ? list_event : print_event, .context = &list};
	struct captured_frame frame;

	if (!capture.file)
		return cli_complain(EXIT_FAILED, "%s: %s", path, strerror(errno));
	if (from_pipe)
		follow_pipe();
	while (capture_next(&capture, &frame))
		story_add(&story, &frame);

	/* A capture that was cut short still has a story, up to there. */
	bool has_story = story.packets || !capture.error;

	if (!has_story)
		story.sink = NULL;
	story_end(&story);
	if (json && has_story)
		print_list_end(&list);
	capture_release(&capture);
	if (!from_pipe)
		fclose(capture.file);
	return capture.error ? cli_complain(EXIT_FAILED, "%s: %s", path, capture.error) : EXIT_OK;
}
