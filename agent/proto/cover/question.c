/*
 * A router that stands by asks who forwards a flow that it does not see on the LAN: the DR may lack
 * it, or the switch may hide the DR's copies. The question is an AssertCancel that names the
 * source. It is inferior to any Assert, so a forwarder answers it (RFC 7761, 4.6.1, action A3), and
 * it changes the state of no other router. A finite metric would draw downstream routers' Joins, or
 * silence a DR on the shared tree.
 *
 * A pimlatch router answers only after a packet has left, takes that back with an AssertCancel, and
 * says with the metric of a refusal that it withholds the flow on purpose. An ordinary router
 * answers from its state, so its answer counts only while the switch shows none of its data.
 */
#include "proto/cover/state.h"

#define QUESTION_PAUSE_MIN SEC_NS
/* For all links together, which keeps the questions well under a neighbour's `join-rate`. */
#define QUESTION_SPACING (500 * USEC)
#define QUESTION_BURST 256
/* Questions about covered flows take one in this many of those. */
#define ROUTINE_SHARE 2

static void plan(struct attention *attention, nsec_t pause)
{
	attention->question.due = link_now(attention->link) + pause;
}

/* Between the questions of a router that covers. */
static nsec_t routine_pause(const struct attention *attention)
{
	nsec_t turn = attention->link->router->attention_count * QUESTION_SPACING * ROUTINE_SHARE;

	return earlier(later(turn, QUESTION_PAUSE_MIN), QUESTION_PAUSE_MAX);
}

/* Only the forwarder says unasked when its packets stop, and only if it knows that we cover. */
static nsec_t longest_pause(const struct attention *attention)
{
	const struct cover_question *question = &attention->question;

	if (!addr_is_none(&question->answerer) && !question->answerer_covers)
		return QUESTION_PAUSE_MAX;
	return routine_pause(attention);
}

static void back_off(struct attention *attention)
{
	struct cover_question *question = &attention->question;

	question->pause =
		earlier(later(2 * question->pause, QUESTION_PAUSE_MIN), longest_pause(attention));
	plan(attention, question->pause);
}

void question_ask_afresh(struct attention *attention)
{
	if (attention->question.due)
		plan(attention, 0);
}

/* A question is soon repeated, in case it or its answer was lost. */
static void ask_if_due(struct cover_look *look)
{
	struct cover_question *question = &look->attention->question;

	/* While we cover, a question also says that a copy of ours has just left. */
	if (look->watch.armed && look->watch.missing && look_has_stopped(look))
		return;
	if (question->tested_at > question->asked_at &&
	    (!look->watch.missing || look->watch.last_own <= question->tested_at))
		return;
	if (look->now < question->due ||
	    !timer_take_credit(&look->link->router->questions_paid_until, look->now,
			       QUESTION_SPACING, QUESTION_BURST))
		return;
	tree_ask(look->link, &look->attention->name);
	link_count(look->link, COVER_QUESTIONS);
	question->asked_at = look->now;
	if (question->unanswered_since &&
	    (look->watch.armed || addr_is_none(&question->answerer))) {
		back_off(look->attention);
		return;
	}
	question->unanswered_since = question->unanswered_since ?: look->now;
	plan(look->attention, ANSWER_TIME / 2);
}

static bool has_no_answer(const struct cover_look *look)
{
	nsec_t since = look->attention->question.unanswered_since;

	return since && look->now >= since + ANSWER_TIME;
}

/*
 * The kernel of a DR goes on forwarding while its agent is being replaced or it is briefly cut off.
 * So its silence counts only after a question that followed a Hello.
 */
static bool has_fallen_silent(struct cover_look *look, const struct neighbor *answerer)
{
	struct cover_question *question = &look->attention->question;

	if (!answerer || !question->unanswered_since)
		return has_no_answer(look);
	if (!question->heard_at && answerer->entry.heard > question->unanswered_since)
		question->heard_at = answerer->entry.heard;
	return question->heard_at && question->asked_at > question->heard_at + ANSWER_TIME / 2 &&
	       has_no_answer(look);
}

/* The answerer, unless it is gone or has forgotten what it said. */
static const struct neighbor *find_answerer(struct cover_look *look)
{
	struct cover_question *question = &look->attention->question;
	const struct neighbor *answerer = neighbor_find(look->link, &question->answerer);

	if (!answerer || answerer->hello.summary.generation_id != question->answerer_generation)
		return NULL;
	if (answerer->hello.feed.is_new && answerer->entry.heard > question->answered_at &&
	    !question->unanswered_since)
		plan(look->attention, 0);
	return answerer;
}

static void sample_senders(struct link *link)
{
	struct cover *cover = link->cover;
	struct cover_look look = {.link = link, .now = link_now(link)};
	struct flow_name name;
	uint32_t cursor = 0;

	cover->shown_until = look.now + SEC_NS;
	cover->shown_count = 0;
	for (int i = 0; i < SHOWN_SAMPLE_FLOWS && tree_next_flow(link->router, &cursor, &name);
	     i++) {
		if (addr_family(&name.group) != link->family)
			continue;
		host_watch(link, &name, WATCH_PEEK, 0, &look.watch);

		const struct neighbor *sender = cover_other_sender(&look);

		if (sender)
			cover->shown[cover->shown_count++] = sender->address;
	}
}

/* Whether we see any of a router's data on the LAN, by a few of the flows. */
static bool switch_shows(const struct neighbor *router)
{
	const struct cover *cover = router->link->cover;

	if (link_now(router->link) >= cover->shown_until)
		sample_senders(router->link);
	for (size_t i = 0; i < cover->shown_count; i++) {
		if (addr_equal(&cover->shown[i], &router->address))
			return true;
	}
	return false;
}

/*
 * The switch shows the answerer's other flows, so a filter may be dropping this one. If we cover,
 * the answerer sees that and answers no more; and if the switch hides the flow, it answers again.
 */
static struct watch_view test_answer(struct attention *attention)
{
	nsec_t now = link_now(attention->link);

	attention->question = (struct cover_question){.due = now, .tested_at = now};
	attention->pace = PACE_MIN;
	return cover_order(attention, WATCH_ARM);
}

/* Where copies are hidden, a flow stays lacking while it passes from one forwarder to the next. */
static bool still_lacks(const struct cover_look *look)
{
	const struct attention *attention = look->attention;

	return attention->trouble == TROUBLE_LACKING && !look->watch.last_other &&
	       look_is_recent(look, attention->spoken_of_at + routine_pause(attention));
}

/* Our packets have stopped, and the forwarder has not said that its own have: make sure. */
static enum trouble review_own_silence(struct cover_look *look)
{
	struct cover_question *question = &look->attention->question;
	bool is_confirmed = question->answered_at >= look->watch.last_own + FLOW_RUNS_FOR;

	if (has_no_answer(look) && !still_lacks(look)) {
		*question = (struct cover_question){0};
		return TROUBLE_NONE;
	}
	if (!is_confirmed && !question->unanswered_since)
		plan(look->attention, 0);
	ask_if_due(look);
	return is_confirmed || still_lacks(look) ? TROUBLE_LACKING : TROUBLE_NONE;
}

/* The kernel has yet to wait before it covers. */
static bool is_about_to_test(const struct cover_look *look)
{
	const struct cover_question *question = &look->attention->question;

	return question->tested_at > question->asked_at &&
	       look->watch.last_other < question->tested_at;
}

enum trouble question_review(struct cover_look *look)
{
	struct cover_question *question = &look->attention->question;
	const struct neighbor *answerer = find_answerer(look);
	bool is_hidden = !addr_is_none(&question->answerer) && !look->watch.armed;
	bool runs = look_is_recent(look, look->watch.last_own);

	if (!runs && !question->answerer_refuses &&
	    (still_lacks(look) ||
	     (is_hidden && answerer && answerer->hello.feed.present && !question->answerer_covers)))
		return review_own_silence(look);
	if (!runs || !(look->watch.missing || is_hidden || is_about_to_test(look))) {
		*question = (struct cover_question){0};
		return TROUBLE_NONE;
	}
	if (!question->due || (is_hidden && !answerer)) {
		*question = (struct cover_question){0};
		plan(look->attention, 0);
	}
	if (is_hidden && answerer && !question->tested_at && !question->answerer_refuses &&
	    switch_shows(answerer))
		look->watch = test_answer(look->attention);
	ask_if_due(look);
	if (!look->watch.armed && has_fallen_silent(look, answerer)) {
		look->watch = cover_order(look->attention, WATCH_ARM);
		question->answerer = ADDR_NONE;
		question->pause = 0;
		plan(look->attention, QUESTION_PAUSE_MIN);
	}
	if (look->watch.armed && has_no_answer(look))
		tree_forget_assert_loss(look->link, &look->attention->name);
	if (look->watch.armed)
		return TROUBLE_COVERING;
	return answerer && !answerer->hello.feed.present ? TROUBLE_UNVERIFIED : TROUBLE_NONE;
}

static void take_answer(struct attention *attention, const struct neighbor *sender, bool covers)
{
	struct cover_question *question = &attention->question;
	bool was_awaited = question->unanswered_since || addr_is_none(&question->answerer);

	cover_order(attention, WATCH_DISARM);
	question->answerer = sender->address;
	question->answerer_generation = sender->hello.summary.generation_id;
	question->answerer_covers = covers;
	question->answerer_refuses = false;
	if (was_awaited || covers)
		back_off(attention);
	question->unanswered_since = question->heard_at = 0;
	question->answered_at = link_now(attention->link);
	cover_look_soon(attention);
}

static void hear_answer(const struct neighbor *sender, const struct flow_name *name)
{
	struct attention *attention = cover_find(sender->link, name);

	if (!attention || !attention->question.due)
		return;

	struct watch_view watch = cover_order(attention, WATCH_READ);

	/* An ordinary router answers from its state, even when nothing reaches it. */
	if (!sender->hello.feed.present && (watch.last_other || switch_shows(sender)))
		return;
	/* It has come too early for a test, or after the copy that ended our cover. */
	if (attention->question.tested_at > attention->question.asked_at ||
	    (watch.armed && !watch.missing && watch.last_other))
		return;
	if (watch.armed) /* our cover was the test */
		attention->question.tested_at = attention->question.asked_at =
			link_now(sender->link);
	if (attention->question.tested_at || !switch_shows(sender)) {
		take_answer(attention, sender, false);
		return;
	}
	test_answer(attention);
	cover_look_soon(attention);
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
	attention->question.tested_at = 0;
}

struct addr cover_withholder(const struct link *link, const struct flow_name *name)
{
	const struct attention *attention = cover_find(link, name);

	return attention && attention->question.answerer_refuses ? attention->question.answerer
								 : ADDR_NONE;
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
		return;
	}
	if (!sender->hello.feed.present || addr_equal(&sender->address, &output->forwarder) ||
	    health_is_named_lacking(sender, &attention->name))
		return;

	struct cover_look look = {attention, attention->link, link_now(attention->link),
				  .watch = cover_order(attention, WATCH_READ)};

	/* Where the switch shows the flow, the kernels settle who covers. */
	if (look_is_recent(&look, look.watch.last_other))
		return;
	if (!election_is_outranked_by(sender)) {
		if (addr_is_none(&question->answerer) && !look_has_stopped(&look))
			tree_ask(attention->link, &attention->name);
	} else if ((is_answerer || addr_is_none(&question->answerer)) && !switch_shows(sender)) {
		take_answer(attention, sender, true);
	}
}
