#include "linux/loop.h"

#include <time.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"

/* Timers that are always due must not starve packets: after each slice they pause. */
#define TIMER_SLICE (2 * MSEC)
#define TIMER_PAUSE (50 * USEC)
#define SETTLE_LIMIT SEC_NS

nsec_t loop_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * SEC_NS + now.tv_nsec;
}

void loop_tick(struct loop *loop)
{
	loop->clock.now = loop_now();
	/*
	 * The caller may start timers: the alarm runs as soon as it returns, and is set anew. A
	 * timer must not call it again, or slice would follow slice with no look at the sockets.
	 */
	if (!loop->is_firing)
		event_active(loop->alarm, EV_TIMEOUT, 0);
}

static void fire_timers(struct clock *clock, nsec_t limit)
{
	nsec_t end = loop_now() + limit;

	do
		clock->now = loop_now();
	while (clock->now < end && clock_fire_next(clock));
}

static void set_event(struct event *event, nsec_t delay)
{
	uint64_t microseconds = (delay + USEC - 1) / USEC;

	event_add(event, &(struct timeval){microseconds / 1000000, microseconds % 1000000});
}

static void on_alarm(evutil_socket_t socket UNUSED, short what UNUSED, void *context)
{
	struct loop *loop = context;
	struct clock *clock = &loop->clock;

	loop->is_firing = true;
	fire_timers(clock, TIMER_SLICE);
	loop->is_firing = false;
	if (clock_next(clock) <= clock->now)
		set_event(loop->backlog, TIMER_PAUSE);
	else if (clock_next(clock) != NEVER)
		set_event(loop->alarm, clock_next(clock) - clock->now);
}

static void log_libevent(int severity, const char *message)
{
	log_at(severity >= EVENT_LOG_WARN ? LEVEL_WARNING : LEVEL_DEBUG, "libevent: %s", message);
}

struct loop *loop_open(void)
{
	struct loop *loop = xcalloc(1, sizeof(*loop));
	struct event_config *settings = event_config_new();

	event_set_log_callback(log_libevent);
	event_config_set_flag(settings, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NOLOCK |
						EVENT_BASE_FLAG_NO_CACHE_TIME);
	/* Look for urgent events at least every millisecond. */
	event_config_set_max_dispatch_interval(settings, &(struct timeval){.tv_usec = 1000}, -1,
					       PRIORITY_NORMAL);
	loop->events = event_base_new_with_config(settings);
	event_config_free(settings);
	if (!loop->events) {
		log_error("cannot make the event loop: raise the limit on open files");
		free(loop);
		return NULL;
	}
	event_base_priority_init(loop->events, PRIORITY_COUNT);
	loop->alarm = evtimer_new(loop->events, on_alarm, loop);
	event_priority_set(loop->alarm, PRIORITY_URGENT);
	loop->backlog = evtimer_new(loop->events, on_alarm, loop);
	loop->clock.now = loop_now();
	return loop;
}

void loop_close(struct loop *loop)
{
	event_free(loop->alarm);
	event_free(loop->backlog);
	event_base_free(loop->events);
	clock_free(&loop->clock);
	free(loop);
}

void loop_run(struct loop *loop)
{
	loop_tick(loop);
	event_base_loop(loop->events, EVLOOP_NO_EXIT_ON_EMPTY);
}

void loop_end(struct loop *loop)
{
	event_base_loopbreak(loop->events);
}

void loop_settle(struct loop *loop)
{
	fire_timers(&loop->clock, SETTLE_LIMIT);
}

struct event *loop_watch(struct loop *loop, int source, short what, enum loop_priority priority,
			 event_callback_fn callback, void *context)
{
	struct event *event = event_new(loop->events, source, what | EV_PERSIST, callback, context);

	event_priority_set(event, priority);
	event_add(event, NULL);
	return event;
}

void loop_close_watch(struct event *event)
{
	if (!event)
		return;

	int descriptor = event_get_fd(event);

	event_free(event);
	close(descriptor);
}
