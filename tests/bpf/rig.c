#include "bpf/rig.h"
#include "proto/events.h"

#include <bpf/bpf.h>
#include <err.h>
#include <linux/ethtool.h>
#include <linux/if_link.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define MARKER_SIZE 20 /* a frame of this length tells that all before it have arrived */

struct rig rig;

static int wire = -1; /* sends on any interface, and hears what reaches the stack of any */
static struct ring_buffer *events;
static uint64_t counters_before[KERNEL_COUNTER_COUNT];

static void check(long result, const char *what)
{
	if (result < 0)
		err(1, "cannot %s", what);
}

static void set_option(int fd, int level, int name, int value)
{
	check(setsockopt(fd, level, name, &value, sizeof(value)), "set a socket option");
}

static uint16_t ethertype(void)
{
	return be16(rig.family == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER : ETHERTYPE_IPV6_NUMBER);
}

void link_data_event(struct link *link, enum data_event event, const struct addr *source,
		     const struct addr *group, const uint8_t *packet, size_t length)
{
	assert_in_range(rig.event_count, 0, EVENTS_MAX - 1);

	struct seen_event *seen = &rig.events[rig.event_count++];

	*seen = (struct seen_event){event, link_slot(link), *source, *group, {{0}, 0}};
	if (packet) {
		memcpy(frame_ip(&seen->frame), packet, length);
		seen->frame.length = ETHERNET_HEADER_SIZE + length;
	}
}

static int on_event(void *context, void *data, size_t size)
{
	const struct event_header *event = data;

	(void)context;
	assert_int_equal(size, sizeof(*event) + event->length);
	/* There is no agent to hold packets for, and so their link counts as stopped. */
	flows_event(programs.flows, event->type < EVENT_HELD ? &programs.links[event->slot] : NULL,
		    event);
	return 0;
}

/* Without it, a veth silently drops the frames of native XDP. */
static void turn_on_gro(const char *name)
{
	struct ethtool_value on = {ETHTOOL_SGRO, 1};
	struct ifreq request = {.ifr_data = (void *)&on};

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	check(ioctl(wire, SIOCETHTOOL, &request), "turn on GRO");
}

static void attach_tc(uint32_t ifindex, enum bpf_tc_attach_point point,
		      const struct bpf_program *program)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = ifindex, .attach_point = point);
	LIBBPF_OPTS(bpf_tc_opts, options, .prog_fd = bpf_program__fd(program));

	if (point == BPF_TC_INGRESS)
		check(bpf_tc_hook_create(&hook), "add a clsact qdisc");
	check(bpf_tc_attach(&hook, &options), "attach at TC");
}

static void make_port(int index)
{
	char port[IF_NAMESIZE], peer[IF_NAMESIZE];

	snprintf(port, sizeof(port), "port%d", index);
	snprintf(peer, sizeof(peer), "peer%d", index);
	command("ip link add %s address 02:00:00:01:00:%02x mtu %d up type veth peer %s mtu %d",
		port, index, RIG_MTU, peer, RIG_MTU);
	command("ip link set %s up", peer);
	turn_on_gro(peer);
	rig.ports[index] = if_nametoindex(port);
	rig.peers[index] = if_nametoindex(peer);
	attach_tc(rig.ports[index], BPF_TC_INGRESS, programs.bpf->progs.pimlatch_tc);
	if (programs.config.data_plane == DATA_PLANE_GATE)
		attach_tc(rig.ports[index], BPF_TC_EGRESS, programs.bpf->progs.pimlatch_egress);
}

static void write_setting(const char *path, const char *value)
{
	FILE *file = fopen(path, "we");

	if (!file || fputs(value, file) < 0 || fclose(file))
		err(1, "cannot write %s", path);
}

static void set_xdp(int program)
{
	for (int i = 0; i < RIG_PORTS && rig.hook != HOOK_TC; i++)
		check(bpf_xdp_attach(rig.ports[i], program,
				     rig.hook == HOOK_XDP_NATIVE ? XDP_FLAGS_DRV_MODE
								 : XDP_FLAGS_SKB_MODE,
				     NULL),
		      "attach at XDP");
}

static void open_wire(void)
{
	close(wire);
	check(wire = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, ethertype()), "open a socket");
	set_option(wire, SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20);
	set_option(wire, SOL_PACKET, PACKET_AUXDATA, 1);
	check(setsockopt(wire, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 10},
			 sizeof(struct timeval)),
	      "set a timeout");
}

static void empty_map(const struct bpf_map *map)
{
	uint8_t key[64];

	while (!bpf_map_get_next_key(bpf_map__fd(map), NULL, key))
		bpf_map_delete_elem(bpf_map__fd(map), key);
}

void reset_throttles(void)
{
	const struct bpf_map *map = programs.bpf->maps.throttles;
	uint32_t count = bpf_map__max_entries(map);
	uint32_t *keys = test_calloc(count, sizeof(*keys));
	void *values = test_calloc(count, bpf_map__value_size(map));

	for (uint32_t i = 0; i < count; i++)
		keys[i] = i;
	check(bpf_map_update_batch(bpf_map__fd(map), keys, values, &count, NULL), "empty a map");
	test_free(keys);
	test_free(values);
}

static void delete_flows(void)
{
	struct flow_key key;

	while (!bpf_map_get_next_key(bpf_map__fd(programs.bpf->maps.flows), NULL, &key)) {
		datapath_delete_flow(programs.flows->datapath, &key.source, &key.group);
		flows_flush(programs.flows);
	}
}

int rig_reset(void **state)
{
	(void)state;
	flows_flush(programs.flows);
	delete_flows();
	output_lists_begin_recount(programs.flows->lists);
	output_lists_end_recount(programs.flows->lists);
	empty_map(programs.bpf->maps.watches);
	reset_throttles();
	for (int slot = TEST_LINKS - 1; slot >= 0; slot--)
		programs_set_link(slot, rig.family, rig.ports[MIN(slot, RIG_PORTS - 1)],
				  slot < RIG_PORTS ? rig.hook : HOOK_TC);
	for (int i = 0; i < KERNEL_COUNTER_COUNT; i++)
		counters_before[i] = programs_counter(i);
	rig.datagram = test_datagram(rig.family);
	rig.flow = (struct test_flow){
		.source = rig.datagram.source, .group = rig.datagram.destination, .outputs = 1};
	return 0;
}

int rig_run_tests(enum data_plane plane, const struct CMUnitTest *tests, size_t count)
{
	static const char *const hooks[] = {"tc", "xdp-generic", "xdp"};
	int failed = 0, last_hook = plane == DATA_PLANE_GATE ? HOOK_TC : HOOK_XDP_NATIVE;

	isolate();
	write_setting("/proc/sys/net/ipv6/conf/default/addr_gen_mode", "1");
	write_setting("/proc/sys/net/ipv4/conf/default/rp_filter", "0");
	write_setting("/proc/sys/net/ipv4/conf/all/rp_filter", "0");
	command("ip link set lo up");
	programs_load(plane, RIG_FLOWS);
	events =
		ring_buffer__new(bpf_map__fd(programs.bpf->maps.flow_events), on_event, NULL, NULL);
	ring_buffer__add(events, bpf_map__fd(programs.bpf->maps.register_events), on_event, NULL);
	open_wire();
	for (int i = 0; i < RIG_PORTS; i++)
		make_port(i);
	for (int variant = 0; variant < FAMILY_COUNT * (last_hook + 1); variant++) {
		char name[32];

		rig.hook = variant / FAMILY_COUNT;
		rig.family = variant % FAMILY_COUNT;
		snprintf(name, sizeof(name), "%s/%s", hooks[rig.hook], family_name(rig.family));
		open_wire();
		set_xdp(bpf_program__fd(programs.bpf->progs.pimlatch_xdp));
		failed += _cmocka_run_group_tests(name, tests, count, NULL, NULL);
		set_xdp(-1);
	}
	ring_buffer__free(events);
	programs_unload();
	return failed != 0;
}

void install(void)
{
	assert_true(programs_queue_flow(rig.flow));
	flows_flush(programs.flows);
}

struct flow_stats stats(void)
{
	struct flow_stats found;

	assert_true(datapath_flow_stats(programs.flows->datapath, &rig.flow.source, &rig.flow.group,
					&found));
	return found;
}

uint64_t counted(enum kernel_counter counter)
{
	return programs_counter(counter) - counters_before[counter];
}

void close_gate(uint32_t slot)
{
	programs.gates[slot].closed_until = NEVER;
}

static void transmit(uint32_t ifindex, const struct frame *frame)
{
	struct sockaddr_ll to = {.sll_family = AF_PACKET, .sll_ifindex = ifindex};

	check(sendto(wire, frame->bytes, frame->length, 0, (struct sockaddr *)&to, sizeof(to)),
	      "send a frame");
}

static int place_of(uint32_t ifindex)
{
	for (int i = 0; i < RIG_PORTS; i++) {
		if (rig.peers[i] == ifindex)
			return i;
	}
	return STACK;
}

static void receive(struct arrival *arrival)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
	struct iovec bytes = {arrival->frame.bytes, sizeof(arrival->frame.bytes)};
	struct sockaddr_ll from;
	struct tpacket_auxdata facts;
	struct msghdr message = {&from, sizeof(from), &bytes, 1, control, sizeof(control), 0};
	ssize_t length = recvmsg(wire, &message, 0);

	check(length, "receive a frame");
	memcpy(&facts, CMSG_DATA((struct cmsghdr *)control), sizeof(facts));
	arrival->frame.length = length;
	arrival->place = place_of(from.sll_ifindex);
	arrival->unfinished_checksum = facts.tp_status & TP_STATUS_CSUMNOTREADY;
}

/* The router's own IGMP and MLD reports come when they like. */
static bool is_report(struct frame *frame)
{
	if (rig.family == FAMILY_IPV4)
		return frame_ip(frame)[9] == PROTOCOL_IGMP;
	return frame_ip(frame)[IPV6_HEADER_SIZE] == PROTOCOL_ICMPV6;
}

static void drain(const uint32_t *ifindexes)
{
	struct frame marker = {.bytes = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff},
			       .length = MARKER_SIZE};
	uint16_t type = ethertype();

	memcpy(marker.bytes + 12, &type, sizeof(type));
	for (int i = 0; i < RIG_PORTS; i++)
		transmit(ifindexes[i], &marker);
	for (int markers = 0; markers < RIG_PORTS;) {
		struct arrival *arrival = &rig.arrivals[rig.arrival_count];

		assert_in_range(rig.arrival_count, 0, ARRAY_SIZE(rig.arrivals) - 1);
		receive(arrival);
		if (arrival->frame.length == MARKER_SIZE)
			markers++;
		else if (!is_report(&arrival->frame))
			rig.arrival_count++;
	}
}

/* On one CPU, nothing overtakes a marker. */
void settle(void)
{
	rig.arrival_count = rig.event_count = 0;
	drain(rig.peers);
	drain(rig.ports);
	ring_buffer__consume(events);
}

void send_frame(int port, struct frame frame)
{
	transmit(rig.peers[port], &frame);
	settle();
}

void send_datagram(int port)
{
	send_frame(port, frame_of_datagram(rig.datagram));
}

void send_other_copy(int port)
{
	send_frame(port, routed_frame(TEST_LINKS));
}

union endpoint {
	struct sockaddr any;
	struct sockaddr_in ipv4;
	struct sockaddr_in6 ipv6;
	struct sockaddr_storage storage;
};

static union endpoint endpoint(const struct addr *address, uint16_t port)
{
	union endpoint result = {.ipv4 = {family_domain(rig.family), be16(port), {0}, {0}}};

	memcpy(rig.family == FAMILY_IPV4 ? (void *)&result.ipv4.sin_addr : &result.ipv6.sin6_addr,
	       addr_bytes(address), family_address_size(rig.family));
	return result;
}

static int open_udp(const struct addr *address, uint16_t port, uint32_t ifindex)
{
	int fd = socket(family_domain(rig.family), SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	union endpoint local = endpoint(address, port);

	check(fd, "open a socket");
	set_option(fd, SOL_IP, IP_TRANSPARENT, 1);
	set_option(fd, SOL_SOCKET, SO_BINDTOIFINDEX, ifindex);
	check(bind(fd, &local.any, sizeof(local)), "bind");
	return fd;
}

void send_from_socket(size_t size, int segment_size)
{
	int fd = open_udp(&rig.datagram.source, TEST_PORT - 1, rig.peers[0]);
	union endpoint to = endpoint(&rig.datagram.destination, TEST_PORT);
	uint8_t payload[PACKET_MAX];

	for (size_t i = 0; i < size; i++)
		payload[i] = rig.datagram.payload
				     ? rig.datagram.payload[i]
				     : payload_byte(segment_size ? i % segment_size : i);
	set_option(fd, SOL_UDP, UDP_SEGMENT, segment_size);
	set_option(fd, SOL_IP, IP_MULTICAST_TTL, rig.datagram.ttl);
	set_option(fd, SOL_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT);
	if (rig.family == FAMILY_IPV6)
		set_option(fd, SOL_IPV6, IPV6_MULTICAST_HOPS, rig.datagram.ttl);
	check(sendto(fd, payload, size, 0, &to.any, sizeof(to)), "send a datagram");
	close(fd);
	settle();
}

int open_listener(int port)
{
	int fd = open_udp(&rig.datagram.destination, rig.datagram.port, rig.ports[port]);
	struct group_req request = {rig.ports[port],
				    endpoint(&rig.datagram.destination, 0).storage};

	check(setsockopt(fd, rig.family == FAMILY_IPV4 ? SOL_IP : SOL_IPV6, MCAST_JOIN_GROUP,
			 &request, sizeof(request)),
	      "join a group");
	return fd;
}

size_t arrived_at(int place)
{
	size_t count = 0;

	for (size_t i = 0; i < rig.arrival_count; i++)
		count += rig.arrivals[i].place == place;
	return count;
}

const struct arrival *arrival_at(int place, size_t index)
{
	for (size_t i = 0; i < rig.arrival_count; i++) {
		if (rig.arrivals[i].place == place && !index--)
			return &rig.arrivals[i];
	}
	fail_msg("too few frames arrived at %d", place);
	abort();
}

struct frame routed_frame(uint32_t slot)
{
	struct datagram copy = rig.datagram;

	copy.ttl--;
	copy.from = link_mac(slot);
	return frame_of_datagram(copy);
}

void assert_frame(const struct arrival *arrival, struct frame expected)
{
	assert_int_equal(arrival->frame.length, expected.length);
	assert_memory_equal(arrival->frame.bytes, expected.bytes, expected.length);
}

void assert_copies(unsigned ports)
{
	for (int port = 0; port < RIG_PORTS; port++) {
		assert_int_equal(arrived_at(port), ports >> port & 1);
		if (ports >> port & 1)
			assert_frame(arrival_at(port, 0), routed_frame(port));
	}
}

void assert_event(enum data_event kind, uint32_t slot)
{
	assert_int_equal(rig.event_count, 1);
	assert_int_equal(rig.events[0].kind, kind);
	assert_int_equal(rig.events[0].slot, slot);
	assert_true(addr_equal(&rig.events[0].source, &rig.datagram.source));
	assert_true(addr_equal(&rig.events[0].group, &rig.datagram.destination));
}
