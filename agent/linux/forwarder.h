/* Gate mode: whether another daemon holds the kernel's multicast routing. */
#pragma once

#include "daemon/agent.h"

/* Calls `changed` when an answer changes. In forward mode it watches nothing. */
struct forwarder *forwarder_open(struct agent *agent, void (*changed)(struct agent *agent));
void forwarder_close(struct forwarder *forwarder);

/* Always true in forward mode, where the forwarder is our own. */
bool forwarder_alive(const struct forwarder *forwarder, enum family family);
