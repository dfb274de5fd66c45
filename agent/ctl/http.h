/*
 * /metrics, /healthz and /readyz. This is not libevent's HTTP server, which puts no bound on its
 * connections: anyone who can reach the port could use up the agent's descriptors.
 */
#pragma once

#include "ctl/server.h"

/* Listens where the config says. Logs the cause of a failure. */
struct server *http_open(const struct instance *instance);
