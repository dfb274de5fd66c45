#include "linux/worker.h"

#include <errno.h>
#include <signal.h>

#include "linux/loop.h"

static void *serve(void *context)
{
	struct worker *worker = context;

	privilege_drop(worker->privilege);
	pthread_mutex_lock(&worker->lock);
	while (!worker->ended) {
		if (worker->work(worker))
			continue;
		if (worker->ending)
			worker->ended = true;
		else
			pthread_cond_wait(&worker->changed, &worker->lock);
	}
	worker_wake(worker);
	return NULL;
}

bool worker_start(struct worker *worker, const char *name, enum privilege privilege,
		  bool (*work)(struct worker *worker))
{
	sigset_t all, before;

	*worker = (struct worker){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.changed = PTHREAD_COND_INITIALIZER,
		.privilege = privilege,
		.work = work,
	};
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);

	int error = pthread_create(&worker->thread, NULL, serve, worker);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (!error)
		pthread_setname_np(worker->thread, name);
	errno = error;
	return !error;
}

void worker_wake(struct worker *worker)
{
	pthread_mutex_unlock(&worker->lock);
	pthread_cond_broadcast(&worker->changed);
}

bool worker_stop(struct worker *worker, nsec_t patience)
{
	nsec_t end = loop_now() + patience;
	struct timespec deadline = {end / SEC_NS, end % SEC_NS};

	pthread_mutex_lock(&worker->lock);
	worker->ending = true;
	pthread_cond_broadcast(&worker->changed);
	for (int error = 0; !worker->ended && error != ETIMEDOUT;)
		error = pthread_cond_clockwait(&worker->changed, &worker->lock, CLOCK_MONOTONIC,
					       &deadline);

	bool ended = worker->ended;

	pthread_mutex_unlock(&worker->lock);
	if (ended)
		pthread_join(worker->thread, NULL);
	return ended;
}
