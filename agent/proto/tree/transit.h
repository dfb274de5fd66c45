/*
 * Moves other routers' Joins off a router that has gone or is drained, whatever their routes say.
 *
 * A router that has overheard such a Join takes it as its own and asserts, and the joining router
 * then turns to the Assert winner (RFC 7761, 4.5.6 and 4.5.7). It does so when the Join's target is
 * no neighbour any more, or when the target asks: by asserting with the worst of metrics.
 */
#pragma once

#include "proto/tree/state.h"

/* With ASSERT_PREFERENCE_WORST. One more would be the answer of a DR that refuses the flow. */
#define TRANSIT_METRIC (UINT32_MAX - 2)

/* The flow's output or its input, if that is a LAN that this router has stepped down from. */
struct link *transit_drained_lan(const struct flow *flow, const struct link *output);
/* Says whether anything changed. */
bool transit_review(struct flow *flow);
void transit_expire(struct pim_state *pim);
void transit_forget(struct pim_state *pim);
void transit_receive_assert(const struct neighbor *sender, const struct pim_message *message);
