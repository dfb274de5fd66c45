/* A reload: first everything that can refuse the new config, and then only what cannot fail. */
#include <malloc.h>
#include <string.h>

#include "base/memory.h"
#include "ctl/control.h"
#include "daemon/manager.h"
#include "datapath/datapath.h"
#include "linux/logger.h"
#include "linux/notify.h"
#include "proto/events.h"

#define STOPPING "the agent is stopping"

struct reload {
	struct agent *agent;
	/* Of the reading under way, and of the one that is wanted after it. Each may be NULL. */
	struct reload_outcome *current, *next;

	struct work reading;
	const char *path;
	struct config *config;
	struct config_error error;

	struct work comparing;
	const struct config *old;
	struct config_changes changes;
};

static bool same_text(const char *a, const char *b)
{
	return a && b ? !strcmp(a, b) : a == b;
}

/* These shape the kernel programs, or need a capability that the agent has given up. */
static const char *key_needing_restart(const struct config *old, const struct config *new)
{
	if (old->data_plane != new->data_plane)
		return "data-plane";
	if (old->observe != new->observe)
		return "observe";
	if (old->realtime_priority != new->realtime_priority)
		return "realtime-priority";
	return same_text(old->control_group, new->control_group) ? NULL : "control-group";
}

/* The data path is asked last, because it applies the rates if it agrees. */
static bool accept_config(struct agent *agent, const struct config *config,
			  struct config_error *error)
{
	if (!manager_allow(agent->manager, config, error))
		return false;

	const char *key = key_needing_restart(agent->config, config);

	if (!key)
		key = datapath_reconfigure(agent->datapath, config);
	return !key ||
	       config_refuse(error,
			     "%s: a change of %s needs a restart; `pimlatch stop --upgrade` keeps "
			     "the kernel forwarding meanwhile",
			     agent->config_path, key);
}

static void compare_configs(struct work *work)
{
	struct reload *reload = container_of(work, struct reload, comparing);

	reload->changes = config_changes_between(reload->old, reload->config);
	malloc_trim(0); /* the trees of a long config would otherwise stay resident */
}

static void on_compared(struct work *work);

static void apply_config(struct agent *agent, struct config *config)
{
	struct config *old = agent->config;

	agent->config = config;
	/* It is freed by later work on the same queue. */
	agent->reload->old = old;
	workqueue_add(agent->config_queue, &agent->reload->comparing, compare_configs, on_compared);
	loop_tick(agent->loop);
	logger_configure(config);
	router_reconfigure(agent->router, config);
	control_reconfigure(agent->control);
	manager_reconfigure(agent->manager, old);
}

static bool try_config(struct agent *agent, struct config *config, struct config_error *error)
{
	config->observe_by_flag = agent->config->observe_by_flag;
	config->observe |= config->observe_by_flag;
	if (agent->stopping)
		return config_refuse(error, STOPPING);
	if (!accept_config(agent, config, error))
		return false;
	apply_config(agent, config);
	return true;
}

static void read_config(struct work *work)
{
	struct reload *reload = container_of(work, struct reload, reading);

	if (reload->path)
		reload->config = config_load(reload->path, &reload->error);
	else
		config_refuse(&reload->error,
			      "there is no file to reload: the agent was started with --lan");
}

static void begin_reading(struct reload *reload);

static void publish(struct reload_outcome **outcome, enum reload_state state)
{
	(*outcome)->state = state;
	reload_outcome_release(*outcome);
	*outcome = NULL;
}

static void conclude(struct reload *reload, enum reload_state state)
{
	publish(&reload->current, state);
	if (!reload->agent->stopping) {
		if (reload->next)
			begin_reading(reload);
		else
			notify_send("READY=1");
	} else if (reload->next) {
		config_refuse(&reload->next->refusal, STOPPING);
		publish(&reload->next, RELOAD_REFUSED);
	}
}

static void on_compared(struct work *work)
{
	struct reload *reload = container_of(work, struct reload, comparing);
	const json_t *line;
	size_t i;

	json_array_foreach(reload->changes.lines, i, line)
		log_info("reload: %s", json_string_value(line));
	reload->current->changes = reload->changes;
	conclude(reload, RELOAD_APPLIED);
}

static void on_read(struct work *work)
{
	struct reload *reload = container_of(work, struct reload, reading);
	struct agent *agent = reload->agent;

	if (reload->config && try_config(agent, reload->config, &reload->error)) {
		log_info("reloaded %s", agent->config_path);
		return;
	}
	config_free(reload->config);
	reload->current->refusal = reload->error;
	router_count(agent->router, RELOAD_REFUSED);
	log_error("reload refused, and the running config stays: %s", reload->error.text);
	conclude(reload, RELOAD_REFUSED);
}

static void begin_reading(struct reload *reload)
{
	reload->current = reload->next;
	reload->next = NULL;
	workqueue_add(reload->agent->config_queue, &reload->reading, read_config, on_read);
}

/* Requests that come during a reading share the next one. */
struct reload_outcome *reload_request(struct router *router)
{
	struct reload *reload = agent_of(router)->reload;
	struct reload_outcome *outcome = reload->next ?: reload_outcome_create();

	reload->next = outcome;
	outcome->holders++;
	if (!reload->agent->stopping)
		notify_send("RELOADING=1\nMONOTONIC_USEC=%llu", loop_now() / USEC);
	if (!reload->current)
		begin_reading(reload);
	return outcome;
}

struct reload *reload_open(struct agent *agent)
{
	struct reload *reload = xcalloc(1, sizeof(*reload));

	reload->agent = agent;
	reload->path = agent->config_path;
	return reload;
}

/* A reading that is stuck still owns it. */
void reload_close(struct reload *reload)
{
	if (!reload->current)
		free(reload);
}
