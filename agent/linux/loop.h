/* The event loop, and the clock whose timers it fires. */
#pragma once

#include <event2/event.h>

#include "base/timer.h"

struct loop {
	bool is_firing; /* timers */
	struct clock clock;
	struct event_base *events;
	struct event *alarm; /* for the first timer of the clock */
	/* For timers left over from a slice. Were it urgent, a slow machine would do only them. */
	struct event *backlog;
};

/* libevent priorities: the loop serves a later one only while the earlier ones are idle. */
enum loop_priority {
	PRIORITY_URGENT, /* neighbours and timers */
	PRIORITY_NORMAL, /* libevent's default */
	PRIORITY_BULK,	 /* long listings, and packets to register */
	PRIORITY_COUNT,
};

/* How a part of the host tells its owner of a change. */
struct router;
typedef void router_fn(struct router *router);

nsec_t loop_now(void);

struct loop *loop_open(void);
void loop_close(struct loop *loop);

/* Call first in a libevent callback that enters proto/ or starts a timer. */
void loop_tick(struct loop *loop);
/* In scheduling.c: lets this thread run as soon as it wakes, with no larger share of the CPU. */
void scheduling_favor_latency(void);
/* Runs until loop_end(). */
void loop_run(struct loop *loop);
void loop_end(struct loop *loop);
/* Does the work that was put off until after the current event, without waiting for any more. */
void loop_settle(struct loop *loop);

/* A lasting event for EV_READ on a descriptor, or EV_SIGNAL on a signal. */
struct event *loop_watch(struct loop *loop, int source, short what, enum loop_priority priority,
			 event_callback_fn callback, void *context);
/* Frees an EV_READ event, if there is one, and closes its descriptor. */
void loop_close_watch(struct event *event);
