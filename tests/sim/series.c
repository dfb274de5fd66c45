#include "sim/series.h"

#include <err.h>
#include <inttypes.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* Workers are processes, since the agent's log and the virtual network's are global. */
struct shared {
	_Atomic uint64_t next;
	_Atomic bool stopping;
	struct worker {
		pid_t pid;
		uint64_t playing;
		struct summary summary;
	} workers[CPU_SETSIZE];
};

struct lan_history series_history(const struct series *series, uint64_t number)
{
	return series->draw ? series->draw(number) : ordering(series->depth, number);
}

static void add_tallies(struct summary *summary, const struct excuse_tally *tallies)
{
	for (int kind = 0; kind < EXCUSE_COUNT; kind++) {
		struct excuse_tally *total = &summary->tallies[kind];

		total->packets += tallies[kind].packets;
		total->longest = later(total->longest, tallies[kind].longest);
	}
}

/* Numbers are taken in order and each is played to its end, so the lowest failure is found. */
static void work(const struct series *series, struct shared *shared, struct worker *worker)
{
	struct summary *summary = &worker->summary;

	for (uint64_t i; !shared->stopping && (i = shared->next++) < series->count;) {
		worker->playing = series->first + i;

		struct lan_history history = series_history(series, worker->playing);
		struct outcome outcome = play(&history);

		if (!outcome.broken) {
			summary->with_tenure += outcome.had_tenure;
			summary->slowest = later(summary->slowest, outcome.time);
			add_tallies(summary, outcome.tallies);
			continue;
		}
		if (!summary->failures++)
			summary->first_failure = worker->playing;
		if (series->keeps_going)
			dprintf(STDOUT_FILENO, "%" PRIu64 ": %s\n", worker->playing,
				outcome.broken);
		else
			shared->stopping = true;
	}
}

static void add_summary(struct summary *total, const struct summary *part)
{
	if (part->failures && (!total->failures || part->first_failure < total->first_failure))
		total->first_failure = part->first_failure;
	total->failures += part->failures;
	total->with_tenure += part->with_tenure;
	total->slowest = later(total->slowest, part->slowest);
	add_tallies(total, part->tallies);
}

static void await_worker(struct shared *shared, const struct worker *worker)
{
	int status;

	if (waitpid(worker->pid, &status, 0) < 0)
		err(2, "cannot wait for a worker");
	if (status) {
		shared->stopping = true;
		errx(3, "history %" PRIu64 " crashed the simulation", worker->playing);
	}
}

struct summary series_play(const struct series *series)
{
	struct shared *shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE,
				     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	struct summary total = {0};
	cpu_set_t processors;

	if (shared == MAP_FAILED || sched_getaffinity(0, sizeof(processors), &processors))
		err(2, "cannot prepare the workers");

	int count = CPU_COUNT(&processors);

	for (int i = 0; i < count; i++) {
		pid_t pid = fork();

		if (pid < 0)
			err(2, "cannot start a worker");
		if (!pid) {
			work(series, shared, &shared->workers[i]);
			_exit(0);
		}
		shared->workers[i].pid = pid;
	}
	for (int i = 0; i < count; i++) {
		await_worker(shared, &shared->workers[i]);
		add_summary(&total, &shared->workers[i].summary);
	}
	munmap(shared, sizeof(*shared));
	return total;
}
