/* The MRIB of RFC 7761: the config's `routes`, and behind them the kernel's. */
#pragma once

#include "proto/host.h"

bool mrib_lookup(struct router *router, const struct addr *destination, struct route *route);
/* Whether a change from one config to the other may change an answer. */
bool mrib_differs(const struct config *old, const struct config *new);
