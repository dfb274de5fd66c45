/* Requests and replies on the control socket, as protocol.h describes them. */
#pragma once

#include "ctl/row.h"
#include "ctl/server.h"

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

/* requests.c */
void request_serve(struct client *client, char *line);
/* roles.c. The operand is a LAN or a pattern; with none, all LANs. */
void request_drain(struct client *client, const struct control_request *request);
void request_undrain(struct client *client, const struct control_request *request);
void request_reelect(struct client *client, const struct control_request *request);
/* config_requests.c */
void request_reload(struct client *client, const struct control_request *request);
void request_show_config(struct client *client);
