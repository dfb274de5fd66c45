/* The sockets that send control packets, and that receive unicast PIM. None of them blocks. */
#pragma once

#include "sys/agent.h"

/* Logs the cause of a failure. */
struct sockets *sockets_open(struct agent *agent);
void sockets_close(struct sockets *sockets);

/* Each returns 0, or an errno. */
int sockets_send(struct sockets *sockets, uint32_t ifindex, const struct packet *packet);
int sockets_send_routed(struct sockets *sockets, const struct packet *packet);

/*
 * Joins the groups that a router must hear, so that snooping switches deliver them. Returns a
 * socket of the link's own, since one socket may hold only 20 groups; or -1 and errno.
 */
int sockets_join_router_groups(uint32_t ifindex, enum family family);
