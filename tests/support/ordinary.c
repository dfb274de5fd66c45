#include "support/ordinary.h"

#include "support/vnet_internal.h"
#include "wire/pim.h"

#define PRIORITY_MAX 0xffffffffU

static struct vnet *net_of(const struct ordinary *router)
{
	return router->port->segment->net;
}

static void write_option(struct writer *writer, uint16_t type, uint32_t value)
{
	writer_u16(writer, type);
	writer_u16(writer, sizeof(value));
	writer_u32(writer, value);
}

static void write_address_option(struct writer *writer, uint16_t type, const struct addr *address,
				 enum family family)
{
	size_t size = family == FAMILY_IPV4 ? 4 : 16;

	writer_u16(writer, type);
	writer_u16(writer, size);
	writer_bytes(writer, (const uint8_t *)(address + 1) - size, size);
}

static bool is_waiting(const struct ordinary *router)
{
	return vnet_now(net_of(router)) < router->waits_until;
}

static void send_hello(struct ordinary *router, uint16_t holdtime)
{
	struct addr group = addr_all_pim_routers(router->family);
	uint8_t bytes[80];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	pim_write_header(&writer, PIM_HELLO, 0);
	writer_u16(&writer, HELLO_HOLDTIME);
	writer_u16(&writer, sizeof(holdtime));
	writer_u16(&writer, holdtime);
	if (router->has_priority)
		write_option(&writer, HELLO_DR_PRIORITY,
			     router->raised_priority ?: router->priority);
	write_option(&writer, HELLO_GENERATION_ID, router->generation_id);
	if (router->draft == DRAFT_OPTIONS)
		write_address_option(&writer, HELLO_DR_ADDRESS, &router->dr, router->family);
	if (router->draft == DRAFT_OPTIONS && (is_waiting(router) || !addr_is_none(&router->bdr)))
		write_address_option(&writer, HELLO_BDR_ADDRESS, &router->bdr, router->family);
	router->owes_hello = false;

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

static nsec_t hello_delay(const struct ordinary *router)
{
	return router->answer_delay
		       ?: random_between(&net_of(router)->random, 0, router->hello_interval);
}

void ordinary_send_owed_hello(struct ordinary *router)
{
	if (router->owes_hello)
		send_hello(router, router->holdtime);
}

static struct addr read_address_option(struct reader *value, enum family family)
{
	struct addr address = reader_addr(value, family);

	return value->failed || (family == FAMILY_IPV4 && !address.words[3]) ? ADDR_NONE : address;
}

static struct ordinary_neighbor read_hello(const struct packet *packet, nsec_t now)
{
	struct ordinary_neighbor sender = {.address = packet->source};
	struct reader reader = packet_reader(packet);
	uint16_t holdtime = HOLDTIME_DEFAULT;

	reader_bytes(&reader, PIM_HEADER_SIZE);
	while (reader.left && !reader.failed) {
		uint16_t type = reader_u16(&reader), length = reader_u16(&reader);
		struct reader value = {reader_bytes(&reader, length), length, reader.failed};

		if (type == HELLO_HOLDTIME)
			holdtime = reader_u16(&value);
		else if (type == HELLO_GENERATION_ID)
			sender.generation_id = reader_u32(&value);
		else if (type == HELLO_DR_PRIORITY)
			sender.priority = reader_u32(&value);
		else if (type == HELLO_DR_ADDRESS)
			sender.dr = read_address_option(&value, packet_family(packet));
		sender.has_dr_option |= type == HELLO_DR_ADDRESS;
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

/* The live neighbours and this router, in the order of RFC 7761, 4.3.2. */
struct ranking {
	struct ordinary_neighbor routers[ORDINARY_NEIGHBORS_MAX + 1];
	size_t count;
	bool all_have_priority, all_have_dr_option;
};

static bool dr_is_better(const struct ordinary_neighbor *a, const struct ordinary_neighbor *b,
			 bool by_priority)
{
	if (by_priority && a->priority != b->priority)
		return a->priority > b->priority;
	return addr_compare(&a->address, &b->address) > 0;
}

static const struct addr *own_address(const struct ordinary *router)
{
	return &router->port->status[router->family].address;
}

static void rank(const struct ordinary *router, struct ranking *ranking)
{
	struct ordinary_neighbor *routers = ranking->routers;

	routers[0] = (struct ordinary_neighbor){
		.address = *own_address(router),
		.priority = router->raised_priority ?: router->priority,
	};
	/* 3.2: a DR remains so. Its opinion of any other router is not a candidacy. */
	if (addr_equal(&router->dr, own_address(router)))
		routers[0].dr = router->dr;
	ranking->count = 1;
	ranking->all_have_priority = router->has_priority;
	ranking->all_have_dr_option = router->draft == DRAFT_OPTIONS;
	for (size_t i = 0; i < ORDINARY_NEIGHBORS_MAX; i++) {
		const struct ordinary_neighbor *entry = &router->neighbors[i];

		if (entry->expires <= vnet_now(net_of(router)))
			continue;
		ranking->all_have_priority &= entry->has_priority;
		ranking->all_have_dr_option &= entry->has_dr_option;
		routers[ranking->count++] = *entry;
	}
	for (size_t i = 1; i < ranking->count; i++) {
		struct ordinary_neighbor moved = routers[i];
		size_t to = i;

		for (; to && dr_is_better(&moved, &routers[to - 1], ranking->all_have_priority);
		     to--)
			routers[to] = routers[to - 1];
		routers[to] = moved;
	}
}

struct addr ordinary_dr(const struct ordinary *router)
{
	struct ranking ranking;

	rank(router, &ranking);
	return ranking.all_have_dr_option ? router->dr : ranking.routers[0].address;
}

/* Each of these two says whether its Hello has changed. */

static bool elect_sticky(struct ordinary *router, const struct ranking *ranking)
{
	uint32_t old = router->raised_priority;

	router->raised_priority = 0;
	for (size_t place = 0; place < MIN(ranking->count, 2); place++) {
		if (addr_equal(&ranking->routers[place].address, own_address(router)) &&
		    ranking->routers[0].priority != PRIORITY_MAX)
			router->raised_priority = PRIORITY_MAX - 1 - place;
	}
	return router->raised_priority != old;
}

/* The best router that anybody names; if nobody names one, the best of all. */
static struct addr best_named(const struct ranking *ranking)
{
	for (size_t i = 0; i < ranking->count && ranking->all_have_dr_option; i++) {
		for (size_t by = 0; by < ranking->count; by++) {
			if (addr_equal(&ranking->routers[by].dr, &ranking->routers[i].address))
				return ranking->routers[i].address;
		}
	}
	return ranking->routers[0].address;
}

static bool elect_by_options(struct ordinary *router, const struct ranking *ranking)
{
	struct addr dr = best_named(ranking), bdr = ADDR_NONE;
	size_t next = addr_equal(&dr, &ranking->routers[0].address);

	if (next < ranking->count && ranking->routers[next].priority)
		bdr = ranking->routers[next].address;
	if (addr_equal(&dr, &router->dr) && addr_equal(&bdr, &router->bdr))
		return false;
	router->dr = dr;
	router->bdr = bdr;
	return true;
}

static void review(struct timer *timer)
{
	struct ordinary *router = container_of(timer, struct ordinary, review);
	nsec_t next = is_waiting(router) ? router->waits_until : NEVER;
	struct ranking ranking;

	if (!router->draft && !router->changed)
		return;
	rank(router, &ranking);
	if (router->draft && !is_waiting(router) &&
	    (router->draft == DRAFT_STICKY ? elect_sticky : elect_by_options)(router, &ranking))
		send_hello(router, router->holdtime);
	for (size_t i = 0; i < ranking.count; i++)
		next = earlier(next, ranking.routers[i].expires ?: NEVER);
	if (next != NEVER)
		timer_start_at(&net_of(router)->clock, timer, next, review);
	if (router->changed)
		router->changed(router);
}

static void receive(struct vnet_port *port, const struct packet *packet)
{
	struct ordinary *router = port->context;
	struct vnet *net = net_of(router);

	if (!router->running || packet_family(packet) != router->family)
		return;
	if (vnet_kind_of(packet) != VNET_HELLO) {
		if (router->receive)
			router->receive(router, packet);
		return;
	}

	struct ordinary_neighbor sender = read_hello(packet, vnet_now(net));
	struct ordinary_neighbor *entry = entry_for(router, &sender.address);

	if (entry->expires <= vnet_now(net) || entry->generation_id != sender.generation_id) {
		router->owes_hello = true;
		timer_lower(&net->clock, &router->triggered, hello_delay(router), on_triggered);
	}
	*entry = sender;
	review(&router->review);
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
	router->election_wait = HOLDTIME_DEFAULT * SEC_NS;
	return router;
}

void ordinary_start(struct ordinary *router)
{
	router->running = true;
	router->generation_id = (uint32_t)random_next(&net_of(router)->random);
	timer_start(&net_of(router)->clock, &router->periodic, hello_delay(router), on_periodic);
	router->owes_hello = true;
	router->raised_priority = 0;
	router->dr = router->bdr = ADDR_NONE;
	router->waits_until = router->draft ? vnet_now(net_of(router)) + router->election_wait : 0;
	review(&router->review);
}

void ordinary_stop(struct ordinary *router, bool goodbye)
{
	if (goodbye)
		send_hello(router, 0);
	router->running = false;
	memset(router->neighbors, 0, sizeof(router->neighbors));
	timer_stop(&net_of(router)->clock, &router->periodic);
	timer_stop(&net_of(router)->clock, &router->triggered);
	timer_stop(&net_of(router)->clock, &router->review);
}

void ordinary_destroy(struct ordinary *router)
{
	ordinary_stop(router, false);
	router->port->receive = NULL;
	free(router);
}
