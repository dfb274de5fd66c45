#include "base/timer.h"

#include "base/memory.h"

static bool fires_before(const struct timer *a, const struct timer *b)
{
	if (a->expires != b->expires)
		return a->expires < b->expires;
	return (int32_t)(a->order - b->order) < 0;
}

static void place(struct clock *clock, struct timer *timer, uint32_t position)
{
	clock->heap[position] = timer;
	timer->position = position;
}

/* Moves the timer up or down from `position` to where the heap is in order. */
static void sift(struct clock *clock, struct timer *timer, uint32_t position)
{
	for (; position > 1 && fires_before(timer, clock->heap[position / 2]); position /= 2)
		place(clock, clock->heap[position / 2], position);
	for (uint32_t child; (child = 2 * position) <= clock->count; position = child) {
		if (child < clock->count &&
		    fires_before(clock->heap[child + 1], clock->heap[child]))
			child++;
		if (!fires_before(clock->heap[child], timer))
			break;
		place(clock, clock->heap[child], position);
	}
	place(clock, timer, position);
}

void timer_start_at(struct clock *clock, struct timer *timer, nsec_t when, timer_fn *fire)
{
	timer->expires = when;
	timer->fire = fire;
	timer->order = clock->next_order++;
	if (!timer->position && clock->count + 1 >= clock->capacity) {
		clock->capacity = 2 * clock->capacity + 16;
		clock->heap = xreallocarray(clock->heap, clock->capacity, sizeof(*clock->heap));
	}
	sift(clock, timer, timer->position ? timer->position : ++clock->count);
}

void timer_start(struct clock *clock, struct timer *timer, nsec_t delay, timer_fn *fire)
{
	timer_start_at(clock, timer, clock->now + earlier(delay, NEVER - clock->now), fire);
}

void timer_lower(struct clock *clock, struct timer *timer, nsec_t delay, timer_fn *fire)
{
	if (!timer_running(timer) || timer_left(clock, timer) > delay)
		timer_start(clock, timer, delay, fire);
}

void timer_stop(struct clock *clock, struct timer *timer)
{
	if (!timer->position)
		return;

	struct timer *last = clock->heap[clock->count--];

	if (last != timer)
		sift(clock, last, timer->position);
	timer->position = 0;
}

bool timer_running(const struct timer *timer)
{
	return timer->position != 0;
}

nsec_t timer_left(const struct clock *clock, const struct timer *timer)
{
	return timer->position && timer->expires > clock->now ? timer->expires - clock->now : 0;
}

nsec_t clock_next(const struct clock *clock)
{
	return clock->count ? clock->heap[1]->expires : NEVER;
}

bool clock_fire_next(struct clock *clock)
{
	if (clock_next(clock) > clock->now)
		return false;

	struct timer *timer = clock->heap[1];

	timer_stop(clock, timer);
	timer->fire(timer);
	return true;
}

void clock_free(struct clock *clock)
{
	free(clock->heap);
	*clock = (struct clock){.now = clock->now};
}
