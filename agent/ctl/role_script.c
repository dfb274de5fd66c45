#include "ctl/role_script.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/wait.h>
#include <unistd.h>
#include <utlist.h>

#include "base/memory.h"
#include "linux/privilege.h"
#include "proto/election/election.h"

#define RUN_SECONDS_MAX 10
#define CLOSE_SECONDS_MAX 2
#define POLL_MICROSECONDS 2000
#define VARIABLES_MAX 8

/* While its thread lives, the main thread touches nothing but `deadline`. */
struct run {
	struct run *prev, *next;
	char label[sizeof(((struct link *)0)->label)];
	char **words;
	char variables[VARIABLES_MAX][160];
	size_t variable_count;
	pthread_t thread;
	int done; /* the script's eventfd */
	_Atomic nsec_t deadline;
	int error, status;
	bool timed_out;
};

struct role_script {
	struct agent *agent;
	struct run *waiting, *running;
	int done;
	struct event *on_done;
	nsec_t last_deadline;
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

static void *execute(void *context)
{
	struct run *run = context;
	pid_t child = 0;

	privilege_drop(PRIVILEGE_NONE);
	run->error = spawn(run, &child);
	while (!run->error && waitpid(child, &run->status, WNOHANG) == 0) {
		if (monotonic_now() >= run->deadline) {
			run->timed_out = true;
			kill(-child, SIGKILL);
		}
		usleep(POLL_MICROSECONDS);
	}
	eventfd_write(run->done, 1);
	return NULL;
}

static void conclude(struct role_script *script)
{
	struct run *run = script->running;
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
		log_throttled(&script->throttle, monotonic_now(), "%s: on-role-change: %s %s",
			      run->label, run->words[0], outcome);
	run_free(run);
	script->running = NULL;
}

static void start_next(struct role_script *script)
{
	sigset_t all, before;

	/* The thread inherits this mask, and so leaves signals to the main loop. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	while (script->waiting && !script->running) {
		struct run *run = script->running = script->waiting;

		DL_DELETE(script->waiting, run);
		run->deadline =
			earlier(monotonic_now() + RUN_SECONDS_MAX * SEC_NS, script->last_deadline);

		int error = pthread_create(&run->thread, NULL, execute, run);

		if (error) {
			run->error = error;
			conclude(script);
		}
	}
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void on_done(evutil_socket_t done, short events, void *context)
{
	struct role_script *script = context;
	eventfd_t count;

	(void)events;
	if (eventfd_read(done, &count) != 0)
		return;
	pthread_join(script->running->thread, NULL);
	conclude(script);
	start_next(script);
}

static void add_variable(struct run *run, const char *name, const char *value)
{
	snprintf(run->variables[run->variable_count++], sizeof(run->variables[0]), "%s=%s", name,
		 value);
}

static struct run *describe(const struct role_script *script, const struct link *link)
{
	const struct election_view *view = election_view(link);
	char *const *words = script->agent->config->on_role_change;
	struct run *run = xcalloc(1, sizeof(*run));
	size_t count = 0;

	while (words[count])
		count++;
	run->words = xcalloc(count + 1, sizeof(*run->words));
	while (count--)
		run->words[count] = xstrdup(words[count]);
	run->done = script->done;
	memcpy(run->label, link->label, sizeof(run->label));
	add_variable(run, "PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin");
	add_variable(run, "PIMLATCH_INSTANCE", script->agent->instance);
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
	const struct config *config = script->agent->config;
	struct run *stale;

	if (!config->on_role_change || config->observe || !link->config->is_lan)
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
	start_next(script);
}

struct role_script *role_script_open(struct agent *agent)
{
	int done = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	if (done < 0)
		return NULL;

	struct role_script *script = xcalloc(1, sizeof(*script));

	*script = (struct role_script){.agent = agent, .done = done, .last_deadline = NEVER};
	script->on_done = event_new(agent->events, done, EV_READ | EV_PERSIST, on_done, script);
	event_add(script->on_done, NULL);
	return script;
}

void role_script_close(struct role_script *script)
{
	struct run *run, *next;

	if (!script)
		return;
	script->last_deadline = monotonic_now() + CLOSE_SECONDS_MAX * SEC_NS;
	if (script->running)
		script->running->deadline =
			earlier(script->running->deadline, script->last_deadline);
	/* A thread that is stuck even past the kill of its child is left to the exit. */
	while (script->running && monotonic_now() < script->last_deadline + SEC_NS) {
		if (pthread_tryjoin_np(script->running->thread, NULL) != 0) {
			usleep(POLL_MICROSECONDS);
			continue;
		}
		conclude(script);
		if (monotonic_now() < script->last_deadline)
			start_next(script);
	}
	DL_FOREACH_SAFE(script->waiting, run, next)
		run_free(run);
	event_free(script->on_done);
	if (!script->running)
		close(script->done);
	free(script);
}
