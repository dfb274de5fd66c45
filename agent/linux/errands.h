/* Work that may block, done in order on a thread of its own while the main loop goes on. */
#pragma once

#include "daemon/agent.h"
#include "linux/privilege.h"

struct errand;

typedef void errand_fn(struct errand *errand);

/* Part of a struct with the errand's input and results, which the thread owns until `done`. */
struct errand {
	struct errand *prev, *next;
	errand_fn *run;	 /* on the thread: it must not log. NULL only waits for earlier errands */
	errand_fn *done; /* afterwards, in the main loop: it may free the errand, or add it again */
};

/* Logs the cause of a failure. */
struct errands *errands_open(struct agent *agent, const char *name, enum privilege privilege);
/* False if work was given up after a moment, without its `done`. The thread may still be at it. */
bool errands_close(struct errands *errands);

void errands_add(struct errands *errands, struct errand *errand, errand_fn *run, errand_fn *done);
bool errands_are_done(const struct errands *errands);
/* Blocks until all are done, so it is only for before and after the main loop. */
void errands_wait(struct errands *errands);
