/* The HTTP port: /metrics, /healthz and /readyz. */
#pragma once

#include "ctl/socket/server.h"

/* Listens where the config says. Logs the cause of a failure. */
struct server *http_open(const struct instance *instance);
