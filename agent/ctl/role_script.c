#include "ctl/role_script.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <utlist.h>

#include "base/memory.h"
#include "proto/election/election.h"

#define RUN_LIMIT (10 * SEC_NS)
#define CLOSE_LIMIT (2 * SEC_NS)
#define POLL_MICROSECONDS 2000
#define VARIABLES_MAX 8

struct run {
	struct run *prev, *next;
	struct role_script *script;
	char label[sizeof(((struct link *)0)->label)];
	char **words;
	char variables[VARIABLES_MAX][160];
	size_t variable_count;
	struct work work;
	int error, status;
	bool timed_out;
};

struct role_script {
	const struct instance *instance;
	struct workqueue *queue; /* NULL until the first run */
	struct run *waiting;
	_Atomic nsec_t last_deadline;
	struct throttle throttle;
};

static void run_free(struct run *run)
{
	for (char **word = run->words; *word; word++)
		free(*word);
	free(run->words);
	free(run);
}

static int spawn(struct run *run, pid_t *child)
{
	char *environment[VARIABLES_MAX + 1] = {NULL};
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t all, none;

	for (size_t i = 0; i < run->variable_count; i++)
		environment[i] = run->variables[i];
	sigfillset(&all);
	sigemptyset(&none);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigdefault(&attributes, &all);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF |
						      POSIX_SPAWN_SETSIGMASK);
	posix_spawn_file_actions_init(&files);
	for (int file = STDIN_FILENO; file <= STDERR_FILENO; file++)
		posix_spawn_file_actions_addopen(&files, file, "/dev/null", O_RDWR, 0);
	posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

	int error = posix_spawn(child, run->words[0], &files, &attributes, run->words, environment);

	posix_spawn_file_actions_destroy(&files);
	posix_spawnattr_destroy(&attributes);
	return error;
}

static void execute(struct work *work)
{
	struct run *run = container_of(work, struct run, work);
	nsec_t deadline = loop_now() + RUN_LIMIT;
	pid_t child = 0;

	run->error = loop_now() < run->script->last_deadline ? spawn(run, &child) : ECANCELED;
	while (!run->error && waitpid(child, &run->status, WNOHANG) == 0) {
		if (loop_now() >= earlier(deadline, run->script->last_deadline)) {
			run->timed_out = true;
			kill(-child, SIGKILL);
		}
		usleep(POLL_MICROSECONDS);
	}
}

static work_fn conclude;

static void start_next(struct role_script *script)
{
	struct run *run = script->waiting;

	DL_DELETE(script->waiting, run);
	workqueue_add(script->queue, &run->work, execute, conclude);
}

static void conclude(struct work *work)
{
	struct run *run = container_of(work, struct run, work);
	struct role_script *script = run->script;
	char outcome[96] = "";

	if (run->error)
		snprintf(outcome, sizeof(outcome), "did not start: %s", strerror(run->error));
	else if (run->timed_out)
		snprintf(outcome, sizeof(outcome), "took too long, and was killed");
	else if (WIFSIGNALED(run->status))
		snprintf(outcome, sizeof(outcome), "died of signal %d", WTERMSIG(run->status));
	else if (WEXITSTATUS(run->status))
		snprintf(outcome, sizeof(outcome), "exited with %d", WEXITSTATUS(run->status));
	if (*outcome)
		log_throttled(&script->throttle, loop_now(), "%s: on-role-change: %s %s",
			      run->label, run->words[0], outcome);
	run_free(run);
	if (script->waiting)
		start_next(script);
}

static void add_variable(struct run *run, const char *name, const char *value)
{
	snprintf(run->variables[run->variable_count++], sizeof(run->variables[0]), "%s=%s", name,
		 value);
}

static struct run *describe(struct role_script *script, const struct link *link)
{
	const struct election_view *view = election_view(link);
	char *const *words = script->instance->router->config->on_role_change;
	struct run *run = xcalloc(1, sizeof(*run));
	size_t count = 0;

	while (words[count])
		count++;
	run->words = xcalloc(count + 1, sizeof(*run->words));
	while (count--)
		run->words[count] = xstrdup(words[count]);
	run->script = script;
	memcpy(run->label, link->label, sizeof(run->label));
	add_variable(run, "PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin");
	add_variable(run, "PIMLATCH_INSTANCE", script->instance->name);
	add_variable(run, "PIMLATCH_INTERFACE", link->name);
	add_variable(run, "PIMLATCH_FAMILY", family_name(link->family));
	add_variable(run, "PIMLATCH_ROLE", election_role_name(election_role(link)));
	add_variable(run, "PIMLATCH_DR", addr_is_none(&view->dr) ? "" : addr_text(&view->dr));
	add_variable(run, "PIMLATCH_BDR", addr_is_none(&view->bdr) ? "" : addr_text(&view->bdr));
	add_variable(run, "PIMLATCH_CAUSE", view->cause);
	return run;
}

void role_script_role_changed(struct role_script *script, const struct link *link)
{
	const struct config *config = script->instance->router->config;
	struct run *stale;

	if (!config->on_role_change || config->observe || !link->config->is_lan)
		return;
	if (!script->queue)
		script->queue =
			workqueue_open(script->instance->loop, "role-change", PRIVILEGE_NONE);
	if (!script->queue)
		return;
	DL_FOREACH(script->waiting, stale)
		if (strcmp(stale->label, link->label) == 0)
			break;
	if (stale) {
		DL_DELETE(script->waiting, stale);
		run_free(stale);
	}

	struct run *run = describe(script, link);

	DL_APPEND(script->waiting, run);
	if (workqueue_is_idle(script->queue))
		start_next(script);
}

struct role_script *role_script_open(const struct instance *instance)
{
	struct role_script *script = xcalloc(1, sizeof(*script));

	*script = (struct role_script){.instance = instance, .last_deadline = NEVER};
	return script;
}

/* A thread that is stuck even past the kill of its child is left to the exit. */
void role_script_close(struct role_script *script)
{
	script->last_deadline = loop_now() + CLOSE_LIMIT;
	while (script->waiting)
		start_next(script);
	if (!script->queue || workqueue_close(script->queue, CLOSE_LIMIT + SEC_NS))
		free(script);
}
