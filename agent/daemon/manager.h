/* Keeps the router's links in step with the config and with the host's interfaces. */
#pragma once

#include "daemon/agent.h"

struct manager *manager_open(struct agent *agent);
/* For an exit: lets go of every interface, in slices. Ask again until it says that none is left. */
bool manager_depart(struct manager *manager);
/* Destroys at once the links that are left. */
void manager_close(struct manager *manager, enum stop_reason reason);

/* The first review. If an interface cannot be had, it logs the cause and starts no link. */
bool manager_start(struct manager *manager);
/* Call after any change. An interface that cannot be had is tried again later. */
void manager_review(struct manager *manager);
/* The same, in a later turn of the loop, so that many causes share one review. */
void manager_review_soon(struct router *router);
/* agent->config is new. Frees `old` once no link uses it. */
void manager_reconfigure(struct manager *manager, struct config *old);
/* Whether every interface that `config` would add is free of other agents. */
bool manager_allow(const struct manager *manager, const struct config *config,
		   struct config_error *error);
