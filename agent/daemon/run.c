#include "daemon/run.h"

#include <malloc.h>
#include <signal.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/path.h"
#include "ctl/control.h"
#include "ctl/socket/protocol.h"
#include "daemon/files.h"
#include "daemon/lock.h"
#include "daemon/managed.h"
#include "daemon/manager.h"
#include "linux/all_multicast.h"
#include "linux/heartbeat.h"
#include "linux/logger.h"
#include "linux/mroute.h"
#include "linux/notify.h"
#include "linux/privilege.h"
#include "linux/routes.h"
#include "proto/events.h"
#include "proto/tree/tree.h"

#define STATE_DIRECTORY "/var/lib/pimlatch"
#define CLOSE_PATIENCE (2 * SEC_NS)
#define HEAP_SPARE_BYTES (128 << 10)

static const int handled_signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR2};

static void on_signal(evutil_socket_t number, short what UNUSED, void *context)
{
	struct agent *agent = context;

	if (number == SIGHUP)
		reload_outcome_release(reload_request(agent->router));
	else
		agent_stop(agent->router, number == SIGUSR2 ? STOP_UPGRADE : STOP_LEAVING);
}

/* Sent by the main loop, so that the service manager restarts an agent whose loop hangs. */
static void feed_watchdog(struct timer *timer)
{
	struct agent *agent = container_of(timer, struct agent, watchdog_timer);

	notify_send("WATCHDOG=1");
	timer_start(&agent->loop->clock, timer, notify_watchdog_interval(), feed_watchdog);
}

static void on_interfaces_changed(struct router *router)
{
	manager_review(agent_of(router)->manager);
	routes_suspect_change(agent_of(router)->routes);
}

/* Early in a boot there may be no entropy yet, and forwarding must not wait for it. */
static uint64_t random_seed(void)
{
	uint64_t seed = loop_now() ^ (uint64_t)getpid() << 32;

	if (getrandom(&seed, sizeof(seed), GRND_INSECURE) < 0)
		log_debug("no random bytes: the seed comes from the clock");
	return seed;
}

static struct instance describe(struct agent *agent, nsec_t started)
{
	return (struct instance){
		.name = agent->instance,
		.config_path = agent->config_path,
		.started = started,
		.loop = agent->loop,
		.router = agent->router,
		.interfaces = agent->interfaces,
		.datapath = agent->datapath,
		.heartbeats = agent->heartbeats,
		.mroute = agent->mroute,
		.rtnl_queue = agent->rtnl_queue,
		.config_queue = agent->config_queue,
		.stopping = &agent->stopping,
		.obstacle = managed_obstacle,
		.awaited = managed_awaited,
		.reload = reload_request,
		.stop = agent_stop,
	};
}

/* Each step logs the cause of its own failure. */
static bool start(struct agent *agent, struct instance *instance)
{
	struct loop *loop = agent->loop;
	struct router *router = agent->router;
	nsec_t started = loop->clock.now;

	agent->reload = reload_open(agent);
	if (!(agent->config_queue = workqueue_open(loop, "config", PRIVILEGE_NONE)) ||
	    !(agent->rtnl_queue = workqueue_open(loop, "links", PRIVILEGE_RUNNING)) ||
	    !(agent->sockets = sockets_open(loop, router)) ||
	    !(agent->datapath = datapath_open(agent->instance, loop, router, agent->rtnl_queue,
					      manager_review_soon)) ||
	    !(agent->heartbeats = heartbeats_open(loop, router, agent->sockets)) ||
	    !(agent->interfaces = interfaces_open(loop, router, on_interfaces_changed)) ||
	    !(agent->routes = routes_open(loop, agent->config_queue, router, agent->interfaces,
					  tree_routes_changed)))
		return false;
	loop_tick(loop);
	agent->mroute = mroute_watch_open(router, on_interfaces_changed);
	*instance = describe(agent, started);
	if (!(agent->control = control_open(instance)))
		return false;
	agent->state_file =
		state_file_open(path_of(STATE_DIRECTORY, agent->instance).text, &loop->clock,
				&router->counters[COUNT_STATE_WRITE_FAILED]);
	privilege_drop(PRIVILEGE_RUNNING);
	agent->manager = manager_open(agent);
	if (!manager_start(agent->manager))
		return false;
	datapath_finish_adoption(agent->datapath, agent->interfaces);
	return true;
}

#define close_if_open(part, close) ((part) ? close(part) : (void)0)

/* The control socket goes late: `pimlatch stop` takes its end for ours. */
static void finish(struct agent *agent, bool started)
{
	/* After a failed start, whatever an earlier agent left must go on forwarding. */
	enum stop_reason reason = started ? agent->stop_reason : STOP_UPGRADE;

	agent->stopping = true;
	loop_tick(agent->loop);
	timer_stop(&agent->loop->clock, &agent->watchdog_timer);
	close_if_open(agent->mroute, mroute_watch_close);
	if (agent->manager)
		manager_close(agent->manager, reason);
	close_if_open(agent->heartbeats, heartbeats_close);
	if (started)
		datapath_close(agent->datapath, agent_leaves_kernel(agent, reason));
	else
		close_if_open(agent->datapath, datapath_abandon);
	if (agent->rtnl_queue)
		workqueue_close(agent->rtnl_queue, CLOSE_PATIENCE);
	agent->config_in_use =
		agent->config_queue && !workqueue_close(agent->config_queue, CLOSE_PATIENCE);
	reload_close(agent->reload);
	close_if_open(agent->state_file, state_file_close);
	close_if_open(agent->interfaces, interfaces_close);
	close_if_open(agent->routes, routes_close);
	close_if_open(agent->sockets, sockets_close);
	close_if_open(agent->control, control_close);
}

static bool serve(struct agent *agent)
{
	struct event *signals[ARRAY_SIZE(handled_signals)];

	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		signals[i] = loop_watch(agent->loop, handled_signals[i], EV_SIGNAL, PRIORITY_URGENT,
					on_signal, agent);
	agent->router = router_create(agent, &agent->loop->clock, agent->config, random_seed());
	logger_count_drops(&agent->router->counters[COUNT_LOG_DROPPED]);

	struct instance instance;
	bool started = start(agent, &instance);

	if (started) {
		log_info("pimlatch " PIMLATCH_VERSION " is running as instance %s",
			 agent->instance);
		notify_send("READY=1");
		if (notify_watchdog_interval() != NEVER)
			feed_watchdog(&agent->watchdog_timer);
		scheduling_favor_latency();
		loop_run(agent->loop);
	}
	finish(agent, started);
	logger_count_drops(NULL);
	router_destroy(agent->router);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		event_free(signals[i]);
	return started;
}

/* Runs `job` with the privileges checked, the instance locked and the loop made. */
static bool own_instance(struct agent *agent, bool (*job)(struct agent *agent))
{
	const char *missing = privilege_missing();
	struct config_error error;

	if (missing) {
		log_error("%s is missing; " PRIVILEGE_REMEDY, missing);
		return false;
	}

	int held = lock_instance(agent->instance, &error);

	if (held < 0) {
		log_error("%s", error.text);
		return false;
	}
	agent->loop = loop_open();

	bool succeeded = agent->loop && job(agent);

	close_if_open(agent->loop, loop_close);
	lock_release_instance(agent->instance, held);
	return succeeded;
}

bool run_agent(const char *instance, const char *config_path, struct config *config)
{
	struct agent agent = {.instance = instance, .config_path = config_path, .config = config};

	signal(SIGPIPE, SIG_IGN); /* a client may hang up in the middle of a reply */
	/* Once set, glibc does not raise it, and so the config thread's heap shrinks again. */
	mallopt(M_TRIM_THRESHOLD, HEAP_SPARE_BYTES);
	/* Else it would join 100,000 small free chunks all at once, in some later malloc(). */
	mallopt(M_MXFAST, 0);
	files_make_room(&config->limits);
	logger_open(STDERR_FILENO);
	logger_configure(config);

	bool succeeded = files_suffice(config) && own_instance(&agent, serve);

	if (!agent.config_in_use)
		config_free(agent.config);
	logger_close();
	return succeeded;
}

static bool clean_up(struct agent *agent)
{
	struct path directory = path_of(STATE_DIRECTORY, agent->instance);
	uint64_t failures = 0;

	if (!datapath_cleanup(agent->instance) || !(agent->interfaces = interfaces_list()))
		return false;
	if (!(agent->rtnl_queue = workqueue_open(agent->loop, "links", PRIVILEGE_RUNNING))) {
		interfaces_close(agent->interfaces);
		return false;
	}
	unlink(control_address(agent->instance).sun_path);
	agent->state_file = state_file_open(directory.text, &agent->loop->clock, &failures);
	for_each_interface(known, agent->interfaces)
		all_multicast_release(agent->interfaces, agent->rtnl_queue, agent->state_file,
				      known->interface.name, known);
	workqueue_flush(agent->rtnl_queue);
	workqueue_close(agent->rtnl_queue, CLOSE_PATIENCE);
	state_file_close(agent->state_file);
	interfaces_close(agent->interfaces);
	return state_file_remove(directory.text);
}

bool run_cleanup(const char *instance)
{
	return own_instance(&(struct agent){.instance = instance}, clean_up);
}
