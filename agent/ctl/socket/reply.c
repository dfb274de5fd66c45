#include "ctl/socket/reply.h"

#include <stdlib.h>

static void write_line(struct evbuffer *output, const char *kind, json_t *value)
{
	char *text = json_dumps(value, ROW_FORMAT | JSON_COMPACT | JSON_ENCODE_ANY);

	evbuffer_add_printf(output, "{\"%s\":%s}\n", kind, text ? text : "null");
	free(text);
	json_decref(value);
}

void reply_write_row(struct evbuffer *output, json_t *row)
{
	write_line(output, "row", row);
}

void reply_row(json_t *row, void *client)
{
	write_line(client_output(client), "row", row);
}

void reply_note(struct client *client, const char *format, ...)
{
	char text[ROW_TEXT_MAX];

	text_format(text, format);
	write_line(client_output(client), "note", row_utf8(text));
}

void reply_ok(struct client *client)
{
	write_line(client_output(client), "ok", json_true());
	client_finish(client);
}

void reply_error(struct client *client, const char *format, ...)
{
	char text[ROW_TEXT_MAX];

	text_format(text, format);
	write_line(client_output(client), "error", row_string(text));
	client_finish(client);
}
