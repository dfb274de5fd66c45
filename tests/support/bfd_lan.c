#include "support/bfd_lan.h"

#include <stdio.h>
#include <string.h>

#include "base/memory.h"

static int create(void **state, enum family family)
{
	struct bfd_lan *lan = *state = xcalloc(1, sizeof(*lan));

	lan->family = family;
	lan->net = vnet_create(1 + family);
	lan->segment = vnet_segment(lan->net);
	lan->peer = vnet_station(lan->segment, PEER_HOST, NULL, NULL);
	lan->peer_address = lan_address(lan, PEER_HOST);
	lan->hello.summary = (struct hello_summary){
		.rank = {.address = lan->peer_address, .priority = 500, .has_priority = 1},
		.holdtime = HOLDTIME_DEFAULT,
		.has_generation_id = 1,
	};
	return 0;
}

int bfd_lan_ipv4(void **state)
{
	return create(state, FAMILY_IPV4);
}

int bfd_lan_ipv6(void **state)
{
	return create(state, FAMILY_IPV6);
}

int bfd_lan_free(void **state)
{
	struct bfd_lan *lan = *state;

	peer_fall_silent(lan);
	vnet_destroy(lan->net);
	free(lan);
	return 0;
}

void lan_configure(struct bfd_lan *lan, unsigned host, const char *settings)
{
	char yaml[512], name[8];

	snprintf(yaml, sizeof(yaml), "lans: {eth1: {families: [%s], startup-wait: 1s, %s}}",
		 family_name(lan->family), settings);
	if (lan->ports[host]) {
		vnet_reload(lan->ports[host]->router, yaml);
		return;
	}
	snprintf(name, sizeof(name), "r%u", host);
	lan->ports[host] =
		vnet_connect(vnet_router(lan->net, name, yaml), "eth1", lan->segment, host);
	vnet_start(lan->ports[host]->router);
}

struct link *lan_link(const struct bfd_lan *lan, unsigned host)
{
	return vnet_link(lan->ports[host], lan->family);
}

struct addr lan_address(const struct bfd_lan *lan, unsigned host)
{
	return vnet_link_address(lan->segment, lan->family, host);
}

bool lan_gate_open(const struct bfd_lan *lan, unsigned host)
{
	return vnet_gate_open(lan->ports[host], lan->family);
}

bool lan_knows(const struct bfd_lan *lan, unsigned host, unsigned neighbor)
{
	struct addr address = lan_address(lan, neighbor);

	return neighbor_find(lan_link(lan, host), &address);
}

void lan_run_closed(struct bfd_lan *lan, unsigned host, nsec_t duration)
{
	nsec_t end = vnet_now(lan->net) + duration;

	do
		assert_false(lan_gate_open(lan, host));
	while (vnet_step(lan->net, end));
	assert_false(lan_gate_open(lan, host));
}

void lan_expect_opening(struct bfd_lan *lan, unsigned host, nsec_t when)
{
	lan_run_closed(lan, host, when - 1 - vnet_now(lan->net));
	vnet_run(lan->net, 1);
	assert_true(lan_gate_open(lan, host));
}

struct search {
	const char *kind;
	struct addr peer;
	struct bfd_view found;
};

static void keep_match(const struct bfd_view *view, void *context)
{
	struct search *search = context;

	if (!strcmp(view->kind, search->kind) && addr_equal(&view->peer, &search->peer))
		search->found = *view;
}

struct bfd_view lan_session(const struct bfd_lan *lan, unsigned host, const char *kind,
			    unsigned peer)
{
	struct search search = {.kind = kind, .peer = peer ? lan_address(lan, peer) : ADDR_NONE};

	bfd_visit(lan_link(lan, host), keep_match, &search);
	return search.found;
}

struct vnet_match lan_match(const struct bfd_lan *lan, unsigned host, enum vnet_kind kind,
			    nsec_t since)
{
	return (struct vnet_match){
		.family = lan->family, .kind = kind, .port = lan->ports[host], .since = since};
}

struct bfd_fields sent_fields(const struct vnet_sent *sent)
{
	struct bfd_control control;

	assert_non_null(sent);
	memcpy(&control, sent->packet.payload + UDP_HEADER_SIZE, sizeof(control));
	return bfd_decode(&control);
}

struct hello sent_hello(const struct vnet_sent *sent)
{
	struct pim_message message;
	struct hello hello;

	assert_non_null(sent);
	assert_int_equal(pim_parse(&sent->packet, &message), PIM_HEADER_OK);
	assert_true(hello_parse(&message, &hello));
	return hello;
}

void lan_expect_gaps(const struct bfd_lan *lan, struct vnet_match match, nsec_t shortest,
		     nsec_t longest)
{
	const struct vnet_sent *last = vnet_next(lan->net, match, NULL), *sent;
	nsec_t least = NEVER, most = 0;

	assert_true(vnet_count(lan->net, match) >= 10);
	for (; (sent = vnet_next(lan->net, match, last)); last = sent) {
		least = earlier(least, sent->time - last->time);
		most = later(most, sent->time - last->time);
	}
	assert_in_range(least, shortest, (shortest + longest) / 2);
	assert_in_range(most, (shortest + longest) / 2, longest);
}

void peer_hello(struct bfd_lan *lan)
{
	struct addr group = addr_all_pim_routers(lan->family);
	uint8_t bytes[1024];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	hello_write(&writer, lan->family, &lan->hello);

	struct packet packet = pim_finish(&writer, &lan->hello.summary.rank.address, &group);

	vnet_send(lan->peer, &packet);
	vnet_run(lan->net, MSEC);
}

static void transmit(struct bfd_lan *lan, const struct addr *destination,
		     const struct bfd_control *control, uint8_t ttl)
{
	struct bfd_datagram datagram;
	struct packet packet = bfd_packet(&datagram, &lan->peer_address, destination,
					  BFD_SOURCE_PORT_FIRST, control);

	packet.ttl = ttl;
	vnet_send(lan->peer, &packet);
	lan->last_sent = vnet_now(lan->net) + lan->segment->delay;
}

static void transmit_fields(struct bfd_lan *lan, const struct bfd_fields *fields)
{
	struct bfd_control control = bfd_encode(fields);
	struct addr destination = fields->flags & BFD_MULTIPOINT ? addr_all_pim_routers(lan->family)
								 : lan_address(lan, 1);

	transmit(lan, &destination, &control, BFD_TTL);
}

void peer_send_raw(struct bfd_lan *lan, const struct addr *destination,
		   const struct bfd_control *control, uint8_t ttl)
{
	transmit(lan, destination, control, ttl);
	vnet_run(lan->net, MSEC);
}

void peer_send(struct bfd_lan *lan, struct bfd_fields fields)
{
	transmit_fields(lan, &fields);
	vnet_run(lan->net, MSEC);
}

static void repeat(struct timer *timer)
{
	struct bfd_lan *lan = container_of(timer, struct bfd_lan, repeat);

	transmit_fields(lan, &lan->repeated);
	timer_start(&lan->net->clock, timer, lan->pace, repeat);
}

void peer_repeat(struct bfd_lan *lan, struct bfd_fields fields, nsec_t pace)
{
	lan->repeated = fields;
	lan->pace = pace;
	repeat(&lan->repeat);
	vnet_run(lan->net, MSEC);
}

void peer_fall_silent(struct bfd_lan *lan)
{
	timer_stop(&lan->net->clock, &lan->repeat);
}
