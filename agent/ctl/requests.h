/* What the agent does with a request on its control socket. */
#pragma once

#include "ctl/server.h"

void serve_request(struct client *client, char *line);
