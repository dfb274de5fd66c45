/*
 * One agent for each instance, and for each interface. The kernel ends a lock with its process.
 * A start has patience with an agent that is just then exiting. A failure fills in `error`.
 */
#pragma once

#include "linux/interfaces.h"

#define LOCK_PATIENCE SEC_NS

/* Returns the descriptor that holds the lock, or -1. */
int lock_instance(const char *instance, struct config_error *error);
void lock_release_instance(const char *instance, int held);

/* Against every instance in this network namespace. Close the descriptor to release it. */
int lock_interface(const char *instance, const struct interface *interface, nsec_t patience,
		   struct config_error *error);
