/* The MRIB of RFC 7761: the config's `routes`, and behind them the kernel's. */
#pragma once

#include "proto/host.h"

bool mrib_lookup(struct router *router, const struct addr *destination, struct route *route);
/* The best route that leaves by this link, with only those paths. Call mrib_lookup() first. */
bool mrib_lookup_through(struct link *link, const struct addr *destination, struct route *route);
/* Whether a change from one config to the other may change an answer, or the choice among them. */
bool mrib_differs(const struct config *old, const struct config *new);
