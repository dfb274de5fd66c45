/* What the agent does with a request on its control socket. */
#pragma once

#include "ctl/server.h"

void request_serve(struct client *client, char *line);
