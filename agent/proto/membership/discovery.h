/*
 * Multicast Router Discovery (RFC 4286). A snooping switch sends reports only to the ports of
 * routers that it knows, and in IPv6 it would otherwise know the querier alone.
 */
#pragma once

#include "proto/membership/querier.h"

struct discovery {
	const struct querier *querier;
	struct timer timer;
	uint8_t initial_left;
	nsec_t last_sent;
};

void discovery_start(struct discovery *discovery);
void discovery_stop(struct discovery *discovery, bool say_goodbye);
/* Advertises now, unless that has only just been done. */
void discovery_refresh(struct discovery *discovery);
void discovery_solicited(struct discovery *discovery);
