/*
 * A router that stands by asks who forwards a flow that it does not see on the LAN: the DR may lack
 * it, or the switch may hide the DR's copies. The question is an AssertCancel that names the
 * source. It is inferior to any Assert, so a forwarder answers it (RFC 7761, 4.6.1, action A3), and
 * it changes the state of no other router.
 */
#include "proto/cover/state.h"

#define QUESTION_PAUSE_MIN SEC_NS
/* For all links together, which keeps the questions well under a neighbour's `join-rate`. */
#define QUESTION_SPACING (500 * USEC)
#define QUESTION_BURST 256
#define SHOWN_SAMPLE_FLOWS 32

static void plan(struct attention *attention, nsec_t pause)
{
	attention->question.due = link_now(attention->link) + pause;
}

static void back_off(struct attention *attention)
{
	struct cover_question *question = &attention->question;

	question->pause =
		earlier(later(2 * question->pause, QUESTION_PAUSE_MIN), QUESTION_PAUSE_MAX);
	plan(attention, question->pause);
}

/* The first question is repeated once, in case it or its answer was lost. */
static void ask_if_due(struct cover_look *look)
{
	struct cover_question *question = &look->attention->question;

	if (look->now < question->due ||
	    !timer_take_credit(&look->link->router->questions_paid_until, look->now,
			       QUESTION_SPACING, QUESTION_BURST))
		return;
	tree_ask(look->link, &look->attention->name);
	link_count(look->link, COVER_QUESTIONS);
	if (question->unanswered_since) {
		back_off(look->attention);
		return;
	}
	question->unanswered_since = look->now;
	plan(look->attention, ANSWER_TIME / 2);
}

/* The kernel of a DR goes on forwarding while its agent is being replaced, and cannot answer. */
static bool has_no_answer(const struct cover_look *look, const struct neighbor *answerer)
{
	nsec_t since = look->attention->question.unanswered_since;

	return since && look->now >= since + ANSWER_TIME &&
	       (!answerer || answerer->entry.heard > since + ANSWER_TIME);
}

/* Our packets have stopped, and the forwarder has not said that its own have: make sure. */
static enum trouble review_own_silence(struct cover_look *look)
{
	struct cover_question *question = &look->attention->question;
	bool is_confirmed = question->answered_at >= look->watch.last_own + FLOW_RUNS_FOR;

	if (has_no_answer(look, NULL)) {
		*question = (struct cover_question){0};
		return TROUBLE_NONE;
	}
	if (!is_confirmed && !question->unanswered_since)
		plan(look->attention, 0);
	ask_if_due(look);
	return is_confirmed ? TROUBLE_LACKING : TROUBLE_NONE;
}

enum trouble question_review(struct cover_look *look)
{
	struct cover_question *question = &look->attention->question;
	const struct neighbor *answerer = neighbor_find(look->link, &question->answerer);
	bool is_hidden = !addr_is_none(&question->answerer) && !look->watch.armed;
	bool runs = look_is_recent(look, look->watch.last_own);

	if (!runs && is_hidden && answerer && answerer->hello.feed.present &&
	    !question->answerer_covers && !question->answerer_refuses)
		return review_own_silence(look);
	if (!runs || !(look->watch.missing || is_hidden)) {
		*question = (struct cover_question){0};
		return TROUBLE_NONE;
	}
	if (!question->due || (is_hidden && !answerer)) {
		*question = (struct cover_question){0};
		plan(look->attention, 0);
	}
	ask_if_due(look);
	if (!look->watch.armed && has_no_answer(look, answerer)) {
		look->watch = cover_order(look->attention, WATCH_ARM);
		question->answerer = ADDR_NONE;
		question->pause = 0;
		plan(look->attention, QUESTION_PAUSE_MIN);
	}
	if (look->watch.armed && has_no_answer(look, NULL))
		tree_forget_assert_loss(look->link, &look->attention->name);
	if (look->watch.armed)
		return TROUBLE_COVERING;
	return answerer && !answerer->hello.feed.present ? TROUBLE_UNVERIFIED : TROUBLE_NONE;
}

void question_presume_answer(struct cover_look *look)
{
	look->attention->question = (struct cover_question){
		.due = look->now, .answered_at = look->now, .answerer = look->output.forwarder};
}

static void take_answer(struct attention *attention, const struct neighbor *sender, bool covers)
{
	struct cover_question *question = &attention->question;

	cover_order(attention, WATCH_DISARM);
	if (question->unanswered_since || addr_is_none(&question->answerer))
		back_off(attention);
	question->answerer = sender->address;
	question->answerer_covers = covers;
	question->answerer_refuses = false;
	question->unanswered_since = 0;
	question->answered_at = link_now(attention->link);
	cover_look_soon(attention);
}

/* Whether we see any of a router's data on the LAN, by a few of the flows. */
static bool switch_shows(const struct neighbor *router)
{
	struct link *link = router->link;
	struct cover *cover = link->cover;
	struct cover_look look = {.link = link, .now = link_now(link)};
	struct flow_name name;
	uint32_t cursor = 0;

	if (look.now < cover->shown_until && addr_equal(&cover->shown_router, &router->address))
		return cover->is_shown;
	cover->shown_router = router->address;
	cover->shown_until = look.now + SEC_NS;
	cover->is_shown = false;
	for (int i = 0; i < SHOWN_SAMPLE_FLOWS && tree_next_flow(link->router, &cursor, &name);
	     i++) {
		if (addr_family(&name.group) != link->family)
			continue;
		host_watch(link, &name, WATCH_READ, 0, &look.watch);
		cover->is_shown |= cover_other_sender(&look) == router;
	}
	return cover->is_shown;
}

/* An ordinary router answers from its state, even when nothing reaches it. */
static void hear_answer(const struct neighbor *sender, const struct flow_name *name)
{
	struct attention *attention = cover_find(sender->link, name);

	if (!attention || !attention->question.due)
		return;
	if (sender->hello.feed.present ||
	    !(cover_order(attention, WATCH_READ).last_other || switch_shows(sender)))
		take_answer(attention, sender, false);
}

/* On the shared tree an ordinary router may answer for the whole group, and name no source. */
void question_heard_assert(const struct neighbor *sender, const struct flow_name *name)
{
	struct flow_name each = *name;

	if (!addr_is_none(&name->source))
		hear_answer(sender, name);
	else if (!sender->hello.feed.present)
		while (tree_next_source(sender->link->router, &each))
			hear_answer(sender, &each);
}

/* It also comes unasked, as the flow is stopped, and so before the kernel would cover. */
void question_heard_refusal(const struct neighbor *sender, const struct flow_name *name)
{
	struct tree_output output;

	if (addr_is_none(&name->source) || !tree_find_output(sender->link, name, &output) ||
	    output.is_ours || !addr_equal(&sender->address, &output.forwarder))
		return;

	struct attention *attention = cover_attend(sender->link, name);

	take_answer(attention, sender, false);
	attention->question.answerer_refuses = true;
}

/*
 * A router that covers sends no Assert, which would draw downstream routers' Joins. Its questions
 * show that it has the flow, and so those behind it in line take them for an answer.
 */
void question_heard_cancel(struct attention *attention, const struct neighbor *sender,
			   const struct tree_output *output)
{
	struct cover_question *question = &attention->question;
	bool is_answerer = addr_equal(&sender->address, &question->answerer);

	if (!question->due)
		return;
	if (is_answerer && !question->answerer_covers) {
		/* Its packets have stopped. If ours have not, the kernel will soon say so. */
		*question = (struct cover_question){0};
		cover_order(attention, WATCH_DISARM);
		cover_look_soon(attention);
	} else if (!sender->hello.feed.present ||
		   addr_equal(&sender->address, &output->forwarder)) {
		return;
	} else if (!election_is_outranked_by(sender)) {
		if (addr_is_none(&question->answerer))
			tree_ask(attention->link, &attention->name);
	} else if (is_answerer || addr_is_none(&question->answerer)) {
		take_answer(attention, sender, true);
	}
}
