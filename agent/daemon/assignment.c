#include "daemon/assignment.h"

#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "daemon/lock.h"
#include "daemon/port.h"
#include "datapath/datapath.h"
#include "linux/all_multicast.h"
#include "proto/events.h"

struct assignment *assignment_create(struct agent *agent, const char *name,
				     const struct known_interface *known,
				     const struct interface_config *config)
{
	struct assignment *assignment = xcalloc(1, sizeof(*assignment));

	snprintf(assignment->name, sizeof(assignment->name), "%.15s", name);
	assignment->agent = agent;
	assignment->config = config;
	assignment->ifindex = known ? known->interface.ifindex : 0;
	assignment->serial = known ? known->serial : 0;
	assignment->claim = -1;
	return assignment;
}

const struct known_interface *assignment_interface(const struct assignment *assignment)
{
	const struct known_interface *known =
		interfaces_find(assignment->agent->interfaces, assignment->ifindex);

	return known && known->serial == assignment->serial ? known : NULL;
}

static void end_link(struct assignment *assignment, enum family family, enum stop_reason reason)
{
	if (assignment->links[family])
		link_destroy(assignment->links[family], reason);
	assignment->links[family] = NULL;
}

void assignment_destroy(struct assignment *assignment, enum stop_reason reason)
{
	const struct known_interface *known = assignment_interface(assignment);

	if (reason == STOP_LEAVING && !(known && known->interface.up))
		reason = STOP_LINK_LOST;
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		end_link(assignment, family, reason);
	if (assignment->claim >= 0) {
		if (reason != STOP_UPGRADE)
			all_multicast_release(assignment->agent, assignment->name, known);
		close(assignment->claim);
	}
	free(assignment);
}

void assignment_set_config(struct assignment *assignment, const struct interface_config *config)
{
	assignment->config = config;
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (assignment->links[family] &&
		    !link_can_become(assignment->links[family], config))
			end_link(assignment, family, STOP_LEAVING);
}

/* NULL if there is none that we can serve. */
static const struct known_interface *usable_interface(const struct assignment *assignment)
{
	const struct known_interface *known = assignment_interface(assignment);

	return known && is_ethernet(&known->interface) ? known : NULL;
}

bool assignment_is_complete(const struct assignment *assignment)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		const struct link *link = assignment->links[family];

		if (!link && assignment->config->families[family])
			return false;
		if (link && !link_port(link)->datapath && usable_interface(assignment))
			return false;
	}
	return true;
}

bool assignment_claim(struct assignment *assignment, nsec_t patience)
{
	const struct known_interface *known = usable_interface(assignment);
	struct config_error error;

	if (!known || assignment->claim >= 0)
		return true;
	assignment->claim =
		lock_interface(assignment->agent->instance, &known->interface, patience, &error);
	if (assignment->claim < 0)
		log_error("%s", error.text);
	return assignment->claim >= 0;
}

bool assignment_complete(struct assignment *assignment)
{
	const struct known_interface *known = usable_interface(assignment);

	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (!assignment->links[family] && assignment->config->families[family])
			assignment->links[family] = port_create(assignment->agent, assignment->name,
								family, assignment->config);
	if (!known)
		return true;
	if (!assignment_claim(assignment, 0))
		return false;
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (assignment->links[family] && !port_attach(assignment->links[family], known))
			return false;
	return true;
}

bool assignment_failed_to_attach(const struct assignment *assignment)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (assignment->links[family] && usable_interface(assignment) &&
		    datapath_attachment_state(assignment->links[family]) == ATTACHMENT_FAILED)
			return true;
	return false;
}

void assignment_update(struct assignment *assignment)
{
	const struct known_interface *known = assignment_interface(assignment);

	if (known && assignment->claim >= 0)
		all_multicast_hold(assignment->agent, known);
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (assignment->links[family])
			port_update(assignment->links[family], known, assignment->config);
}
