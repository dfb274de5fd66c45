/* Who queries on a LAN, the general queries, and the timers in force (RFC 3376, 6.6.2 and 8). */
#pragma once

#include "proto/membership/gmp_link.h"

/* For a router that must learn the members now. It lies well inside an election's warm-up. */
#define QUICK_RESPONSE_TIME (500 * MSEC)

struct querier {
	struct link *link;
	struct addr elected; /* our own address, another router's, or none */
	/* Another querier's values, which hold for the whole LAN; 0 leaves the config's. */
	uint8_t robustness;
	nsec_t interval;
	uint8_t startup_queries_left;
	struct timer turn;    /* our next query, or the end of the other querier's time */
	struct timer repeat;  /* of the first query, in case it or its answer was lost */
	nsec_t members_asked; /* by the latest general query, ours or the querier's */
	nsec_t last_query, last_response_time, next_reply;
	nsec_t events_paid_until;
	struct throttle version_warning, churn_warning;
};

void querier_start(struct querier *querier);
void querier_stop(struct querier *querier);
void querier_reconfigure(struct querier *querier, const struct membership_config *old);
void querier_heard_query(struct querier *querier, const struct addr *sender,
			 const struct gmp_message *message);
void querier_router_lost(struct querier *querier, const struct addr *router);
bool querier_query_now(struct querier *querier, nsec_t response_time);

bool querier_is_us(const struct querier *querier);
uint8_t querier_robustness(const struct querier *querier);
nsec_t querier_interval(const struct querier *querier);
/* How long a report holds. */
nsec_t querier_membership_interval(const struct querier *querier);
/* How long an older host's report turns source lists off (RFC 9776, 8.13). */
nsec_t querier_older_host_interval(const struct querier *querier);
/* Fills in the robustness and the interval. The sources must fit one packet. */
void querier_send(struct querier *querier, struct gmp_query query);
