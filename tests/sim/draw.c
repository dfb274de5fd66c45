/* The histories that a seed or a number stands for. */
#include "base/random.h"
#include "sim/history.h"

/* By then, routers that start together have a DR that claims the role, and a backup. */
#define BOOT_TIME (3200 * MSEC)
#define RANDOM_STEPS_MAX 7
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
	struct lan_history history = {.seed = seed, .flow_count = 1};
	uint64_t random = seed;

	history.family = chance(&random, 50) ? FAMILY_IPV6 : FAMILY_IPV4;
	history.bfd_interval = choose(&random, intervals);
	draw_cast(&history, &random);
	/* Its sessions grow with the square of the routers, and would take most of the time. */
	history.classic_bfd = chance(&random, history.router_count <= 3 ? 60 : 10);
	history.step_count = random_between(&random, 1, RANDOM_STEPS_MAX);
	for (unsigned i = 0; i < history.step_count; i++) {
		struct step *step = &history.steps[i];

		step->act = (enum act)(random_next(&random) % (ACT_NOISE + 1));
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

/* The routers have settled before the first step, and each step may undo an earlier one. */
static void draw_steps(struct lan_history *history, uint64_t *random, const enum act *acts,
		       size_t act_count, nsec_t boot_time)
{
	history->step_count = random_between(random, 1, RANDOM_STEPS_MAX);
	for (unsigned i = 0; i < history->step_count; i++) {
		struct step *step = &history->steps[i];

		step->act = acts[random_next(random) % act_count];
		step->router = random_next(random) % history->router_count;
		step->flow = random_next(random) % history->flow_count;
		if (i && chance(random, 25))
			*step = history->steps[random_next(random) % i];
		step->pause = draw_pause(random);
		if (chance(random, 20))
			step->pause += (history->slow_foreigners ? 4 : 1) * BOOT_TIME;
	}
	history->steps[0].pause += boot_time;
	history->last_pause = draw_pause(random);
}

static void draw_partial_cast(struct lan_history *history, uint64_t *random, bool has_downstream)
{
	static const unsigned sizes[] = {2, 2, 2, 3, 3, 4};
	static const enum election_kind kinds[] = {ELECTION_STICKY, ELECTION_STICKY,
						   ELECTION_OPTIONS, ELECTION_STANDARD};
	static const uint32_t priorities[] = {100, 100, 200, 300};
	enum election_kind kind = choose(random, kinds);
	bool mixed_vendors = chance(random, 15);

	history->balances = kind != ELECTION_STICKY && chance(random, 40);
	history->router_count = choose(random, sizes) + has_downstream;
	for (unsigned i = has_downstream; i < history->router_count; i++) {
		struct cast_member *router = &history->routers[i];

		router->election = kind;
		router->priority = history->balances ? priorities[0] : choose(random, priorities);
		router->starts_off = chance(random, 10);
		router->ordinary = mixed_vendors && chance(random, 40);
	}
	if (!has_downstream)
		return;
	/* With the lowest priority and address, it is never the DR of a LAN that has another. */
	history->routers[0] = (struct cast_member){.ordinary = true, .downstream = true};
	history->next_hop = random_between(random, 1, history->router_count - 1);
	if (chance(random, 60))
		history->unwanted |= 1U << (history->flow_count - 1);
}

struct lan_history partial_history(uint64_t seed)
{
	static const nsec_t intervals[] = {0, 100 * MSEC, 200 * MSEC, 200 * MSEC};
	static const enum act acts[] = {
		ACT_UPLINK,    ACT_UPSTREAM, ACT_ROUTE,	   ACT_STARVE,	ACT_STARVE, ACT_STARVE,
		ACT_FILTER,    ACT_INTRUDE,  ACT_JOIN,	   ACT_PAUSE,	ACT_FEED,   ACT_HAND_OVER,
		ACT_HAND_OVER, ACT_SHUTDOWN, ACT_OVERRIDE, ACT_UPGRADE, ACT_RELOAD, ACT_POWER,
		ACT_CUT,       ACT_CARRIER,  ACT_CRASH,	   ACT_FREEZE,
	};
	struct lan_history history = {.seed = seed, .routed = true};
	uint64_t random = seed;

	history.family = chance(&random, 50) ? FAMILY_IPV6 : FAMILY_IPV4;
	history.bfd_interval = choose(&random, intervals);
	history.flow_count = random_between(&random, 2, FLOWS_MAX);
	history.flow_watch = chance(&random, 20) ? 150 * MSEC : 0;
	history.hides_copies = chance(&random, 15);
	history.unwanted = chance(&random, 30) ? 1 : 0;
	draw_partial_cast(&history, &random, chance(&random, 50));

	draw_steps(&history, &random, acts, ARRAY_SIZE(acts), BOOT_TIME);
	return history;
}

struct lan_history foreign_history(uint64_t seed)
{
	static const unsigned sizes[] = {2, 3, 3, 3, 4};
	static const uint32_t priorities[] = {1, 100, 100, 200, 300};
	static const enum act acts[] = {ACT_POWER,   ACT_POWER,	    ACT_POWER,	ACT_SHUTDOWN,
					ACT_CRASH,   ACT_FREEZE,    ACT_CUT,	ACT_CARRIER,
					ACT_UPGRADE, ACT_HAND_OVER, ACT_RELOAD, ACT_OVERRIDE};
	struct lan_history history = {.seed = seed, .flow_count = 1};
	uint64_t random = seed;
	bool by_options = chance(&random, 40);

	history.family = chance(&random, 50) ? FAMILY_IPV6 : FAMILY_IPV4;
	history.bfd_interval = chance(&random, 50) ? 200 * MSEC : 0;
	history.slow_foreigners = chance(&random, 40);
	history.router_count = choose(&random, sizes);

	unsigned ours = random_next(&random) % history.router_count;
	unsigned theirs = (ours + random_between(&random, 1, history.router_count - 1)) %
			  history.router_count;

	for (unsigned i = 0; i < history.router_count; i++) {
		struct cast_member *router = &history.routers[i];

		router->election = by_options ? ELECTION_OPTIONS : ELECTION_STICKY;
		router->priority = choose(&random, priorities);
		router->starts_off = chance(&random, 30);
		router->ordinary = i == theirs || (i != ours && chance(&random, 40));
		if (router->ordinary && (by_options || chance(&random, 70)))
			router->draft = by_options ? DRAFT_OPTIONS : DRAFT_STICKY;
	}

	/* Half of the time, the first wait of the options draft is over. */
	nsec_t boot_time = by_options && chance(&random, 50) ? 110 * SEC_NS : 12 * SEC_NS;

	draw_steps(&history, &random, acts, ARRAY_SIZE(acts),
		   history.slow_foreigners ? boot_time : 2 * BOOT_TIME);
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
		.flow_count = 1,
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
