/*
 * The router whose flow it is answers a question only while its packets really leave, and says
 * unasked when they start or stop.
 */
#include "proto/cover/state.h"

/* The routers in line have all asked by then, if they miss our copies. */
#define LINE_LENGTH 3

/*
 * A router that asks while we see its copies does not see ours. A filter may be dropping them, so
 * an answer could end the LAN's only copies. The same goes for one that our Assert has just
 * stopped.
 */
static bool has_company(const struct cover_look *look)
{
	const struct watch_view *watch = &look->watch;
	const struct neighbor *other = cover_sender_of_last_copy(look);

	if (look->attention->yield.is_blocked ||
	    (look_is_recent(look, watch->last_other) &&
	     watch->last_other + COMPANY_TIME > watch->last_own))
		return true;
	return other && look->output.is_joined && look->output.has_won &&
	       election_neighbor_can_serve(other) &&
	       look_is_recent(look, watch->last_other + LINE_LENGTH * look->link->cover->wait);
}

static bool has_stopped(const struct cover_look *look)
{
	return look->attention->yield.is_blocked || look_has_stopped(look);
}

bool answer_would_be_true(const struct cover_look *look)
{
	if (look->attention && look->attention->yield.is_blocked)
		return false;
	return !look->output.yields && look->watch.last_own &&
	       look->watch.last_own + later(look->link->cover->wait / 2, COMPANY_TIME) > look->now;
}

static void owe(struct cover_answer *answer, nsec_t now)
{
	if (answer->state != ANSWER_OWED)
		answer->owed_since = now;
	answer->state = ANSWER_OWED;
}

/* A router that lacks a flow asks too, to learn whether it still does. */
static bool has_the_flow(const struct neighbor *asker, const struct flow_name *name)
{
	return asker->hello.feed.present && !health_is_named_lacking(asker, name);
}

/* One that covers has missed us for the whole wait, so only a later packet counts as leaving. */
void answer_heard_question(const struct neighbor *asker, const struct flow_name *name)
{
	struct link *link = asker->link;
	struct attention *attention = cover_attend(link, name);
	struct cover_answer *answer = &attention->answer;
	nsec_t now = link_now(link);
	nsec_t pause = answer->asked_at ? now - answer->asked_at : 0;
	nsec_t lately = answer->state == ANSWER_GIVEN || !link->cover->wait ? STOP_TIME_MIN
									    : link->cover->wait / 2;

	answer->asked_at = now;
	if (pause && has_the_flow(asker, name)) /* a lone one may just cancel an Assert */
		answer->asker_waits_until = now + earlier(2 * pause, QUESTION_PAUSE_MAX) + SEC_NS;
	answer->last_own = now - earlier(lately, now);
	owe(answer, now);
	cover_look_soon(attention);
}

void answer_unasked(struct link *link, const struct flow_name *name)
{
	struct attention *attention = cover_attend(link, name);

	attention->answer.last_own =
		link_now(link) - earlier(link->cover->wait / 2, link_now(link));
	owe(&attention->answer, link_now(link));
	cover_look_soon(attention);
}

static void keep_word(struct cover_look *look)
{
	struct cover_answer *answer = &look->attention->answer;
	const struct flow_name *name = &look->attention->name;

	if (answer->state == ANSWER_GIVEN && has_stopped(look)) {
		if (!tree_withdraw_assert(look->link, name))
			tree_ask(look->link, name);
		owe(answer, look->now);
	} else if (answer->state == ANSWER_OWED && !look->output.yields &&
		   look->watch.last_own > answer->last_own && !has_company(look)) {
		tree_answer(look->link, name);
		link_count(look->link, COVER_ANSWERS);
		answer->state = ANSWER_GIVEN;
	} else if (answer->state == ANSWER_OWED && has_stopped(look)) {
		tree_withdraw_assert(look->link, name);
	}
	answer->last_own = later(answer->last_own, look->watch.last_own);
	if (look->now > later(answer->asked_at, answer->owed_since) + 2 * QUESTION_PAUSE_MAX)
		*answer = (struct cover_answer){0};
}

enum trouble answer_review(struct cover_look *look)
{
	const struct cover_answer *answer = &look->attention->answer;

	keep_word(look);
	/*
	 * Where we see none of its copies, its questions show that another router has the flow:
	 * once it would have stopped asking, had the source only paused.
	 */
	if (answer->state == ANSWER_OWED && look->now < answer->asker_waits_until &&
	    look->now >= answer->owed_since + ANSWER_TIME && look_has_stopped(look) &&
	    answer->asked_at > look->watch.last_own + FLOW_RUNS_FOR)
		return TROUBLE_LACKING;
	return TROUBLE_NONE;
}
