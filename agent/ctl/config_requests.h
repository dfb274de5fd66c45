/* `reload` and `show config`. A config may be long, so both wait for the config thread. */
#pragma once

#include "ctl/reply.h"

void serve_reload(struct client *client, const struct request *request);
void serve_show_config(struct client *client);
