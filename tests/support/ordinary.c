#include "support/ordinary.h"

#include "support/vnet_internal.h"
#include "wire/pim.h"

static struct vnet *net_of(const struct ordinary *router)
{
	return router->port->segment->net;
}

static void write_option(struct writer *writer, uint16_t type, uint32_t value)
{
	write_u16(writer, type);
	write_u16(writer, sizeof(value));
	write_u32(writer, value);
}

static void send_hello(struct ordinary *router, uint16_t holdtime)
{
	struct addr group = addr_all_pim_routers(router->family);
	uint8_t bytes[32];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	pim_write_header(&writer, PIM_HELLO, 0);
	write_u16(&writer, HELLO_HOLDTIME);
	write_u16(&writer, sizeof(holdtime));
	write_u16(&writer, holdtime);
	if (router->has_priority)
		write_option(&writer, HELLO_DR_PRIORITY, router->priority);
	write_option(&writer, HELLO_GENERATION_ID, router->generation_id);

	struct packet packet =
		pim_finish(&writer, &router->port->status[router->family].address, &group);

	vnet_send(router->port, &packet);
}

static void on_periodic(struct timer *timer)
{
	struct ordinary *router = container_of(timer, struct ordinary, periodic);

	send_hello(router, router->holdtime);
	timer_start(&net_of(router)->clock, timer, router->hello_interval, on_periodic);
}

static void on_triggered(struct timer *timer)
{
	struct ordinary *router = container_of(timer, struct ordinary, triggered);

	send_hello(router, router->holdtime);
}

static nsec_t random_delay(const struct ordinary *router)
{
	return random_between(&net_of(router)->random, 0, router->hello_interval);
}

static struct ordinary_neighbor read_hello(const struct packet *packet, nsec_t now)
{
	struct ordinary_neighbor sender = {.address = packet->source};
	struct reader reader = packet_reader(packet);
	uint16_t holdtime = HOLDTIME_DEFAULT;

	read_bytes(&reader, PIM_HEADER_SIZE);
	while (reader.left && !reader.failed) {
		uint16_t type = read_u16(&reader), length = read_u16(&reader);
		struct reader value = {read_bytes(&reader, length), length, reader.failed};

		if (type == HELLO_HOLDTIME)
			holdtime = read_u16(&value);
		else if (type == HELLO_GENERATION_ID)
			sender.generation_id = read_u32(&value);
		else if (type == HELLO_DR_PRIORITY)
			sender.priority = read_u32(&value);
		sender.has_priority |= type == HELLO_DR_PRIORITY;
	}
	sender.expires = holdtime == HOLDTIME_FOREVER ? NEVER : now + holdtime * SEC_NS;
	return sender;
}

/* The entry of that address, or else the one that expired first. */
static struct ordinary_neighbor *entry_for(struct ordinary *router, const struct addr *address)
{
	struct ordinary_neighbor *oldest = router->neighbors;

	for (size_t i = 0; i < ORDINARY_NEIGHBORS_MAX; i++) {
		if (addr_equal(&router->neighbors[i].address, address))
			return &router->neighbors[i];
		if (router->neighbors[i].expires < oldest->expires)
			oldest = &router->neighbors[i];
	}
	return oldest;
}

static void receive(struct vnet_port *port, const struct packet *packet)
{
	struct ordinary *router = port->context;
	struct vnet *net = net_of(router);

	if (!router->running || packet_family(packet) != router->family ||
	    vnet_kind_of(packet) != VNET_HELLO)
		return;

	struct ordinary_neighbor sender = read_hello(packet, vnet_now(net));
	struct ordinary_neighbor *entry = entry_for(router, &sender.address);

	if (entry->expires <= vnet_now(net) || entry->generation_id != sender.generation_id)
		timer_lower(&net->clock, &router->triggered, random_delay(router), on_triggered);
	*entry = sender;
}

const struct ordinary_neighbor *ordinary_find(const struct ordinary *router,
					      const struct addr *address)
{
	for (size_t i = 0; i < ORDINARY_NEIGHBORS_MAX; i++) {
		const struct ordinary_neighbor *entry = &router->neighbors[i];

		if (entry->expires > vnet_now(net_of(router)) &&
		    addr_equal(&entry->address, address))
			return entry;
	}
	return NULL;
}

struct addr ordinary_dr(const struct ordinary *router)
{
	struct ordinary_neighbor by_priority = {
		.address = router->port->status[router->family].address,
		.priority = router->priority,
	};
	struct addr by_address = by_priority.address;
	bool all_have_priority = router->has_priority;

	for (size_t i = 0; i < ORDINARY_NEIGHBORS_MAX; i++) {
		const struct ordinary_neighbor *entry = &router->neighbors[i];

		if (entry->expires <= vnet_now(net_of(router)))
			continue;
		all_have_priority &= entry->has_priority;
		if (addr_compare(&entry->address, &by_address) > 0)
			by_address = entry->address;
		if (entry->priority > by_priority.priority ||
		    (entry->priority == by_priority.priority &&
		     addr_compare(&entry->address, &by_priority.address) > 0))
			by_priority = *entry;
	}
	return all_have_priority ? by_priority.address : by_address;
}

struct ordinary *ordinary_create(struct vnet_segment *segment, enum family family, unsigned host,
				 uint32_t priority)
{
	struct ordinary *router = xcalloc(1, sizeof(*router));

	router->port = vnet_station(segment, host, receive, router);
	router->family = family;
	router->has_priority = true;
	router->priority = priority;
	router->holdtime = 4;
	router->hello_interval = SEC_NS;
	return router;
}

void ordinary_start(struct ordinary *router)
{
	router->running = true;
	router->generation_id = (uint32_t)random_next(&net_of(router)->random);
	timer_start(&net_of(router)->clock, &router->periodic, random_delay(router), on_periodic);
}

void ordinary_stop(struct ordinary *router, bool goodbye)
{
	if (goodbye)
		send_hello(router, 0);
	router->running = false;
	memset(router->neighbors, 0, sizeof(router->neighbors));
	timer_stop(&net_of(router)->clock, &router->periodic);
	timer_stop(&net_of(router)->clock, &router->triggered);
}

void ordinary_destroy(struct ordinary *router)
{
	ordinary_stop(router, false);
	router->port->receive = NULL;
	free(router);
}
