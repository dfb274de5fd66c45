/* Two routers between an uplink and a LAN, for the tests of membership, proxy and Bootstrap. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "proto/membership/membership.h"
#include "support/hosts.h"

#define A_HOST 10
#define B_HOST 20
#define UPSTREAM_HOST 1
#define SOURCES_MAX 9

static struct edge {
	enum family family;
	struct vnet *net;
	struct vnet_segment *lan, *uplink;
	struct vnet_router *a, *b;
	struct vnet_port *a_lan, *a_uplink, *b_lan;
	struct vnet_port *host;	    /* on the LAN, above both routers' addresses */
	struct vnet_port *low;	    /* on the LAN, below them */
	struct vnet_port *upstream; /* the default gateway */
	struct addr group, ssm_group;
} edge;

static const enum family families[] = {FAMILY_IPV4, FAMILY_IPV6};

#define IN_FAMILY(test, family, suffix)                                                  \
	{                                                                                \
		#test suffix, test, edge_setup, edge_teardown, (void *)&families[family] \
	}
#define IN_IPV4(test) IN_FAMILY(test, FAMILY_IPV4, " (ipv4)")
#define IN_IPV6(test) IN_FAMILY(test, FAMILY_IPV6, " (ipv6)")
#define IN_BOTH(test) IN_IPV4(test), IN_IPV6(test)
#define TEST(name) static void name(__attribute__((unused)) void **state)

#define counter(of, identifier) ((of)->router->counters[COUNT_##identifier])
#define assert_addr_equal(a, b) assert_string_equal(addr_text(a), addr_text(b))

static inline struct vnet_router *edge_router(const char *name, unsigned host,
					      struct vnet_port **lan, struct vnet_port **uplink)
{
	struct vnet_router *router = vnet_router(edge.net, name, "lans: {lan: {}}");

	*lan = vnet_connect(router, "lan", edge.lan, host);
	*uplink = vnet_connect(router, "up", edge.uplink, host);
	vnet_route_add(*uplink, edge.family == FAMILY_IPV4 ? "0.0.0.0/0" : "::/0", UPSTREAM_HOST);
	return router;
}

static inline int edge_setup(void **state)
{
	struct vnet_port *b_uplink;

	edge = (struct edge){.family = *(const enum family *)*state, .net = vnet_create(1)};
	edge.lan = vnet_segment(edge.net);
	edge.uplink = vnet_segment(edge.net);
	edge.a = edge_router("a", A_HOST, &edge.a_lan, &edge.a_uplink);
	edge.b = edge_router("b", B_HOST, &edge.b_lan, &b_uplink);
	edge.host = vnet_station(edge.lan, 100, NULL, NULL);
	edge.low = vnet_station(edge.lan, 2, NULL, NULL);
	edge.upstream = vnet_station(edge.uplink, UPSTREAM_HOST, NULL, NULL);
	edge.group = vnet_group(edge.family, 1);
	edge.ssm_group = vnet_ssm_group(edge.family, 1);
	return 0;
}

static inline int edge_teardown(__attribute__((unused)) void **state)
{
	vnet_destroy(edge.net);
	return 0;
}

static inline void run(nsec_t duration)
{
	vnet_run(edge.net, duration);
}

/* Starts the router, or reloads it. Each text holds YAML keys, each followed by a comma. */
static inline void configure(struct vnet_router *router, const char *lan, const char *uplink,
			     const char *top)
{
	char yaml[1024];
	const char *family = family_name(edge.family);

	snprintf(yaml, sizeof(yaml),
		 "{%s lans: {lan: {%s families: [%s]}}, uplinks: {up: {%s families: [%s]}}}", top,
		 lan, family, uplink, family);
	vnet_reload(router, yaml);
	if (!router->router)
		vnet_start(router);
}

static inline struct link *link_of(const struct vnet_port *port)
{
	return vnet_link(port, edge.family);
}

static inline struct vnet_match sent_by(const struct vnet_port *port, enum vnet_kind kind)
{
	return (struct vnet_match){.family = edge.family, .port = port, .kind = kind};
}

static inline struct gmp_message parsed(const struct vnet_sent *sent)
{
	struct gmp_message message;

	assert_non_null(sent);
	assert_int_equal(gmp_parse(&sent->packet, &message), GMP_OK);
	return message;
}

/* Sources go by digits in these tests: "13" is the first and the third. */
static inline struct addr source(char digit)
{
	return vnet_remote(edge.family, digit - '0');
}

static inline void report(enum gmp_record_type type, const struct addr *group, const char *digits)
{
	struct addr sources[SOURCES_MAX];

	for (size_t i = 0; digits[i]; i++)
		sources[i] = source(digits[i]);
	vnet_send_record(edge.host, type, group, sources, strlen(digits));
	run(MSEC);
}

static inline void query(struct vnet_port *from, enum gmp_version version, struct gmp_query query,
			 const char *digits)
{
	uint8_t bytes[SOURCES_MAX * sizeof(struct addr)];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	for (size_t i = 0; digits[i]; i++) {
		struct addr address = source(digits[i]);

		writer_addr(&writer, edge.family, &address);
	}
	query.sources = (struct gmp_sources){bytes, strlen(digits)};
	vnet_send_query(from, edge.family, version, &query);
	run(MSEC);
}

struct text {
	char text[256];
};

__attribute__((format(printf, 2, 3))) static inline void append(struct text *text,
								const char *format, ...)
{
	size_t used = strlen(text->text);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text->text + used, sizeof(text->text) - used, format, arguments);
	va_end(arguments);
}

/* In order of number, whatever the order in the packet. */
static inline void append_sources(struct text *text, const struct gmp_sources *list)
{
	for (int digit = '1'; digit <= '0' + SOURCES_MAX; digit++) {
		for (size_t i = 0; i < list->count; i++) {
			struct addr listed = gmp_source_at(list, edge.family, i);
			struct addr wanted = source((char)digit);

			if (addr_equal(&listed, &wanted))
				append(text, "%c", digit);
		}
	}
}

/* What the router wants: "*+1-2" is any source, the first by name, and not the second. */
static inline struct text describe_interest(const struct vnet_port *port, const struct addr *group)
{
	struct text text = {""};

	if (membership_interest(link_of(port), &ADDR_NONE, group))
		append(&text, "*");
	for (int digit = '1'; digit <= '0' + SOURCES_MAX; digit++) {
		struct addr address = source((char)digit);
		enum interest interest = membership_interest(link_of(port), &address, group);

		if (interest)
			append(&text, "%c%c", interest == INTEREST_INCLUDE ? '+' : '-', digit);
	}
	return text;
}

#define assert_wants(port, group, expected) \
	assert_string_equal(describe_interest(port, group).text, expected)
