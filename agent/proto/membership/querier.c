#include "proto/membership/querier.h"

#include "base/memory.h"
#include "proto/neighbor/neighbor.h"

#define FIRST_QUERY_REPEAT SEC_NS
#define REPLY_SPACING (250 * MSEC)
#define EVENT_BURST 8

static const struct membership_config *config_of(const struct querier *querier)
{
	return &querier->link->config->membership;
}

bool querier_is_us(const struct querier *querier)
{
	return querier->link->running &&
	       addr_equal(&querier->elected, &querier->link->status.address);
}

uint8_t querier_robustness(const struct querier *querier)
{
	return querier->robustness ?: config_of(querier)->robustness;
}

nsec_t querier_interval(const struct querier *querier)
{
	return querier->interval ?: config_of(querier)->query_interval;
}

nsec_t querier_older_host_interval(const struct querier *querier)
{
	return querier_robustness(querier) * querier_interval(querier) +
	       config_of(querier)->response_interval;
}

/* RFC 9776, 8.4 and RFC 9777, 9.4 */
nsec_t querier_membership_interval(const struct querier *querier)
{
	return querier_older_host_interval(querier) + config_of(querier)->response_interval;
}

static nsec_t other_querier_interval(const struct querier *querier)
{
	return querier_older_host_interval(querier) - config_of(querier)->response_interval / 2;
}

void querier_send(struct querier *querier, struct gmp_query query)
{
	struct link *link = querier->link;
	uint8_t bytes[PACKET_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	query.robustness = querier_robustness(querier);
	query.interval = querier_interval(querier);
	gmp_link_send(link, &writer,
		      gmp_write_query(&writer, link->family, gmp_link_version(link), &query));
}

/* Out of turn it repeats the querier's values and sets the S flag, and so moves no one's timers. */
static void send_general(struct querier *querier, nsec_t response_time)
{
	nsec_t now = link_now(querier->link);

	response_time = earlier(response_time, config_of(querier)->response_interval);
	if (querier->last_query == now && querier->last_response_time <= response_time)
		return;
	querier->last_query = querier->members_asked = now;
	querier->last_response_time = response_time;
	querier_send(querier, (struct gmp_query){.response_time = response_time,
						 .suppress = !querier_is_us(querier)});
}

static void set_elected(struct querier *querier, const struct addr *address, const char *cause)
{
	if (addr_equal(&querier->elected, address))
		return;
	querier->elected = *address;
	querier->robustness = 0;
	querier->interval = 0;
	if (!history_has_credit(&querier->events_paid_until, link_now(querier->link), EVENT_BURST))
		log_throttled(&querier->churn_warning, link_now(querier->link),
			      "%s: the querier changes too fast to log each", querier->link->label);
	else if (addr_is_none(address))
		history_add(querier->link, "querier", "no querier: %s", cause);
	else if (querier_is_us(querier))
		history_add(querier->link, "querier", "this router is the querier: %s", cause);
	else
		history_add(querier->link, "querier", "%s is the querier: %s", addr_text(address),
			    cause);
}

static void on_turn(struct timer *timer);

static void query_in_turn(struct querier *querier, nsec_t response_time)
{
	nsec_t interval = querier_interval(querier);

	if (querier->startup_queries_left && --querier->startup_queries_left)
		interval /= 4; /* RFC 3376, 8.6 */
	send_general(querier, response_time);
	timer_start(link_clock(querier->link), &querier->turn, interval, on_turn);
}

/* The answers must be quick: when the last querier times out, so nearly have the memberships. */
static void take_over(struct querier *querier, const char *cause)
{
	if (!config_of(querier)->querier) {
		timer_stop(link_clock(querier->link), &querier->turn);
		set_elected(querier, &ADDR_NONE, cause);
		return;
	}
	set_elected(querier, &querier->link->status.address, cause);
	querier->startup_queries_left = config_of(querier)->robustness;
	query_in_turn(querier,
		      earlier(QUICK_RESPONSE_TIME, config_of(querier)->response_interval / 2));
}

static void on_turn(struct timer *timer)
{
	struct querier *querier = container_of(timer, struct querier, turn);

	if (querier_is_us(querier))
		query_in_turn(querier, config_of(querier)->response_interval);
	else
		take_over(querier, "the last one fell silent");
}

bool querier_query_now(struct querier *querier, nsec_t response_time)
{
	if (!querier->link->running || !config_of(querier)->querier)
		return false;
	send_general(querier, response_time);
	return true;
}

static void on_repeat(struct timer *timer)
{
	querier_query_now(container_of(timer, struct querier, repeat), QUICK_RESPONSE_TIME);
}

void querier_start(struct querier *querier)
{
	take_over(querier, "the LAN started");
	timer_start(link_clock(querier->link), &querier->repeat, FIRST_QUERY_REPEAT, on_repeat);
}

void querier_stop(struct querier *querier)
{
	timer_stop(link_clock(querier->link), &querier->turn);
	timer_stop(link_clock(querier->link), &querier->repeat);
	*querier = (struct querier){.link = querier->link};
}

void querier_reconfigure(struct querier *querier, const struct membership_config *old)
{
	const struct membership_config *config = config_of(querier);
	bool retimed = config->query_interval != old->query_interval ||
		       config->robustness != old->robustness;

	/* New timers go out at once, since the LAN's memberships were timed by the old ones. */
	if (querier_is_us(querier) ? retimed || !config->querier : config->querier && !old->querier)
		take_over(querier, "the config changed");
}

void querier_router_lost(struct querier *querier, const struct addr *router)
{
	if (querier->link->running && addr_equal(&querier->elected, router))
		take_over(querier, "the last one is gone");
}

/* It may be back already. If so, it answers the query that we repeat when the time is over. */
static bool ignore_if_departed(struct querier *querier, const struct addr *sender)
{
	nsec_t until = neighbor_departed_until(querier->link, sender);

	if (until)
		timer_start_at(link_clock(querier->link), &querier->repeat, until, on_repeat);
	return until;
}

/* By the interface ID in IPv6 (RFC 3810, 7.6.2), which is where an IPv4 address lies too. */
static bool wins_over(const struct addr *challenger, const struct addr *holder)
{
	return addr_is_none(holder) || addr_half(challenger, 2) <= addr_half(holder, 2);
}

/*
 * A router that has just started takes itself for the querier until it hears a better one, so it
 * is told at once. The reply repeats its response time, as an MLD host obeys the latest query.
 */
static void reply_to_rival(struct querier *querier, const struct gmp_query *query)
{
	nsec_t now = link_now(querier->link);

	if (!addr_is_none(&query->group) || query->suppress || now < querier->next_reply)
		return;
	querier->next_reply = now + REPLY_SPACING;
	send_general(querier, query->response_time);
}

void querier_heard_query(struct querier *querier, const struct addr *sender,
			 const struct gmp_message *message)
{
	struct link *link = querier->link;
	const struct gmp_query *query = &message->query;

	if (message->version != gmp_link_version(link) && addr_is_none(&query->group))
		log_throttled(&querier->version_warning, link_now(link),
			      "%s: %s queries with %s, and this router with %s; hosts fall back to "
			      "the older one, so set the same version on all routers",
			      link->label, addr_text(sender),
			      gmp_version_name(link->family, message->version),
			      gmp_version_name(link->family, gmp_link_version(link)));
	if (!addr_is_unicast(sender))
		return; /* a switch's, which takes no part in the election (RFC 4541, 2.1.1) */
	if (link->family == FAMILY_IPV4 && !addr_is_none(&query->group))
		return; /* RFC 9776, 6.6.2; in MLD any query elects its sender */
	if (!wins_over(sender, &querier->elected)) {
		if (querier_is_us(querier))
			reply_to_rival(querier, query);
		return;
	}
	if (ignore_if_departed(querier, sender))
		return;
	set_elected(querier, sender, "it has the lowest address");
	querier->robustness = query->robustness; /* RFC 3376, 4.1.6 and 4.1.7 */
	querier->interval = query->interval;
	/* A specific query renews no other group, so those would expire before its sender does. */
	if (addr_is_none(&query->group) || !querier->members_asked)
		querier->members_asked = link_now(link);
	timer_start_at(link_clock(link), &querier->turn,
		       querier->members_asked + other_querier_interval(querier), on_turn);
}
