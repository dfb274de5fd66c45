/* A reload: first everything that can refuse the new config, and then only what cannot fail. */
#include <string.h>

#include "ctl/control.h"
#include "sys/claim.h"
#include "sys/datapath/datapath.h"
#include "sys/logger.h"
#include "sys/notify.h"
#include "sys/roster.h"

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
	if (!roster_allow(agent->roster, config, error))
		return false;

	const char *key = key_needing_restart(agent->config, config);

	if (!key)
		key = datapath_reconfigure(agent->datapath, config);
	return !key || refuse(error,
			      "%s: a change of %s needs a restart; `pimlatch stop --upgrade` keeps "
			      "the kernel forwarding meanwhile",
			      agent->config_path, key);
}

static void apply_config(struct agent *agent, struct config *config)
{
	struct config *old = agent->config;

	agent->config = config;
	agent_tick(agent);
	logger_configure(config);
	router_reconfigure(agent->router, config);
	control_reconfigure(agent->control);
	roster_reconfigure(agent->roster, old);
}

static bool try_reload(struct agent *agent, struct config_error *error)
{
	if (!agent->config_path)
		return refuse(error,
			      "there is no file to reload: the agent was started with --lan");

	struct config *config = config_load(agent->config_path, error);

	if (!config)
		return false;
	config->observe_by_flag = agent->config->observe_by_flag;
	config->observe |= config->observe_by_flag;
	if (!accept_config(agent, config, error)) {
		config_free(config);
		return false;
	}
	apply_config(agent, config);
	return true;
}

bool agent_reload(struct agent *agent, struct config_error *error)
{
	if (agent->stopping)
		return refuse(error, "the agent is stopping");
	notify_reloading();

	bool reloaded = try_reload(agent, error);

	if (reloaded) {
		log_info("reloaded %s", agent->config_path);
	} else {
		router_count(agent->router, RELOAD_REFUSED);
		log_error("reload refused, and the running config stays: %s", error->text);
	}
	notify("READY=1");
	return reloaded;
}
