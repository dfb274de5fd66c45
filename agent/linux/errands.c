#include "linux/errands.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>
#include <utlist.h>

#include "base/memory.h"
#include "linux/loop.h"
#include "linux/worker.h"

#define CLOSE_PATIENCE (2 * SEC_NS)

struct errands {
	struct agent *agent;
	size_t open_count; /* added, and not yet done */
	int bell;
	struct event *bell_event;

	struct worker worker;
	struct errand *waiting, *finished; /* under the worker's lock */
};

static struct errand *take_first(struct errand **list)
{
	struct errand *errand = *list;

	if (errand)
		DL_DELETE(*list, errand);
	return errand;
}

static bool run_next(struct worker *worker)
{
	struct errands *errands = container_of(worker, struct errands, worker);
	struct errand *errand = take_first(&errands->waiting);

	if (!errand)
		return false;
	pthread_mutex_unlock(&worker->lock);
	if (errand->run)
		errand->run(errand);
	pthread_mutex_lock(&worker->lock);
	if (!errands->finished)
		eventfd_write(errands->bell, 1);
	DL_APPEND(errands->finished, errand);
	return true;
}

static void collect(struct errands *errands)
{
	eventfd_read(errands->bell, &(eventfd_t){0});
	pthread_mutex_lock(&errands->worker.lock);

	struct errand *finished = errands->finished;

	errands->finished = NULL;
	pthread_mutex_unlock(&errands->worker.lock);
	for (struct errand *errand; (errand = take_first(&finished));) {
		errands->open_count--;
		agent_tick(errands->agent);
		errand->done(errand);
	}
}

static void on_bell(evutil_socket_t bell, short what, void *context)
{
	(void)bell, (void)what;
	collect(context);
}

struct errands *errands_open(struct agent *agent, const char *name, enum privilege privilege)
{
	struct errands *errands = xcalloc(1, sizeof(*errands));

	errands->agent = agent;
	errands->bell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (errands->bell >= 0 && worker_start(&errands->worker, name, privilege, run_next)) {
		errands->bell_event = loop_watch(agent, errands->bell, EV_READ, PRIORITY_NORMAL,
						 on_bell, errands);
		return errands;
	}
	log_error("cannot start the %s thread: %s", name, strerror(errno));
	if (errands->bell >= 0)
		close(errands->bell);
	free(errands);
	return NULL;
}

bool errands_close(struct errands *errands)
{
	event_free(errands->bell_event);
	if (!worker_stop(&errands->worker, CLOSE_PATIENCE))
		return false;
	collect(errands);
	close(errands->bell);
	free(errands);
	return true;
}

void errands_add(struct errands *errands, struct errand *errand, errand_fn *run, errand_fn *done)
{
	*errand = (struct errand){.run = run, .done = done};
	errands->open_count++;
	pthread_mutex_lock(&errands->worker.lock);
	DL_APPEND(errands->waiting, errand);
	worker_wake(&errands->worker);
}

bool errands_are_done(const struct errands *errands)
{
	return !errands->open_count;
}

void errands_wait(struct errands *errands)
{
	while (errands->open_count) {
		poll(&(struct pollfd){.fd = errands->bell, .events = POLLIN}, 1, -1);
		collect(errands);
	}
}
