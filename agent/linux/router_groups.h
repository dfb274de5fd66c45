/* A link's memberships in the routers' groups. To join and to leave take RTNL, so both are errands.
 */
#pragma once

#include "daemon/agent.h"

/* Asks for a review of the roster once it is settled. */
struct router_groups *router_groups_join(struct link *link);
/* Whether the join has ended. One that failed has been logged. */
bool router_groups_are_settled(const struct router_groups *groups);
/* Frees them. Call before the link is freed. */
void router_groups_leave(struct router_groups *groups);
