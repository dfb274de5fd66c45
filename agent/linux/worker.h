/* A thread for calls that may block. It takes no signal, and never logs. */
#pragma once

#include <pthread.h>

#include "linux/privilege.h"
#include "types.h"

struct worker {
	pthread_mutex_t lock; /* guards the fields below, and what the owner hands to `work` */
	pthread_cond_t changed;
	pthread_t thread;
	enum privilege privilege;
	/* Called with the lock held; it lets go while it blocks. False if it found no work. */
	bool (*work)(struct worker *worker);
	bool ending, ended;
};

bool worker_start(struct worker *worker, const char *name, enum privilege privilege,
		  bool (*work)(struct worker *worker));
/* Unlocks, and has the thread look for work. */
void worker_wake(struct worker *worker);
/* Lets it finish its work. False if it is still stuck after `patience`: then free nothing. */
bool worker_stop(struct worker *worker, nsec_t patience);
