/* The commands that own an instance. Each returns the exit code. */
#pragma once

#include "config/config.h"

enum exit_code {
	EXIT_OK = 0,
	EXIT_FAILED =
		1, /* a bad config, a refusal, a failed check, or an agent that cannot start */
	EXIT_USAGE = 2,
	EXIT_NO_AGENT = 3,
};

/* An instance has NAME.sock and NAME.lock in the first, and a folder NAME in each other. */
#define RUN_DIRECTORY "/run/pimlatch"
#define STATE_DIRECTORY "/var/lib/pimlatch"
#define PIN_DIRECTORY "/sys/fs/bpf/pimlatch"

/* Takes over `config`. `config_path` is NULL under --lan and --uplink. */
enum exit_code run_agent(const char *instance, const char *config_path, struct config *config);
enum exit_code run_cleanup(const char *instance);
