#include "proto/membership/discovery.h"

#include "base/memory.h"
#include "base/random.h"

/* RFC 4286, 3.1 and 6 */
#define PERIOD (20 * SEC_NS)
#define JITTER (PERIOD / 40)
#define INITIAL_COUNT 3
#define SHORT_DELAY_MAX (2 * SEC_NS)
#define SPACING_MIN (100 * MSEC)
#define MESSAGE_SIZE 8

static nsec_t short_delay(struct link *link)
{
	return random_between(&link->router->random, SPACING_MIN, SHORT_DELAY_MAX);
}

static void advertise(struct timer *timer)
{
	struct discovery *discovery = container_of(timer, struct discovery, timer);
	const struct querier *querier = discovery->querier;
	struct link *link = querier->link;
	uint8_t bytes[MESSAGE_SIZE];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	nsec_t delay = random_between(&link->router->random, PERIOD - JITTER, PERIOD + JITTER);

	gmp_link_send(link, &writer,
		      gmp_write_advertisement(&writer, link->family, PERIOD,
					      querier_interval(querier),
					      querier_robustness(querier)));
	discovery->last_sent = link_now(link);
	if (discovery->initial_left && --discovery->initial_left)
		delay = short_delay(link);
	timer_start(link_clock(link), timer, delay, advertise);
}

/* The first goes out with no delay: the switch must know the port before hosts answer. */
void discovery_start(struct discovery *discovery)
{
	discovery->initial_left = INITIAL_COUNT;
	advertise(&discovery->timer);
}

void discovery_stop(struct discovery *discovery, bool say_goodbye)
{
	struct link *link = discovery->querier->link;
	uint8_t bytes[MESSAGE_SIZE];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	timer_stop(link_clock(link), &discovery->timer);
	if (say_goodbye)
		gmp_link_send(link, &writer, gmp_write_termination(&writer, link->family));
}

void discovery_refresh(struct discovery *discovery)
{
	if (timer_running(&discovery->timer) &&
	    link_now(discovery->querier->link) >= discovery->last_sent + SPACING_MIN)
		advertise(&discovery->timer);
}

void discovery_solicited(struct discovery *discovery)
{
	struct link *link = discovery->querier->link;

	if (timer_left(link_clock(link), &discovery->timer) > SHORT_DELAY_MAX)
		timer_start(link_clock(link), &discovery->timer, short_delay(link), advertise);
}
