/*
 * All that the protocols ask of the world. agent/daemon implements it on Linux, and tests/support
 * on a virtual network. None of these calls back into proto/. In observe mode the host sends
 * nothing and installs no flow.
 */
#pragma once

#include "output.h"
#include "proto/link.h"
#include "table.h"

/* Packets. The payload's checksum is finished. */

/* Out of this link, to a group or to a neighbour. */
void host_send(struct link *link, const struct packet *packet);
/* Unicast by the kernel's routes, in fragments if need be. */
void host_send_routed(struct router *router, const struct packet *packet);
/* Of that way, with what ICMP has taught; 0 if unknown. */
uint32_t host_path_mtu(struct router *router, const struct addr *destination);

/* Unicast routes. After a change the host calls tree_routes_changed(). */

#define ROUTE_PATHS_MAX 16

struct route {
	struct route_path {
		uint32_t ifindex;
		struct addr gateway; /* none: directly attached. It may be of the other family. */
	} paths[ROUTE_PATHS_MAX];    /* usable ones only */
	size_t path_count;
	uint32_t preference; /* the usual distance of the route's protocol, for Asserts */
	uint32_t metric;
	uint8_t prefix_length;
	bool is_configured;	  /* under `routes` */
	struct addr local_source; /* what this host would send from */
	bool is_local;		  /* the destination is this host */
};

bool host_route_lookup(struct router *router, const struct addr *destination, struct route *route);
/* The best of the routes that leave by this link, after a host_route_lookup() of the same. */
bool host_route_through(struct link *link, const struct addr *destination, struct route *route);

/*
 * The kernel's neighbour table and gate. The host calls link_table_changed() when a
 * neighbour's BFD expires or changes state; holdtimes are the agent's to watch.
 */

/* A snapshot, valid until the next call. A restarted agent finds what the last one left. */
const struct neighbor_table *host_table_read(struct link *link);
void host_table_command(struct link *link, const struct table_command *command);
/* The command and host_send() to a group as one step, which the scheduler cannot split. */
void host_table_announce(struct link *link, const struct table_command *command,
			 const struct packet *packet);
const struct gate *host_gate(const struct link *link);
/* Sets the lease, and lets heartbeats that paused at its lapse go on. */
void host_lease_set(struct link *link, nsec_t until);
/* A Hello holds until then, and so heartbeats may renew the lease that far. */
void host_hello_holds(struct link *link, nsec_t until);

/*
 * Heartbeats: BFD packets that the host repeats on time, with jitter, whatever the main loop is
 * busy with, but not once it hangs. If a link's lease has run out when one that renews it is due,
 * the host pauses the link's heartbeats and calls link_table_changed().
 */

struct heartbeat;

struct heartbeat_plan {
	struct addr destination;
	uint16_t source_port;
	struct bfd_control control;
	nsec_t interval; /* before jitter; 0 sends nothing periodic */
	nsec_t lease; /* each packet renews its share of the lease (lease.h) for this long; or 0 */
};

struct heartbeat *host_heartbeat_create(struct link *link);
/* Sends one packet at once, and goes on by the plan. */
void host_heartbeat_set(struct heartbeat *heartbeat, const struct heartbeat_plan *plan);
void host_heartbeat_destroy(struct heartbeat *heartbeat);

/* Flows. The host reports traffic with link_data_event(). */

enum data_event {
	DATA_NEW_SOURCE,  /* no (S,G) flow matched; a (*,G) flow may have forwarded the packet */
	DATA_WRONG_INPUT, /* it arrived on a link that is not the flow's input */
	DATA_REGISTER,	  /* the whole IP packet is given */
	DATA_WATCH,	  /* host_watch() would say missing, starved or overlaps; once a second */
};

struct flow_input {
	struct link *link;    /* the RPF interface; NULL: drop */
	struct addr upstream; /* where it is joined; none if nowhere, or at a proxy */
};

struct flow_output {
	struct link *link;
	enum output_mode mode;
};

struct flow_merge {
	const struct merge_config *entry; /* NULL: the flow is not merged */
	struct flow_input paths[2];	  /* by the second comes the twin, if the entry has one */
	bool is_refused;		  /* at the limit of merged flows */
};

/* The kernel looks for (S,G), and then for (*,G). */
struct flow_spec {
	struct addr source; /* none: (*,G) */
	struct addr group;
	struct addr rp; /* none in the SSM range; for the load-balancing hash */
	struct flow_input input;
	struct flow_merge merge;
	bool registers; /* pass whole packets up while the input's gate is open */
	const struct flow_output *outputs;
	size_t output_count;
};

struct flow_stats {
	uint64_t packets;   /* that arrived on the input, whether or not a gate was open */
	uint64_t bytes;	    /* of those, as IP packets */
	nsec_t last_packet; /* 0: none yet */
	uint64_t ttl_expired, too_big, wrong_input;
	uint64_t covered; /* copies that flow watch sent in the DR's place */
	nsec_t dr_lag;	  /* the longest that the DR's copy came after our own */
};

/*
 * False if there is no room for all of it: a flow then keeps the outputs that it had and still
 * wants. Changes may be batched until the main loop next goes idle.
 */
bool host_flow_set(struct router *router, const struct flow_spec *flow);
void host_flow_delete(struct router *router, const struct addr *source, const struct addr *group);
bool host_flow_stats(struct router *router, const struct addr *source, const struct addr *group,
		     struct flow_stats *stats);

/* Programs on this host. */

/* What they send may have somewhere to go, or they have joined a group. That has a cost. */
void host_expect_local_traffic(struct router *router);
/* The groups that they have joined may have changed. */
void host_review_local_groups(struct router *router);

/* Flow watch. */

/* The wait before a cover, for the first in line; 0: no watching. It stays when the agent goes. */
void host_watch_set_wait(struct link *link, nsec_t wait);
/* Gives the order, and reads. Each call sets when DATA_WATCH may next come for it; 0: at once. */
void host_watch(struct link *link, const struct flow_name *name, enum watch_order order,
		nsec_t quiet_until, struct watch_view *view);

/* News. */

/* The role changed, or link->memory did. */
void host_role_changed(struct link *link);
void host_memory_changed(struct link *link);
/* The link has stopped for good, and is about to be freed. */
void host_link_released(struct link *link, enum stop_reason reason);

/* Another program on this host listens on the BFD port, in the link's family. */
bool host_has_bfd_daemon(struct link *link);

/* The BFD packets in state Down that leave the link, ours and that program's. */
struct bfd_tap;

struct bfd_tap *host_bfd_tap_open(struct link *link);
/* False once none is left. */
bool host_bfd_tap_read(struct bfd_tap *tap, struct addr *peer, uint32_t *discriminator);
void host_bfd_tap_close(struct bfd_tap *tap);
