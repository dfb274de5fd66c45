/* Hands each call of proto/host.h that needs a part of the agent to that part. */
#include "proto/host.h"

#include <errno.h>
#include <string.h>

#include "ctl/control.h"
#include "daemon/managed.h"
#include "linux/bfd_daemon.h"
#include "linux/heartbeat.h"
#include "linux/routes.h"
#include "linux/sockets.h"

static void check_sent(struct router *router, const char *way, const struct packet *packet,
		       int error)
{
	static struct throttle failures;

	if (!error)
		return;
	router_count(router, SEND_FAILED);
	log_throttled(&failures, router->clock->now, "cannot send to %s by %s: %s",
		      addr_text(&packet->destination), way,
		      error == ENOKEY ? "no WireGuard peer has that in its AllowedIPs"
				      : strerror(error));
}

/* This host has to answer queries as any member does, or its memberships would run out. */
static bool queries_this_host(const struct link *link, const struct packet *packet)
{
	struct addr all_hosts = addr_link_group(link->family, 1);

	return link->config->is_lan && addr_is_multicast(&packet->destination) &&
	       (packet->protocol == PROTOCOL_IGMP || packet->protocol == PROTOCOL_ICMPV6) &&
	       datapath_is_joined_locally(link, addr_equal(&packet->destination, &all_hosts)
							? NULL
							: &packet->destination);
}

void host_send(struct link *link, const struct packet *packet)
{
	struct agent *agent = agent_of(link->router);

	if (agent->config->observe)
		return;
	check_sent(link->router, link->name, packet,
		   queries_this_host(link, packet)
			   ? sockets_send_and_loop(agent->sockets, link->status.ifindex, packet)
			   : sockets_send(agent->sockets, link->status.ifindex, packet));
}

void host_send_routed(struct router *router, const struct packet *packet)
{
	struct agent *agent = agent_of(router);

	if (!agent->config->observe)
		check_sent(router, "the kernel's routes", packet,
			   sockets_send_routed(agent->sockets, packet));
}

uint32_t host_path_mtu(struct router *router, const struct addr *destination)
{
	return sockets_path_mtu(agent_of(router)->sockets, destination);
}

bool host_route_lookup(struct router *router, const struct addr *destination, struct route *route)
{
	return routes_lookup(agent_of(router)->routes, destination, route);
}

bool host_route_through(struct link *link, const struct addr *destination, struct route *route)
{
	return routes_lookup_through(agent_of(link->router)->routes, destination,
				     link->status.ifindex, route);
}

void host_expect_local_traffic(struct router *router)
{
	datapath_attach_loops(agent_of(router)->datapath);
}

void host_review_local_groups(struct router *router)
{
	datapath_review_local_groups(agent_of(router)->datapath);
}

void host_role_changed(struct link *link)
{
	control_role_changed(agent_of(link->router)->control, link);
}

struct heartbeat *host_heartbeat_create(struct link *link)
{
	return heartbeat_create(agent_of(link->router)->heartbeats, link, datapath_gate(link),
				&managed_link(link)->lease_shares);
}

void host_lease_set(struct link *link, nsec_t until)
{
	if (!datapath_gate(link))
		return;
	__atomic_store_n(&datapath_gate(link)->lease_until, until, __ATOMIC_RELEASE);
	if (until)
		__atomic_store_n(&datapath_gate(link)->yield_until, 0, __ATOMIC_RELEASE);
	heartbeats_resume(agent_of(link->router)->heartbeats, link);
}

void host_hello_holds(struct link *link, nsec_t until)
{
	if (datapath_gate(link))
		lease_note_hello(datapath_gate(link), managed_link(link)->lease_shares, until,
				 loop_now());
}

struct bfd_tap *host_bfd_tap_open(struct link *link)
{
	return bfd_daemon_tap(agent_of(link->router)->rtnl_queue, link);
}

bool host_flow_set(struct router *router, const struct flow_spec *flow)
{
	return datapath_set_flow(agent_of(router)->datapath, flow);
}

void host_flow_delete(struct router *router, const struct addr *source, const struct addr *group)
{
	datapath_delete_flow(agent_of(router)->datapath, source, group);
}

bool host_flow_stats(struct router *router, const struct addr *source, const struct addr *group,
		     struct flow_stats *stats)
{
	return datapath_flow_stats(agent_of(router)->datapath, source, group, stats);
}
