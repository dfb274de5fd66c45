/* What the files of proto/cover share. */
#pragma once

#include "base/store.h"
#include "proto/cover/cover.h"

/* A packet this recent shows that a flow still runs. */
#define FLOW_RUNS_FOR (2 * SEC_NS)
/* A question that has had no answer for this long has none. */
#define ANSWER_TIME (500 * MSEC)
#define QUESTION_PAUSE_MAX (32 * SEC_NS)
#define FLOW_EVENT_BURST 16

/* This router stands by, and has a flow that it does not see on the LAN. */
struct cover_question {
	nsec_t due;		 /* 0: it has none to ask */
	nsec_t pause;		 /* from an answer to the next question */
	nsec_t unanswered_since; /* or 0 */
	nsec_t answered_at;
	struct addr answerer;  /* none while nobody says that it forwards */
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

/* A flow that needs attention on a LAN. A healthy flow has none, unless the switch hides it. */
struct attention {
	struct flow_name name; /* the key */
	struct link *link;
	struct attention *prev, *next; /* with the same trouble */
	struct timer look;
	nsec_t pace; /* of the looks */
	nsec_t trouble_since;
	enum trouble trouble;
	bool has_no_way;     /* it is lacking, and the tree counts it as lost too */
	nsec_t last_other;   /* as of the latest look */
	struct addr left_to; /* while the output yields */
	struct cover_question question;
	struct cover_answer answer;
};

struct cover {
	struct link *link;
	nsec_t wait; /* as the kernel has it */
	bool kernel_has_wait;
	struct addr dr; /* as of the latest review */
	struct store attentions;
	struct attention *troubled[TROUBLE_COUNT];
	uint32_t counts[TROUBLE_COUNT], lacking_with_no_way;
	struct addr shown_router; /* the switch was found to show this router's data, or not, */
	bool is_shown;
	nsec_t shown_until; /* and that holds until then */

	/* What users, the election and the neighbours are told. It follows the above in a moment.
	 */
	struct timer publication;
	struct trouble_summary summaries[TROUBLE_COUNT];
	uint32_t logged[TROUBLE_COUNT];
	nsec_t events_paid_until;
	struct hello_feed option;
	enum feed feed;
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

/* cover.c */
struct attention *cover_find(const struct link *link, const struct flow_name *name);
struct attention *cover_attend(struct link *link, const struct flow_name *name);
/* Looks at the flow after the present event, and often for a while. */
void cover_look_soon(struct attention *attention);
/* The neighbour that sent the latest other copy; NULL if a host did, or nobody. */
const struct neighbor *cover_other_sender(const struct cover_look *look);
/* Gives the kernel's watch an order, and reads it. */
struct watch_view cover_order(const struct attention *attention, enum watch_order order);

/* question.c and answer.c: each says what trouble the flow is in. */
enum trouble question_review(struct cover_look *look);
/* The flow has just passed to a router that had it while we did not. */
void question_presume_answer(struct cover_look *look);
void question_heard_assert(const struct neighbor *sender, const struct flow_name *name);
void question_heard_refusal(const struct neighbor *sender, const struct flow_name *name);
void question_heard_cancel(struct attention *attention, const struct neighbor *sender,
			   const struct tree_output *output);
enum trouble answer_review(struct cover_look *look);
void answer_heard_question(struct link *link, const struct flow_name *name, bool from_peer);

/* health.c */
void health_set_trouble(struct attention *attention, enum trouble trouble, bool has_no_way);
void health_publish_soon(struct cover *cover);
