/* What the agent does with a request on its control socket. */
#pragma once

#include "ctl/socket/reply.h"

void request_serve(struct client *client, char *line);

/* role_requests.c. The operand is a LAN or a pattern; with none, all LANs. */
void request_drain(struct client *client, const struct control_request *request);
void request_undrain(struct client *client, const struct control_request *request);
void request_reelect(struct client *client, const struct control_request *request);
/* config_requests.c */
void request_reload(struct client *client, const struct control_request *request);
void request_show_config(struct client *client);
