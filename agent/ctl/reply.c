#include "ctl/reply.h"

#include <stdlib.h>

static void reply(struct client *client, const char *kind, json_t *value)
{
	char *text = json_dumps(value, ROW_FORMAT | JSON_COMPACT | JSON_ENCODE_ANY);

	evbuffer_add_printf(client_output(client), "{\"%s\":%s}\n", kind, text ? text : "null");
	free(text);
	json_decref(value);
}

void reply_row(json_t *row, void *client)
{
	reply(client, "row", row);
}

void reply_note(struct client *client, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	reply(client, "note", json_formatted(format, arguments));
	va_end(arguments);
}

void reply_ok(struct client *client)
{
	reply(client, "ok", json_true());
	client_finish(client);
}

void reply_error(struct client *client, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	reply(client, "error", json_formatted(format, arguments));
	va_end(arguments);
	client_finish(client);
}
