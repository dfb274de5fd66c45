/* One running agent: the router, and the Linux machinery that serves it. `router->host` is this. */
#pragma once

#include "ctl/instance.h"
#include "ctl/reload_outcome.h"

struct agent {
	const char *instance;
	const char *config_path; /* NULL under --lan and --uplink */
	struct config *config;
	struct loop *loop;
	struct router *router;
	struct datapath *datapath;
	struct heartbeats *heartbeats;
	struct control *control;
	struct state_file *state_file;
	struct interfaces *interfaces;
	uint32_t vrf; /* the index of the one that it serves, or 0 */
	struct routes *routes;
	struct sockets *sockets;
	struct mroute_watch *mroute;
	struct manager *manager;
	struct reload *reload;
	struct workqueue *config_queue; /* reads, prints and frees configs */
	struct workqueue *rtnl_queue;	/* takes the kernel's network lock */
	bool config_in_use;		/* at exit, by a thread that did not end */
	bool stopping;
	enum stop_reason stop_reason;
	nsec_t stop_deadline;
	struct timer stop_timer, watchdog_timer;
};

static inline struct agent *agent_of(const struct router *router)
{
	return router->host;
}

/* Ends the run: STOP_LEAVING hands over first, and STOP_UPGRADE leaves the kernel forwarding. */
void agent_stop(struct router *router, enum stop_reason reason);
/* Whether programs and pins stay in the kernel when a link ends for this reason. */
bool agent_leaves_kernel(const struct agent *agent, enum stop_reason reason);

/* reload.c */
struct reload *reload_open(struct agent *agent);
/* Call once agent->config_queue is closed. */
void reload_close(struct reload *reload);
/* For `struct instance`. */
struct reload_outcome *reload_request(struct router *router);
