#include "linux/loop.h"

#include <time.h>
#include <unistd.h>

#include "base/memory.h"

/* Timers that are always due must not starve packets: after each slice they pause. */
#define TIMER_SLICE (2 * MSEC)
#define TIMER_PAUSE (50 * USEC)
#define SETTLE_LIMIT SEC_NS

struct loop {
	struct agent *agent;
	struct event *alarm; /* for the first timer of the clock */
};

nsec_t monotonic_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * SEC_NS + now.tv_nsec;
}

void agent_tick(struct agent *agent)
{
	agent->clock.now = monotonic_now();
	/* The caller may start timers: the alarm runs as soon as it returns, and is set anew. */
	if (agent->loop)
		event_active(agent->loop->alarm, EV_TIMEOUT, 0);
}

static void fire_timers(struct clock *clock, nsec_t limit)
{
	nsec_t end = monotonic_now() + limit;

	do
		clock->now = monotonic_now();
	while (clock->now < end && clock_fire_next(clock));
}

static void on_alarm(evutil_socket_t unused, short what, void *context)
{
	struct loop *loop = context;
	struct clock *clock = &loop->agent->clock;

	(void)unused, (void)what;
	fire_timers(clock, TIMER_SLICE);
	if (clock_next(clock) == NEVER)
		return;

	nsec_t delay =
		clock_next(clock) > clock->now ? clock_next(clock) - clock->now : TIMER_PAUSE;
	uint64_t microseconds = (delay + USEC - 1) / USEC;

	event_add(loop->alarm, &(struct timeval){microseconds / 1000000, microseconds % 1000000});
}

static void log_libevent(int severity, const char *message)
{
	log_at(severity >= EVENT_LOG_WARN ? LEVEL_WARNING : LEVEL_DEBUG, "libevent: %s", message);
}

struct loop *loop_open(struct agent *agent)
{
	struct event_config *settings = event_config_new();

	event_set_log_callback(log_libevent);
	event_config_set_flag(settings, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NOLOCK |
						EVENT_BASE_FLAG_NO_CACHE_TIME);
	/* Look for urgent events at least every millisecond. */
	event_config_set_max_dispatch_interval(settings, &(struct timeval){.tv_usec = 1000}, -1,
					       PRIORITY_NORMAL);
	agent->events = event_base_new_with_config(settings);
	event_config_free(settings);
	if (!agent->events) {
		log_error("cannot make the event loop: raise the limit on open files");
		return NULL;
	}
	event_base_priority_init(agent->events, PRIORITY_COUNT);

	struct loop *loop = xcalloc(1, sizeof(*loop));

	loop->agent = agent;
	loop->alarm = evtimer_new(agent->events, on_alarm, loop);
	event_priority_set(loop->alarm, PRIORITY_URGENT);
	agent->clock.now = monotonic_now();
	return loop;
}

void loop_close(struct loop *loop)
{
	event_free(loop->alarm);
	event_base_free(loop->agent->events);
	clock_free(&loop->agent->clock);
	free(loop);
}

void loop_run(struct loop *loop)
{
	agent_tick(loop->agent);
	event_base_loop(loop->agent->events, EVLOOP_NO_EXIT_ON_EMPTY);
}

void loop_end(struct loop *loop)
{
	event_base_loopbreak(loop->agent->events);
}

void loop_settle(struct loop *loop)
{
	fire_timers(&loop->agent->clock, SETTLE_LIMIT);
}

struct event *loop_watch(struct agent *agent, int source, short what, enum loop_priority priority,
			 event_callback_fn callback, void *context)
{
	struct event *event =
		event_new(agent->events, source, what | EV_PERSIST, callback, context);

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
