/*
 * Preloaded into an agent, it times each turn of the main loop: from one epoll_wait() to the next.
 * A turn of a millisecond or more adds a line to the file TURNS_FILE: its kind, the CPU time of
 * the loop's thread, and the wall time, in milliseconds. The kind is `turn`, or `start` for all
 * that precedes the loop, or `exit` for its last turn and all that follows.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

static int file = -1;
static const char *kind = "start";
static double cpu_began, wall_began;

static double milliseconds(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static void begin_turn(void)
{
	cpu_began = milliseconds(CLOCK_THREAD_CPUTIME_ID);
	wall_began = milliseconds(CLOCK_MONOTONIC);
}

static void end_turn(void)
{
	double cpu = milliseconds(CLOCK_THREAD_CPUTIME_ID) - cpu_began;
	double wall = milliseconds(CLOCK_MONOTONIC) - wall_began;

	if (wall >= 1)
		dprintf(file, "%s %.2f %.2f\n", kind, cpu, wall);
	kind = "turn";
}

static __attribute__((constructor)) void on_start(void)
{
	const char *path = getenv("TURNS_FILE");

	if (path)
		file = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
	begin_turn();
}

static __attribute__((destructor)) void on_end(void)
{
	kind = "exit";
	end_turn();
}

/* The parameters of glibc's declaration have reserved names. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int epoll_wait(int epoll, struct epoll_event *events, int capacity, int timeout)
{
	typeof(epoll_wait) *real = dlsym(RTLD_NEXT, __func__);

	if (gettid() != getpid())
		return real(epoll, events, capacity, timeout);
	end_turn();

	int count = real(epoll, events, capacity, timeout);

	begin_turn();
	return count;
}
