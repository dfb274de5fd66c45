#include "sys/bindings.h"

#include <net/if_arp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "sys/all_multicast.h"
#include "sys/claim.h"
#include "sys/loop.h"
#include "sys/port.h"

#define RETRY_FIRST SEC_NS
#define RETRY_LONGEST (60 * SEC_NS)

/* A configured name, and the one interface that bears it. A new interface gets a new binding. */
struct binding {
	char name[INTERFACE_NAME_SIZE];
	const struct interface_config *config;
	uint32_t ifindex; /* 0 while there is no such interface */
	uint64_t serial;
	bool admitted; /* within the limits */
	int claim;
	nsec_t retry_at, retry_delay;
	struct link *links[FAMILY_COUNT];
	UT_hash_handle hh;
};

struct bindings {
	struct agent *agent;
	struct binding *all;
	struct timer retry;
	struct throttle over_limit;
};

#define for_each_binding(binding, bindings) \
	for (struct binding *binding = (bindings)->all; (binding); (binding) = (binding)->hh.next)

static struct binding *find(const struct bindings *bindings, const char *name)
{
	struct binding *binding;

	HASH_FIND_STR(bindings->all, name, binding);
	return binding;
}

/* NULL if it is gone. It may have another name by now. */
static const struct known_interface *interface_of(const struct bindings *bindings,
						  const struct binding *binding)
{
	const struct known_interface *known =
		interfaces_find(bindings->agent->interfaces, binding->ifindex);

	return known && known->serial == binding->serial ? known : NULL;
}

static bool is_port(const struct agent *agent, const struct interface *interface)
{
	const struct known_interface *master =
		interfaces_find(agent->interfaces, interface->master);

	return master && strcmp(master->interface.kind, "vrf") != 0;
}

/* A pattern passes over the loopback and the ports of a bridge or bond, which route nothing. */
static const struct interface_config *
entry_for(const struct agent *agent, const struct config *config, const struct interface *interface)
{
	const struct interface_config *entry = config_find_interface(config, interface->name);

	if (entry && config_is_pattern(entry) &&
	    (interface->hardware_type == ARPHRD_LOOPBACK || is_port(agent, interface)))
		return NULL;
	return entry;
}

static void add(struct bindings *bindings, const char *name, const struct known_interface *known,
		const struct interface_config *config)
{
	struct binding *binding = xcalloc(1, sizeof(*binding));

	snprintf(binding->name, sizeof(binding->name), "%.15s", name);
	binding->config = config;
	binding->ifindex = known ? known->interface.ifindex : 0;
	binding->serial = known ? known->serial : 0;
	binding->claim = -1;
	HASH_ADD_STR(bindings->all, name, binding);
}

static void end_link(struct binding *binding, enum family family, enum stop_reason reason)
{
	if (binding->links[family])
		link_destroy(binding->links[family], reason);
	binding->links[family] = NULL;
}

static void release(struct bindings *bindings, struct binding *binding, enum stop_reason reason)
{
	const struct known_interface *known = interface_of(bindings, binding);

	if (reason == STOP_LEAVING && !(known && known->interface.up))
		reason = STOP_LINK_LOST;
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		end_link(binding, family, reason);
	if (binding->claim >= 0) {
		if (reason != STOP_UPGRADE)
			all_multicast_release(bindings->agent, binding->name, known);
		close(binding->claim);
	}
	HASH_DEL(bindings->all, binding);
	free(binding);
}

/* The binding's entry in the config in effect, or NULL if the binding must go. */
static const struct interface_config *current_entry(const struct bindings *bindings,
						    const struct binding *binding)
{
	const struct agent *agent = bindings->agent;
	const struct known_interface *known = interface_of(bindings, binding);
	const struct interface_config *entry = NULL;

	if (!binding->ifindex) {
		entry = config_find_interface(agent->config, binding->name);
		entry = entry && !config_is_pattern(entry) ? entry : NULL;
	} else if (known && !strcmp(known->interface.name, binding->name)) {
		entry = entry_for(agent, agent->config, &known->interface);
	}
	return entry && entry->is_lan == binding->config->is_lan ? entry : NULL;
}

static void release_outdated(struct bindings *bindings)
{
	struct binding *binding, *next;

	HASH_ITER(hh, bindings->all, binding, next) {
		const struct interface_config *entry = current_entry(bindings, binding);

		if (!entry) {
			log_info("%s: letting go of the interface", binding->name);
			release(bindings, binding, STOP_LEAVING);
			continue;
		}
		binding->config = entry;
		for (enum family family = 0; family < FAMILY_COUNT; family++)
			if (binding->links[family] &&
			    !link_can_become(binding->links[family], entry))
				end_link(binding, family, STOP_LEAVING);
	}
}

static void add_missing(struct bindings *bindings)
{
	const struct agent *agent = bindings->agent;

	for_each_interface(known, agent->interfaces) {
		struct binding *binding = find(bindings, known->interface.name);

		if (binding && binding->ifindex)
			continue;

		const struct interface_config *entry =
			entry_for(agent, agent->config, &known->interface);

		if (binding)
			release(bindings, binding, STOP_LINK_LOST);
		if (entry)
			add(bindings, known->interface.name, known, entry);
	}
	for (size_t i = 0; i < agent->config->interface_count; i++) {
		const struct interface_config *entry = &agent->config->interfaces[i];

		if (!config_is_pattern(entry) && !find(bindings, entry->pattern))
			add(bindings, entry->pattern, NULL, entry);
	}
}

static void turn_away(struct bindings *bindings, struct binding *binding, uint32_t limit)
{
	if (binding->retry_at == NEVER)
		return;
	binding->retry_at = NEVER;
	router_count(bindings->agent->router, INTERFACE_LIMIT);
	log_throttled(&bindings->over_limit, bindings->agent->clock.now,
		      "%s is left alone: limits.%s is %u", binding->name,
		      binding->config->is_lan ? "lans" : "uplinks", limit);
}

/* The config's own names always fit; what a pattern matches gets the room that is left. */
static void admit(struct bindings *bindings, bool lans, uint32_t limit)
{
	uint32_t used = 0;

	for_each_binding(binding, bindings)
		if (binding->config->is_lan == lans)
			used += binding->admitted || !config_is_pattern(binding->config);
	for_each_binding(binding, bindings) {
		if (binding->config->is_lan != lans || binding->admitted)
			continue;
		if (config_is_pattern(binding->config) && used++ >= limit) {
			turn_away(bindings, binding, limit);
			continue;
		}
		binding->admitted = true;
		binding->retry_at = 0;
	}
}

static void create_links(struct bindings *bindings, struct binding *binding)
{
	for (enum family family = 0; binding->admitted && family < FAMILY_COUNT; family++)
		if (!binding->links[family] && binding->config->families[family])
			binding->links[family] = port_create(bindings->agent, binding->name, family,
							     binding->config);
}

/* Claims the interface and attaches to it, as far as that is still to do. */
static bool acquire(struct bindings *bindings, struct binding *binding, nsec_t patience)
{
	const struct known_interface *known = interface_of(bindings, binding);
	struct config_error error;

	if (!known || !binding->admitted)
		return true;
	if (binding->claim < 0)
		binding->claim = claim_interface(&known->interface, patience, &error);
	if (binding->claim < 0) {
		log_error("%s", error.text);
		return false;
	}
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (binding->links[family] && !port_attach(binding->links[family], known))
			return false;
	return true;
}

static void plan(struct bindings *bindings)
{
	const struct limits *limits = &bindings->agent->config->limits;

	release_outdated(bindings);
	add_missing(bindings);
	admit(bindings, false, limits->uplinks);
	admit(bindings, true, limits->lans);
	for_each_binding(binding, bindings)
		create_links(bindings, binding);
}

static void update(struct bindings *bindings, struct binding *binding)
{
	const struct known_interface *known = interface_of(bindings, binding);

	if (known && binding->claim >= 0)
		all_multicast_hold(bindings->agent, known);
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (binding->links[family])
			port_update(binding->links[family], known, binding->config);
}

/* Uplinks first: a LAN that started without them would think its feed lost. */
static void update_all(struct bindings *bindings)
{
	for_each_binding(binding, bindings)
		if (!binding->config->is_lan)
			update(bindings, binding);
	for_each_binding(binding, bindings)
		if (binding->config->is_lan)
			update(bindings, binding);
}

static void retry(struct timer *timer)
{
	bindings_review(container_of(timer, struct bindings, retry));
}

void bindings_review(struct bindings *bindings)
{
	struct clock *clock = &bindings->agent->clock;

	plan(bindings);
	for_each_binding(binding, bindings) {
		if (binding->retry_at <= clock->now && !acquire(bindings, binding, 0)) {
			binding->retry_delay = earlier(later(2 * binding->retry_delay, RETRY_FIRST),
						       RETRY_LONGEST);
			binding->retry_at = clock->now + binding->retry_delay;
		}
		if (binding->admitted && binding->retry_at > clock->now)
			timer_lower(clock, &bindings->retry, binding->retry_at - clock->now, retry);
	}
	clock->now = monotonic_now(); /* Attaching takes time. */
	update_all(bindings);
}

bool bindings_start(struct bindings *bindings)
{
	struct agent *agent = bindings->agent;

	plan(bindings);
	for_each_binding(binding, bindings)
		if (!acquire(bindings, binding, CLAIM_PATIENCE))
			return false;
	agent_tick(agent);
	update_all(bindings);
	for_each_interface(known, agent->interfaces)
		if (!find(bindings, known->interface.name))
			all_multicast_release(agent, known->interface.name, known);
	return true;
}

bool bindings_allow(const struct bindings *bindings, const struct config *config,
		    struct config_error *error)
{
	for_each_interface(known, bindings->agent->interfaces) {
		if (find(bindings, known->interface.name) ||
		    !entry_for(bindings->agent, config, &known->interface))
			continue;

		int claim = claim_interface(&known->interface, 0, error);

		if (claim < 0)
			return false;
		close(claim);
	}
	return true;
}

struct bindings *bindings_open(struct agent *agent)
{
	struct bindings *bindings = xcalloc(1, sizeof(*bindings));

	bindings->agent = agent;
	return bindings;
}

void bindings_close(struct bindings *bindings, enum stop_reason reason)
{
	struct binding *binding, *next;

	timer_stop(&bindings->agent->clock, &bindings->retry);
	HASH_ITER(hh, bindings->all, binding, next)
		if (binding->config->is_lan)
			release(bindings, binding, reason);
	/* The Prunes for the LANs' flows go out while the uplinks still run. */
	if (reason == STOP_LEAVING)
		loop_settle(bindings->agent->loop);
	while (bindings->all)
		release(bindings, bindings->all, reason);
	free(bindings);
}
