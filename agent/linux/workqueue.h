/* Work that may block, done in order on a thread of its own while the main loop goes on. */
#pragma once

#include "linux/loop.h"
#include "linux/privilege.h"

struct work;

typedef void work_fn(struct work *work);

/* Part of a struct with the work's input and results, which the thread owns until `done`. */
struct work {
	struct work *prev, *next;
	work_fn *run;  /* on the thread: it must not log. NULL only waits for earlier work */
	work_fn *done; /* afterwards, in the main loop: it may free the work, or add it again */
};

/* Logs the cause of a failure. */
struct workqueue *workqueue_open(struct loop *loop, const char *name, enum privilege privilege);
/* False if work was given up, without its `done`. The thread may still be at it. */
bool workqueue_close(struct workqueue *queue, nsec_t patience);

void workqueue_add(struct workqueue *queue, struct work *work, work_fn *run, work_fn *done);
/* A `done` for work that comes first in an allocated struct. */
void workqueue_free_work(struct work *work);
bool workqueue_is_idle(const struct workqueue *queue);
/* Blocks until all are done, so it is only for before and after the main loop. */
void workqueue_flush(struct workqueue *queue);
