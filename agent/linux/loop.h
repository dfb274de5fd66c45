/* The event loop: it makes agent->events, and fires the timers of agent->clock. */
#pragma once

#include <event2/event.h>

#include "daemon/agent.h"

struct loop *loop_open(struct agent *agent);
void loop_close(struct loop *loop);

/* Runs until loop_end(). */
void loop_run(struct loop *loop);
void loop_end(struct loop *loop);
/* Does the work that was put off until after the current event, without waiting for any more. */
void loop_settle(struct loop *loop);

/* A lasting event for EV_READ on a descriptor, or EV_SIGNAL on a signal. */
struct event *loop_watch(struct agent *agent, int source, short what, enum loop_priority priority,
			 event_callback_fn callback, void *context);
/* Frees an EV_READ event, if there is one, and closes its descriptor. */
void loop_close_watch(struct event *event);
