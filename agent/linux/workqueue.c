#include "linux/workqueue.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "linux/worker.h"

struct workqueue {
	struct loop *loop;
	size_t open_count; /* added, and not yet done */
	int bell;
	struct event *bell_event;

	struct worker worker;
	struct work *waiting, *finished; /* under the worker's lock */
};

static struct work *take_first(struct work **list)
{
	struct work *work = *list;

	if (work)
		DL_DELETE(*list, work);
	return work;
}

static bool run_next(struct worker *worker)
{
	struct workqueue *queue = container_of(worker, struct workqueue, worker);
	struct work *work = take_first(&queue->waiting);

	if (!work)
		return false;
	pthread_mutex_unlock(&worker->lock);
	if (work->run)
		work->run(work);
	pthread_mutex_lock(&worker->lock);
	if (!queue->finished)
		eventfd_write(queue->bell, 1);
	DL_APPEND(queue->finished, work);
	return true;
}

static void collect(struct workqueue *queue)
{
	eventfd_read(queue->bell, &(eventfd_t){0});
	pthread_mutex_lock(&queue->worker.lock);

	struct work *finished = queue->finished;

	queue->finished = NULL;
	pthread_mutex_unlock(&queue->worker.lock);
	for (struct work *work; (work = take_first(&finished));) {
		queue->open_count--;
		loop_tick(queue->loop);
		work->done(work);
	}
}

static void on_bell(evutil_socket_t bell UNUSED, short what UNUSED, void *context)
{
	collect(context);
}

struct workqueue *workqueue_open(struct loop *loop, const char *name, enum privilege privilege)
{
	struct workqueue *queue = xcalloc(1, sizeof(*queue));

	queue->loop = loop;
	queue->bell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (queue->bell >= 0 && worker_start(&queue->worker, name, privilege, run_next)) {
		queue->bell_event =
			loop_watch(loop, queue->bell, EV_READ, PRIORITY_NORMAL, on_bell, queue);
		return queue;
	}
	log_error("cannot start the %s thread: %s", name, strerror(errno));
	if (queue->bell >= 0)
		close(queue->bell);
	free(queue);
	return NULL;
}

bool workqueue_close(struct workqueue *queue, nsec_t patience)
{
	event_free(queue->bell_event);
	if (!worker_stop(&queue->worker, patience))
		return false;
	collect(queue);
	close(queue->bell);
	free(queue);
	return true;
}

void workqueue_add(struct workqueue *queue, struct work *work, work_fn *run, work_fn *done)
{
	*work = (struct work){.run = run, .done = done};
	queue->open_count++;
	pthread_mutex_lock(&queue->worker.lock);
	DL_APPEND(queue->waiting, work);
	worker_wake(&queue->worker);
}

void workqueue_free_work(struct work *work)
{
	free(work);
}

bool workqueue_is_idle(const struct workqueue *queue)
{
	return !queue->open_count;
}

void workqueue_flush(struct workqueue *queue)
{
	while (queue->open_count) {
		poll(&(struct pollfd){.fd = queue->bell, .events = POLLIN}, 1, -1);
		collect(queue);
	}
}
