/* The real-time threads that send BFD packets: the host_heartbeat_ calls of proto/host.h. */
#pragma once

#include "linux/sockets.h"
#include "proto/lease.h"

/* Needs CAP_SYS_NICE for real-time priority. Logs the cause of a failure. */
struct heartbeats *heartbeats_open(struct loop *loop, struct router *router,
				   struct sockets *sockets);
void heartbeats_close(struct heartbeats *heartbeats);

/* For host_heartbeat_create(). `shares` is the link's list, which only these calls change. */
struct heartbeat *heartbeat_create(struct heartbeats *heartbeats, struct link *link,
				   struct gate *gate, struct lease_share **shares);
/* Sends the link's paused heartbeats again, now that its lease is set. */
void heartbeats_resume(struct heartbeats *heartbeats, struct link *link);

struct heartbeat_health {
	bool realtime;
	nsec_t worst_lateness; /* of any packet, since the start */
};

struct heartbeat_health heartbeats_health(const struct heartbeats *heartbeats);
