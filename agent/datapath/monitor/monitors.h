/* Gives a monitor to each flow that the config names, and keeps it while the flow lasts. */
#pragma once

#include "datapath/internal.h"
#include "flow_cache.h"
#include "monitor_layout.h"

typedef void monitor_fn(struct datapath *datapath, struct monitor *monitor);

/* Adopts the pinned monitors, after the cache has its lines. `ending` may be NULL. */
struct monitors *monitors_open(struct datapath *datapath, monitor_fn *ending);
/* The `links` thread must be idle. */
void monitors_close(struct monitors *monitors);
/* Holds every flow against the config, in slices, from the next turn of the loop on. */
void monitors_review(struct monitors *monitors);
void monitors_audit(struct monitors *monitors);

/* Each takes NULL too. The first is for a flow that has been set. */
void monitors_follow(struct monitors *monitors, struct cached_flow *line);
void monitors_release(struct monitors *monitors, struct cached_flow *line);
struct monitor *monitors_of(const struct monitors *monitors, const struct cached_flow *line);

/* The next that is in use, from a cursor of 0; NULL at the end. */
struct monitor *monitors_next(const struct monitors *monitors, uint32_t *cursor);
/* The flow has not been wanted, so what it has missed meanwhile is no loss and no gap. */
void monitor_start_afresh(struct monitor *monitor, nsec_t now);
