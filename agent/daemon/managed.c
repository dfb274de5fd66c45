#include "daemon/managed.h"

#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "daemon/lock.h"
#include "daemon/manager.h"
#include "linux/addresses.h"
#include "linux/all_multicast.h"
#include "linux/mroute.h"
#include "linux/router_groups.h"
#include "proto/events.h"

#define for_each_managed_link(mine, managed)                             \
	for (typeof (&*(managed)->families)(mine) = (managed)->families; \
	     (mine) < (managed)->families + FAMILY_COUNT; (mine)++)      \
		if ((mine)->link)

struct managed *managed_create(struct agent *agent, const char *name,
			       const struct known_interface *known,
			       const struct interface_config *config)
{
	struct managed *managed = xcalloc(1, sizeof(*managed));

	*managed = (struct managed){.agent = agent, .config = config, .lock = -1};
	snprintf(managed->name, sizeof(managed->name), "%.15s", name);
	managed->ifindex = known ? known->interface.ifindex : 0;
	managed->serial = known ? known->serial : 0;
	return managed;
}

const struct known_interface *managed_interface(const struct managed *managed)
{
	const struct known_interface *known =
		interfaces_find(managed->agent->interfaces, managed->ifindex);

	return known && known->serial == managed->serial ? known : NULL;
}

/* NULL if there is none that we can serve. */
static const struct known_interface *usable_interface(const struct managed *managed)
{
	const struct known_interface *known = managed_interface(managed);

	return known && known->interface.framing != FRAMING_OTHER ? known : NULL;
}

static struct state_fact link_fact(const char *what, const char *name, enum family family)
{
	return state_fact("%s %s %s", what, name, family_name(family));
}

static void create_link(struct managed *managed, enum family family)
{
	const struct state_file *file = managed->agent->state_file;
	struct managed_link *mine = &managed->families[family];
	struct link_memory memory = {
		.drained = state_file_has(file, link_fact("drained", managed->name, family).text),
		.was_dr = state_file_has(file, link_fact("dr", managed->name, family).text),
	};

	mine->link =
		link_create(managed->agent->router, mine, managed->name, family, managed->config,
			    managed->config->is_lan ? memory : (struct link_memory){0});
}

void host_memory_changed(struct link *link)
{
	struct state_file *file = agent_of(link->router)->state_file;

	if (!link->config->is_lan || link->router->config->observe)
		return;
	state_file_set(file, link_fact("drained", link->name, link->family).text,
		       link->memory.drained);
	state_file_set(file, link_fact("dr", link->name, link->family).text, link->memory.was_dr);
}

static void leave_groups(struct managed_link *mine)
{
	if (mine->groups)
		router_groups_leave(mine->groups);
	mine->groups = NULL;
}

void host_link_released(struct link *link, enum stop_reason reason)
{
	struct agent *agent = agent_of(link->router);

	datapath_remove_link(link, agent_leaves_kernel(agent, reason));
	/* Interfaces that a pattern matches may come and go for ever: keep only their drains. */
	if (!agent->stopping && config_is_pattern(link->config)) {
		link->memory.was_dr = false;
		host_memory_changed(link);
	}
	leave_groups(managed_link(link));
	*managed_link(link) = (struct managed_link){0};
}

static enum stop_reason possible_reason(const struct managed *managed, enum stop_reason reason)
{
	const struct known_interface *known = managed_interface(managed);

	return reason == STOP_LEAVING && !(known && known->interface.up) ? STOP_LINK_LOST : reason;
}

static bool retire_link(const struct managed *managed, struct managed_link *mine)
{
	mine->retiring = true;
	return link_retire(mine->link, possible_reason(managed, STOP_LEAVING));
}

bool managed_retire(struct managed *managed)
{
	bool done = true;

	managed->retiring = true;
	for_each_managed_link(mine, managed)
		done &= retire_link(managed, mine);
	return done;
}

void managed_destroy(struct managed *managed, enum stop_reason reason)
{
	const struct known_interface *known = managed_interface(managed);
	struct agent *agent = managed->agent;

	reason = possible_reason(managed, reason);
	for_each_managed_link(mine, managed)
		link_destroy(mine->link, reason);
	if (managed->lock >= 0) {
		if (reason != STOP_UPGRADE)
			all_multicast_release(agent->interfaces, agent->rtnl_queue,
					      agent->state_file, managed->name, known);
		close(managed->lock);
	}
	free(managed);
}

bool managed_set_config(struct managed *managed, const struct interface_config *config)
{
	bool done = true;

	managed->config = config;
	for_each_managed_link(mine, managed) {
		if (!mine->retiring && link_can_become(mine->link, config))
			continue;
		if (retire_link(managed, mine))
			link_destroy(mine->link, possible_reason(managed, STOP_LEAVING));
		else
			done = false;
	}
	return done;
}

bool managed_is_attached(const struct managed *managed)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		const struct managed_link *mine = &managed->families[family];

		if (mine->link ? !mine->datapath.attachment && usable_interface(managed)
			       : managed->config->families[family])
			return false;
	}
	return true;
}

bool managed_lock(struct managed *managed, nsec_t patience)
{
	const struct known_interface *known = usable_interface(managed);
	struct config_error error;

	if (!known || managed->lock >= 0)
		return true;
	managed->lock =
		lock_interface(managed->agent->instance, &known->interface, patience, &error);
	if (managed->lock < 0)
		log_error("%s", error.text);
	return managed->lock >= 0;
}

bool managed_attach(struct managed *managed)
{
	const struct known_interface *known = usable_interface(managed);

	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (!managed->families[family].link && managed->config->families[family])
			create_link(managed, family);
	if (!known)
		return true;
	if (!managed_lock(managed, 0))
		return false;
	for_each_managed_link(mine, managed) {
		if (mine->datapath.attachment)
			continue;
		mine->datapath.interface = known->interface;
		if (!datapath_add_link(managed->agent->datapath, mine->link))
			return false;
	}
	return true;
}

bool managed_failed_to_attach(const struct managed *managed)
{
	for_each_managed_link(mine, managed)
		if (usable_interface(managed) &&
		    datapath_attachment_state(mine->link) == ATTACHMENT_FAILED)
			return true;
	return false;
}

/* Joining makes the kernel send reports, which an observer must not. */
static bool join_groups(struct link *link)
{
	struct managed_link *mine = managed_link(link);

	if (link->router->config->observe)
		return true;
	if (!mine->groups)
		mine->groups =
			router_groups_join(agent_of(link->router)->rtnl_queue, link,
					   mine->datapath.interface.ifindex, manager_review_soon);
	return router_groups_are_settled(mine->groups);
}

static bool lacks_mroute_daemon(const struct link *link)
{
	return !link->config->is_lan &&
	       !mroute_has_daemon(agent_of(link->router)->mroute, link->family);
}

static bool is_in_our_vrf(const struct link *link)
{
	const struct agent *agent = agent_of(link->router);
	const struct known_interface *known =
		interfaces_find(agent->interfaces, datapath_link(link)->interface.ifindex);

	return known && known->vrf == agent->vrf;
}

static bool carries_family(const struct link *link)
{
	return link->family == FAMILY_IPV4 ||
	       strcmp(datapath_link(link)->interface.kind, "ipip") != 0;
}

#define AWAIT(what, remedy)                                           \
	({                                                            \
		static const struct awaited awaited = {what, remedy}; \
		&awaited;                                             \
	})

static const struct awaited *what_is_missing(const struct link *link,
					     const struct link_status *status)
{
	const struct interface *interface = &datapath_link(link)->interface;

	if (!status->ifindex)
		return AWAIT("the interface, which does not exist",
			     "create it, or correct its name in the config");
	if (interface->framing == FRAMING_OTHER)
		return AWAIT("an Ethernet or point-to-point IP interface, which this one is not",
			     FRAMING_REMEDY);
	if (!carries_family(link))
		return AWAIT("a tunnel that carries IPv6, which IPIP does not",
			     "use GRE or sit, or leave IPv6 out of `families`");
	if (datapath_attachment_state(link) == ATTACHMENT_FAILED)
		return AWAIT("the data path, which is not attached",
			     "see the log, and `pimlatch doctor`");
	if (!interface->up)
		return AWAIT("the interface to be up, with carrier",
			     "bring the interface up, and check its cable");
	if (!is_in_our_vrf(link))
		return AWAIT("the interface to be in the same VRF as the instance's others",
			     "move it there, or serve it from another instance");
	if (lacks_mroute_daemon(link))
		return AWAIT("a multicast routing daemon, which gate mode needs",
			     "start smcroute, igmpproxy or FRR");
	if (!addr_is_none(&status->address))
		return NULL;
	if (!addr_is_none(&link->config->address[link->family]))
		return AWAIT("the `address` that the config gives it",
			     "add that address, or correct the key");
	if (link->family == FAMILY_IPV6)
		return AWAIT("a usable link-local address",
			     "enable IPv6 there, add one, or leave IPv6 out of `families`");
	if (link->config->is_lan && !status->is_point_to_point)
		return AWAIT("an address", "give it one, or leave IPv4 out of `families`");
	return AWAIT("an address, here or on the loopback",
		     "give it one, or leave IPv4 out of `families`");
}

const struct awaited *managed_awaited(const struct link *link)
{
	return managed_link(link)->waiting_for
		       ?: AWAIT("its programs to be attached", "ask again in a moment");
}

static void log_waiting(struct link *link, const struct link_status *status)
{
	struct managed_link *mine = managed_link(link);
	const struct awaited *missing = what_is_missing(link, status);

	if (missing && missing != mine->waiting_for)
		log_warning("%s: waiting for %s", link->label, missing->what);
	mine->waiting_for = missing;
}

static bool same_for_datapath(const struct interface *a, const struct interface *b)
{
	return !memcmp(a->mac, b->mac, sizeof(a->mac)) && a->mtu == b->mtu && a->up == b->up &&
	       a->framing == b->framing && a->master == b->master && a->has_uppers == b->has_uppers;
}

static void update_link(struct link *link, const struct known_interface *known,
			const struct interface_config *config)
{
	struct managed_link *mine = managed_link(link);
	struct link_status status = {0};
	bool changed = config != link->config;

	if (changed)
		link_reconfigure(link, config);
	if (known) {
		changed |= !same_for_datapath(&mine->datapath.interface, &known->interface);
		mine->datapath.interface = known->interface;
		status = addresses_link_status(agent_of(link->router)->interfaces, known,
					       link->family, link->router->config, config);
		status.up &= datapath_attachment_state(link) != ATTACHMENT_FAILED &&
			     is_in_our_vrf(link) && carries_family(link) &&
			     !lacks_mroute_daemon(link);
	}
	if (changed && mine->datapath.attachment)
		datapath_update_link(link);
	log_waiting(link, &status);
	/* Joined anew each time: the kernel drops memberships with an interface's IPv6. */
	if (mine->waiting_for)
		leave_groups(mine);
	else if (!join_groups(link) || datapath_attachment_state(link) != ATTACHMENT_READY)
		return; /* A link that started deaf would elect itself. */
	else if (!link->running || !addr_equal(&status.address, &link->status.address))
		history_add(link, "link", "up as %s", addr_text(&status.address));
	link_update(link, &status);
}

void managed_update(struct managed *managed)
{
	const struct known_interface *known = managed_interface(managed);
	struct agent *agent = managed->agent;

	if (managed->retiring)
		return;
	/* Hundreds of links take a while, and a lease counts from this reading. */
	loop_tick(agent->loop);
	if (known && managed->lock >= 0)
		all_multicast_hold(agent->interfaces, agent->rtnl_queue, agent->state_file, known);
	for_each_managed_link(mine, managed)
		if (!mine->retiring)
			update_link(mine->link, known, managed->config);
}

const char *managed_obstacle(const struct link *link)
{
	const struct managed_link *mine = managed_link(link);

	if (link->running)
		return NULL;
	if (!mine->datapath.interface.ifindex)
		return "absent";
	if (!mine->datapath.interface.up)
		return "down";
	return mine->waiting_for && addr_is_none(&link->status.address) ? "no-address"
									: "unattached";
}
