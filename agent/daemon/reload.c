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

struct reload {
	struct agent *agent;
	uint64_t wanted, begun; /* the numbers of readings */
	uint64_t awaited;	/* the last whose changes a client wants to be told */

	struct work reading;
	const char *path;
	struct config *config;
	struct config_error error;

	struct work comparing;
	bool compares;
	const struct config *old; /* NULL if nobody asks what has changed */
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

	if (!reload->old)
		return;
	reload->changes = config_changes_between(reload->old, reload->config);
	malloc_trim(0); /* the trees of a long config would otherwise stay resident */
}

static void on_compared(struct work *work);

static void apply_config(struct agent *agent, struct config *config)
{
	struct config *old = agent->config;

	agent->config = config;
	/* It is freed by later work on the same queue. */
	agent->reload->old = agent->reload->compares ? old : NULL;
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
		return config_refuse(error, "the agent is stopping");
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

static void conclude(struct reload *reload, bool refused)
{
	struct agent *agent = reload->agent;

	agent->reloaded.number = reload->begun;
	agent->reloaded.refused = refused;
	if (agent->stopping)
		reload->begun = agent->reloaded.number = reload->wanted;
	else if (reload->wanted > reload->begun)
		begin_reading(reload);
	else
		notify_send("READY=1");
}

static void on_compared(struct work *work)
{
	struct reload *reload = container_of(work, struct reload, comparing);

	if (reload->old) {
		json_decref(reload->agent->reloaded.changes.rows);
		reload->agent->reloaded.changes = reload->changes;
	}
	conclude(reload, false);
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
	agent->reloaded.refusal = reload->error;
	router_count(agent->router, RELOAD_REFUSED);
	log_error("reload refused, and the running config stays: %s", reload->error.text);
	conclude(reload, true);
}

static void begin_reading(struct reload *reload)
{
	reload->compares = ++reload->begun == reload->awaited;
	workqueue_add(reload->agent->config_queue, &reload->reading, read_config, on_read);
}

/* Requests that come during a reading share the next one. */
uint64_t reload_request(struct router *router)
{
	struct reload *reload = agent_of(router)->reload;

	reload->wanted = reload->begun + 1;
	if (!reload->agent->stopping)
		notify_send("RELOADING=1\nMONOTONIC_USEC=%llu", loop_now() / USEC);
	if (reload->begun == reload->agent->reloaded.number)
		begin_reading(reload);
	return reload->wanted;
}

uint64_t reload_request_changes(struct router *router)
{
	struct reload *reload = agent_of(router)->reload;

	reload->awaited = reload->begun + 1;
	return reload_request(router);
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
	json_decref(reload->agent->reloaded.changes.rows);
	if (reload->begun == reload->agent->reloaded.number)
		free(reload);
}
