/* The kernel's unicast routes. They are asked for one at a time, never copied. */
#pragma once

#include "linux/interfaces.h"
#include "linux/workqueue.h"
#include "proto/host.h"

/*
 * Calls `changed` once for each burst of changes that may touch an answer given since the last
 * call. Logs the cause of a failure.
 */
struct routes *routes_open(struct loop *loop, struct workqueue *chores, struct router *router,
			   const struct interfaces *interfaces, router_fn *changed);
void routes_close(struct routes *routes);

/* Looks in the table of the VRF with this index from now on; 0 is the default one. */
void routes_set_vrf(struct routes *routes, uint32_t vrf);
/* For changes that the kernel does not announce, as when an interface takes its routes down. */
void routes_suspect_change(struct routes *routes);
bool routes_lookup(struct routes *routes, const struct addr *destination, struct route *route);
/* Of the routes that leave by this interface. Only routes_lookup() has changes watched for. */
bool routes_lookup_through(struct routes *routes, const struct addr *destination, uint32_t ifindex,
			   struct route *route);
