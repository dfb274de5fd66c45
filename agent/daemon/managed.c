#include "daemon/managed.h"

#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "daemon/assignment.h"
#include "daemon/lock.h"
#include "daemon/reload.h"
#include "datapath/datapath.h"
#include "linux/all_multicast.h"
#include "linux/loop.h"
#include "linux/workqueue.h"

/* To start or end a link takes many calls, so many interfaces are done in slices. */
#define SLICE (10 * MSEC)
#define SLICE_PAUSE MSEC
#define RETRY_FIRST SEC_NS
#define RETRY_LONGEST (60 * SEC_NS)

struct roster {
	struct agent *agent;
	struct assignment *all;
	struct timer retry;
	struct throttle over_limit;
	nsec_t slice_end;	     /* 0 until a review's first slow step */
	struct config **old_configs; /* that assignments on their way out still use */
	size_t old_config_count;
	bool closing; /* timers still fire then, and must bring no interface back */
};

#define for_each_assignment(assignment, roster)                           \
	for (struct assignment *assignment = (roster)->all; (assignment); \
	     (assignment) = (assignment)->hh.next)

static struct assignment *find(const struct roster *roster, const char *name)
{
	struct assignment *assignment;

	HASH_FIND_STR(roster->all, name, assignment);
	return assignment;
}

static bool is_port(const struct agent *agent, const struct interface *interface)
{
	const struct known_interface *master =
		interfaces_find(agent->interfaces, interface->master);

	return master && strcmp(master->interface.kind, "vrf") != 0;
}

/* A pattern passes over what we cannot serve, and over the ports of a bridge or bond. */
static const struct interface_config *
entry_for(const struct agent *agent, const struct config *config, const struct interface *interface)
{
	const struct interface_config *entry = config_find_interface(config, interface->name);

	if (entry && config_is_pattern(entry) &&
	    (!is_ethernet(interface) || is_port(agent, interface)))
		return NULL;
	return entry;
}

static void add(struct roster *roster, const char *name, const struct known_interface *known,
		const struct interface_config *config)
{
	struct assignment *assignment = assignment_create(roster->agent, name, known, config);

	HASH_ADD_STR(roster->all, name, assignment);
}

static void release(struct roster *roster, struct assignment *assignment, enum stop_reason reason)
{
	HASH_DEL(roster->all, assignment);
	assignment_destroy(assignment, reason);
}

/* The assignment's entry in the config in effect, or NULL if the assignment must go. */
static const struct interface_config *current_entry(const struct roster *roster,
						    const struct assignment *assignment)
{
	const struct agent *agent = roster->agent;
	const struct known_interface *known = assignment_interface(assignment);
	const struct interface_config *entry = NULL;

	if (!assignment->ifindex) {
		entry = config_find_interface(agent->config, assignment->name);
		entry = entry && !config_is_pattern(entry) ? entry : NULL;
	} else if (known && !strcmp(known->interface.name, assignment->name)) {
		entry = entry_for(agent, agent->config, &known->interface);
	}
	return entry && entry->is_lan == assignment->config->is_lan ? entry : NULL;
}

static void retry(struct timer *timer)
{
	roster_review(container_of(timer, struct roster, retry));
}

static bool slice_is_over(struct roster *roster)
{
	struct clock *clock = &roster->agent->clock;

	clock->now = monotonic_now();
	if (!roster->slice_end)
		roster->slice_end = clock->now + SLICE;
	if (clock->now < roster->slice_end)
		return false;
	timer_lower(clock, &roster->retry, SLICE_PAUSE, retry);
	return true;
}

/* False if some must wait for the next slice. */
static bool release_outdated(struct roster *roster)
{
	struct assignment *assignment, *next;
	bool complete = true;

	HASH_ITER(hh, roster->all, assignment, next) {
		const struct interface_config *entry = current_entry(roster, assignment);

		if (!entry && assignment_interface(assignment) && slice_is_over(roster)) {
			complete = false;
			continue;
		}
		if (!entry) {
			log_info("%s: letting go of the interface", assignment->name);
			release(roster, assignment, STOP_LEAVING);
			continue;
		}
		assignment_set_config(assignment, entry);
	}
	return complete;
}

static void add_missing(struct roster *roster)
{
	const struct agent *agent = roster->agent;

	for_each_interface(known, agent->interfaces) {
		struct assignment *assignment = find(roster, known->interface.name);

		if (assignment && assignment->ifindex)
			continue;

		const struct interface_config *entry =
			entry_for(agent, agent->config, &known->interface);

		if (assignment)
			release(roster, assignment, STOP_LINK_LOST);
		if (entry)
			add(roster, known->interface.name, known, entry);
	}
	for (size_t i = 0; i < agent->config->interface_count; i++) {
		const struct interface_config *entry = &agent->config->interfaces[i];

		if (!config_is_pattern(entry) && !find(roster, entry->pattern))
			add(roster, entry->pattern, NULL, entry);
	}
}

static void turn_away(struct roster *roster, struct assignment *assignment, uint32_t limit)
{
	if (assignment->turned_away)
		return;
	assignment->turned_away = true;
	router_count(roster->agent->router, INTERFACE_LIMIT);
	log_throttled(&roster->over_limit, roster->agent->clock.now,
		      "%s is left alone: limits.%s is %u", assignment->name,
		      assignment->config->is_lan ? "lans" : "uplinks", limit);
}

/* The config's own names always fit; what a pattern matches gets the room that is left. */
static void admit(struct roster *roster, bool lans, uint32_t limit)
{
	uint32_t used = 0;

	for_each_assignment(assignment, roster)
		if (assignment->config->is_lan == lans)
			used += assignment->admitted || !config_is_pattern(assignment->config);
	for_each_assignment(assignment, roster) {
		if (assignment->config->is_lan != lans || assignment->admitted)
			continue;
		if (config_is_pattern(assignment->config) && used++ >= limit) {
			turn_away(roster, assignment, limit);
			continue;
		}
		assignment->admitted = true;
	}
}

static void plan(struct roster *roster)
{
	const struct limits *limits = &roster->agent->config->limits;

	add_missing(roster);
	admit(roster, false, limits->uplinks);
	admit(roster, true, limits->lans);
}

/* Uplinks first: a LAN that started without them would think its feed lost. */
static void update_all(struct roster *roster)
{
	for_each_assignment(assignment, roster)
		if (!assignment->config->is_lan)
			assignment_update(assignment);
	for_each_assignment(assignment, roster)
		if (assignment->config->is_lan)
			assignment_update(assignment);
}

static void complete_or_wait(struct roster *roster, struct assignment *assignment)
{
	struct clock *clock = &roster->agent->clock;

	if (assignment->retry_at <= clock->now && !slice_is_over(roster) &&
	    !assignment_complete(assignment)) {
		assignment->retry_delay =
			earlier(later(2 * assignment->retry_delay, RETRY_FIRST), RETRY_LONGEST);
		assignment->retry_at = clock->now + assignment->retry_delay;
	}
	if (assignment->retry_at > clock->now)
		timer_lower(clock, &roster->retry, assignment->retry_at - clock->now, retry);
}

static void free_old_configs(struct roster *roster)
{
	while (roster->old_config_count)
		config_retire(roster->agent, roster->old_configs[--roster->old_config_count]);
	free(roster->old_configs);
	roster->old_configs = NULL;
}

void roster_review(struct roster *roster)
{
	if (roster->closing)
		return;
	roster->slice_end = 0;

	bool released = release_outdated(roster);

	if (released) {
		plan(roster);
		for_each_assignment(assignment, roster)
			if (assignment->admitted && !assignment_is_complete(assignment))
				complete_or_wait(roster, assignment);
	}
	roster->agent->clock.now = monotonic_now();
	update_all(roster);
	if (released)
		free_old_configs(roster);
}

void roster_review_soon(struct roster *roster)
{
	timer_lower(&roster->agent->clock, &roster->retry, SLICE_PAUSE, retry);
}

void roster_reconfigure(struct roster *roster, struct config *old)
{
	roster->old_configs = xreallocarray(roster->old_configs, roster->old_config_count + 1,
					    sizeof(*roster->old_configs));
	roster->old_configs[roster->old_config_count++] = old;
	roster_review(roster);
}

static bool attach_all(struct roster *roster)
{
	for_each_assignment(assignment, roster)
		if (assignment->admitted && !assignment_claim(assignment, LOCK_PATIENCE))
			return false;
	datapath_take_over(roster->agent->datapath);
	for_each_assignment(assignment, roster)
		if (assignment->admitted && !assignment_complete(assignment))
			return false;
	workqueue_flush(roster->agent->rtnl_queue);
	for_each_assignment(assignment, roster)
		if (assignment_failed_to_attach(assignment))
			return false;
	return true;
}

bool roster_start(struct roster *roster)
{
	struct agent *agent = roster->agent;

	plan(roster);
	if (!attach_all(roster))
		return false;
	/* The first round joins the routers' groups, and the second starts the links. */
	for (int round = 0; round < 2; round++) {
		agent_tick(agent);
		update_all(roster);
		workqueue_flush(agent->rtnl_queue);
	}
	for_each_interface(known, agent->interfaces)
		if (!find(roster, known->interface.name))
			all_multicast_release(agent, known->interface.name, known);
	return true;
}

bool roster_allow(const struct roster *roster, const struct config *config,
		  struct config_error *error)
{
	for_each_interface(known, roster->agent->interfaces) {
		if (find(roster, known->interface.name) ||
		    !entry_for(roster->agent, config, &known->interface))
			continue;

		int claim = lock_interface(roster->agent->instance, &known->interface, 0, error);

		if (claim < 0)
			return false;
		close(claim);
	}
	return true;
}

struct roster *roster_open(struct agent *agent)
{
	struct roster *roster = xcalloc(1, sizeof(*roster));

	roster->agent = agent;
	return roster;
}

void roster_close(struct roster *roster, enum stop_reason reason)
{
	struct assignment *assignment, *next;

	roster->closing = true;
	timer_stop(&roster->agent->clock, &roster->retry);
	HASH_ITER(hh, roster->all, assignment, next)
		if (assignment->config->is_lan)
			release(roster, assignment, reason);
	/* The Prunes for the LANs' flows go out while the uplinks still run. */
	if (reason == STOP_LEAVING)
		loop_settle(roster->agent->loop);
	while (roster->all)
		release(roster, roster->all, reason);
	free_old_configs(roster);
	free(roster);
}
