#include "support/tree_bed.h"

#include <stdio.h>

#include "base/memory.h"
#include "wire/join_prune.h"

static void add_router(struct bed *bed, struct bed_router *router, const char *name, unsigned host)
{
	router->node = vnet_router(bed->net, name, "lans: {lan: {}}");
	router->up = vnet_connect(router->node, "up", bed->up, host);
	router->side = vnet_connect(router->node, "side", bed->side, host);
	router->lan = vnet_connect(router->node, "lan", bed->lan, host);
	router->lan2 = vnet_connect(router->node, "lan2", bed->lan2, host);

	struct route *route = vnet_route_add(router->up, bed_default_route(bed), bed->core->host);

	route->preference = 110;
	route->metric = 20;
}

static int setup(void **state, enum family family)
{
	struct bed *bed = xcalloc(1, sizeof(*bed));

	*bed = (struct bed){
		.net = vnet_create(1),
		.family = family,
		.rp = vnet_remote(family, 1),
		.source = vnet_remote(family, 100),
		.group = vnet_ssm_group(family, 1),
		.holdtime = 210,
		.generation = 1,
		.priority = 1,
		.top = "",
		.lan_keys = "",
		.up_keys = "",
		.has_rp = true,
	};
	bed->up = vnet_segment(bed->net);
	bed->side = vnet_segment(bed->net);
	bed->lan = vnet_segment(bed->net);
	bed->lan2 = vnet_segment(bed->net);
	bed->core = vnet_station(bed->up, 254, NULL, NULL);
	bed->rival = vnet_station(bed->up, 253, NULL, NULL);
	bed->edge = vnet_station(bed->side, 252, NULL, NULL);
	bed->near = vnet_station(bed->lan, 50, NULL, NULL);
	bed->far = vnet_station(bed->lan, 51, NULL, NULL);
	bed->host = vhost_create(bed->lan, 100);
	bed->host2 = vhost_create(bed->lan2, 100);
	add_router(bed, &bed->a, "a", 1);
	add_router(bed, &bed->b, "b", 2);
	*state = bed;
	return 0;
}

int bed_setup_ipv4(void **state)
{
	return setup(state, FAMILY_IPV4);
}

int bed_setup_ipv6(void **state)
{
	return setup(state, FAMILY_IPV6);
}

int bed_teardown(void **state)
{
	struct bed *bed = *state;

	vhost_destroy(bed->host);
	vhost_destroy(bed->host2);
	vnet_destroy(bed->net);
	free(bed);
	return 0;
}

const char *bed_default_route(const struct bed *bed)
{
	return bed->family == FAMILY_IPV4 ? "0.0.0.0/0" : "::/0";
}

void bed_configure(struct bed *bed, struct bed_router *router)
{
	const char *family = family_name(bed->family);
	char rps[128] = "", lan[256], yaml[1024];

	if (bed->has_rp)
		snprintf(rps, sizeof(rps), "rps: [{address: \"%s\"}]", addr_text(&bed->rp));
	snprintf(lan, sizeof(lan), "{families: [%s], priority: %d, startup-wait: 1s, %s}", family,
		 router == &bed->a && !bed->equal_priorities ? 200 : 100, bed->lan_keys);
	snprintf(yaml, sizeof(yaml),
		 "%s\n%s\nlans: {lan: %s, lan2: %s}\n"
		 "uplinks: {up: {families: [%s], %s}, side: {families: [%s]}}\n",
		 bed->top, rps, lan, lan, family, bed->up_keys, family);
	vnet_reload(router->node, yaml);
}

void bed_run(struct bed *bed, nsec_t duration)
{
	vnet_run(bed->net, duration);
}

void bed_launch(struct bed *bed, struct bed_router *router)
{
	bed_configure(bed, router);
	vnet_start(router->node);
	station_hello(bed, bed->core);
	station_hello(bed, bed->edge);
}

void bed_start(struct bed *bed)
{
	bed_launch(bed, &bed->a);
	bed_run(bed, SETTLE);
	vnet_clear_log(bed->net);
}

void bed_start_both(struct bed *bed)
{
	bed_launch(bed, &bed->b);
	bed_start(bed);
}

struct route *bed_route(struct bed *bed, struct vnet_port *port, const struct addr *destination,
			const struct vnet_port *gateway)
{
	struct address_text prefix = addr_format(destination);

	/* Only a route that exists can be deleted. */
	vnet_route_add(port, prefix.text, gateway->host);
	vnet_route_delete(port->router, prefix.text);

	struct route *route = vnet_route_add(port, prefix.text, gateway->host);

	bed_run(bed, MOMENT);
	return route;
}

struct link *bed_link(const struct bed *bed, const struct vnet_port *port)
{
	return vnet_link(port, bed->family);
}

struct addr bed_address(const struct bed *bed, const struct vnet_port *port)
{
	return vnet_link_address(port->segment, bed->family, port->host);
}

void station_send(struct bed *bed, struct vnet_port *peer, struct writer *writer)
{
	struct addr source = bed_address(bed, peer), all = addr_all_pim_routers(bed->family);
	struct packet packet = pim_finish(writer, &source, &all);

	vnet_send(peer, &packet);
	bed_run(bed, MOMENT);
}

static void send_hello(struct bed *bed, struct vnet_port *peer, uint16_t holdtime)
{
	uint8_t bytes[128];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct hello hello = {
		.summary = {.rank = {.priority = bed->priority, .has_priority = true},
			    .holdtime = holdtime,
			    .generation_id = bed->generation,
			    .has_generation_id = true},
		.addresses = {vnet_address(peer->segment, bed->family, peer->host)},
		.address_count = bed->family == FAMILY_IPV6,
	};

	hello_write(&writer, bed->family, &hello);
	station_send(bed, peer, &writer);
}

void station_hello(struct bed *bed, struct vnet_port *peer)
{
	send_hello(bed, peer, HOLDTIME_FOREVER);
}

void station_goodbye(struct bed *bed, struct vnet_port *peer)
{
	send_hello(bed, peer, 0);
}

void station_say(struct bed *bed, struct vnet_port *peer, const struct vnet_port *upstream,
		 unsigned entries)
{
	static const uint8_t flags[] = {0x04, 0x05, 0x07};
	uint8_t bytes[256];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct addr target = upstream ? bed_address(bed, upstream)
				      : vnet_parse(bed->family == FAMILY_IPV4 ? "0.0.0.0" : "::");

	pim_write_header(&writer, PIM_JOIN_PRUNE, 0);
	pim_write_unicast(&writer, &target);
	writer_u16(&writer, 1);
	writer_u16(&writer, bed->holdtime);
	pim_write_masked(&writer, &bed->group, 0);
	writer_u16(&writer, __builtin_popcount(entries % PRUNE_SOURCE));
	writer_u16(&writer, __builtin_popcount(entries / PRUNE_SOURCE));
	for (unsigned bit = 0; entries >> bit; bit++)
		if (entries >> bit & 1)
			pim_write_masked(&writer, bit % 3 == ENTRY_STAR ? &bed->rp : &bed->source,
					 flags[bit % 3]);
	station_send(bed, peer, &writer);
}

void station_assert(struct bed *bed, struct vnet_port *peer, const struct addr *source,
		    uint32_t preference, uint32_t metric)
{
	uint8_t bytes[64];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct addr zero = vnet_parse(bed->family == FAMILY_IPV4 ? "0.0.0.0" : "::");

	pim_write_header(&writer, PIM_ASSERT, 0);
	pim_write_masked(&writer, &bed->group, 0);
	pim_write_unicast(&writer, source ? source : &zero);
	writer_u32(&writer, preference);
	writer_u32(&writer, metric);
	station_send(bed, peer, &writer);
}

void bed_join(struct bed *bed, const struct addr *source)
{
	vhost_join(bed->host, source, &bed->group);
	bed_run(bed, MOMENT);
}

void bed_leave(struct bed *bed, const struct addr *source)
{
	vhost_leave(bed->host, source, &bed->group);
	bed_run(bed, 2 * SEC_NS + MOMENT);
}

static size_t forwarded_onto(const struct vnet_segment *segment)
{
	size_t count = 0;

	for (const struct vnet_port *port = segment->ports; port; port = port->next_on_segment)
		count += port->forwarded;
	return count;
}

size_t bed_copies(struct bed *bed, struct vnet_segment *from, const struct vnet_segment *to)
{
	size_t before = forwarded_onto(to);

	vnet_inject_data(from, &bed->source, &bed->group);
	bed_run(bed, MOMENT);
	return forwarded_onto(to) - before;
}

void station_forward(struct bed *bed, struct vnet_port *station)
{
	uint8_t bytes[UDP_HEADER_SIZE];
	struct packet packet = {.source = bed->source, .destination = bed->group, .ttl = 8};

	vnet_wrap_udp(&packet, bytes, sizeof(bytes), VNET_DATA_PORT, VNET_DATA_PORT);
	vnet_send(station, &packet);
	bed_run(bed, MSEC);
}

static struct vnet_match match(const struct bed *bed, const struct bed_router *router,
			       enum vnet_kind kind)
{
	return (struct vnet_match){.family = bed->family, .kind = kind, .router = router->node};
}

size_t bed_count(const struct bed *bed, const struct bed_router *router, enum vnet_kind kind)
{
	return vnet_count(bed->net, match(bed, router, kind));
}

const struct packet *bed_last(const struct bed *bed, const struct bed_router *router,
			      enum vnet_kind kind)
{
	const struct vnet_sent *sent = vnet_last(bed->net, match(bed, router, kind));

	return sent ? &sent->packet : NULL;
}

static size_t count_entries(const struct bed *bed, struct join_prune *message,
			    enum bed_entry wanted)
{
	struct join_prune_entry entry;
	struct group_set set;
	size_t count = 0;

	while (join_prune_next_set(message, &set))
		while (join_prune_next_entry(message, &set, &entry))
			count += 1U << (entry.kind + 3 * entry.prune) == wanted &&
				 addr_equal(&set.group, &bed->group) &&
				 addr_equal(&entry.address,
					    entry.kind == ENTRY_STAR ? &bed->rp : &bed->source);
	return count;
}

size_t bed_entries(const struct bed *bed, const struct bed_router *router,
		   const struct vnet_port *upstream, enum bed_entry entry)
{
	struct addr target = bed_address(bed, upstream);
	size_t count = 0;

	for (const struct vnet_sent *sent = NULL;
	     (sent = vnet_next(bed->net, match(bed, router, VNET_JOIN_PRUNE), sent));) {
		struct join_prune message;
		struct pim_message pim;

		if (sent->segment == upstream->segment &&
		    pim_parse(&sent->packet, &pim) == PIM_HEADER_OK &&
		    join_prune_parse(&pim, &message) && addr_equal(&message.upstream, &target))
			count += count_entries(bed, &message, entry);
	}
	return count;
}

enum bed_output bed_output(const struct bed *bed, const struct vnet_port *port)
{
	bool has_source = vnet_flow(port->router, &bed->source, &bed->group);
	const struct vnet_output *output =
		vnet_flow_output(port, has_source ? &bed->source : NULL, &bed->group);

	if (!output)
		return NO_OUTPUT;
	return output->mode == OUTPUT_STANDBY ? STANDBY
	       : output->mode == OUTPUT_GATED ? GATED
					      : UNGATED;
}

const char *bed_state(const struct bed *bed, const struct bed_router *router,
		      const struct addr *source)
{
	struct flow_view view;

	if (!tree_find_flow(router->node->router, source ? source : &ADDR_NONE, &bed->group, &view))
		return "absent";
	return view.state;
}
