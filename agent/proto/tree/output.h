/* One flow on one link, by name: what proto/cover reads of the tree, and what it may do there. */
#pragma once

#include "proto/tree/tree.h"
#include "wire/assert.h"

struct tree_output {
	bool is_ours;	   /* this router is the one to forward it; else it stands by */
	bool is_joined;	   /* by a downstream router, so whatever the role */
	bool yields;	   /* but it has left it to another: see tree_set_yield() */
	bool is_leaving;   /* it is drained, and forwards only until another router has the Join */
	bool has_won;	   /* an Assert */
	bool is_requested; /* this router has asked for it upstream, or would if it could */
	bool has_lost_its_way;	/* its route or its upstream router */
	bool is_settling;	/* the routers may still disagree about who serves members */
	struct addr members_dr; /* their DR or group DR, or none if there are no members */
	struct addr forwarder;	/* that one, unless we lost an Assert; else where it is joined; or
				   none */
};

/* False unless the link is an output of the (S,G), or else of its (*,G). */
bool tree_find_output(const struct link *link, const struct flow_name *name,
		      struct tree_output *output);
/* Makes the output one that only covers, or gives it back its mode. */
void tree_set_yield(struct link *link, const struct flow_name *name, bool yields);
/* Steps through the known sources of a group, from a source of none. False at the end. */
bool tree_next_source(const struct router *router, struct flow_name *name);

/* What an Assert that is no AssertCancel stands for. */
enum assert_kind {
	ASSERT_BY_ROUTE,
	ASSERT_LEAVES,	/* a drained router asks for a successor */
	ASSERT_REFUSES, /* see tree_answer_if_refused() */
};

enum assert_kind tree_assert_kind(const struct assert_metric *metric);
/* Sends an AssertCancel that names the source, and changes no state. */
void tree_ask(struct link *link, const struct flow_name *name);
/* Asserts for the flow, and names the source. */
void tree_answer(struct link *link, const struct flow_name *name);
/* A router with another config must not let through what this one has refused. */
void tree_answer_if_refused(struct link *link, const struct flow_name *name);
/* Cancels the (S,G) Assert, if this router has won it, and says whether it had. */
bool tree_withdraw_assert(struct link *link, const struct flow_name *name);
/* Leaves the members to this router if it has won the Assert, and says whether it has. */
bool tree_confirm_assert_loss(struct link *link, const struct flow_name *name,
			      const struct addr *winner);
/* The winner forwards no more. */
void tree_forget_assert_loss(struct link *link, const struct flow_name *name);

/* Of a (*,G): whether the kernel counts its packets under (S,G) flows. */
static inline bool tree_has_sources(const struct router *router, const struct flow_name *name)
{
	return addr_is_none(&name->source) &&
	       tree_next_source(router, &(struct flow_name){.group = name->group});
}
