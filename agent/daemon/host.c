/* The calls of proto/host.h for packets, routes and news. The rest is in datapath/ and heartbeat.
 */
#include "proto/host.h"

#include <string.h>

#include "ctl/control.h"
#include "daemon/port.h"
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
		      addr_text(&packet->destination), way, strerror(error));
}

void host_send(struct link *link, const struct packet *packet)
{
	struct agent *agent = link_agent(link);

	if (!agent->config->observe)
		check_sent(link->router, link->name, packet,
			   sockets_send(agent->sockets, link->status.ifindex, packet));
}

void host_send_routed(struct router *router, const struct packet *packet)
{
	struct agent *agent = router->host;

	if (!agent->config->observe)
		check_sent(router, "the kernel's routes", packet,
			   sockets_send_routed(agent->sockets, packet));
}

uint32_t host_path_mtu(struct router *router, const struct addr *destination)
{
	(void)router;
	return sockets_path_mtu(destination);
}

bool host_route_lookup(struct router *router, const struct addr *destination, struct route *route)
{
	return routes_lookup(((struct agent *)router->host)->routes, destination, route);
}

void host_role_changed(struct link *link)
{
	control_role_changed(link_agent(link)->control, link);
}

void host_memory_changed(struct link *link)
{
	port_save_memory(link);
}

void host_link_released(struct link *link, enum stop_reason reason)
{
	port_release(link, reason);
}
