/* The sender, on an ordinary UDP socket. */
#include <err.h>
#include <errno.h>
#include <netinet/in.h>
#include <unistd.h>

#include "base/memory.h"
#include "stream.h"

static int open_socket(const struct stream *stream, int ttl)
{
	enum family family = addr_family(&stream->group);
	struct sockaddr_storage local = socket_address(family, &stream->source, 0);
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
	must(bind(fd, (struct sockaddr *)&local, sizeof(local)), "bind to the source address");
	return fd;
}

/* Tests take links down and fill queues under a running sender. */
static bool is_passing(int error)
{
	return error == ENOBUFS || error == ENETDOWN || error == ENETUNREACH || error == EINTR;
}

void send_stream(const struct stream *stream, const struct sender *sender)
{
	int fd = open_socket(stream, sender->ttl);
	struct stamp *stamp = xcalloc(1, sender->size);
	struct pacer pacer = {.rate = sender->rate};

	*stamp = (struct stamp){.sequence = 1, .run = getpid()};
	while (!sender->count || stamp->sequence <= sender->count) {
		struct addr group = stream_group(stream, (stamp->sequence - 1) % stream->flows);
		struct sockaddr_storage to =
			socket_address(addr_family(&group), &group, stream->port);

		pacer_wait(&pacer, 1);
		stamp->sent = wall_clock();
		/* A packet that never left takes no number, so it cannot pass for a loss. */
		if (sendto(fd, stamp, sender->size, 0, (struct sockaddr *)&to, sizeof(to)) >= 0)
			stamp->sequence++;
		else if (!is_passing(errno))
			err(1, "send");
	}
	free(stamp);
	close(fd);
}
