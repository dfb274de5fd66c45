/*
 * Runs a command, and says how long the machine stalled meanwhile.
 *
 * A thread on each CPU wakes at a fixed pace, at the highest real-time priority. No process can
 * make it late, so load is not a stall: only a hypervisor or the kernel that keeps the CPU is.
 */
#include <err.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "tool.h"

/* A stall is measured up to this much too short. */
#define PERIOD (5 * MSEC)

struct probe {
	pthread_t thread;
	int cpu;
	uint64_t longest;
	uint64_t ended; /* when the longest did, by the wall clock */
};

static struct probe probes[CPU_SETSIZE];
static int probe_count;
static _Atomic bool command_ended;
static pid_t command;

static void *probe_main(void *argument)
{
	struct probe *probe = argument;
	uint64_t woke = monotonic_clock();

	while (!command_ended) {
		uint64_t due = woke + PERIOD;

		sleep_until(due);
		woke = monotonic_clock();
		if (woke - due > probe->longest) {
			probe->longest = woke - due;
			probe->ended = wall_clock();
		}
	}
	return NULL;
}

/* Returns an error number. */
static int start_probe(struct probe *probe, int cpu)
{
	struct sched_param highest = {.sched_priority = sched_get_priority_max(SCHED_FIFO)};
	pthread_attr_t attributes;
	cpu_set_t only;

	probe->cpu = cpu;
	CPU_ZERO(&only);
	CPU_SET(cpu, &only);
	pthread_attr_init(&attributes);
	pthread_attr_setaffinity_np(&attributes, sizeof(only), &only);
	pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
	pthread_attr_setschedpolicy(&attributes, SCHED_FIFO);
	pthread_attr_setschedparam(&attributes, &highest);

	int error = pthread_create(&probe->thread, &attributes, probe_main, probe);

	pthread_attr_destroy(&attributes);
	return error;
}

static int start_probes(void)
{
	cpu_set_t allowed;

	must(sched_getaffinity(0, sizeof(allowed), &allowed), "sched_getaffinity");
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &allowed))
			continue;

		int error = start_probe(&probes[probe_count], cpu);

		if (error)
			return error;
		probe_count++;
	}
	return 0;
}

/* The time of day is in UTC, as in the agents' logs. */
static void report_longest(void)
{
	const struct probe *worst = &probes[0];
	char time_of_day[sizeof("00:00:00")];
	struct tm fields;

	command_ended = true;
	for (int i = 0; i < probe_count; i++) {
		pthread_join(probes[i].thread, NULL);
		if (probes[i].longest > worst->longest)
			worst = &probes[i];
	}
	gmtime_r(&(time_t){(time_t)(worst->ended / SEC_NS)}, &fields);
	strftime(time_of_day, sizeof(time_of_day), "%T", &fields);
	printf("# longest stall: %u ms on CPU %d, until %s.%03u\n",
	       (unsigned)(worst->longest / MSEC), worst->cpu, time_of_day,
	       (unsigned)(worst->ended % SEC_NS / MSEC));
}

static void pass_on(int number)
{
	kill(command, number);
}

int main(int argc, char **argv)
{
	if (argc < 2)
		errx(2, "usage: stalls COMMAND [ARGUMENT...]");

	int error = start_probes(), status;

	command = (pid_t)must(fork(), "fork");
	if (!command) {
		execvp(argv[1], argv + 1);
		err(127, "%s", argv[1]);
	}
	signal(SIGTERM, pass_on);
	must(waitpid(command, &status, 0), "waitpid");
	if (error)
		printf("# stalls were not measured: no real-time priority (%s)\n", strerror(error));
	else
		report_longest();
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
