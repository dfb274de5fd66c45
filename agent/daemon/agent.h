/* One running agent: the router, and the Linux machinery that serves it. `router->host` is this. */
#pragma once

#include "proto/link.h"

/* What netlink says of an interface. */
struct interface {
	char name[INTERFACE_NAME_SIZE];
	uint32_t ifindex;
	char kind[16]; /* IFLA_INFO_KIND: "veth", "vlan", "bond"; empty for a physical NIC */
	uint16_t hardware_type; /* ARPHRD_ */
	uint8_t mac[6];
	uint32_t mtu;
	bool up;	 /* administratively, and with carrier */
	uint32_t master; /* the bridge or bond that it is a port of, or 0 */
	bool has_uppers; /* a VLAN, macvlan or the like is stacked on it */
};

/* The Linux side of a link: `link->host`. */
struct port {
	struct interface interface;	  /* ifindex 0 while it is absent */
	struct router_groups *groups;	  /* NULL while not joined */
	const char *waiting_for;	  /* as last logged, or NULL */
	struct port_datapath *datapath;	  /* NULL while not attached */
	struct lease_share *lease_shares; /* of its heartbeats */
};

struct agent {
	const char *instance;
	const char *config_path; /* NULL under --lan and --uplink */
	struct config *config;
	struct clock clock;
	struct router *router;
	struct event_base *events;
	struct datapath *datapath;
	struct heartbeats *heartbeats;
	struct control *control;
	struct loop *loop;
	struct state_file *state;
	struct interfaces *interfaces;
	struct routes *routes;
	struct sockets *sockets;
	struct mroute_watch *mroute;
	struct roster *roster;
	struct reload *reload;
	struct workqueue *config_queue; /* read, print and free configs */
	struct workqueue *rtnl_queue;	/* take the kernel's network lock (RTNL) */
	bool config_in_use;		/* at exit, by a thread that did not end */
	bool stopping;
	enum stop_reason stop_reason;
	nsec_t stop_deadline;
	struct timer stop_timer, watchdog_timer;
	nsec_t started;
};

/* libevent priorities: the loop serves a later one only while the earlier ones are idle. */
enum loop_priority {
	PRIORITY_URGENT, /* neighbours and timers */
	PRIORITY_NORMAL, /* libevent's default */
	PRIORITY_BULK,	 /* long listings */
	PRIORITY_COUNT,
};

static inline struct agent *link_agent(const struct link *link)
{
	return link->router->host;
}

static inline struct port *link_port(const struct link *link)
{
	return link->host;
}

nsec_t monotonic_now(void);
/* Call first in a libevent callback that enters proto/ or starts a timer of agent->clock. */
void agent_tick(struct agent *agent);

/* Ends the run: STOP_LEAVING hands over first, and STOP_UPGRADE leaves the kernel forwarding. */
void agent_stop(struct agent *agent, enum stop_reason reason);
