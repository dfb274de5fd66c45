/* Gate mode: whether another daemon holds the kernel's multicast routing. */
#pragma once

#include "linux/loop.h"
#include "proto/router.h"

/* Calls `changed` when an answer changes. In forward mode it watches nothing. */
struct mroute_watch *mroute_watch_open(struct router *router, router_fn *changed);
void mroute_watch_close(struct mroute_watch *watch);

/* Always true in forward mode, where the forwarder is our own. */
bool mroute_has_daemon(const struct mroute_watch *watch, enum family family);
