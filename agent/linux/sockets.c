#include "linux/sockets.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/pkt_sched.h>
#include <linux/sock_diag.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "proto/events.h"

/* More than the queue of a stuck interface can hold, so that one never silences the others. */
#define SEND_BUFFER_BYTES (8 << 20)
/* Some thousand short messages, such as the Register-Stops that answer a takeover. */
#define RECEIVE_BUFFER_BYTES (1 << 20)
#define RECEIVE_BATCH 64
#define RECEIVE_PAUSE (10 * MSEC)
#define DATAGRAM_MAX 65535

/* The two families differ only in these numbers. */
static const struct family_options {
	int level, packet_info, want_packet_info, hop_limit, want_hop_limit, traffic_class;
	int all_groups, discover_mtu, path_mtu;
	uint16_t ethertype;
	uint8_t report_group; /* 224.0.0.22 and ff02::16 */
} family_options[FAMILY_COUNT] = {
	{IPPROTO_IP, IP_PKTINFO, IP_PKTINFO, IP_TTL, IP_RECVTTL, IP_TOS, IP_MULTICAST_ALL,
	 IP_MTU_DISCOVER, IP_MTU, ETHERTYPE_IPV4_NUMBER, 22},
	{IPPROTO_IPV6, IPV6_PKTINFO, IPV6_RECVPKTINFO, IPV6_HOPLIMIT, IPV6_RECVHOPLIMIT,
	 IPV6_TCLASS, IPV6_MULTICAST_ALL, IPV6_MTU_DISCOVER, IPV6_MTU, ETHERTYPE_IPV6_NUMBER, 0x16},
};

/*
 * Unicast PIM is read no faster than limits.join-rate, and the kernel drops what the socket cannot
 * hold. A limit in our programs would have to look into all the unicast that passes through.
 */
struct intake {
	struct loop *loop;
	struct router *router;
	enum family family;
	struct event *readable;
	struct timer pause;
	nsec_t paid_until;
	uint32_t drops; /* the socket's count, as last read */
	struct throttle throttle;
};

/* Descriptors are -1 in a family that the kernel lacks. */
struct sockets {
	struct loop *loop;
	int frames;		 /* to groups: needs no route, and no address that is still ours */
	int whole[FAMILY_COUNT]; /* to neighbours, with our header */
	int pim[FAMILY_COUNT];	 /* routed, with the kernel's header and fragments */
	int mtu_learner;
	uint32_t vrf;
	struct intake intakes[FAMILY_COUNT];
};

static union socket_address socket_address(const struct addr *address)
{
	union socket_address result = {.any.ss_family = family_domain(addr_family(address))};

	if (addr_family(address) == FAMILY_IPV4)
		result.ipv4.sin_addr.s_addr = address->words[3];
	else
		memcpy(&result.ipv6.sin6_addr, address, sizeof(*address));
	return result;
}

static int set_option(int socket, int level, int name, int value)
{
	return setsockopt(socket, level, name, &value, sizeof(value));
}

static void add_ancillary(struct msghdr *message, int level, int type, const void *value,
			  size_t size)
{
	struct cmsghdr *item = (void *)((char *)message->msg_control + message->msg_controllen);

	item->cmsg_len = CMSG_LEN(size);
	item->cmsg_level = level;
	item->cmsg_type = type;
	memcpy(CMSG_DATA(item), value, size);
	message->msg_controllen += CMSG_SPACE(size);
}

static void address_to_host(struct envelope *envelope, uint32_t ifindex,
			    const struct packet *packet)
{
	enum family family = packet_family(packet);
	const struct family_options *options = &family_options[family];
	union packet_info info = {.ipv6.ipi6_ifindex = ifindex};
	struct msghdr *message = &envelope->header;

	envelope->to = socket_address(&packet->destination);
	message->msg_control = envelope->ancillary.bytes;
	if (family == FAMILY_IPV4)
		info.ipv4 = (struct in_pktinfo){.ipi_ifindex = ifindex,
						.ipi_spec_dst.s_addr = packet->source.words[3]};
	else
		memcpy(&info.ipv6.ipi6_addr, &packet->source, sizeof(packet->source));
	add_ancillary(message, options->level, options->packet_info, &info,
		      family == FAMILY_IPV4 ? sizeof(info.ipv4) : sizeof(info.ipv6));
	add_ancillary(message, options->level, options->traffic_class,
		      &(int){packet_traffic_class(packet)}, sizeof(int));
	if (packet->ttl)
		add_ancillary(message, options->level, options->hop_limit, &(int){packet->ttl},
			      sizeof(int));
}

static void address_to_group(struct envelope *envelope, uint32_t ifindex,
			     const struct packet *packet)
{
	envelope->to.link = (struct sockaddr_ll){
		.sll_family = AF_PACKET,
		.sll_protocol = htons(family_options[packet_family(packet)].ethertype),
		.sll_ifindex = ifindex,
		.sll_halen = 6,
	};
	packet_group_mac(&packet->destination, envelope->to.link.sll_addr);
}

static void enclose(struct envelope *envelope, int socket, struct iovec bytes)
{
	*envelope = (struct envelope){.socket = socket, .content = bytes};
	envelope->header = (struct msghdr){
		.msg_name = &envelope->to,
		.msg_namelen = sizeof(envelope->to),
		.msg_iov = &envelope->content,
		.msg_iovlen = 1,
	};
}

static bool prepare(struct sockets *sockets, uint32_t ifindex, const struct packet *packet,
		    bool as_frame, struct writer buffer, struct envelope *envelope)
{
	packet_write(&buffer, packet);
	enclose(envelope, as_frame ? sockets->frames : sockets->whole[packet_family(packet)],
		(struct iovec){buffer.start, buffer.length});
	if (as_frame)
		address_to_group(envelope, ifindex, packet);
	else
		address_to_host(envelope, ifindex, packet);
	return !buffer.failed;
}

bool sockets_prepare(struct sockets *sockets, uint32_t ifindex, const struct packet *packet,
		     struct writer buffer, struct envelope *envelope)
{
	return prepare(sockets, ifindex, packet, addr_is_multicast(&packet->destination), buffer,
		       envelope);
}

static int post(const struct envelope *envelope)
{
	return sendmsg(envelope->socket, &envelope->header, 0) < 0 ? errno : 0;
}

static int send_now(struct sockets *sockets, uint32_t ifindex, const struct packet *packet,
		    bool as_frame)
{
	uint8_t buffer[DATAGRAM_MAX];
	struct writer writer = {.start = buffer, .capacity = sizeof(buffer)};
	struct envelope envelope;

	return prepare(sockets, ifindex, packet, as_frame, writer, &envelope) ? post(&envelope)
									      : EMSGSIZE;
}

int sockets_send(struct sockets *sockets, uint32_t ifindex, const struct packet *packet)
{
	return send_now(sockets, ifindex, packet, addr_is_multicast(&packet->destination));
}

/* The stack loops it back. If its firewall refuses it, the link must get it all the same. */
int sockets_send_and_loop(struct sockets *sockets, uint32_t ifindex, const struct packet *packet)
{
	return send_now(sockets, ifindex, packet, false) ? sockets_send(sockets, ifindex, packet)
							 : 0;
}

int sockets_send_routed(struct sockets *sockets, const struct packet *packet)
{
	struct envelope envelope;

	enclose(&envelope, sockets->pim[packet_family(packet)],
		(struct iovec){(void *)packet->payload, packet->length});
	address_to_host(&envelope, 0, packet);
	return post(&envelope);
}

/* Connecting a datagram socket only looks the route up. */
uint32_t sockets_path_mtu(const struct sockets *sockets, const struct addr *destination)
{
	const struct family_options *options = &family_options[addr_family(destination)];
	union socket_address to = socket_address(destination);
	int probe = socket(to.any.ss_family, SOCK_DGRAM | SOCK_CLOEXEC, 0), mtu = 0;

	if (probe < 0)
		return 0;
	if (set_option(probe, SOL_SOCKET, SO_BINDTOIFINDEX, sockets->vrf) ||
	    connect(probe, (struct sockaddr *)&to, sizeof(to)) ||
	    getsockopt(probe, options->level, options->path_mtu, &mtu, &(socklen_t){sizeof(mtu)}))
		mtu = 0;
	close(probe);
	return mtu;
}

/* Fills in the destination and the hop limit, and returns the interface's index. */
static uint32_t read_ancillary(struct msghdr *message, enum family family, struct packet *packet)
{
	const struct family_options *options = &family_options[family];
	union packet_info info = {0};
	int hop_limit = 0;

	for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item;
	     item = CMSG_NXTHDR(message, item)) {
		size_t size = item->cmsg_len - CMSG_LEN(0);

		if (item->cmsg_type == options->packet_info)
			memcpy(&info, CMSG_DATA(item), MIN(size, sizeof(info)));
		else if (item->cmsg_type == options->hop_limit)
			memcpy(&hop_limit, CMSG_DATA(item), MIN(size, sizeof(hop_limit)));
	}
	packet->ttl = hop_limit;
	if (family == FAMILY_IPV4)
		return info.ipv4.ipi_ifindex;
	packet->destination = addr_from_bytes(family, info.ipv6.ipi6_addr.s6_addr);
	return info.ipv6.ipi6_ifindex;
}

/* False once the socket is empty. An IPv4 raw socket gives the IP header; an IPv6 one does not. */
static bool receive_one(struct router *router, int socket, enum family family)
{
	uint8_t buffer[DATAGRAM_MAX];
	union socket_address from;
	struct ancillary ancillary;
	struct msghdr message = {
		.msg_name = &from,
		.msg_namelen = sizeof(from),
		.msg_iov = &(struct iovec){buffer, sizeof(buffer)},
		.msg_iovlen = 1,
		.msg_control = ancillary.bytes,
		.msg_controllen = sizeof(ancillary.bytes),
	};
	ssize_t length = recvmsg(socket, &message, 0);

	if (length < 0)
		return false;

	struct packet packet = {.protocol = PROTOCOL_PIM, .payload = buffer, .length = length};
	uint32_t ifindex = read_ancillary(&message, family, &packet);

	if (family == FAMILY_IPV6)
		packet.source = addr_from_bytes(family, from.ipv6.sin6_addr.s6_addr);
	if ((family == FAMILY_IPV4 && !packet_parse(buffer, length, &packet)) ||
	    addr_family(&packet.source) != family || packet_family(&packet) != family)
		router_count(router, IP_MALFORMED);
	else if (!addr_is_multicast(&packet.destination))
		router_receive_unicast(router, router_find_link(router, ifindex, family), &packet);
	return true;
}

static void count_drops(struct intake *intake, int socket)
{
	uint32_t memory[SK_MEMINFO_VARS];

	if (getsockopt(socket, SOL_SOCKET, SO_MEMINFO, memory, &(socklen_t){sizeof(memory)}) ||
	    memory[SK_MEMINFO_DROPS] == intake->drops)
		return;
	intake->router->counters[COUNT_UNICAST_PIM_DROPPED] +=
		memory[SK_MEMINFO_DROPS] - intake->drops;
	intake->drops = memory[SK_MEMINFO_DROPS];
	log_throttled(&intake->throttle, intake->loop->clock.now,
		      "dropping unicast PIM in %s: it arrives faster than limits.join-rate allows",
		      family_name(intake->family));
}

static void end_pause(struct timer *timer)
{
	event_add(container_of(timer, struct intake, pause)->readable, NULL);
}

static void on_readable(evutil_socket_t socket, short what UNUSED, void *context)
{
	struct intake *intake = context;
	struct clock *clock = &intake->loop->clock;

	loop_tick(intake->loop);

	nsec_t burst_end = clock->now + SEC_NS;

	intake->paid_until = later(intake->paid_until, clock->now);
	for (int count = 0; count < RECEIVE_BATCH && intake->paid_until < burst_end; count++) {
		if (!receive_one(intake->router, socket, intake->family))
			break;
		intake->paid_until += SEC_NS / intake->router->config->limits.join_rate;
	}
	count_drops(intake, socket);
	if (intake->paid_until < burst_end)
		return;
	event_del(intake->readable);
	timer_start_at(clock, &intake->pause, intake->paid_until - SEC_NS + RECEIVE_PAUSE,
		       end_pause);
}

static int open_socket(int domain, int type, int protocol)
{
	int descriptor = socket(domain, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);

	if (descriptor < 0)
		return -1;
	if (set_option(descriptor, SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER_BYTES))
		set_option(descriptor, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER_BYTES);
	set_option(descriptor, SOL_SOCKET, SO_PRIORITY, TC_PRIO_CONTROL);
	return descriptor;
}

/*
 * Linux heeds a Packet Too Big about PIM only if a raw socket asks for errors (rawv6_err()). On the
 * socket that sends, each error would fail a later Register, so this one is there just to ask.
 */
static int open_mtu_learner(void)
{
	struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
	struct sock_fprog filter = {1, &drop};
	int learner = socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC, PROTOCOL_PIM);

	if (learner < 0)
		return -1;
	setsockopt(learner, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter));
	set_option(learner, SOL_SOCKET, SO_RCVBUF, 0); /* it is never read */
	set_option(learner, IPPROTO_IPV6, IPV6_MULTICAST_ALL, 0);
	set_option(learner, IPPROTO_IPV6, IPV6_RECVERR, 1);
	return learner;
}

static bool open_family(struct sockets *sockets, struct router *router, enum family family)
{
	const struct family_options *options = &family_options[family];
	struct intake *intake = &sockets->intakes[family];
	int pim = open_socket(family_domain(family), SOCK_RAW, PROTOCOL_PIM);

	if (pim < 0)
		return errno == EAFNOSUPPORT;
	set_option(pim, options->level, options->want_packet_info, 1);
	set_option(pim, options->level, options->want_hop_limit, 1);
	/* Multicast PIM comes through the kernel programs, which limit its rate. */
	set_option(pim, options->level, options->all_groups, 0);
	/* Routers on the way may fragment a Register too. The value is the same in IPv6. */
	set_option(pim, options->level, options->discover_mtu, IP_PMTUDISC_DONT);
	sockets->pim[family] = pim;
	if (set_option(pim, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES))
		set_option(pim, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER_BYTES);
	*intake = (struct intake){.loop = sockets->loop, .router = router, .family = family};
	intake->readable =
		loop_watch(sockets->loop, pim, EV_READ, PRIORITY_NORMAL, on_readable, intake);
	sockets->whole[family] = open_socket(family_domain(family), SOCK_RAW, IPPROTO_RAW);
	return sockets->whole[family] >= 0;
}

struct sockets *sockets_open(struct loop *loop, struct router *router)
{
	struct sockets *sockets = xcalloc(1, sizeof(*sockets));

	*sockets = (struct sockets){.loop = loop, .whole = {-1, -1}, .pim = {-1, -1}};
	sockets->mtu_learner = open_mtu_learner();
	sockets->frames = open_socket(AF_PACKET, SOCK_DGRAM, 0);
	if (sockets->frames >= 0 && open_family(sockets, router, FAMILY_IPV4) &&
	    open_family(sockets, router, FAMILY_IPV6))
		return sockets;
	log_error("cannot open a raw socket: %s; grant CAP_NET_RAW, and allow AF_PACKET",
		  strerror(errno));
	sockets_close(sockets);
	return NULL;
}

void sockets_set_vrf(struct sockets *sockets, uint32_t vrf)
{
	const int routed[] = {sockets->pim[FAMILY_IPV4], sockets->pim[FAMILY_IPV6],
			      sockets->mtu_learner};

	sockets->vrf = vrf;
	for (size_t i = 0; i < ARRAY_SIZE(routed); i++)
		if (routed[i] >= 0 && set_option(routed[i], SOL_SOCKET, SO_BINDTOIFINDEX, vrf))
			log_error("cannot bind the Registers' socket to the VRF: %s",
				  strerror(errno));
}

void sockets_close(struct sockets *sockets)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		timer_stop(&sockets->loop->clock, &sockets->intakes[family].pause);
		loop_close_watch(sockets->intakes[family].readable);
		if (sockets->whole[family] >= 0)
			close(sockets->whole[family]);
	}
	if (sockets->frames >= 0)
		close(sockets->frames);
	if (sockets->mtu_learner >= 0)
		close(sockets->mtu_learner);
	free(sockets);
}

int sockets_join_router_groups(uint32_t ifindex, enum family family)
{
	const struct family_options *options = &family_options[family];
	const struct addr groups[] = {
		addr_all_pim_routers(family),
		addr_link_group(family, 2), /* all routers, where old hosts send their leaves */
		addr_link_group(family, options->report_group),
	};
	int holder = socket(family_domain(family), SOCK_DGRAM | SOCK_CLOEXEC, 0);

	for (size_t i = 0; holder >= 0 && i < ARRAY_SIZE(groups); i++) {
		struct group_req request = {ifindex, socket_address(&groups[i]).any};

		if (setsockopt(holder, options->level, MCAST_JOIN_GROUP, &request,
			       sizeof(request))) {
			close(holder);
			return -1;
		}
	}
	return holder;
}
