/*
 * One agent for each instance, and for each interface. The kernel ends a claim with its process.
 * A start has patience with an agent that is just then exiting. A failure fills in `error`.
 */
#pragma once

#include "daemon/agent.h"

#define LOCK_PATIENCE SEC_NS

/* Returns the descriptor that holds the claim, or -1. */
int lock_instance(const char *instance, struct config_error *error);
void lock_release_instance(const char *instance, int claim);

/* Against every instance in this network namespace. Close the descriptor to release it. */
int lock_interface(const char *instance, const struct interface *interface, nsec_t patience,
		   struct config_error *error);

/* Writes the cause, and returns false. */
__attribute__((format(printf, 2, 3))) bool refuse(struct config_error *error, const char *format,
						  ...);
