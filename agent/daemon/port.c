#include "daemon/port.h"

#include <stdio.h>
#include <string.h>

#include "base/memory.h"
#include "datapath/datapath.h"
#include "linux/mroute.h"
#include "linux/router_groups.h"
#include "linux/state_file.h"
#include "proto/events.h"

static struct state_fact link_fact(const char *what, const char *name, enum family family)
{
	return state_fact("%s %s %s", what, name, family_name(family));
}

struct link *port_create(struct agent *agent, const char *name, enum family family,
			 const struct interface_config *config)
{
	struct port *port = xcalloc(1, sizeof(*port));
	struct link_memory memory = {
		.drained = state_file_has(agent->state, link_fact("drained", name, family).text),
		.was_dr = state_file_has(agent->state, link_fact("dr", name, family).text),
	};

	snprintf(port->interface.name, sizeof(port->interface.name), "%s", name);
	return link_create(agent->router, port, name, family, config,
			   config->is_lan ? memory : (struct link_memory){0});
}

void port_save_memory(const struct link *link)
{
	struct state_file *state = link_agent(link)->state;

	if (!link->config->is_lan || link->router->config->observe)
		return;
	state_file_set(state, link_fact("drained", link->name, link->family).text,
		       link->memory.drained);
	state_file_set(state, link_fact("dr", link->name, link->family).text, link->memory.was_dr);
}

bool port_attach(struct link *link, const struct known_interface *known)
{
	struct port *port = link_port(link);

	if (port->datapath)
		return true;
	port->interface = known->interface;
	return datapath_add_link(link);
}

static void leave_groups(struct port *port)
{
	if (port->groups)
		router_groups_leave(port->groups);
	port->groups = NULL;
}

/* Joining makes the kernel send reports, which an observer must not. */
static bool join_groups(struct link *link)
{
	struct port *port = link_port(link);

	if (link->router->config->observe)
		return true;
	if (!port->groups)
		port->groups = router_groups_join(link);
	return router_groups_are_settled(port->groups);
}

static bool lacks_forwarder(const struct link *link)
{
	return !link->config->is_lan && !mroute_has_daemon(link_agent(link)->mroute, link->family);
}

static const char *what_is_missing(const struct link *link, const struct link_status *status)
{
	const struct port *port = link_port(link);

	if (!status->ifindex)
		return "the interface, which does not exist";
	if (!is_ethernet(&port->interface))
		return "an Ethernet interface, which this one is not";
	if (datapath_attachment_state(link) == ATTACHMENT_FAILED)
		return "the data path, which is not attached";
	if (!port->interface.up)
		return "the interface to be up, with carrier";
	if (lacks_forwarder(link))
		return "a multicast routing daemon, which gate mode needs";
	if (!addr_is_none(&status->address))
		return NULL;
	return link->family == FAMILY_IPV4 ? "an address" : "a usable link-local address";
}

static void log_waiting(struct link *link, const struct link_status *status)
{
	struct port *port = link_port(link);
	const char *missing = what_is_missing(link, status);

	if (missing && missing != port->waiting_for)
		log_warning("%s: waiting for %s", link->label, missing);
	port->waiting_for = missing;
}

static bool same_for_datapath(const struct interface *a, const struct interface *b)
{
	return !memcmp(a->mac, b->mac, sizeof(a->mac)) && a->mtu == b->mtu && a->up == b->up &&
	       a->master == b->master && a->has_uppers == b->has_uppers;
}

void port_update(struct link *link, const struct known_interface *known,
		 const struct interface_config *config)
{
	struct port *port = link_port(link);
	struct link_status status = {0};
	bool changed = config != link->config;

	if (changed)
		link_reconfigure(link, config);
	if (known) {
		changed |= !same_for_datapath(&port->interface, &known->interface);
		port->interface = known->interface;
		status = interfaces_link_status(known, link->family);
		status.up &= datapath_attachment_state(link) != ATTACHMENT_FAILED &&
			     !lacks_forwarder(link);
	}
	if (changed && port->datapath)
		datapath_update_link(link);
	log_waiting(link, &status);
	/* Joined anew each time: the kernel drops memberships with an interface's IPv6. */
	if (port->waiting_for)
		leave_groups(port);
	else if (!join_groups(link) || datapath_attachment_state(link) != ATTACHMENT_READY)
		return; /* A link that started deaf would elect itself. */
	else if (!link->running || !addr_equal(&status.address, &link->status.address))
		history_add(link, "link", "up as %s", addr_text(&status.address));
	link_update(link, &status);
}

/* In gate mode the other daemon goes on forwarding, so an exit leaves the gate there, closed. */
bool kernel_keeps_state(const struct agent *agent, enum stop_reason reason)
{
	return reason == STOP_UPGRADE || (agent->stopping && !agent->config->observe &&
					  agent->config->data_plane == DATA_PLANE_GATE);
}

void port_release(struct link *link, enum stop_reason reason)
{
	struct port *port = link_port(link);
	struct agent *agent = link_agent(link);

	if (port->datapath)
		datapath_remove_link(link, kernel_keeps_state(agent, reason));
	/* Interfaces that a pattern matches may come and go for ever: keep only their drains. */
	if (!agent->stopping && config_is_pattern(link->config)) {
		link->memory.was_dr = false;
		port_save_memory(link);
	}
	leave_groups(port);
	free(port);
}
