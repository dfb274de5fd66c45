/*
 * Asserts (RFC 7761, 4.6). One state machine serves (S,G) and (*,G).
 *
 * The gate, not Asserts, decides who forwards to members. So a router asserts for members only
 * while it serves them, and while the election settles it gives them up only to a router that
 * asserts twice. From then on it covers the flow; or, with no flow watch, it asks the winner, ever
 * more rarely, whether it still forwards.
 */
#pragma once

#include "proto/tree/state.h"

/* The metric of an AssertCancel. */
extern const struct assert_metric assert_infinite;

void assert_send(struct link *link, const struct flow_name *name,
		 const struct assert_metric *metric);
/* Wins the Assert of the flow, or of its (*,G), if either could. */
void assert_claim(struct link *link, struct flow *flow, const struct addr *source);
/* Asserts though no packet calls for it, so that downstream routers join this one. */
void assert_announce(struct pim_state *pim);
void assert_receive(struct neighbor *neighbor, const struct pim_message *message, bool contests);
/* The flow's packet arrived on a link that is not its input. May free the flow. */
void assert_data_arrived(struct link *link, struct flow *flow, const struct addr *source);
void assert_expire(struct pim_state *pim);
/* Drops state whose reason has gone, and says whether anything changed. */
bool assert_review(struct flow *flow);
/* Gives up a won Assert, and tells the link. */
void assert_cancel(struct pim_state *pim);
/* For a loser that still serves the members, and has seen that the winner does too. */
void assert_give_up_members(struct pim_state *pim);
/* A router has joined through us after all. Says whether we had lost. */
bool assert_forget_loss(struct pim_state *pim);
/* The routers on the link, or their roles, have just changed. */
void assert_let_settle(struct link *link);
bool assert_is_settling(const struct link *link);

/* The router to which we lost on the link, or NULL. */
const struct addr *assert_winner(const struct flow *flow, const struct link *link);
/* We lost, but our route beats the winner's, so we will win once on the source tree (4.6.5). */
bool assert_would_win(const struct flow *flow, const struct pim_state *pim);
