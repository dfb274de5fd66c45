/* Keeps the router's links in step with the config and with the host's interfaces. */
#pragma once

#include "sys/agent.h"

struct bindings *bindings_open(struct agent *agent);
/* Destroys every link. */
void bindings_close(struct bindings *bindings, enum stop_reason reason);

/* The first review. If an interface cannot be had, it logs the cause and starts no link. */
bool bindings_start(struct bindings *bindings);
/* Call after any change. An interface that cannot be had is tried again later. */
void bindings_review(struct bindings *bindings);
/* Whether every interface that `config` would add is free of other agents. */
bool bindings_allow(const struct bindings *bindings, const struct config *config,
		    struct config_error *error);
