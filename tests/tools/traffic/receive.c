/* The receiver: its sockets, and the control socket on which it reports. */
#include <err.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/un.h>
#include <unistd.h>

#include "tally.h"
#include "wire/packet.h"

#define BATCH 64
#define GROUPS_PER_SOCKET 20 /* the default of net.ipv4.igmp_max_memberships */
#define RECEIVE_BUFFER (256 << 20)
#define REPORT_FORMAT (JSON_COMPACT | JSON_REAL_PRECISION(10))

struct receiver {
	const struct stream *stream;
	bool tap;
	int fd;
	uint32_t socket_drops;
	struct tally tally;
};

struct arrival {
	struct addr source;
	struct addr group;
	uint64_t time;
};

static void join_group(int fd, const struct stream *stream, uint32_t flow)
{
	enum family family = addr_family(&stream->group);
	int level = family == FAMILY_IPV4 ? SOL_IP : SOL_IPV6;
	struct addr group = stream_group(stream, flow);
	struct group_source_req request = {
		.gsr_interface = stream->interface,
		.gsr_group = socket_address(family, &group, 0),
		.gsr_source = socket_address(family, &stream->source, 0),
	};

	/* A group_req is the start of a group_source_req. */
	if (addr_is_none(&stream->source))
		must(setsockopt(fd, level, MCAST_JOIN_GROUP, &request, sizeof(struct group_req)),
		     "join");
	else
		must(setsockopt(fd, level, MCAST_JOIN_SOURCE_GROUP, &request, sizeof(request)),
		     "join");
}

/* Sockets that only hold memberships, until exit. The bound socket hears what any of them joins. */
static void join_groups(const struct stream *stream)
{
	int domain = family_domain(addr_family(&stream->group)), fd = -1;
	struct rlimit files;

	must(getrlimit(RLIMIT_NOFILE, &files), "getrlimit");
	files.rlim_cur = files.rlim_max;
	must(setrlimit(RLIMIT_NOFILE, &files), "setrlimit");
	for (uint32_t flow = 0; flow < stream->flows; flow++) {
		if (flow % GROUPS_PER_SOCKET == 0)
			fd = must(socket(domain, SOCK_DGRAM, 0), "socket");
		join_group(fd, stream, flow);
	}
}

static int open_udp(const struct stream *stream)
{
	enum family family = addr_family(&stream->group);
	struct sockaddr_storage local = socket_address(family, &ADDR_NONE, stream->port);
	int fd = must(socket(family_domain(family), SOCK_DGRAM, 0), "socket");

	set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	set_option(fd, SOL_SOCKET, SO_BINDTOIFINDEX, stream->interface);
	if (family == FAMILY_IPV4) {
		set_option(fd, SOL_IP, IP_PKTINFO, 1);
	} else {
		set_option(fd, SOL_IPV6, IPV6_V6ONLY, 1);
		set_option(fd, SOL_IPV6, IPV6_RECVPKTINFO, 1);
	}
	must(bind(fd, (struct sockaddr *)&local, sizeof(local)), "bind");
	return fd;
}

static int open_tap(const struct stream *stream)
{
	bool ipv4 = addr_family(&stream->group) == FAMILY_IPV4;
	struct sockaddr_ll local = {.sll_family = AF_PACKET,
				    .sll_protocol = htons(ipv4 ? ETH_P_IP : ETH_P_IPV6),
				    .sll_ifindex = stream->interface};
	int fd = must(socket(AF_PACKET, SOCK_DGRAM, 0), "packet socket");

	must(bind(fd, (struct sockaddr *)&local, sizeof(local)), "bind");
	return fd;
}

static void read_control_message(struct receiver *receiver, struct cmsghdr *message,
				 struct arrival *arrival)
{
	int level = message->cmsg_level, type = message->cmsg_type;
	const void *data = CMSG_DATA(message);

	if (level == SOL_SOCKET && type == SCM_TIMESTAMPNS) {
		const struct timespec *time = data;

		arrival->time = time->tv_sec * SEC_NS + time->tv_nsec;
	} else if (level == SOL_SOCKET && type == SO_RXQ_OVFL) {
		uint32_t drops = *(const uint32_t *)data;

		tally_overruns(&receiver->tally, drops - receiver->socket_drops);
		receiver->socket_drops = drops;
	} else if (level == SOL_IP && type == IP_PKTINFO) {
		arrival->group = addr_from_ipv4(((const struct in_pktinfo *)data)->ipi_addr.s_addr);
	} else if (level == SOL_IPV6 && type == IPV6_PKTINFO) {
		arrival->group = addr_from_bytes(FAMILY_IPV6, data);
	}
}

static struct addr sender_address(const void *name)
{
	const struct sockaddr_in *ipv4 = name;
	const struct sockaddr_in6 *ipv6 = name;

	if (ipv4->sin_family == AF_INET)
		return addr_from_ipv4(ipv4->sin_addr.s_addr);
	return addr_from_bytes(FAMILY_IPV6, ipv6->sin6_addr.s6_addr);
}

/* Leaves `payload` empty unless the IP packet in it is UDP to the stream's port. */
static void strip_headers(const struct stream *stream, struct reader *payload,
			  struct arrival *arrival)
{
	struct packet packet;

	if (!packet_parse(payload->next, payload->left, &packet) ||
	    packet.protocol != IPPROTO_UDP || packet.length < UDP_HEADER_SIZE ||
	    load16(packet.payload + 2) != stream->port) {
		payload->left = 0;
		return;
	}
	arrival->source = packet.source;
	arrival->group = packet.destination;
	*payload = packet_reader(&packet);
	reader_bytes(payload, UDP_HEADER_SIZE);
}

static void count_message(struct receiver *receiver, struct msghdr *message, size_t length)
{
	const struct stream *stream = receiver->stream;
	struct reader payload = {.next = message->msg_iov->iov_base, .left = length};
	struct arrival arrival = {0};

	for (struct cmsghdr *each = CMSG_FIRSTHDR(message); each; each = CMSG_NXTHDR(message, each))
		read_control_message(receiver, each, &arrival);
	if (receiver->tap)
		strip_headers(stream, &payload, &arrival);
	else
		arrival.source = sender_address(message->msg_name);

	reader_bytes(&payload, framing_size(stream->framing));

	const struct stamp *stamp = (const void *)reader_bytes(&payload, sizeof(*stamp));
	long flow = stream_flow(stream, &arrival.group);

	if (stamp && flow >= 0 &&
	    (addr_is_none(&stream->source) || addr_equal(&stream->source, &arrival.source)))
		tally_packet(&receiver->tally, flow, stamp, arrival.time);
}

/* True if more may be waiting. */
static bool read_batch(struct receiver *receiver)
{
	static struct {
		struct sockaddr_storage name;
		struct iovec vector;
		uint64_t control[32];
		uint8_t bytes[UINT16_MAX];
	} buffers[BATCH];
	struct mmsghdr messages[BATCH];

	for (int i = 0; i < BATCH; i++) {
		buffers[i].vector = (struct iovec){buffers[i].bytes, sizeof(buffers[i].bytes)};
		messages[i].msg_hdr = (struct msghdr){
			.msg_name = &buffers[i].name,
			.msg_namelen = sizeof(buffers[i].name),
			.msg_iov = &buffers[i].vector,
			.msg_iovlen = 1,
			.msg_control = buffers[i].control,
			.msg_controllen = sizeof(buffers[i].control),
		};
	}

	int count = recvmmsg(receiver->fd, messages, BATCH, MSG_DONTWAIT, NULL);

	for (int i = 0; i < count; i++)
		count_message(receiver, &messages[i].msg_hdr, messages[i].msg_len);
	return count == BATCH;
}

/* A report covers all that had arrived when it was asked for. */
static void write_report(struct receiver *receiver, int fd, bool mark)
{
	uint64_t asked = wall_clock();

	while (read_batch(receiver) && receiver->tally.last_arrival < asked)
		continue;

	json_t *report = tally_report(&receiver->tally, asked);

	json_dumpfd(report, fd, REPORT_FORMAT);
	dprintf(fd, "\n");
	json_decref(report);
	if (mark)
		tally_mark(&receiver->tally, asked);
}

static void answer(struct receiver *receiver, int listener)
{
	int client = must(accept(listener, NULL, NULL), "accept");
	uint8_t mark;

	if (read(client, &mark, 1) == 1)
		write_report(receiver, client, mark);
	close(client);
}

static int open_control(const char *path, bool listening)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int fd = must(socket(AF_UNIX, SOCK_STREAM, 0), "socket");

	if (strlen(path) >= sizeof(address.sun_path))
		errx(2, "%s: too long for a socket's path", path);
	memcpy(address.sun_path, path, strlen(path));
	if (listening) {
		must(bind(fd, (struct sockaddr *)&address, sizeof(address)), path);
		must(listen(fd, SOMAXCONN), path);
	} else {
		must(connect(fd, (struct sockaddr *)&address, sizeof(address)), path);
	}
	return fd;
}

static int open_signals(void)
{
	sigset_t signals;

	signal(SIGPIPE, SIG_IGN);
	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	return must(signalfd(-1, &signals, 0), "signalfd");
}

void receive_stream(const struct stream *stream, bool tap, const char *control_path)
{
	struct receiver receiver = {
		.stream = stream, .tap = tap, .fd = tap ? open_tap(stream) : open_udp(stream)};

	set_option(receiver.fd, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER);
	set_option(receiver.fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
	set_option(receiver.fd, SOL_SOCKET, SO_RXQ_OVFL, 1);
	tally_init(&receiver.tally, stream->flows, wall_clock());
	if (!tap)
		join_groups(stream);

	int signals = open_signals(), listener = open_control(control_path, true);
	struct pollfd events[] = {{.fd = signals, .events = POLLIN},
				  {.fd = listener, .events = POLLIN}};

	/* The kernel stamps arrivals, so reading in batches costs no accuracy and saves wake-ups.
	 */
	while (!events[0].revents) {
		must(poll(events, 2, read_batch(&receiver) ? 0 : 10), "poll");
		if (events[1].revents)
			answer(&receiver, listener);
	}
	write_report(&receiver, STDOUT_FILENO, false);
	unlink(control_path);
	tally_free(&receiver.tally);
}

void request_report(const char *control_path, bool mark)
{
	int fd = open_control(control_path, false);
	char text[4096];
	long length;

	must(write(fd, &(uint8_t){mark}, 1), control_path);
	while ((length = must(read(fd, text, sizeof(text)), control_path)))
		fwrite(text, 1, length, stdout);
	close(fd);
}
