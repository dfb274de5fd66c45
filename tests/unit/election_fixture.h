/* For the election's tests: a LAN whose routers have a stream on their uplink, and a receiver. */
#pragma once

#include <stdio.h>
#include <string.h>

#include "base/memory.h"
#include "support/bfd_lan.h"
#include "support/hosts.h"
#include "support/ordinary.h"

#define STICKY 0xfffffffeU
#define BACKUP (STICKY - 1)
#define UNSURE (STICKY - 2)
#define OVERRIDE 0xffffffffU

#define ORDINARY_HOST 8
/* Past the default startup-wait, the claim that follows it, and the start of every BFD session. */
#define SETTLE_TIME (9 * SEC_NS)
/* A hand-over takes one Hello's way over the LAN. Twice that is a twentieth of a packet. */
#define HITLESS (100 * USEC)

struct stage {
	struct bfd_lan *lan;
	struct vnet *net;
	struct vnet_segment *uplink;
	struct vnet_port *uplinks[LAN_ROUTERS_MAX + 1];
	struct vhost *receiver;
	struct ordinary *ordinary;
	struct addr source, group;
	struct timer stream;
	const char *top_level; /* more YAML for the next configure() */
	nsec_t dark, doubled;  /* for how long no router forwarded, and several did, since mark() */
};

static inline void stream_due(struct timer *timer)
{
	struct stage *stage = container_of(timer, struct stage, stream);

	vnet_inject_data(stage->uplink, &stage->source, &stage->group);
	timer_start(&stage->net->clock, timer, 250 * MSEC, stream_due);
}

static inline int stage_create(void **state, int (*create_lan)(void **))
{
	struct stage *stage = *state = xcalloc(1, sizeof(*stage));

	create_lan((void **)&stage->lan);
	stage->net = stage->lan->net;
	stage->top_level = "";
	stage->uplink = vnet_segment(stage->net);
	stage->source = vnet_address(stage->uplink, stage->lan->family, 100);
	stage->group = vnet_ssm_group(stage->lan->family, 1);
	stage->receiver = vhost_create(stage->lan->segment, 100);
	stage->ordinary =
		ordinary_create(stage->lan->segment, stage->lan->family, ORDINARY_HOST, 1);
	vhost_join(stage->receiver, &stage->source, &stage->group);
	stream_due(&stage->stream);
	vnet_run(stage->net, MSEC);
	return 0;
}

static inline int stage_ipv4(void **state)
{
	return stage_create(state, bfd_lan_ipv4);
}

static inline int stage_ipv6(void **state)
{
	return stage_create(state, bfd_lan_ipv6);
}

static inline int stage_free(void **state)
{
	struct stage *stage = *state;

	timer_stop(&stage->net->clock, &stage->stream);
	vhost_destroy(stage->receiver);
	ordinary_destroy(stage->ordinary);
	bfd_lan_free((void **)&stage->lan);
	free(stage);
	return 0;
}

#define STAGE_TEST_IN(family, test)                                            \
	{                                                                      \
		#test " (" #family ")", test, stage_##family, stage_free, NULL \
	}
#define STAGE_TEST(test) STAGE_TEST_IN(ipv4, test), STAGE_TEST_IN(ipv6, test)

static inline struct vnet_port *port(const struct stage *stage, unsigned host)
{
	return stage->lan->ports[host];
}

static inline struct vnet_router *router(const struct stage *stage, unsigned host)
{
	return port(stage, host)->router;
}

static inline struct link *link_of(const struct stage *stage, unsigned host)
{
	return lan_link(stage->lan, host);
}

static inline const struct election_view *view(const struct stage *stage, unsigned host)
{
	return election_view(link_of(stage, host));
}

static inline nsec_t now(const struct stage *stage)
{
	return vnet_now(stage->net);
}

#define counted(stage, host, name) (router(stage, host)->router->counters[COUNT_##name])

/* Creates the router with its agent stopped, or reloads it. `settings` are its LAN's. */
static inline void configure(struct stage *stage, unsigned host, const char *settings)
{
	const char *family = family_name(stage->lan->family);
	char yaml[512], name[] = {'r', (char)('0' + host), 0};

	snprintf(yaml, sizeof(yaml),
		 "lans: {eth1: {families: [%s], %s}}\nuplinks: {eth0: {families: [%s]}}\n%s",
		 family, settings, family, stage->top_level);
	if (port(stage, host)) {
		vnet_reload(router(stage, host), yaml);
		return;
	}

	struct vnet_router *created = vnet_router(stage->net, name, yaml);

	stage->lan->ports[host] = vnet_connect(created, "eth1", stage->lan->segment, host);
	stage->uplinks[host] = vnet_connect(created, "eth0", stage->uplink, host);
}

static inline void start(struct stage *stage, unsigned host, const char *settings)
{
	configure(stage, host, settings);
	vnet_start(router(stage, host));
}

static inline bool forwards(const struct stage *stage, unsigned host)
{
	const struct vnet_port *lan = port(stage, host);
	enum family family = stage->lan->family;

	return lan && !lan->side && !lan->mute && lan->status[family].up &&
	       stage->uplinks[host]->status[family].up && lan_gate_open(stage->lan, host) &&
	       vnet_flow_output(lan, &stage->source, &stage->group);
}

/* Runs the network, and adds to `dark` and `doubled`. */
static inline void run(struct stage *stage, nsec_t duration)
{
	nsec_t end = now(stage) + duration;

	for (bool more = true; more;) {
		nsec_t before = now(stage);
		unsigned forwarders = 0;

		for (unsigned host = 1; host <= LAN_ROUTERS_MAX; host++)
			forwarders += forwards(stage, host);
		more = vnet_step(stage->net, end);
		stage->dark += forwarders == 0 ? now(stage) - before : 0;
		stage->doubled += forwarders > 1 ? now(stage) - before : 0;
	}
}

static inline void mark(struct stage *stage)
{
	stage->dark = stage->doubled = 0;
}

static inline void settle(struct stage *stage)
{
	run(stage, SETTLE_TIME);
	mark(stage);
}

/* Router 1 is the DR and router 2, whose address is higher, its backup. */
static inline struct stage *settled_pair(void **state, const char *settings)
{
	char text[256];

	for (unsigned host = 1; host <= 2; host++) {
		snprintf(text, sizeof(text), "priority: %u, %s", 300 - 100 * host, settings);
		start(*state, host, text);
	}
	settle(*state);
	assert_int_equal(view(*state, 1)->role, ROLE_DR);
	assert_int_equal(view(*state, 2)->role, ROLE_BDR);
	return *state;
}

#define expect_gap(stage, longest_dark, longest_doubled)               \
	do {                                                           \
		assert_in_range((stage)->dark, 0, longest_dark);       \
		assert_in_range((stage)->doubled, 0, longest_doubled); \
	} while (0)

/* Host 0 is "none". */
static inline bool is_host(const struct stage *stage, struct addr address, unsigned host)
{
	struct addr expected = host ? lan_address(stage->lan, host) : ADDR_NONE;

	return addr_equal(&address, &expected);
}

/* Every running agent names these two, and exactly the DR's gate is open. */
static inline bool all_agree(const struct stage *stage, unsigned dr, unsigned bdr)
{
	for (unsigned host = 1; host <= LAN_ROUTERS_MAX; host++) {
		if (!port(stage, host) || !link_of(stage, host) || router(stage, host)->frozen)
			continue;
		if (!is_host(stage, view(stage, host)->dr, dr) ||
		    !is_host(stage, view(stage, host)->bdr, bdr) ||
		    lan_gate_open(stage->lan, host) != (host == dr))
			return false;
	}
	return !stage->ordinary->running || is_host(stage, ordinary_dr(stage->ordinary), dr);
}

static inline struct hello last_hello(const struct stage *stage, unsigned host)
{
	return sent_hello(vnet_last(stage->net, lan_match(stage->lan, host, VNET_HELLO, 0)));
}

/* The priority that the router last put on the wire. */
static inline uint32_t advertised(const struct stage *stage, unsigned host)
{
	return last_hello(stage, host).summary.rank.priority;
}

static inline size_t sent_since(const struct stage *stage, unsigned host, enum vnet_kind kind,
				nsec_t since)
{
	return vnet_count(stage->net, lan_match(stage->lan, host, kind, since));
}

/* Warnings that hold `text` are counted from here to the end of the test. */
static const char *watched_text;
static unsigned watched_warnings;

static inline void count_warning(enum log_level level, const char *line)
{
	watched_warnings += level == LEVEL_WARNING && strstr(line, watched_text);
}

static inline void watch_warnings(const char *text)
{
	watched_text = text;
	watched_warnings = 0;
	log_set_level(LEVEL_WARNING);
	log_set_sink(count_warning);
}

/* The peer sends a Hello with exactly these options. */
static inline void peer_options(struct stage *stage, const uint8_t *options, size_t length)
{
	struct addr group = addr_all_pim_routers(stage->lan->family);
	uint8_t bytes[1024];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	pim_write_header(&writer, PIM_HELLO, 0);
	writer_bytes(&writer, options, length);

	struct packet packet = pim_finish(&writer, &stage->lan->peer_address, &group);

	vnet_send(stage->lan->peer, &packet);
	run(stage, MSEC);
}

#define PEER_OPTIONS(stage, ...) \
	peer_options(stage, (const uint8_t[]){__VA_ARGS__}, sizeof((const uint8_t[]){__VA_ARGS__}))
