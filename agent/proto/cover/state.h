/* What the files of proto/cover share. */
#pragma once

#include "base/store.h"
#include "proto/cover/cover.h"

/* A packet this recent shows that a flow still runs. */
#define FLOW_RUNS_FOR (2 * SEC_NS)
/* A question that has had no answer for this long has none. */
#define ANSWER_TIME (500 * MSEC)
/* Another copy this near to our latest is of the same packet, or as good as. */
#define COMPANY_TIME (100 * MSEC)
/* The shortest pause in a flow that takes an answer back. */
#define STOP_TIME_MIN (500 * MSEC)
#define PACE_MIN (10 * MSEC)
#define QUESTION_PAUSE_MAX (32 * SEC_NS)
#define FLOW_EVENT_BURST 16
#define SHOWN_SAMPLE_FLOWS 32

/* This router stands by, and has a flow that it does not see on the LAN. */
struct cover_question {
	nsec_t due;		 /* 0: it has none to ask */
	nsec_t pause;		 /* from an answer to the next question */
	nsec_t unanswered_since; /* or 0 */
	nsec_t heard_at;	 /* the answerer's first Hello since then, or 0 */
	nsec_t asked_at, answered_at;
	struct addr answerer; /* none while nobody says that it forwards */
	nsec_t tested_at;     /* when it did not take an answer on trust, or 0 */
	uint32_t answerer_generation;
	bool answerer_refuses; /* it withholds the flow on purpose, and so need not have it */
	bool answerer_covers;  /* it answered with a question, as a router ahead in line does */
};

enum answer_state {
	ANSWER_NONE,  /* nobody has asked */
	ANSWER_OWED,  /* with the next packet that leaves */
	ANSWER_GIVEN, /* and to be taken back when the packets stop */
};

/* This router is the one to forward the flow. */
struct cover_answer {
	enum answer_state state;
	nsec_t asked_at;
	nsec_t asker_waits_until; /* by then it would have asked again, had it still the flow */
	nsec_t owed_since;
	nsec_t last_own; /* as of the latest look */
};

/* Why a flow is lacking. */
enum lack {
	LACK_NONE,
	LACK_STARVED,
	LACK_NO_WAY,  /* the tree counts it as lost too */
	LACK_BLOCKED, /* it arrives, but our copies do not reach the LAN */
	LACK_COUNT,
};

/* The flow is this router's, and another forwards it too, or in its place. */
struct cover_yield {
	nsec_t last_own, last_other; /* as of the latest sighting */
	nsec_t doubled_since;
	nsec_t alone_since; /* in a retry, or 0 */
	nsec_t retry_at, retry_pause;
	uint8_t sightings; /* looks since `doubled_since` that found one more duplicate */

	/* The router that it was last left to, and why that one forwards it. */
	struct addr left_to;
	bool is_blocked;    /* it covers, and so does not get our copies */
	bool as_members_dr; /* we take it for the members' DR */
	bool as_claimed_dr; /* its Hellos say that it is the DR, as those of a deaf router do */
};

/* A flow that needs attention on a LAN. A healthy flow has none, unless the switch hides it. */
struct attention {
	struct flow_name name; /* the key */
	struct link *link;
	struct attention *prev, *next; /* with the same trouble */
	struct timer look;
	nsec_t pace;	     /* of the looks */
	nsec_t spoken_of_at; /* by a pimlatch that lacks nothing */
	enum trouble trouble;
	enum lack lack;
	struct cover_yield yield;
	struct cover_question question;
	struct cover_answer answer;
};

struct cover {
	struct link *link;
	nsec_t wait; /* as the kernel has it */
	bool kernel_has_wait;
	nsec_t started_at; /* or 0 */
	struct store attentions;
	struct store dropped; /* those from before the link stopped, which go in slices */
	struct timer dropping;
	struct attention *troubled[TROUBLE_COUNT];
	uint32_t counts[TROUBLE_COUNT], lacks[LACK_COUNT]; /* the first of each means nothing */
	struct addr shown[SHOWN_SAMPLE_FLOWS]; /* routers whose data the switch was found to show */
	size_t shown_count;
	nsec_t shown_until;

	/* What users, the election and the neighbours are told. It lags the above a little. */
	struct timer publication;
	struct trouble_summary summaries[TROUBLE_COUNT];
	uint32_t logged[TROUBLE_COUNT];
	nsec_t events_paid_until;
	struct hello_feed option;
	enum feed feed;
	bool any_arrives; /* of the flows, by a sample */
	nsec_t sampled_at;
};

/* One look at a flow: what the tree does with it, and what the kernel has seen. */
struct cover_look {
	struct attention *attention;
	struct link *link;
	nsec_t now;
	struct tree_output output;
	struct watch_view watch;
};

static inline bool look_is_recent(const struct cover_look *look, nsec_t time)
{
	return time && time + FLOW_RUNS_FOR > look->now;
}

/* By the same measure as an answer is taken back. */
static inline bool look_has_stopped(const struct cover_look *look)
{
	return look->watch.last_own + later(look->link->cover->wait, STOP_TIME_MIN) <= look->now;
}

/* cover.c */
struct attention *cover_find(const struct link *link, const struct flow_name *name);
struct attention *cover_attend(struct link *link, const struct flow_name *name);
/* Looks at the flow after the present event, and often for a while. */
void cover_look_soon(struct attention *attention);
/* The neighbour that sent the latest other copy; NULL if a host did, or nobody. */
const struct neighbor *cover_other_sender(const struct cover_look *look);
/* The same, however long ago. */
const struct neighbor *cover_sender_of_last_copy(const struct cover_look *look);
/* Gives the kernel's watch an order, and reads it. */
struct watch_view cover_order(const struct attention *attention, enum watch_order order);

/* question.c, answer.c and yield.c: each review says what trouble the flow is in. */
enum trouble question_review(struct cover_look *look);
void question_heard_assert(const struct neighbor *sender, const struct flow_name *name);
void question_heard_refusal(const struct neighbor *sender, const struct flow_name *name);
void question_heard_cancel(struct attention *attention, const struct neighbor *sender,
			   const struct tree_output *output);
/* A new forwarder may have what the last one lacked, and has not promised to say when it stops. */
void question_ask_afresh(struct attention *attention);
enum trouble answer_review(struct cover_look *look);
void answer_heard_question(const struct neighbor *asker, const struct flow_name *name);
/* Asserts with the next packet that leaves. */
void answer_unasked(struct link *link, const struct flow_name *name);
/* Whether packets leave this very moment, so that an Assert would be true. */
bool answer_would_be_true(const struct cover_look *look);
enum trouble yield_review(struct cover_look *look);
/* Another router asserts, as it does when it sees our copies. */
void yield_heard_assert(struct cover_look *look);
bool yield_is_recent(const struct cover_look *look);
/* Whether that router's copies may be a cover for ours, which an Assert would end. */
bool yield_may_be_covered_by(const struct tree_output *output, const struct neighbor *other);

/* health.c */
void health_set_trouble(struct attention *attention, enum trouble trouble, enum lack lack);
/* In the Hello of that router, which names only the first few. */
bool health_is_named_lacking(const struct neighbor *router, const struct flow_name *name);
void health_publish_soon(struct cover *cover);
