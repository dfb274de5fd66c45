/*
 * A virtual network: real routers (agent/proto) on one virtual clock, with all of proto/host.h and
 * the kernel's part played in memory. The same seed gives the same history.
 *
 *	struct vnet *net = vnet_create(1);
 *	struct vnet_segment *lan = vnet_segment(net);
 *	struct vnet_router *a = vnet_router(net, "a", "lans: {eth1: {priority: 200}}");
 *	struct vnet_port *port = vnet_connect(a, "eth1", lan, 1);
 *
 *	vnet_start(a);
 *	vnet_run(net, 10 * SEC_NS);
 *	assert(election_role(vnet_link(port, FAMILY_IPV6)) == ROLE_DR);
 *	vnet_destroy(net);
 *
 * Nothing happens between calls: what is sent arrives only in vnet_run() or vnet_step(). Misuse,
 * such as a bad config, aborts. With VNET_LOG set in the environment, the routers' logs are
 * printed with the virtual time. The kernel's decisions are the real ones, from include/. Not
 * modelled: its rate limits, and fragments.
 */
#pragma once

#include "event.h"
#include "proto/host.h"
#include "proto/tree/tree.h"

/* The clock starts here, as if the machines had been up for a while. */
#define VNET_EPOCH (1000 * SEC_NS)
#define VNET_DATA_PORT 5000

struct vnet_port;

/* A packet that was sent. Its payload lives as long as the record. */
struct vnet_sent {
	nsec_t time;
	struct vnet_router *router;   /* NULL if a station sent it, or it was injected */
	struct vnet_port *port;	      /* NULL if it was injected or routed */
	struct vnet_segment *segment; /* NULL for host_send_routed() */
	struct packet packet;
};

/* What becomes of one packet on its way to one port. It starts as 1 copy and the usual delay. */
struct vnet_fate {
	unsigned copies; /* 0 loses it */
	nsec_t delay;
};

typedef void vnet_hook(const struct vnet_sent *sent, const struct vnet_port *to,
		       struct vnet_fate *fate, void *context);
typedef void vnet_receiver(struct vnet_port *port, const struct packet *packet);

/* Tests may read the fields of these four, and may set those marked "settable" at any time. */

struct vnet {
	struct clock clock; /* tests may start timers of their own on it */
	uint64_t random;
	bool logging; /* settable: whether `log` grows; true at first */
	struct vnet_sent *log;
	size_t log_count, log_capacity;
	uint64_t flow_writes; /* to the flow table of any router */
	struct vnet_segment *segments;
	struct vnet_router *routers;
	struct vnet_frame *frames; /* on their way */
};

struct vnet_segment {
	struct vnet_segment *next;
	struct vnet *net;
	unsigned number; /* from 1, in order of creation */
	nsec_t delay;	 /* settable; 50 us at first */
	vnet_hook *hook; /* settable */
	void *hook_context;
	struct vnet_port *ports;
};

struct vnet_router {
	struct vnet_router *next;
	struct vnet *net;
	char name[32];
	struct config *config;
	struct router *router; /* NULL while no agent runs */
	bool frozen;
	bool has_bfd_daemon;	      /* settable */
	struct addr bfd_daemon_calls; /* settable: a peer that this daemon asks for a session */
	bool dying;	    /* its agent is being freed, and what that asks of the host is void */
	struct clock clock; /* the agent's timers */
	struct vnet_port *ports;
	struct vnet_route *routes;
	struct vnet_flow *flows;
	struct vnet_kernel *kernel;
	uint64_t kernel_counters[KERNEL_COUNTER_COUNT];
	struct vnet_event *events; /* that wait for a thaw */
	uint32_t path_mtu;	   /* settable; 1500 at first */
	size_t flow_limit;	   /* settable; 0 is the config's */
	unsigned role_changes;	   /* calls of host_role_changed() */
	unsigned mtu_lookups;	   /* calls of host_path_mtu() */
	unsigned route_lookups;	   /* calls of host_route_lookup() */
};

/* A router's interface, or a station: anything else on the segment, played by the test. */
struct vnet_port {
	struct vnet_port *next_on_segment, *next_on_router;
	struct vnet_segment *segment;
	struct vnet_router *router; /* NULL for a station */
	char name[INTERFACE_NAME_SIZE];
	unsigned host;
	_Alignas(2) uint8_t mac[6]; /* 02:00:00, the segment, and the host in two bytes */
	unsigned side; /* settable: only ports on the same side hear each other; 0 at first */
	bool mute;     /* settable: what it sends is lost, though logged */
	bool deaf;     /* settable */
	vnet_receiver *receive;
	void *context;				 /* settable */
	uint64_t forwarded, data_received;	 /* data packets out of and into this port */
	struct link_status status[FAMILY_COUNT]; /* settable, before vnet_port_changed() */
	struct link_memory memory[FAMILY_COUNT]; /* settable: the state file */
	struct vnet_slot *slots[FAMILY_COUNT];
};

/* Time */

struct vnet *vnet_create(uint64_t seed);
void vnet_destroy(struct vnet *net);
void vnet_run(struct vnet *net, nsec_t duration);
/* Runs the next event if it is due by `until`. If none is, moves the clock there and says false. */
bool vnet_step(struct vnet *net, nsec_t until);

static inline nsec_t vnet_now(const struct vnet *net)
{
	return net->clock.now;
}

/* Addresses. Host H on segment N has 10.N.0.H/16, fe80::H and 2001:db8:N::H/64. */

struct addr vnet_parse(const char *text);
/* The routable one, as a source on the segment would use. */
struct addr vnet_address(const struct vnet_segment *segment, enum family family, unsigned host);
/* The one that Hellos and reports come from. */
struct addr vnet_link_address(const struct vnet_segment *segment, enum family family,
			      unsigned host);
/* 239.1.0.0 or ff0e::1:0, plus the number. */
struct addr vnet_group(enum family family, uint32_t number);
/* 232.1.0.0 or ff3e::8000:0, plus the number. */
struct addr vnet_ssm_group(enum family family, uint32_t number);
/* On no segment: 198.18.0.0 or 2001:db8:ffff::, plus the number. */
struct addr vnet_remote(enum family family, uint32_t number);

/* Topology */

struct vnet_segment *vnet_segment(struct vnet *net);
struct vnet_router *vnet_router(struct vnet *net, const char *name, const char *yaml);
/* The interface gets a link, from the next start or reload, in each family that the config has. */
struct vnet_port *vnet_connect(struct vnet_router *router, const char *interface,
			       struct vnet_segment *segment, unsigned host);
/* `receive` may be NULL. It gets all multicast, data too, and unicast for the station. */
struct vnet_port *vnet_station(struct vnet_segment *segment, unsigned host, vnet_receiver *receive,
			       void *context);
void vnet_set_carrier(struct vnet_port *port, bool up);
/* Tells the agent of a new `status`. */
void vnet_port_changed(struct vnet_port *port);

/* A router's life */

/* Adopts whatever an earlier agent left in the kernel. */
void vnet_start(struct vnet_router *router);
/* STOP_LEAVING empties the kernel, STOP_UPGRADE leaves it. Resigning first is up to the test. */
void vnet_stop(struct vnet_router *router, enum stop_reason reason);
/* SIGKILL: the kernel's table, gates and flows live on. */
void vnet_crash(struct vnet_router *router);
/* The agent and the kernel's state are both gone; the state file stays. */
void vnet_power_off(struct vnet_router *router);
/* SIGSTOP: no timers and no heartbeats. The kernel works on, and its events wait. */
void vnet_freeze(struct vnet_router *router);
/* By chance, the overdue timers run before the waiting events or after them. */
void vnet_thaw(struct vnet_router *router);
/* With no agent running, this only sets the config for the next start. */
void vnet_reload(struct vnet_router *router, const char *yaml);

/* NULL while no agent runs. */
struct link *vnet_link(const struct vnet_port *port, enum family family);
/* The kernel's, with or without an agent. NULL if nothing is attached. */
const struct neighbor_table *vnet_table(const struct vnet_port *port, enum family family);
const struct gate *vnet_gate(const struct vnet_port *port, enum family family);
/* Whether the kernel would forward to local members now, leaving load balancing aside. */
bool vnet_gate_open(const struct vnet_port *port, enum family family);

/* Routes. Each port's subnets are there by themselves, and the longest prefix wins. */

/* Adds a path to the prefix, such as "::/0", by way of host `gateway` on the port's segment. */
struct route *vnet_route_add(struct vnet_port *port, const char *prefix, unsigned gateway);
/* Removes all of its paths. */
void vnet_route_delete(struct vnet_router *router, const char *prefix);
/* Both of the above call this. Call it after changing the route that vnet_route_add() gave. */
void vnet_routes_changed(struct vnet_router *router);

/* Packets. Unicast PIM arrives at router_receive_unicast(). */

/* From a port, as its side and the segment's hook allow. */
void vnet_send(struct vnet_port *from, const struct packet *packet);
/* From nowhere, to every side of the segment. */
void vnet_inject(struct vnet_segment *segment, const struct packet *packet);
/* Any bytes, from the IP header on, into this one port's kernel, at once. */
void vnet_inject_bytes(struct vnet_port *to, const uint8_t *bytes, size_t length);
/* Makes `bytes`, whose first eight it fills in, the UDP payload of an addressed packet. */
void vnet_wrap_udp(struct packet *packet, uint8_t *bytes, size_t length, uint16_t source_port,
		   uint16_t destination_port);
/* Injects a UDP packet to VNET_DATA_PORT with TTL 16. Each forwarded copy is logged. */
void vnet_inject_data(struct vnet_segment *segment, const struct addr *source,
		      const struct addr *group);

/* Flows */

struct vnet_flow_view {
	struct vnet_port *input; /* NULL: drop */
	struct addr rp;
	bool registers;
	struct vnet_output {
		struct vnet_port *port;
		enum output_mode mode;
	} *outputs;
	size_t output_count;
};

/* The kernel's entry with exactly this name, or NULL. `source` is none or NULL for (*,G). */
struct vnet_flow_view *vnet_flow(const struct vnet_router *router, const struct addr *source,
				 const struct addr *group);
/* NULL unless the flow exists and has this output. */
const struct vnet_output *vnet_flow_output(const struct vnet_port *port, const struct addr *source,
					   const struct addr *group);
size_t vnet_flow_count(const struct vnet_router *router);

/* The log */

enum vnet_kind {
	VNET_ANY,
	VNET_HELLO,
	VNET_REGISTER,
	VNET_REGISTER_STOP,
	VNET_JOIN_PRUNE,
	VNET_BOOTSTRAP,
	VNET_ASSERT,
	VNET_BFD,
	VNET_QUERY,
	VNET_REPORT, /* leaves too */
	VNET_ROUTER_DISCOVERY,
	VNET_TOO_BIG,
	VNET_DATA,
	VNET_OTHER,
};

/* A field left zero matches everything; but `family` always counts. */
struct vnet_match {
	enum family family;
	enum vnet_kind kind;
	const struct vnet_router *router;
	const struct vnet_port *port;
	const struct vnet_segment *segment;
	nsec_t since;
};

enum vnet_kind vnet_kind_of(const struct packet *packet);
/* The first match after `after`, which may be NULL. Valid until something more is sent. */
const struct vnet_sent *vnet_next(const struct vnet *net, struct vnet_match match,
				  const struct vnet_sent *after);
const struct vnet_sent *vnet_last(const struct vnet *net, struct vnet_match match);
size_t vnet_count(const struct vnet *net, struct vnet_match match);
void vnet_clear_log(struct vnet *net);
