/* A running agent as its operators see it: what may be read, and the little that may be asked. */
#pragma once

#include "linux/workqueue.h"
#include "proto/link.h"

/* What keeps a link from running. */
struct awaited {
	const char *what, *remedy;
};

struct instance {
	const char *name;
	const char *config_path; /* NULL under --lan and --uplink */
	nsec_t started;
	struct loop *loop;
	struct router *router;
	const struct interfaces *interfaces;
	const struct datapath *datapath;
	const struct heartbeats *heartbeats;
	const struct mroute_watch *mroute;
	const struct workqueue *rtnl_queue;
	struct workqueue *config_queue; /* a former config is freed there, after earlier work */
	const bool *stopping;

	/* "absent", "down", "no-address" or "unattached"; NULL if the link runs. */
	const char *(*obstacle)(const struct link *link);
	/* The same in words, for a link that does not run. */
	const struct awaited *(*awaited)(const struct link *link);
	/* Of a reading of the file that begins no earlier than now. The caller releases it. */
	struct reload_outcome *(*reload)(struct router *router);
	void (*stop)(struct router *router, enum stop_reason reason);
};
