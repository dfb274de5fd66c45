/* Reads the config file again, off the main loop, and applies what changed. */
#pragma once

#include "daemon/agent.h"

struct reload *reload_open(struct agent *agent);
/* Call once agent->config_queue is closed. */
void reload_close(struct reload *reload);

/* For `struct instance`. The outcome goes to agent->reloaded. */
uint64_t reload_request(struct router *router);
