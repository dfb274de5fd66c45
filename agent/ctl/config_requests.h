/* `reload` and `show config`. A config may be long, so both wait for the config thread. */
#pragma once

#include "ctl/reply.h"

void request_reload(struct client *client, const struct control_request *request);
void request_show_config(struct client *client);
