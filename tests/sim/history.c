#include "sim/history.h"

#include <inttypes.h>
#include <string.h>

#include "base/random.h"

/* By then, routers that start together have a DR that claims the role, and a backup. */
#define BOOT_TIME (3200 * MSEC)
#define RANDOM_STEPS_MAX 7
#define ELECTION_KINDS 3
#define ORDERING_ROUTERS 3
#define ORDERING_ACTS (ACT_OVERRIDE + 1)

/* At the same instant; between a failure and the new DR's claim; after that claim. */
static const nsec_t ordering_pauses[] = {0, 700 * MSEC, 2500 * MSEC};

#define choose(random, array) ((array)[random_next(random) % ARRAY_SIZE(array)])

static bool chance(uint64_t *random, unsigned percent)
{
	return random_next(random) % 100 < percent;
}

static void draw_cast(struct lan_history *history, uint64_t *random)
{
	static const unsigned sizes[] = {2, 2, 2, 2, 2, 2, 3, 3, 3, 3,
					 3, 3, 3, 4, 4, 4, 5, 6, 7, 8};
	static const enum election_kind kinds[] = {ELECTION_STICKY, ELECTION_STICKY,
						   ELECTION_OPTIONS, ELECTION_STANDARD};
	static const uint32_t priorities[] = {0, 1, 100, 100, 100, 100, 200, 200, 300, 400};
	static const uint32_t reserved[] = {0xfffffffe, 0xffffffff};
	enum election_kind kind = choose(random, kinds);
	bool mixed_elections = chance(random, 10), mixed_vendors = chance(random, 30);

	history->router_count = choose(random, sizes);
	for (unsigned i = 0; i < history->router_count; i++) {
		struct cast_member *router = &history->routers[i];

		router->election = mixed_elections ? choose(random, kinds) : kind;
		router->priority = choose(random, priorities);
		router->starts_off = chance(random, 15);
		router->ordinary = mixed_vendors && chance(random, 40);
		router->sends_no_priority = router->ordinary && chance(random, 15);
		if (router->ordinary && chance(random, 10))
			router->priority = choose(random, reserved);
	}
}

/* Races hide at every scale: a round trip, a detection time, the election's own timers. */
static nsec_t draw_pause(uint64_t *random)
{
	static const nsec_t scales[] = {0,	200 * USEC, 100 * MSEC, SEC_NS,
					SEC_NS, 3 * SEC_NS, 4 * SEC_NS};

	nsec_t scale = choose(random, scales);

	return random_between(random, 0, scale);
}

struct lan_history random_history(uint64_t seed)
{
	static const nsec_t intervals[] = {0, 100 * MSEC, 200 * MSEC, 200 * MSEC, 200 * MSEC};
	struct lan_history history = {.seed = seed};
	uint64_t random = seed;

	history.family = chance(&random, 50) ? FAMILY_IPV6 : FAMILY_IPV4;
	history.bfd_interval = choose(&random, intervals);
	draw_cast(&history, &random);
	/* Its sessions grow with the square of the routers, and would take most of the time. */
	history.classic_bfd = chance(&random, history.router_count <= 3 ? 60 : 10);
	history.step_count = random_between(&random, 1, RANDOM_STEPS_MAX);
	for (unsigned i = 0; i < history.step_count; i++) {
		struct step *step = &history.steps[i];

		step->act = (enum act)(random_next(&random) % ACT_COUNT);
		step->router = random_next(&random) % history.router_count;
		/* Undoing an earlier step is what makes a router return. */
		if (i && chance(&random, 35))
			*step = history.steps[random_next(&random) % i];
		step->pause = draw_pause(&random);
	}
	history.last_pause = draw_pause(&random);
	if (chance(&random, 80))
		history.steps[0].pause = BOOT_TIME + history.steps[0].pause % SEC_NS;
	return history;
}

uint64_t ordering_count(unsigned depth)
{
	uint64_t count = ELECTION_KINDS;

	for (unsigned i = 0; i < depth; i++)
		count *= ORDERING_ACTS * ORDERING_ROUTERS * (i ? ARRAY_SIZE(ordering_pauses) : 1);
	return count;
}

static unsigned take_digit(uint64_t *number, unsigned base)
{
	unsigned digit = *number % base;

	*number /= base;
	return digit;
}

struct lan_history ordering(unsigned depth, uint64_t number)
{
	/* The DR has the lowest address, so that it loses every tie. */
	static const uint32_t priorities[ORDERING_ROUTERS] = {300, 200, 100};
	struct lan_history history = {
		.seed = number,
		.family = number % 7 < 3 ? FAMILY_IPV6 : FAMILY_IPV4,
		.bfd_interval = 200 * MSEC,
		.classic_bfd = true,
		.router_count = ORDERING_ROUTERS,
		.step_count = depth,
		.last_pause = ordering_pauses[ARRAY_SIZE(ordering_pauses) - 1],
	};
	enum election_kind kind = (enum election_kind)take_digit(&number, ELECTION_KINDS);

	for (unsigned i = 0; i < ORDERING_ROUTERS; i++)
		history.routers[i] =
			(struct cast_member){.election = kind, .priority = priorities[i]};
	for (unsigned i = 0; i < depth; i++) {
		struct step *step = &history.steps[i];

		step->act = (enum act)take_digit(&number, ORDERING_ACTS);
		step->router = take_digit(&number, ORDERING_ROUTERS);
		step->pause = i ? ordering_pauses[take_digit(&number, ARRAY_SIZE(ordering_pauses))]
				: BOOT_TIME;
	}
	return history;
}

/* The later steps keep their times. */
static struct lan_history without_step(struct lan_history history, unsigned index)
{
	struct step *steps = history.steps;

	history.step_count--;
	if (index < history.step_count)
		steps[index + 1].pause += steps[index].pause;
	else
		history.last_pause += steps[index].pause;
	memmove(&steps[index], &steps[index + 1], (history.step_count - index) * sizeof(*steps));
	return history;
}

static struct lan_history without_router(struct lan_history history, unsigned index)
{
	for (unsigned i = history.step_count; i--;) {
		if (history.steps[i].router == index)
			history = without_step(history, i);
		else if (history.steps[i].router > index)
			history.steps[i].router--;
	}
	history.router_count--;
	memmove(&history.routers[index], &history.routers[index + 1],
		(history.router_count - index) * sizeof(*history.routers));
	return history;
}

struct lan_history shorten(struct lan_history history, bool (*fails)(const struct lan_history *))
{
	for (unsigned i = 0; i < history.router_count + history.step_count;) {
		struct lan_history shorter =
			i < history.router_count ? without_router(history, i)
						 : without_step(history, i - history.router_count);

		if (fails(&shorter)) {
			history = shorter;
			i = 0;
		} else {
			i++;
		}
	}
	return history;
}

const char *election_name(enum election_kind kind)
{
	static const char *const names[ELECTION_KINDS] = {"sticky", "options", "standard"};

	return names[kind];
}

void print_history(FILE *out, const struct lan_history *history)
{
	static const char *const acts[ACT_COUNT] = {
		"power",   "stop",   "crash",	"freeze", "cut",  "drain",     "feed",	"override",
		"upgrade", "reload", "carrier", "mute",	  "deaf", "partition", "noise",
	};
	nsec_t time = 0;

	fprintf(out, "  %s, BFD interval %llu ms, classic BFD %s\n", family_name(history->family),
		history->bfd_interval / MSEC, history->classic_bfd ? "on" : "off");
	for (unsigned i = 0; i < history->router_count; i++) {
		const struct cast_member *router = &history->routers[i];

		fprintf(out, "  r%u: %s, priority %" PRIu32 "%s%s\n", i + 1,
			router->ordinary ? "ordinary" : election_name(router->election),
			router->priority, router->sends_no_priority ? " (not sent)" : "",
			router->starts_off ? ", off at first" : "");
	}
	for (unsigned i = 0; i < history->step_count; i++) {
		const struct step *step = &history->steps[i];

		time += step->pause;
		fprintf(out, "  %10.6f s  %s r%u\n", (double)time / SEC_NS, acts[step->act],
			step->router + 1);
	}
	fprintf(out, "  %10.6f s  the network is mended\n",
		(double)(time + history->last_pause) / SEC_NS);
}
