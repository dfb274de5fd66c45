/*
 * The router whose flow it is answers a question only while its packets really leave, and says
 * unasked when they start or stop. It also ends duplicates: by an Assert, or by standing by itself.
 */
#include "proto/cover/state.h"

/* The shortest pause in a flow that takes an answer back. */
#define STOP_TIME_MIN (500 * MSEC)
/* Another copy this near to our latest is of the same packet, or as good as. */
#define COMPANY_TIME (100 * MSEC)
/* Several Asserts have been ignored by then. */
#define ASSERT_PATIENCE (2 * SEC_NS)

/*
 * A router that asks while we see its copies does not see ours. A filter may be dropping them, so
 * an answer could end the LAN's only copies.
 */
static bool has_company(const struct cover_look *look)
{
	return cover_other_sender(look) &&
	       look->watch.last_other + COMPANY_TIME > look->watch.last_own;
}

static bool has_stopped(const struct cover_look *look)
{
	return look->output.yields ||
	       look->watch.last_own + later(look->link->cover->wait, STOP_TIME_MIN) <= look->now;
}

static void owe(struct cover_answer *answer, nsec_t now)
{
	if (answer->state != ANSWER_OWED)
		answer->owed_since = now;
	answer->state = ANSWER_OWED;
}

/* One that covers has missed us for the whole wait, so only a later packet counts as leaving. */
void answer_heard_question(struct link *link, const struct flow_name *name, bool from_peer)
{
	struct attention *attention = cover_attend(link, name);
	struct cover_answer *answer = &attention->answer;
	nsec_t now = link_now(link);
	nsec_t pause = answer->asked_at ? now - answer->asked_at : 0;
	nsec_t lately = answer->state == ANSWER_GIVEN || !link->cover->wait ? STOP_TIME_MIN
									    : link->cover->wait / 2;

	answer->asked_at = now;
	if (from_peer && pause) /* a lone one may just cancel an Assert */
		answer->asker_waits_until = now + earlier(2 * pause, QUESTION_PAUSE_MAX) + SEC_NS;
	answer->last_own = now - earlier(lately, now);
	owe(answer, now);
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
	if (look->now > answer->asked_at + 2 * QUESTION_PAUSE_MAX)
		*answer = (struct cover_answer){0};
}

static void yield_to(struct cover_look *look, const struct neighbor *other)
{
	const struct flow_name *name = &look->attention->name;

	tree_set_yield(look->link, name, true);
	look->output.yields = true;
	look->attention->left_to = other->address;
	link_count(look->link, COVER_YIELDS);
	if (history_has_credit(&look->link->cover->events_paid_until, look->now, FLOW_EVENT_BURST))
		history_add(look->link, "flow",
			    "leaving (%s, %s) to %s, which goes on forwarding it beside us",
			    addr_text(&name->source), addr_text(&name->group),
			    addr_text(&other->address));
}

/*
 * To stand by is safe whatever keeps the other router from stopping, since flow watch resumes when
 * it does. One of our own kind gets no Assert for members: if it covers, that would pass for an
 * answer; if it has a Join, it asserts by itself; and else the election is about to stop it.
 */
static void end_duplicates(struct cover_look *look)
{
	const struct attention *attention = look->attention;
	const struct neighbor *other = cover_other_sender(look);
	bool is_peer = other && other->hello.feed.present;
	bool covers = is_peer && look_is_recent(look, attention->answer.asked_at);
	bool has_lasted = attention->trouble == TROUBLE_DOUBLED &&
			  look->now >= attention->trouble_since + ASSERT_PATIENCE;
	/* When we resume, all that covered stop at our copy: we must not stop with them. */
	bool goes_on = addr_is_none(&attention->left_to) ||
		       (attention->trouble == TROUBLE_DOUBLED &&
			look->watch.last_other >= attention->trouble_since + COMPANY_TIME);

	if (other && goes_on && (covers || has_lasted) && !look->output.is_settling)
		yield_to(look, other);
	else if (!is_peer || (look->output.is_joined && !covers))
		tree_data_event(look->link, DATA_WRONG_INPUT, &attention->name.source,
				&attention->name.group);
}

/* The router that we left the flow to has stopped, or a third has taken it up. */
static bool must_resume(const struct cover_look *look)
{
	const struct neighbor *other = cover_other_sender(look);

	return look->watch.missing || !other ||
	       !addr_equal(&other->address, &look->attention->left_to);
}

enum trouble answer_review(struct cover_look *look)
{
	const struct cover_answer *answer = &look->attention->answer;
	const struct watch_view *watch = &look->watch;
	bool is_doubled = watch->overlaps && look_is_recent(look, watch->last_own) &&
			  watch->last_other + COMPANY_TIME > watch->last_own;

	if (look->output.yields && must_resume(look)) {
		tree_set_yield(look->link, &look->attention->name, false);
		look->output.yields = false;
	} else if (!look->output.yields && is_doubled &&
		   watch->last_other > look->attention->last_other) {
		end_duplicates(look);
	}
	look->attention->last_other = watch->last_other;
	keep_word(look);
	if (is_doubled && !look->output.yields)
		return TROUBLE_DOUBLED;
	/*
	 * Where we see none of its copies, its questions show that another router has the flow:
	 * once it would have stopped asking, had the source only paused.
	 */
	if (answer->state == ANSWER_OWED && look->now < answer->asker_waits_until &&
	    look->now >= answer->owed_since + ANSWER_TIME && has_stopped(look) &&
	    (look->output.yields || answer->asked_at > watch->last_own + FLOW_RUNS_FOR))
		return TROUBLE_LACKING;
	return TROUBLE_NONE;
}
