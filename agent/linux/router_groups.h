/* A link's memberships in the routers' groups. To join and to leave take RTNL. */
#pragma once

#include "linux/workqueue.h"
#include "proto/link.h"

/* Calls `settled` when the join has ended. One that failed has been logged. */
struct router_groups *router_groups_join(struct workqueue *rtnl, struct link *link,
					 uint32_t ifindex, router_fn *settled);
bool router_groups_are_settled(const struct router_groups *groups);
/* Frees them. Call before the link is freed. */
void router_groups_leave(struct router_groups *groups);
