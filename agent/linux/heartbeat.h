/* The real-time threads that send BFD packets: the host_heartbeat_ calls of proto/host.h. */
#pragma once

#include "daemon/agent.h"

/* Needs agent->sockets, and CAP_SYS_NICE for real-time priority. Logs the cause of a failure. */
struct heartbeats *heartbeats_open(struct agent *agent);
void heartbeats_close(struct heartbeats *heartbeats);

/* Sends the link's paused heartbeats again, now that its lease is set. */
void heartbeats_resume(struct link *link);

struct heartbeat_health {
	bool realtime;
	nsec_t worst_lateness; /* of any packet, since the start */
};

struct heartbeat_health heartbeats_health(const struct heartbeats *heartbeats);
