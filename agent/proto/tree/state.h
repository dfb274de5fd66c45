/*
 * What the files of the tree module share.
 *
 * A flow is the state of one (S,G) or (*,G), and a branch is what one link asks of a flow. Events
 * only record facts in them. flow_update() then derives all the rest: the input, the outputs, the
 * upstream router, and the messages that a change calls for. It may be called at any time, so a
 * change that touches many flows is handled by walking over all of them (walk.h).
 *
 * Unlike RFC 7761, members count on every router, whatever its role. Their outputs are gated, and
 * the kernel's gate stands in for I_am_DR().
 */
#pragma once

#include <utlist.h>

#include "base/memory.h"
#include "base/store.h"
#include "proto/membership/membership.h"
#include "proto/tree/tree.h"
#include "wire/assert.h"

/* The most flows that one event or one step of a walk updates. */
#define SLICE_FLOWS 256
/* The most that a link which stops deals with at once. */
#define FLOWS_AT_ONCE (4 * SLICE_FLOWS)
/* Routes that are kept after their last flow has gone. */
#define SPARE_RPFS 256
/* The default J/P_HoldTime. */
#define JOIN_HOLDTIME (210 * SEC_NS)
/* Of Asserts for many flows, since each names one. It is half of the default `limits.join-rate`. */
#define ASSERT_SPACING (200 * USEC)

/* How near a flow that a link wants is to arriving. */
enum reach {
	REACH_NONE,	 /* it comes from the link itself, or is a group with no RP */
	REACH_NEVER_HAD, /* no route or no upstream router, and it never had both */
	REACH_LOST,	 /* it has lost one of them */
	REACH_JOINING,
	REACH_JOINED,
	REACH_ATTACHED, /* its source is on another of our links */
	REACH_COUNT,
};

enum assert_role {
	ASSERT_NO_INFO,
	ASSERT_WINNER,
	ASSERT_LOSER,
};

struct assert_state {
	enum assert_role role;
	struct assert_metric winner;
	uint32_t winner_generation;
	bool on_input; /* lost on the link that the flow comes from */
	bool yields;   /* lost while serving the members, so their output only covers too */
	nsec_t expires;
	nsec_t quiet_until; /* for Asserts that data triggers */
	nsec_t yields_since;
	nsec_t ask_at; /* whether the winner still forwards; 0: never */
};

/* A downstream Join or (S,G,rpt) Prune. All zero is NoInfo. */
struct downstream_state {
	nsec_t expires;
	nsec_t pending_until; /* 0 unless in Prune-Pending */
};

/* A Join that is being moved from or to this router (transit.h). */
struct transit {
	struct link *leaves; /* the drained LAN that it keeps this router on, or NULL */
	nsec_t assert_at;    /* 0: no Assert is planned */
	nsec_t pause;	     /* from that one to the next */
};

/* What other routers on a link have said of a flow. Few branches have one. */
struct pim_state {
	struct timer timer; /* for the first of the times below */
	struct flow *flow;
	struct link *link;
	struct downstream_state join;
	struct downstream_state rpt_prune;
	struct addr joiner; /* of whichever of these four never expires; none if several */
	/* The same, but addressed to the neighbour `target`, which this router stands in for. */
	struct downstream_state overheard_join;
	struct downstream_state overheard_rpt_prune;
	struct addr target;	/* none if an earlier agent heard them */
	uint32_t rpt_prune_set; /* the group set that last carried such a Prune */
	struct transit transit;
	struct assert_state assert;
};

struct branch {
	struct link *link;
	struct pim_state *pim;
	uint32_t position; /* in the link's list of flows */
	uint8_t interest;  /* enum interest */
	uint8_t counted;   /* enum reach: where the link's tally has it */
	bool adopted;	   /* an earlier agent had members here */
	bool yields;	   /* see tree_set_yield() */
};

/*
 * The extension of a flow that is outside the SSM range, is kept by its packets, or has a second
 * input. Outside that range each (S,G) hangs on a (*,G), which may exist for that alone.
 */
struct flow_ext {
	struct flow *star;	   /* NULL in a (*,G) */
	struct activity *activity; /* likewise */
	struct second_input *second;
	union {
		struct { /* of an (S,G) */
			struct flow *prev, *next;
		};
		struct { /* of a (*,G) */
			struct flow *sources;
			uint32_t fed_sources;
		};
	};
};

/*
 * One way by which a flow comes: the RPF interface, the upstream neighbour, and the state of the
 * Join sent to it. Packed, so that the flow's small fields follow it with no padding.
 */
struct __attribute__((packed)) input {
	struct rpf *rpf;	   /* towards the source; for (*,G) towards the RP, or NULL */
	struct upstream *upstream; /* where it is joined, or NULL */
	struct input *prev, *next; /* in one of the upstream's lists */
	bool reachable : 1;	   /* directly attached, or with somewhere to join */
	bool join_due : 1;
	bool join_suppressed : 1;
	bool follows_winner : 1; /* an Assert chose the upstream */
	bool rpt_pruned : 1;	 /* off the like input of the flow's (*,G) */
	bool is_second : 1;
};

/* Of a flow that comes over two paths (merge.h). */
struct second_input {
	struct input input;
	struct flow *flow;
};

/* What `installed` holds in place of a digest, which is always odd. */
#define INSTALLED_UNKNOWN 2 /* by an earlier agent */
#define INSTALLED_IN_PART 4

/* There may be 100,000. One with one branch and no extension needs no allocation of its own. */
struct flow {
	struct flow_name name; /* the key */
	struct flow_ext *ext;  /* NULL for most flows in the SSM range */
	union {		       /* see flow_branches() */
		struct branch only;
		struct branch *several;
	};
	uint64_t installed; /* a digest of what the kernel has; 0: nothing */
	struct input input;
	bool listed : 1; /* shown, and counted against the limit */
	bool join_desired : 1;
	bool on_source_tree : 1; /* SPTbit(S,G) */
	bool was_fed : 1;
	bool feeds_star : 1;
	bool adopted : 1;
	uint16_t branch_count;
	uint32_t since; /* seconds */
};

/* What may still refer to a link that has stopped (sweep.h). */
enum sweep {
	SWEEP_NONE,
	SWEEP_BRANCHES,
	SWEEP_ALL_FLOWS, /* it was an input */
};

/* The flows that the link's other routers are to be told not to cover (refusal.h). */
struct refusal_queue {
	struct store names; /* each once, though both its flow and its members may bring it up */
	uint32_t cursor;
	struct timer timer;
	nsec_t paid_until;
	nsec_t joins_until; /* the holdtime of the latest Join that was denied here */
};

struct tree_link {
	struct link *link;
	bool started;
	bool on_a_route;     /* since it started, a route to a source or an RP has led here */
	struct flow **flows; /* those with a branch here */
	uint32_t flow_count, flow_capacity;
	struct upstream *upstreams;
	enum sweep sweep;
	bool takes_leave;  /* the sweep prunes, and the link still runs to send that */
	bool has_returned; /* in the middle of a sweep, so its members may have changed unseen */
	struct timer learning; /* what its members want, a slice at a time */
	struct membership_cursor learned;
	nsec_t settling_until; /* the routers may still disagree about who serves members */

	nsec_t next_transit_assert;
	uint32_t transit_count;	 /* Joins that keep this router on the LAN though it is drained */
	nsec_t transit_patience; /* until then, more of them may yet move */

	uint32_t tally[REACH_COUNT];
	uint32_t lost_example; /* where in `flows` one was last found */
	struct tree_feed feed;
	struct refusal_queue refusals;
};

struct tree {
	struct router *router;
	struct store flows, rpfs;
	struct store counterparts; /* names of flows to update (merge.h) */
	uint32_t listed_count, pim_state_count, second_count;
	uint32_t config_generation;
	struct rpf *spare_rpfs[SPARE_RPFS]; /* a ring, which counts as a user of each */
	uint32_t oldest_spare;
	uint32_t route_generation;
	struct link *proxies[FAMILY_COUNT]; /* the input of flows that have no route */
	bool frozen;			    /* the kernel's flows are the next agent's */
	uint32_t group_set;		    /* counts the group sets received */

	uint32_t cursor;	  /* of the walk, in `flows` */
	struct flow *next_source; /* of the (*,G) at the cursor */
	bool walking, walk_again;
	bool kernel_refused; /* a flow, since the last retry */
	bool rerouting;	     /* an input has stopped, and the walk has yet to try other routes */
	struct timer walk_timer, retry_timer, feed_timer, adoption_timer, counterpart_timer;
	struct throttle limit_throttle, kernel_throttle, rp_throttle, register_throttle;
	nsec_t too_big_at; /* the next Packet Too Big, to any source */

	struct flow_output *outputs; /* scratch */
	size_t output_capacity;
};

/* Sorted by link. */
static inline struct branch *flow_branches(const struct flow *flow)
{
	return flow->branch_count > 1 ? flow->several : (struct branch *)&flow->only;
}

#define for_each_branch(branch, flow)                     \
	for (struct branch *branch = flow_branches(flow); \
	     (branch) < flow_branches(flow) + (flow)->branch_count; (branch)++)

/* The body may free the source, and with the last source the (*,G). */
#define for_each_source(source, star)                             \
	for (struct flow *source = (star)->ext->sources, *after_; \
	     (source) && (after_ = (source)->ext->next, true); (source) = after_)

static inline struct flow *input_flow(const struct input *input)
{
	return input->is_second ? container_of(input, struct second_input, input)->flow
				: container_of(input, struct flow, input);
}

/* NULL unless the flow comes over two paths. */
static inline struct input *flow_second(const struct flow *flow)
{
	return flow->ext && flow->ext->second ? &flow->ext->second->input : NULL;
}

#define for_each_input(each, flow)                                           \
	for (struct input * (each) = (struct input *)&(flow)->input; (each); \
	     (each) = (each)->is_second ? NULL : flow_second(flow))

/* The flow's first or second input, as `other` is of its own flow; or NULL. `flow` may be NULL. */
static inline struct input *flow_input_like(const struct flow *flow, const struct input *other)
{
	if (!flow)
		return NULL;
	return other->is_second ? flow_second(flow) : (struct input *)&flow->input;
}

/* The input that is joined there, or NULL. `flow` may be NULL. */
static inline struct input *flow_input_at(const struct flow *flow, const struct upstream *upstream)
{
	if (flow)
		for_each_input(input, flow)
			if (input->upstream == upstream)
				return input;
	return NULL;
}

/* Whether the source is pruned off this input of its (*,G). `source` may be NULL. */
static inline bool flow_is_pruned_off(const struct flow *source, const struct input *shared)
{
	const struct input *own = flow_input_like(source, shared);

	return own && own->rpt_pruned;
}

static inline void flow_extend(struct flow *flow)
{
	if (!flow->ext)
		flow->ext = xcalloc(1, sizeof(*flow->ext));
}

static inline bool flow_is_star(const struct flow *flow)
{
	return addr_is_none(&flow->name.source);
}

/* The (*,G) from which the flow inherits, or NULL. */
static inline struct flow *flow_parent(const struct flow *flow)
{
	return flow->ext ? flow->ext->star : NULL;
}

static inline struct activity *flow_activity(const struct flow *flow)
{
	return flow->ext ? flow->ext->activity : NULL;
}

/* By the link's boundary. A (*,G) is denied only if all its sources are. `link` may be NULL. */
static inline bool flow_is_denied(const struct flow *flow, const struct link *link)
{
	return link && boundary_stops(&link->config->boundary, &flow->name);
}

/* In gate mode another daemon joins and forwards. */
static inline bool tree_is_active(const struct tree *tree)
{
	return !tree->frozen && tree->router->config->data_plane == DATA_PLANE_FORWARD;
}

static inline nsec_t tree_now(const struct tree *tree)
{
	return tree->router->clock->now;
}
