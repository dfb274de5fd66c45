/*
 * The network's clock, addresses and topology. This file calls into each vnet_*.c, so that a
 * linker takes their host_* functions from the archive before it reaches those of the agent.
 */
#include <stdio.h>

#include "support/vnet_internal.h"

#define SEGMENT_DELAY (50 * USEC)

static const struct vnet *logged_net;

void vnet_misuse(const char *cause)
{
	fprintf(stderr, "vnet: %s\n", cause);
	abort();
}

static void print_line(enum log_level level, const char *line)
{
	double time = logged_net ? (double)(vnet_now(logged_net) - VNET_EPOCH) / SEC_NS : 0;

	fprintf(stderr, "%12.6f %s: %s\n", time, log_level_names[level], line);
}

struct vnet *vnet_create(uint64_t seed)
{
	struct vnet *net = xcalloc(1, sizeof(*net));

	net->clock.now = VNET_EPOCH;
	net->random = seed;
	net->logging = true;
	log_set_level(getenv("VNET_LOG") ? LEVEL_DEBUG : LEVEL_ERROR);
	log_set_sink(print_line);
	logged_net = net;
	return net;
}

static void segment_free(struct vnet_segment *segment)
{
	struct vnet_port *port, *next;

	LL_FOREACH_SAFE2(segment->ports, port, next, next_on_segment) {
		for (int family = 0; family < FAMILY_COUNT; family++)
			free(port->slots[family]);
		free(port);
	}
	free(segment);
}

void vnet_destroy(struct vnet *net)
{
	for (struct vnet_router *router = net->routers, *next; router; router = next) {
		next = router->next;
		vnet_power_off(router);
		vnet_flows_clear(router);
		vnet_routes_clear(router);
		vnet_router_free(router);
	}
	for (struct vnet_segment *segment = net->segments, *next; segment; segment = next) {
		next = segment->next;
		segment_free(segment);
	}
	vnet_frames_clear(net);
	vnet_clear_log(net);
	free(net->log);
	clock_free(&net->clock);
	logged_net = NULL;
	free(net);
}

/* Each agent has a heap of its own, which is how one of them can be frozen. */
bool vnet_step(struct vnet *net, nsec_t until)
{
	struct clock *first = &net->clock;
	nsec_t due = clock_next(first);

	for (struct vnet_router *router = net->routers; router; router = router->next) {
		if (!router->frozen && clock_next(&router->clock) < due) {
			first = &router->clock;
			due = clock_next(first);
		}
	}
	net->clock.now = later(net->clock.now, earlier(due, until));
	for (struct vnet_router *router = net->routers; router; router = router->next)
		router->clock.now = net->clock.now;
	return due <= until && clock_fire_next(first);
}

void vnet_run(struct vnet *net, nsec_t duration)
{
	nsec_t until = vnet_now(net) + duration;

	while (vnet_step(net, until))
		continue;
}

struct addr vnet_parse(const char *text)
{
	struct addr address;

	if (!addr_parse(text, &address))
		vnet_misuse("not an address");
	return address;
}

/* An IPv4 address, or an IPv6 one with these first, second and last words. */
static struct addr in_family(enum family family, uint32_t ipv4, uint32_t first, uint32_t second,
			     uint32_t last)
{
	if (family == FAMILY_IPV4)
		return addr_from_ipv4(be32(ipv4));
	return (struct addr){{be32(first), be32(second), 0, be32(last)}};
}

struct addr vnet_address(const struct vnet_segment *segment, enum family family, unsigned host)
{
	return in_family(family, (10U << 24) + (segment->number << 16) + host, 0x20010db8,
			 segment->number << 16, host);
}

struct addr vnet_link_address(const struct vnet_segment *segment, enum family family, unsigned host)
{
	if (family == FAMILY_IPV4)
		return vnet_address(segment, family, host);
	return in_family(family, 0, 0xfe800000, 0, host);
}

struct addr vnet_group(enum family family, uint32_t number)
{
	return in_family(family, 0xef010000 + number, 0xff0e0000, 0, 0x10000 + number);
}

struct addr vnet_ssm_group(enum family family, uint32_t number)
{
	return in_family(family, 0xe8010000 + number, 0xff3e0000, 0, 0x80000000 + number);
}

struct addr vnet_remote(enum family family, uint32_t number)
{
	return in_family(family, 0xc6120000 + number, 0x20010db8, 0xffff0000, number);
}

struct vnet_segment *vnet_segment(struct vnet *net)
{
	struct vnet_segment *segment = xcalloc(1, sizeof(*segment));

	segment->net = net;
	segment->number = net->segments ? net->segments->number + 1 : 1;
	segment->delay = SEGMENT_DELAY;
	LL_PREPEND(net->segments, segment);
	return segment;
}

static void assign_addresses(struct vnet_port *port, enum family family)
{
	struct link_status *status = &port->status[family];
	uint8_t length = family == FAMILY_IPV4 ? 16 : 64;

	status->ifindex = port->segment->number << 16 | port->host;
	status->up = true;
	status->mtu = 1500;
	status->address = vnet_link_address(port->segment, family, port->host);
	status->addresses[status->address_count++] = (struct prefix){status->address, length};
	if (family == FAMILY_IPV6)
		status->addresses[status->address_count++] =
			(struct prefix){vnet_address(port->segment, family, port->host), length};
}

struct vnet_port *vnet_station(struct vnet_segment *segment, unsigned host, vnet_receiver *receive,
			       void *context)
{
	struct vnet_port *port = xcalloc(1, sizeof(*port));

	port->segment = segment;
	port->host = host;
	memcpy(port->mac, (uint8_t[]){2, 0, 0, segment->number, host >> 8, host},
	       sizeof(port->mac));
	port->receive = receive;
	port->context = context;
	for (int family = 0; family < FAMILY_COUNT; family++)
		assign_addresses(port, family);
	LL_APPEND2(segment->ports, port, next_on_segment);
	return port;
}

struct vnet_port *vnet_connect(struct vnet_router *router, const char *interface,
			       struct vnet_segment *segment, unsigned host)
{
	struct vnet_port *port = vnet_station(segment, host, NULL, NULL);

	port->router = router;
	snprintf(port->name, sizeof(port->name), "%s", interface);
	LL_APPEND2(router->ports, port, next_on_router);
	return port;
}

bool vnet_port_owns(const struct vnet_port *port, const struct addr *address)
{
	const struct link_status *status = &port->status[addr_family(address)];

	for (size_t i = 0; i < status->address_count; i++)
		if (addr_equal(&status->addresses[i].address, address))
			return true;
	return addr_equal(&status->address, address);
}

void vnet_set_carrier(struct vnet_port *port, bool up)
{
	for (int family = 0; family < FAMILY_COUNT; family++)
		port->status[family].up = up;
	vnet_port_changed(port);
}

void vnet_port_changed(struct vnet_port *port)
{
	if (!port->router)
		return;
	for (int family = 0; family < FAMILY_COUNT; family++)
		if (port->slots[family])
			vnet_raise(port->router,
				   &(struct vnet_event){.type = VNET_EVENT_PORT_CHANGED,
							.slot = port->slots[family]});
	vnet_routes_changed(port->router);
}

void vnet_inject_bytes(struct vnet_port *to, const uint8_t *bytes, size_t length)
{
	vnet_deliver(to, 0, bytes, length);
}

void vnet_deliver(struct vnet_port *to, uint64_t sender, const uint8_t *bytes, size_t length)
{
	struct packet packet;

	if (to->router)
		vnet_kernel_receive(to, sender, bytes, length);
	else if (to->receive && packet_parse(bytes, length, &packet))
		to->receive(to, &packet);
}
