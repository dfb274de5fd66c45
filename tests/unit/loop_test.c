/* The main loop, with real time and a real descriptor. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/eventfd.h>

#include <cmocka.h>

#include "linux/loop.h"

static struct loop *loop;
static int descriptor;
static nsec_t give_up;
static bool was_heard;

static void keep_busy(struct timer *timer)
{
	eventfd_write(descriptor, 1);
	loop_tick(loop);
	if (loop->clock.now < give_up)
		timer_start(&loop->clock, timer, 0, keep_busy);
	else
		loop_end(loop);
}

static void hear(evutil_socket_t socket UNUSED, short what UNUSED, void *context UNUSED)
{
	was_heard = true;
	loop_end(loop);
}

static void timers_that_are_always_due_starve_no_socket(void **state UNUSED)
{
	struct timer timer = {0};

	loop = loop_open();
	descriptor = eventfd(0, EFD_CLOEXEC);
	give_up = loop_now() + 5 * SEC_NS;

	struct event *watch = loop_watch(loop, descriptor, EV_READ, PRIORITY_NORMAL, hear, NULL);

	timer_start(&loop->clock, &timer, 0, keep_busy);
	loop_run(loop);
	assert_true(was_heard);
	loop_close_watch(watch);
	loop_close(loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(timers_that_are_always_due_starve_no_socket),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
