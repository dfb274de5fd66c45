#include "cli/call.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "ctl/socket/protocol.h"

#define USUAL_PATIENCE 10

/* Returns the socket, or -1 with errno set. */
static int connect_to(const char *instance, unsigned patience)
{
	struct sockaddr_un address = control_address(instance);
	struct timeval timeout = {.tv_sec = patience};
	int stream = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	if (stream < 0)
		return -1;
	setsockopt(stream, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	setsockopt(stream, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	if (connect(stream, (struct sockaddr *)&address, sizeof(address)) == 0)
		return stream;
	close(stream);
	return -1;
}

static bool means_no_agent(int error)
{
	return error == ENOENT || error == ECONNREFUSED;
}

bool call_may_find_agent(const char *instance)
{
	int stream = connect_to(instance, 1);

	if (stream < 0)
		return !means_no_agent(errno);
	close(stream);
	return true;
}

static enum exit_code report_failure(const char *instance, int error)
{
	struct sockaddr_un address = control_address(instance);

	if (means_no_agent(error))
		return cli_complain(EXIT_NO_AGENT,
				    "no agent is running as instance `%s` (%s); start one with "
				    "`pimlatch run`, or choose another with --instance",
				    instance, address.sun_path);
	if (error == EACCES)
		return cli_complain(EXIT_FAILED,
				    "no permission to use %s; run as root, or as a member of the "
				    "config's control-group",
				    address.sun_path);
	if (error == EAGAIN)
		return cli_complain(EXIT_NO_AGENT, "the agent of instance `%s` does not answer",
				    instance);
	return cli_complain(EXIT_NO_AGENT, "lost the agent of instance `%s`: %s", instance,
			    error ? strerror(error) : "it hung up before the end of its answer");
}

static bool send_request(int stream, const struct call *call)
{
	json_t *request = json_pack("{ss s[oo] sb}", "command", call->command, "operands",
				    row_utf8(call->operands[0]), row_utf8(call->operands[1]),
				    "flag", call->flag);
	char *text = json_dumps(request, JSON_COMPACT);
	size_t length = strlen(text);

	text[length++] = '\n';

	bool sent = send(stream, text, length, MSG_NOSIGNAL) == (ssize_t)length;

	free(text);
	json_decref(request);
	return sent;
}

static enum exit_code read_reply(FILE *stream, const struct call *call)
{
	enum exit_code result = EXIT_NO_AGENT;
	char *line = NULL;
	size_t size = 0;

	while (getline(&line, &size, stream) > 0) {
		json_t *message = json_loads(line, 0, NULL), *row = json_object_get(message, "row");

		if (row && call->sink) {
			call->sink(json_incref(row), call->context);
		} else if (call->outcome && json_object_get(message, "note")) {
			json_array_append(json_object_get(call->outcome, "notes"),
					  json_object_get(message, "note"));
		} else if (json_object_get(message, "note")) {
			puts(row_text(message, "note"));
			fflush(stdout);
		} else if (json_object_get(message, "error")) {
			json_object_set(call->outcome, "error", json_object_get(message, "error"));
			result = cli_complain(EXIT_FAILED, "%s", row_text(message, "error"));
		} else if (json_object_get(message, "ok")) {
			result = EXIT_OK;
		}
		json_decref(message);
	}

	int error = ferror(stream) ? errno : 0;

	free(line);
	return result == EXIT_NO_AGENT || error == EAGAIN ? report_failure(call->instance, error)
							  : result;
}

enum exit_code call_agent(const struct call *call)
{
	int socket = connect_to(call->instance, call->patience ? call->patience : USUAL_PATIENCE);
	FILE *stream = socket < 0 ? NULL : fdopen(socket, "r");

	if (!stream)
		return report_failure(call->instance, errno);

	enum exit_code result = send_request(socket, call) ? read_reply(stream, call)
							   : report_failure(call->instance, errno);

	fclose(stream);
	return result;
}
