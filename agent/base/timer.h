/* Timers on a clock that its owner advances: the event loop, or a test. */
#pragma once

#include "types.h"

/* Between two slices of long work. Not zero, so that the loop polls its sockets meanwhile. */
#define SLICE_PAUSE (100 * USEC)

struct timer;

typedef void timer_fn(struct timer *timer);

/* Embed it, and find the owner with container_of(). A zeroed timer is stopped. */
struct timer {
	nsec_t expires;
	timer_fn *fire;
	uint32_t position; /* in the heap, from 1; 0 when stopped */
	uint32_t order;	   /* equal times fire in the order in which they were set */
};

struct clock {
	nsec_t now;
	struct timer **heap;
	uint32_t count, capacity, next_order;
};

/* Each (re)starts the timer. A delay of 0 fires after the current event: a way to batch work. */
void timer_start(struct clock *clock, struct timer *timer, nsec_t delay, timer_fn *fire);
void timer_start_at(struct clock *clock, struct timer *timer, nsec_t when, timer_fn *fire);
/* Starts the timer unless it would fire sooner already. */
void timer_lower(struct clock *clock, struct timer *timer, nsec_t delay, timer_fn *fire);
void timer_stop(struct clock *clock, struct timer *timer);
bool timer_running(const struct timer *timer);
/* 0 for a stopped timer. */
nsec_t timer_left(const struct clock *clock, const struct timer *timer);

/* One event each `spacing`, after a burst. `paid_until` starts at 0. */
static inline bool timer_take_credit(nsec_t *paid_until, nsec_t now, nsec_t spacing, unsigned burst)
{
	if (*paid_until > now + burst * spacing)
		return false;
	*paid_until = later(*paid_until, now) + spacing;
	return true;
}

/* When the first timer is due, or NEVER. */
nsec_t clock_next(const struct clock *clock);
/* Fires the first timer if it is due at clock->now, and says whether it was. */
bool clock_fire_next(struct clock *clock);
void clock_free(struct clock *clock);
