/*
 * Checks the promises over many histories. Exits with 0 if all keep them, with 1 if one does not,
 * with 2 if it is called wrongly or cannot run, and with 3 if a history crashes it.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "sim/series.h"

#define DEPTH_MAX 6

static const char usage[] = "usage: sim [--keep-going] random|partial|foreign COUNT [FIRST_SEED]\n"
			    "       sim [--keep-going] orderings DEPTH [FIRST_NUMBER [COUNT]]\n"
			    "With VNET_LOG=1 in the environment, the routers' logs are printed.\n";

static bool breaks_promise(const struct lan_history *history, const char *broken)
{
	return play(history).broken == broken;
}

/* Only the shortened history is logged. */
static void report_failure(const struct series *series, uint64_t number, bool logging)
{
	struct lan_history history = series_history(series, number);
	const char *broken = play(&history).broken;

	printf("FAILED: %s\n", broken);
	if (series->depth)
		printf("Replay: sim orderings %u %" PRIu64 " 1\n", series->depth, number);
	else
		printf("Replay: sim %s 1 %" PRIu64 "\n", series->name, number);

	struct lan_history shortened = shorten(history, breaks_promise, broken);

	puts("Shortened; an act that is repeated undoes itself:");
	print_history(stdout, &shortened);
	fflush(stdout);
	if (logging)
		setenv("VNET_LOG", "1", 1);

	struct outcome outcome = play(&shortened);

	printf("  %10.6f s  %s", (double)outcome.time / SEC_NS, outcome.broken);
	if (outcome.flow && shortened.flow_count > 1)
		printf(": f%u", outcome.flow);
	puts(outcome.recovering ? ", after the faults of flows were mended too" : "");
}

static void report_success(const struct series *series, const struct summary *summary)
{
	printf("%" PRIu64 " %s%s kept the promises; %" PRIu64
	       " had a sticky DR to defend, and the slowest settled in %.1f s\n",
	       series->count, series->name, series->draw ? " histories" : "", summary->with_tenure,
	       (double)summary->slowest / SEC_NS);
	for (int kind = 0; kind < EXCUSE_COUNT; kind++) {
		const struct excuse_tally *tally = &summary->tallies[kind];

		if (tally->packets)
			printf("  %-48s %9" PRIu64 " packets, %6.3f s at most\n", excuse_name(kind),
			       tally->packets, (double)tally->longest / SEC_NS);
	}
}

static int check(const struct series *series)
{
	bool logging = getenv("VNET_LOG");

	unsetenv("VNET_LOG");

	struct summary summary = series_play(series);

	if (summary.failures) {
		report_failure(series, summary.first_failure, logging);
		return 1;
	}
	if (logging) {
		struct lan_history history = series_history(series, series->first);

		setenv("VNET_LOG", "1", 1);
		play(&history);
	}
	report_success(series, &summary);
	return 0;
}

static bool parse_number(const char *text, uint64_t *number)
{
	char *end;

	*number = strtoull(text, &end, 10);
	return *text >= '0' && *text <= '9' && !*end;
}

static bool parse_series(int count, char **words, struct series *series)
{
	uint64_t numbers[3] = {0, 0, UINT64_MAX};

	if (count < 2 || count > 4)
		return false;
	for (int i = 1; i < count; i++) {
		if (!parse_number(words[i], &numbers[i - 1]))
			return false;
	}
	series->first = numbers[1];
	series->count = numbers[0];
	series->name = words[0];
	series->draw = !strcmp(words[0], "random")    ? random_history
		       : !strcmp(words[0], "partial") ? partial_history
		       : !strcmp(words[0], "foreign") ? foreign_history
						      : NULL;
	if (series->draw)
		return count <= 3;
	if (strcmp(words[0], "orderings") != 0 || !numbers[0] || numbers[0] > DEPTH_MAX ||
	    series->first >= ordering_count(numbers[0]))
		return false;
	series->depth = numbers[0];
	series->count = earlier(numbers[2], ordering_count(series->depth) - series->first);
	return true;
}

int main(int argc, char **argv)
{
	struct series series = {.keeps_going = argc > 1 && !strcmp(argv[1], "--keep-going")};
	int skipped = 1 + series.keeps_going;

	if (parse_series(argc - skipped, argv + skipped, &series))
		return check(&series);
	fputs(usage, stderr);
	return 2;
}
