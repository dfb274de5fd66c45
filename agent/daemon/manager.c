#include "daemon/manager.h"

#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "daemon/lock.h"
#include "daemon/managed.h"
#include "linux/all_multicast.h"
#include "linux/routes.h"
#include "linux/sockets.h"

/* To start or end a link takes many calls, so many interfaces are done in slices. */
#define SLICE (3 * MSEC)
#define LINKS_PAUSE MSEC
#define RETRY_FIRST SEC_NS
#define RETRY_LONGEST (60 * SEC_NS)

struct old_config {
	struct work freeing;
	struct old_config *next;
	struct config *config;
};

/* In an exit the uplinks go last, to send the Prunes for the LANs' flows. */
enum departure_stage {
	DEPARTURE_NONE,
	DEPARTURE_LANS,
	DEPARTURE_ALL,
};

struct manager {
	struct agent *agent;
	struct managed *all;
	struct timer retry;
	struct throttle over_limit;
	nsec_t slice_end;		/* 0 until a review's first slow step */
	struct old_config *old_configs; /* that interfaces on their way out still use */
	enum departure_stage departure;
	bool closing; /* timers still fire then, and must bring no interface back */
};

#define for_each_managed(managed, manager) \
	for (struct managed *managed = (manager)->all; (managed); (managed) = (managed)->hh.next)

static struct managed *find(const struct manager *manager, const char *name)
{
	struct managed *managed;

	HASH_FIND_STR(manager->all, name, managed);
	return managed;
}

static bool is_port(const struct known_interface *known)
{
	return known->interface.master && !known->vrf;
}

/* `ppp*` is meant for tunnels, but `*` must not open the host's VPN to multicast. */
static bool pattern_takes(const char *pattern, const struct known_interface *known)
{
	if (is_port(known) || known->interface.framing == FRAMING_OTHER)
		return false;
	return known->interface.framing == FRAMING_ETHERNET || !strchr("*?[", pattern[0]);
}

static const struct interface_config *entry_for(const struct config *config,
						const struct known_interface *known)
{
	const struct interface_config *entry = config_find_interface(config, known->interface.name);

	if (entry && config_is_pattern(entry) && !pattern_takes(entry->pattern, known))
		return NULL;
	return entry;
}

static void add(struct manager *manager, const char *name, const struct known_interface *known,
		const struct interface_config *config)
{
	struct managed *managed = managed_create(manager->agent, name, known, config);

	HASH_ADD_STR(manager->all, name, managed);
}

static void release(struct manager *manager, struct managed *managed, enum stop_reason reason)
{
	HASH_DEL(manager->all, managed);
	managed_destroy(managed, reason);
}

/* Its entry in the config in effect, or NULL if it must go. */
static const struct interface_config *current_entry(const struct manager *manager,
						    const struct managed *managed)
{
	const struct agent *agent = manager->agent;
	const struct known_interface *known = managed_interface(managed);
	const struct interface_config *entry = NULL;

	if (managed->retiring ||
	    manager->departure >= (managed->config->is_lan ? DEPARTURE_LANS : DEPARTURE_ALL))
		return NULL;
	if (!managed->ifindex) {
		entry = config_find_interface(agent->config, managed->name);
		entry = entry && !config_is_pattern(entry) ? entry : NULL;
	} else if (known && !strcmp(known->interface.name, managed->name)) {
		entry = entry_for(agent->config, known);
	}
	return entry && entry->is_lan == managed->config->is_lan ? entry : NULL;
}

static void retry(struct timer *timer)
{
	manager_review(container_of(timer, struct manager, retry));
}

static bool slice_is_over(struct manager *manager)
{
	struct clock *clock = &manager->agent->loop->clock;

	clock->now = loop_now();
	if (!manager->slice_end)
		manager->slice_end = clock->now + SLICE;
	if (clock->now < manager->slice_end)
		return false;
	timer_lower(clock, &manager->retry, LINKS_PAUSE, retry);
	return true;
}

/* False if some must wait for the next slice. */
static bool release_outdated(struct manager *manager)
{
	struct managed *managed, *next;
	bool complete = true;

	HASH_ITER(hh, manager->all, managed, next) {
		const struct interface_config *entry = current_entry(manager, managed);

		if (!entry && managed_interface(managed) && slice_is_over(manager)) {
			complete = false;
			continue;
		}
		if (entry ? !managed_set_config(managed, entry) : !managed_retire(managed)) {
			manager_review_soon(manager->agent->router);
			complete = false;
		} else if (!entry) {
			if (!manager->departure)
				log_info("%s: letting go of the interface", managed->name);
			release(manager, managed, STOP_LEAVING);
		}
	}
	return complete;
}

static void add_missing(struct manager *manager)
{
	const struct agent *agent = manager->agent;

	for_each_interface(known, agent->interfaces) {
		struct managed *managed = find(manager, known->interface.name);

		if (managed && managed->ifindex)
			continue;

		const struct interface_config *entry = entry_for(agent->config, known);

		if (managed)
			release(manager, managed, STOP_LINK_LOST);
		if (entry)
			add(manager, known->interface.name, known, entry);
	}
	for (size_t i = 0; i < agent->config->interface_count; i++) {
		const struct interface_config *entry = &agent->config->interfaces[i];

		if (!config_is_pattern(entry) && !find(manager, entry->pattern))
			add(manager, entry->pattern, NULL, entry);
	}
}

static void turn_away(struct manager *manager, struct managed *managed, uint32_t limit)
{
	if (managed->turned_away)
		return;
	managed->turned_away = true;
	router_count(manager->agent->router, INTERFACE_LIMIT);
	log_throttled(&manager->over_limit, manager->agent->loop->clock.now,
		      "%s is left alone: limits.%s is %u", managed->name,
		      managed->config->is_lan ? "lans" : "uplinks", limit);
}

/* The config's own names always fit; what a pattern matches gets the room that is left. */
static void admit(struct manager *manager, bool lans, uint32_t limit)
{
	uint32_t used = 0;

	for_each_managed(managed, manager)
		if (managed->config->is_lan == lans)
			used += managed->admitted || !config_is_pattern(managed->config);
	for_each_managed(managed, manager) {
		if (managed->config->is_lan != lans || managed->admitted)
			continue;
		if (config_is_pattern(managed->config) && used++ >= limit) {
			turn_away(manager, managed, limit);
			continue;
		}
		managed->admitted = true;
	}
}

static void plan(struct manager *manager)
{
	const struct limits *limits = &manager->agent->config->limits;

	add_missing(manager);
	admit(manager, false, limits->uplinks);
	admit(manager, true, limits->lans);
}

/* The VRF in use stays while any of our interfaces is in it. The others wait. */
static void follow_vrf(struct manager *manager)
{
	struct agent *agent = manager->agent;
	const struct known_interface *other = NULL;

	for_each_managed(managed, manager) {
		const struct known_interface *known = managed_interface(managed);

		if (known && known->vrf == agent->vrf)
			return;
		other = other ?: known;
	}
	if (!other)
		return;
	agent->vrf = other->vrf;
	log_info("serving the VRF %s", interfaces_vrf_name(agent->interfaces, other));
	routes_set_vrf(agent->routes, agent->vrf);
	sockets_set_vrf(agent->sockets, agent->vrf);
}

static bool check_vrf(const struct agent *agent, const struct config *config,
		      struct config_error *error)
{
	const struct known_interface *first = NULL;

	for_each_interface(known, agent->interfaces) {
		if (!entry_for(config, known))
			continue;
		first = first ?: known;
		if (known->vrf != first->vrf)
			return config_refuse(
				error,
				"%s is in the VRF %s, and %s in %s; run one instance for each VRF",
				first->interface.name,
				interfaces_vrf_name(agent->interfaces, first),
				known->interface.name,
				interfaces_vrf_name(agent->interfaces, known));
	}
	return true;
}

/* Uplinks first: a LAN that started without them would think its feed lost. */
static void update_all(struct manager *manager)
{
	follow_vrf(manager);
	for_each_managed(managed, manager)
		if (!managed->config->is_lan)
			managed_update(managed);
	for_each_managed(managed, manager)
		if (managed->config->is_lan && !manager->departure)
			managed_update(managed);
	interfaces_watch_uplinks(manager->agent->interfaces);
}

static void attach_or_wait(struct manager *manager, struct managed *managed)
{
	struct clock *clock = &manager->agent->loop->clock;

	if (managed->retry_at <= clock->now && !slice_is_over(manager) &&
	    !managed_attach(managed)) {
		managed->retry_delay =
			earlier(later(2 * managed->retry_delay, RETRY_FIRST), RETRY_LONGEST);
		managed->retry_at = clock->now + managed->retry_delay;
	}
	if (managed->retry_at > clock->now)
		timer_lower(clock, &manager->retry, managed->retry_at - clock->now, retry);
}

static void free_config(struct work *work)
{
	config_free(container_of(work, struct old_config, freeing)->config);
}

/* On the config thread, behind the work that may still be reading them. */
static void free_old_configs(struct manager *manager)
{
	for (struct old_config *old; (old = manager->old_configs);) {
		manager->old_configs = old->next;
		workqueue_add(manager->agent->config_queue, &old->freeing, free_config,
			      workqueue_free_work);
	}
}

void manager_review(struct manager *manager)
{
	if (manager->closing)
		return;
	manager->slice_end = 0;

	bool released = release_outdated(manager);

	if (released && manager->departure == DEPARTURE_LANS) {
		manager->departure = DEPARTURE_ALL;
		manager_review_soon(manager->agent->router);
	} else if (released && !manager->departure) {
		plan(manager);
		for_each_managed(managed, manager)
			if (managed->admitted && !managed_is_attached(managed))
				attach_or_wait(manager, managed);
	}
	update_all(manager);
	if (released)
		free_old_configs(manager);
}

void manager_review_soon(struct router *router)
{
	timer_lower(router->clock, &agent_of(router)->manager->retry, LINKS_PAUSE, retry);
}

void manager_reconfigure(struct manager *manager, struct config *old)
{
	struct old_config *entry = xcalloc(1, sizeof(*entry));

	*entry = (struct old_config){.next = manager->old_configs, .config = old};
	manager->old_configs = entry;
	manager_review(manager);
}

static bool attach_all(struct manager *manager)
{
	for_each_managed(managed, manager)
		if (managed->admitted && !managed_lock(managed, LOCK_PATIENCE))
			return false;
	datapath_take_over(manager->agent->datapath);
	for_each_managed(managed, manager)
		if (managed->admitted && !managed_attach(managed))
			return false;
	workqueue_flush(manager->agent->rtnl_queue);
	for_each_managed(managed, manager)
		if (managed_failed_to_attach(managed))
			return false;
	return true;
}

bool manager_start(struct manager *manager)
{
	struct agent *agent = manager->agent;
	struct config_error error;

	if (!check_vrf(agent, agent->config, &error)) {
		log_error("%s", error.text);
		return false;
	}
	plan(manager);
	if (!attach_all(manager))
		return false;
	/* The first round joins the routers' groups, and the second starts the links. */
	for (int round = 0; round < 2; round++) {
		update_all(manager);
		workqueue_flush(agent->rtnl_queue);
	}
	for_each_interface(known, agent->interfaces)
		if (!find(manager, known->interface.name))
			all_multicast_release(agent->interfaces, agent->rtnl_queue,
					      agent->state_file, known->interface.name, known);
	return true;
}

bool manager_allow(const struct manager *manager, const struct config *config,
		   struct config_error *error)
{
	for_each_interface(known, manager->agent->interfaces) {
		if (find(manager, known->interface.name) || !entry_for(config, known))
			continue;

		int held = lock_interface(manager->agent->instance, &known->interface, 0, error);

		if (held < 0)
			return false;
		close(held);
	}
	return check_vrf(manager->agent, config, error);
}

struct manager *manager_open(struct agent *agent)
{
	struct manager *manager = xcalloc(1, sizeof(*manager));

	manager->agent = agent;
	return manager;
}

bool manager_depart(struct manager *manager)
{
	if (!manager->departure) {
		manager->departure = DEPARTURE_LANS;
		manager_review(manager);
	}
	return !manager->all;
}

void manager_close(struct manager *manager, enum stop_reason reason)
{
	struct managed *managed, *next;

	manager->closing = true;
	timer_stop(&manager->agent->loop->clock, &manager->retry);
	HASH_ITER(hh, manager->all, managed, next)
		if (managed->config->is_lan)
			release(manager, managed, reason);
	/* The Prunes for the LANs' flows go out while the uplinks still run. */
	if (reason == STOP_LEAVING)
		loop_settle(manager->agent->loop);
	while (manager->all)
		release(manager, manager->all, reason);
	free_old_configs(manager);
	free(manager);
}
