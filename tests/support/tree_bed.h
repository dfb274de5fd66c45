/*
 * The network for tests of the multicast trees. `a` and `b` are real routers, of which `a` has the
 * better priority. The peers are PIM routers that the test plays.
 *
 *   core, rival ---+-----+--- up         edge ---+-----+--- side
 *                  a     b                       a     b
 *   host, near, far+-----+--- lan       host2 ---+-----+--- lan2
 *
 * The default route leads to `core`. The groups of vnet_group() have the RP `rp`.
 */
#pragma once

#include "support/hosts.h"
#include "wire/assert.h"

#define MOMENT (20 * MSEC)
/* From a start to the end of the election. */
#define SETTLE (5 * SEC_NS)

struct bed_router {
	struct vnet_router *node;
	struct vnet_port *up, *side, *lan, *lan2;
};

struct bed {
	struct vnet *net;
	enum family family;
	struct vnet_segment *up, *side, *lan, *lan2;
	struct bed_router a, b;
	struct vnet_port *core, *rival, *edge, *near, *far;
	struct vhost *host, *host2;
	struct addr rp;

	/* Settable. The functions below are all about this flow, at first a remote SSM one. */
	struct addr source, group;
	uint16_t holdtime;	       /* of a peer's Joins */
	uint32_t generation, priority; /* in a peer's Hellos */
	/* Settable before bed_configure(): more YAML for the top level, the LANs and `up`. */
	const char *top, *lan_keys, *up_keys;
	bool has_rp, equal_priorities;
};

/* Fixtures for cmocka, and a test's entries for both families. */
int bed_setup_ipv4(void **state);
int bed_setup_ipv6(void **state);
int bed_teardown(void **state);

#define BED_TEST(test)                                                  \
	{#test "/ipv4", test, bed_setup_ipv4, bed_teardown, NULL},      \
	{                                                               \
		#test "/ipv6", test, bed_setup_ipv6, bed_teardown, NULL \
	}

void bed_configure(struct bed *bed, struct bed_router *router);
/* Starts the agent, and lets it hear `core` and `edge`. */
void bed_launch(struct bed *bed, struct bed_router *router);
/* Launches `a`, or both, and waits for the election. Clears the log. */
void bed_start(struct bed *bed);
void bed_start_both(struct bed *bed);
void bed_run(struct bed *bed, nsec_t duration);
/* Replaces the route to one address by one through `gateway`, and waits a moment. */
struct route *bed_route(struct bed *bed, struct vnet_port *port, const struct addr *destination,
			const struct vnet_port *gateway);
const char *bed_default_route(const struct bed *bed);

/* Each of these acts, and waits a moment. */

enum bed_entry {
	JOIN_SOURCE = 1 << 0,
	JOIN_RPT = 1 << 1,
	JOIN_STAR = 1 << 2,
	PRUNE_SOURCE = 1 << 3,
	PRUNE_RPT = 1 << 4,
	PRUNE_STAR = 1 << 5,
};

void station_hello(struct bed *bed, struct vnet_port *peer);
/* One packet of the flow. */
void station_forward(struct bed *bed, struct vnet_port *station);
void station_goodbye(struct bed *bed, struct vnet_port *peer);
void station_say(struct bed *bed, struct vnet_port *peer, const struct vnet_port *upstream,
		 unsigned entries);
/* `source` is NULL for none. */
void station_assert(struct bed *bed, struct vnet_port *peer, const struct addr *source,
		    uint32_t preference, uint32_t metric);
/* Finishes a PIM message and sends it to all routers. */
void station_send(struct bed *bed, struct vnet_port *peer, struct writer *writer);
/* `source` is NULL for any. A leave waits for the last-member queries. */
void bed_join(struct bed *bed, const struct addr *source);
void bed_leave(struct bed *bed, const struct addr *source);
/* One packet appears on `from`. Returns how many copies routers put on `to`. */
size_t bed_copies(struct bed *bed, struct vnet_segment *from, const struct vnet_segment *to);

/* These count what the log holds. */

size_t bed_count(const struct bed *bed, const struct bed_router *router, enum vnet_kind kind);
size_t bed_entries(const struct bed *bed, const struct bed_router *router,
		   const struct vnet_port *upstream, enum bed_entry entry);
const struct packet *bed_last(const struct bed *bed, const struct bed_router *router,
			      enum vnet_kind kind);

enum bed_output {
	NO_OUTPUT,
	GATED,
	UNGATED,
	STANDBY,
};

/* In the kernel's (S,G), or else its (*,G). */
enum bed_output bed_output(const struct bed *bed, const struct vnet_port *port);
/* The `state` of the (S,G) or (*,G) flow, or "absent". */
const char *bed_state(const struct bed *bed, const struct bed_router *router,
		      const struct addr *source);
struct link *bed_link(const struct bed *bed, const struct vnet_port *port);
struct addr bed_address(const struct bed *bed, const struct vnet_port *port);

#define bed_counter(bed_router, name) ((bed_router).node->router->counters[COUNT_##name])
