/* Keeps the router's links in step with the config and with the host's interfaces. */
#pragma once

#include "daemon/agent.h"

struct roster *roster_open(struct agent *agent);
/* Destroys every link. */
void roster_close(struct roster *roster, enum stop_reason reason);

/* The first review. If an interface cannot be had, it logs the cause and starts no link. */
bool roster_start(struct roster *roster);
/* Call after any change. An interface that cannot be had is tried again later. */
void roster_review(struct roster *roster);
/* The same, in a later turn of the loop, so that many causes share one review. */
void roster_review_soon(struct roster *roster);
/* agent->config is new. Frees `old` once no link uses it. */
void roster_reconfigure(struct roster *roster, struct config *old);
/* Whether every interface that `config` would add is free of other agents. */
bool roster_allow(const struct roster *roster, const struct config *config,
		  struct config_error *error);
