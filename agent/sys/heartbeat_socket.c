/* The sockets that heartbeats leave by. */
#include <errno.h>
#include <linux/pkt_sched.h>
#include <string.h>
#include <unistd.h>

#include "sys/heartbeat_private.h"

/* Only a limit. Packets stuck on one congested interface must leave room for the others. */
#define SEND_BUFFER_SIZE (64 << 20)

static int open_outlet(int domain, int type, int protocol)
{
	int fd = socket(domain, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
	int priority = TC_PRIO_CONTROL, size = SEND_BUFFER_SIZE;

	if (fd >= 0 && (setsockopt(fd, SOL_SOCKET, SO_PRIORITY, &priority, sizeof(priority)) ||
			setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &size, sizeof(size))))
		log_warning("heartbeats may queue behind data: %s", strerror(errno));
	return fd;
}

bool outlets_open(int sockets[OUTLET_COUNT])
{
	sockets[OUTLET_MULTICAST] = open_outlet(AF_PACKET, SOCK_DGRAM, 0);
	if (sockets[OUTLET_MULTICAST] < 0) {
		log_error("cannot open a socket for BFD: %s; run as root, or grant CAP_NET_RAW",
			  strerror(errno));
		return false;
	}
	sockets[OUTLET_IPV4] = open_outlet(AF_INET, SOCK_RAW, IPPROTO_RAW);
	sockets[OUTLET_IPV6] = open_outlet(AF_INET6, SOCK_RAW, IPPROTO_RAW);
	return true;
}

void outlets_close(int sockets[OUTLET_COUNT])
{
	for (int i = 0; i < OUTLET_COUNT; i++) {
		if (sockets[i] >= 0)
			close(sockets[i]);
	}
}

static void address_to_group(struct envelope *envelope, const struct addr *group, int ifindex)
{
	bool is_ipv4 = addr_family(group) == FAMILY_IPV4;

	envelope->outlet = OUTLET_MULTICAST;
	envelope->to.link = (struct sockaddr_ll){
		.sll_family = AF_PACKET,
		.sll_protocol = be16(is_ipv4 ? ETHERTYPE_IPV4_NUMBER : ETHERTYPE_IPV6_NUMBER),
		.sll_ifindex = ifindex,
		.sll_halen = 6,
	};
	multicast_mac(group, envelope->to.link.sll_addr);
}

static void bind_to_interface(struct envelope *envelope, int level, int type, const void *info,
			      size_t size)
{
	struct cmsghdr *message = (struct cmsghdr *)envelope->interface;

	*message = (struct cmsghdr){
		.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
	memcpy(CMSG_DATA(message), info, size);
	envelope->header.msg_control = message;
	envelope->header.msg_controllen = CMSG_SPACE(size);
}

static void address_to_peer(struct envelope *envelope, const struct addr *peer, int ifindex)
{
	if (addr_family(peer) == FAMILY_IPV4) {
		struct in_pktinfo info = {.ipi_ifindex = ifindex};

		envelope->outlet = OUTLET_IPV4;
		envelope->to.ipv4.sin_family = AF_INET;
		envelope->to.ipv4.sin_addr.s_addr = peer->words[3];
		bind_to_interface(envelope, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
	} else {
		struct in6_pktinfo info = {.ipi6_ifindex = ifindex};

		envelope->outlet = OUTLET_IPV6;
		envelope->to.ipv6.sin6_family = AF_INET6;
		memcpy(&envelope->to.ipv6.sin6_addr, peer, sizeof(*peer));
		bind_to_interface(envelope, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
	}
}

void envelope_fill(struct envelope *envelope, const struct link *link,
		   const struct heartbeat_plan *plan)
{
	struct writer writer = {.start = envelope->bytes, .capacity = sizeof(envelope->bytes)};
	struct bfd_datagram datagram;
	struct packet packet = bfd_packet(&datagram, &link->status.address, &plan->destination,
					  plan->source_port, &plan->control);

	memset(envelope, 0, sizeof(*envelope));
	packet_write(&writer, &packet);
	envelope->content = (struct iovec){.iov_base = envelope->bytes, .iov_len = writer.length};
	envelope->header = (struct msghdr){
		.msg_name = &envelope->to,
		.msg_namelen = sizeof(envelope->to),
		.msg_iov = &envelope->content,
		.msg_iovlen = 1,
	};
	if (addr_is_multicast(&plan->destination))
		address_to_group(envelope, &plan->destination, link->status.ifindex);
	else
		address_to_peer(envelope, &plan->destination, link->status.ifindex);
}
