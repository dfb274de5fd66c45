/* Reads the config file again, off the main loop, and applies what changed. */
#pragma once

#include "daemon/agent.h"

struct reload *reload_open(struct agent *agent);
/* Call once agent->config_queue is closed. */
void reload_close(struct reload *reload);

enum reload_outcome {
	RELOAD_PENDING,
	RELOAD_APPLIED,
	RELOAD_REFUSED, /* and nothing changed */
};

/* Returns a ticket for a reading of the file that begins no earlier than now. */
uint64_t reload_request(struct reload *reload);
/* Of that reading, or of a later one. `error` says why it was refused. */
enum reload_outcome reload_outcome(const struct reload *reload, uint64_t ticket,
				   struct config_error *error);

/* Frees a former config, once the errands that may be reading it have run. */
void config_retire(struct agent *agent, struct config *config);
