/* Requests and replies on the control socket, as protocol.h describes them. */
#pragma once

#include "ctl/row.h"
#include "ctl/socket/server.h"

struct control_request {
	const char *operands[2]; /* NULL where absent */
	bool flag;
};

/* A row_sink whose context is the client. */
void reply_row(json_t *row, void *client);
/* The same bytes, for a reply that another thread prepares. */
void reply_write_row(struct evbuffer *output, json_t *row);
__attribute__((format(printf, 2, 3))) void reply_note(struct client *client, const char *format,
						      ...);
/* Each of these ends the reply. */
void reply_ok(struct client *client);
__attribute__((format(printf, 2, 3))) void reply_error(struct client *client, const char *format,
						       ...);
