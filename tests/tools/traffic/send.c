/* The sender, on an ordinary UDP socket. */
#include <err.h>
#include <errno.h>
#include <netinet/in.h>
#include <unistd.h>

#include "base/memory.h"
#include "stream.h"

int open_sender(const struct stream *stream, int ttl, uint16_t port)
{
	enum family family = addr_family(&stream->group);
	struct sockaddr_storage local = socket_address(family, &stream->source, port);
	int fd = must(socket(family_domain(family), SOCK_DGRAM, 0), "socket");

	if (family == FAMILY_IPV4) {
		struct ip_mreqn interface = {.imr_ifindex = stream->interface};

		must(setsockopt(fd, SOL_IP, IP_MULTICAST_IF, &interface, sizeof(interface)),
		     "choose the interface");
		set_option(fd, SOL_IP, IP_MULTICAST_TTL, ttl);
	} else {
		set_option(fd, SOL_IPV6, IPV6_MULTICAST_IF, stream->interface);
		set_option(fd, SOL_IPV6, IPV6_MULTICAST_HOPS, ttl);
	}
	set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	must(bind(fd, (struct sockaddr *)&local, sizeof(local)), "bind to the source address");
	return fd;
}

bool send_packet(int fd, const struct addr *group, uint16_t port, const void *bytes, size_t size)
{
	struct sockaddr_storage to = socket_address(addr_family(group), group, port);

	if (sendto(fd, bytes, size, 0, (struct sockaddr *)&to, sizeof(to)) >= 0)
		return true;
	if (errno != ENOBUFS && errno != ENETDOWN && errno != ENETUNREACH && errno != EINTR)
		err(1, "send");
	return false;
}

void send_stream(const struct stream *stream, const struct sender *sender)
{
	int fd = open_sender(stream, sender->ttl, 0);
	struct stamp *stamp = xcalloc(1, sender->size);
	struct pacer pacer = {.rate = sender->rate};

	*stamp = (struct stamp){.sequence = 1, .run = getpid()};
	while (!sender->count || stamp->sequence <= sender->count) {
		struct addr group = stream_group(stream, (stamp->sequence - 1) % stream->flows);

		pacer_wait(&pacer, 1);
		stamp->sent = wall_clock();
		/* A packet that never left takes no number, so it cannot pass for a loss. */
		if (send_packet(fd, &group, stream->port, stamp, sender->size))
			stamp->sequence++;
	}
	free(stamp);
	close(fd);
}
