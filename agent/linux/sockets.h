/* The sockets that send control packets, and that receive unicast PIM. None of them blocks. */
#pragma once

#include <linux/if_packet.h>
#include <netinet/in.h>

#include "linux/loop.h"
#include "proto/link.h"

union socket_address {
	struct sockaddr_in ipv4;
	struct sockaddr_in6 ipv6;
	struct sockaddr_ll link;
	struct sockaddr_storage any;
};

union packet_info {
	struct in_pktinfo ipv4;
	struct in6_pktinfo ipv6;
};

struct ancillary {
	_Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(union packet_info)) +
					    2 * CMSG_SPACE(sizeof(int))];
};

/* A packet that any thread may send, as often as it likes. It points into itself. */
struct envelope {
	int socket;
	struct msghdr header;
	struct iovec content;
	union socket_address to;
	struct ancillary ancillary;
};

/* Logs the cause of a failure. */
struct sockets *sockets_open(struct loop *loop, struct router *router);
void sockets_close(struct sockets *sockets);
/* Unicast PIM is routed and heard in the VRF with this index from now on; 0 is the default one. */
void sockets_set_vrf(struct sockets *sockets, uint32_t vrf);

/* Each returns 0, or an errno. */
int sockets_send(struct sockets *sockets, uint32_t ifindex, const struct packet *packet);
/* To a group, which this host's own stack hears as well. */
int sockets_send_and_loop(struct sockets *sockets, uint32_t ifindex, const struct packet *packet);
int sockets_send_routed(struct sockets *sockets, const struct packet *packet);
/* 0 if there is no route. */
uint32_t sockets_path_mtu(const struct sockets *sockets, const struct addr *destination);
/* What sockets_send() would send, written to `buffer`. False if it does not fit. */
bool sockets_prepare(struct sockets *sockets, uint32_t ifindex, const struct packet *packet,
		     struct writer buffer, struct envelope *envelope);

/*
 * Joins the groups that a router must hear, so that snooping switches deliver them. Returns a
 * socket of the link's own, since one socket may hold only 20 groups; or -1 and errno.
 */
int sockets_join_router_groups(uint32_t ifindex, enum family family);
