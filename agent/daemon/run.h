/* The commands that own an instance. Each logs the cause of a failure. */
#pragma once

#include "config/config.h"

/* Takes over `config`. `config_path` is NULL under --lan and --uplink. */
bool run_agent(const char *instance, const char *config_path, struct config *config);
bool run_cleanup(const char *instance);
