/*
 * Opens an interface's multicast filter. The flag outlasts the agent, as forwarding must, so the
 * state file says where it is ours to clear.
 */
#pragma once

#include "linux/interfaces.h"
#include "linux/state_file.h"
#include "linux/workqueue.h"

void all_multicast_hold(struct interfaces *interfaces, struct workqueue *rtnl,
			struct state_file *file, const struct known_interface *known);
/* `name` is the one under which it was held. `known` is NULL if the interface is gone. */
void all_multicast_release(struct interfaces *interfaces, struct workqueue *rtnl,
			   struct state_file *file, const char *name,
			   const struct known_interface *known);
