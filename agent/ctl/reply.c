#include "ctl/reply.h"

#include <stdlib.h>

static void write_line(struct evbuffer *output, const char *kind, json_t *value)
{
	char *text = json_dumps(value, ROW_FORMAT | JSON_COMPACT | JSON_ENCODE_ANY);

	evbuffer_add_printf(output, "{\"%s\":%s}\n", kind, text ? text : "null");
	free(text);
	json_decref(value);
}

static void reply(struct client *client, const char *kind, json_t *value)
{
	write_line(client_output(client), kind, value);
}

void reply_write_row(struct evbuffer *output, json_t *row)
{
	write_line(output, "row", row);
}

void reply_row(json_t *row, void *client)
{
	reply(client, "row", row);
}

void reply_note(struct client *client, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	reply(client, "note", row_formatted(format, arguments));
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
	reply(client, "error", row_formatted(format, arguments));
	va_end(arguments);
	client_finish(client);
}
