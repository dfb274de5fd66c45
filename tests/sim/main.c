/*
 * Checks the election's promises over many histories. Exits with 0 if all keep them, with 1 if one
 * does not, and with 2 if it is called wrongly.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "sim/play.h"

#define DEPTH_MAX 6

static const char usage[] = "usage: sim random COUNT [FIRST_SEED]\n"
			    "       sim orderings DEPTH [FIRST_NUMBER [COUNT]]\n"
			    "With VNET_LOG=1 in the environment, the routers' logs are printed.\n";

static bool breaks_promise(const struct lan_history *history)
{
	return play(history).broken != NULL;
}

static void report_failure(const struct lan_history *history, unsigned depth, const char *broken)
{
	const char *logging = getenv("VNET_LOG");

	if (depth)
		printf("FAILED: %s\nReplay: sim orderings %u %" PRIu64 " 1\n", broken, depth,
		       history->seed);
	else
		printf("FAILED: %s\nReplay: sim random 1 %" PRIu64 "\n", broken, history->seed);
	unsetenv("VNET_LOG");

	struct lan_history shortened = shorten(*history, breaks_promise);

	puts("Shortened; an act that is repeated undoes itself:");
	print_history(stdout, &shortened);
	fflush(stdout);
	if (logging)
		setenv("VNET_LOG", "1", 1);

	struct outcome outcome = play(&shortened);

	printf("  %10.6f s  %s\n", (double)outcome.time / SEC_NS, outcome.broken);
}

/* A depth of 0 asks for random histories. */
static int check(unsigned depth, uint64_t first, uint64_t count)
{
	uint64_t with_tenure = 0;
	nsec_t slowest = 0;

	for (uint64_t i = first; i < first + count; i++) {
		struct lan_history history = depth ? ordering(depth, i) : random_history(i);
		struct outcome outcome = play(&history);

		if (outcome.broken) {
			report_failure(&history, depth, outcome.broken);
			return 1;
		}
		with_tenure += outcome.had_tenure;
		slowest = later(slowest, outcome.time);
	}
	printf("%" PRIu64 " %s kept the promises; %" PRIu64
	       " had a sticky DR to defend, and the slowest settled in %.1f s\n",
	       count, depth ? "orderings" : "random histories", with_tenure,
	       (double)slowest / SEC_NS);
	return 0;
}

static bool parse_number(const char *text, uint64_t *number)
{
	char *end;

	*number = strtoull(text, &end, 10);
	return *text >= '0' && *text <= '9' && !*end;
}

int main(int argc, char **argv)
{
	uint64_t numbers[3] = {0, 0, UINT64_MAX};
	bool valid = argc >= 3 && argc <= 5;

	for (int i = 2; valid && i < argc; i++)
		valid = parse_number(argv[i], &numbers[i - 2]);
	if (valid && argc <= 4 && !strcmp(argv[1], "random"))
		return check(0, numbers[1], numbers[0]);
	if (valid && !strcmp(argv[1], "orderings") && numbers[0] && numbers[0] <= DEPTH_MAX &&
	    numbers[1] < ordering_count(numbers[0]))
		return check(numbers[0], numbers[1],
			     MIN(numbers[2], ordering_count(numbers[0]) - numbers[1]));
	fputs(usage, stderr);
	return 2;
}
