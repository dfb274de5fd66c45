/*
 * Opens an interface's multicast filter. The flag outlasts the agent, as forwarding must, so the
 * state file says where it is ours to clear.
 */
#pragma once

#include "linux/interfaces.h"

void all_multicast_hold(struct agent *agent, const struct known_interface *known);
/* `name` is the one under which it was held. `known` is NULL if the interface is gone. */
void all_multicast_release(struct agent *agent, const char *name,
			   const struct known_interface *known);
