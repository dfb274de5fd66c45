/*
 * The router whose flow it is ends duplicates: by an Assert, or by standing by itself. That is safe
 * whatever keeps the other router from stopping, since flow watch resumes when it does.
 */
#include "proto/cover/state.h"

/* Several Asserts have been ignored by then. */
#define ASSERT_PATIENCE (2 * SEC_NS)
/* A DR that can hand over has done so before the first. */
#define RETRY_PAUSE_MIN (4 * SEC_NS)
#define RETRY_PAUSE_MAX (256 * SEC_NS)
/* The first may be of an overlap that is long over, and the second of one that is just ending. */
#define SIGHTINGS_NEEDED 3
/* The kernel remembers an overlap for this long, and it must not make us yield twice. */
#define OVERLAP_MEMORY (5 * SEC_NS)

static void set_yield(struct cover_look *look, bool yields)
{
	tree_set_yield(look->link, &look->attention->name, yields);
	look->output.yields = yields;
}

static void yield_to(struct cover_look *look, const struct neighbor *other, bool covers)
{
	struct cover_yield *yield = &look->attention->yield;
	const struct flow_name *name = &look->attention->name;
	bool is_news = !yield->is_blocked;

	set_yield(look, true);
	yield->left_to = other->address;
	yield->as_members_dr = addr_equal(&other->address, &look->output.members_dr);
	yield->as_claimed_dr = other->entry.hello.is_dr;
	yield->is_blocked = covers && !yield->as_members_dr;
	yield->retry_pause =
		is_news ? RETRY_PAUSE_MIN : earlier(2 * yield->retry_pause, RETRY_PAUSE_MAX);
	yield->retry_at = look->now + yield->retry_pause;
	if (covers || look->output.is_leaving)
		tree_withdraw_assert(look->link, name);
	link_count(look->link, COVER_YIELDS);
	if (is_news &&
	    history_has_credit(&look->link->cover->events_paid_until, look->now, FLOW_EVENT_BURST))
		history_add(look->link, "flow",
			    "leaving (%s, %s) to %s, which goes on forwarding it beside us",
			    addr_text(&name->source), addr_text(&name->group),
			    addr_text(&other->address));
}

bool yield_may_be_covered_by(const struct tree_output *output, const struct neighbor *other)
{
	return other->hello.feed.present &&
	       (output->has_won || !addr_equal(&other->address, &output->members_dr));
}

/*
 * A router that covers stops at our copy. But if it outranks us it takes us for another that
 * covers, and stops only once the overlap has lasted: we must not stop with it.
 */
static bool would_have_stopped(const struct cover_look *look, const struct neighbor *other)
{
	const struct cover_yield *yield = &look->attention->yield;
	bool may_be_late = election_is_outranked_by(other) || !addr_is_none(&yield->left_to);

	/* What looked like a question may have been its last word. */
	return yield->sightings >= SIGHTINGS_NEEDED &&
	       look->watch.last_other >= look->attention->answer.asked_at &&
	       (!may_be_late || look->watch.last_other >= yield->doubled_since + COMPANY_TIME);
}

/*
 * A peer that forwards as the DR stops when it steps down, but its last copy may be the latest that
 * we know of. So after a Hello in which it is not the DR, only a later copy shows that it goes on.
 */
static bool may_have_stepped_down(const struct cover_look *look, const struct neighbor *peer)
{
	return !peer->entry.hello.is_dr && peer->entry.heard > look->watch.last_other;
}

/* Whether the other router is sure to go on, so that no Assert is needed or would be true. */
static bool must_yield(const struct cover_look *look, const struct neighbor *other, bool covers)
{
	const struct cover_yield *yield = &look->attention->yield;
	const struct tree_output *output = &look->output;

	if (other->hello.feed.present && !covers) {
		if (output->is_leaving)
			return true;
		if (may_have_stepped_down(look, other))
			return false;
	}
	return (covers || look->now >= yield->doubled_since + ASSERT_PATIENCE) &&
	       !output->is_settling && would_have_stopped(look, other);
}

/*
 * One of our own kind gets no Assert for members: if it covers, that would pass for an answer; if
 * it has a Join, it asserts by itself; and else the election is about to stop it.
 */
static void end_duplicates(struct cover_look *look)
{
	const struct attention *attention = look->attention;
	const struct neighbor *other = cover_other_sender(look);
	bool is_peer = other && other->hello.feed.present;
	bool covers = attention->yield.is_blocked ||
		      (is_peer && yield_may_be_covered_by(&look->output, other) &&
		       look_is_recent(look, attention->answer.asked_at));

	if (other && tree_confirm_assert_loss(look->link, &attention->name, &other->address))
		return;
	if (other && must_yield(look, other, covers))
		yield_to(look, other, covers);
	else if (!covers && (!is_peer || look->output.is_joined))
		tree_data_event(look->link, DATA_WRONG_INPUT, &attention->name.source,
				&attention->name.group);
}

/* The router that we left the flow to has stopped or is about to, or a third has taken it up. */
static bool must_resume(const struct cover_look *look)
{
	const struct cover_yield *yield = &look->attention->yield;
	const struct neighbor *other = cover_other_sender(look);

	if (look->watch.missing || !other || !addr_equal(&other->address, &yield->left_to))
		return true;
	/* It has lost its reason. In a slow flow, to wait until the kernel misses it costs a
	 * packet. */
	return (yield->as_claimed_dr && !other->entry.hello.is_dr) ||
	       (yield->as_members_dr && !addr_equal(&yield->left_to, &look->output.members_dr));
}

/* Or the flow has paused, and counts against nobody. */
static bool has_got_through(struct cover_look *look)
{
	struct cover_yield *yield = &look->attention->yield;
	const struct watch_view *watch = &look->watch;

	if (watch->last_own <= watch->last_other + COMPANY_TIME)
		yield->alone_since = 0;
	else if (!yield->alone_since)
		yield->alone_since = watch->last_own;
	return !look_is_recent(look, watch->last_other) ||
	       (yield->alone_since && look->now >= yield->alone_since + COMPANY_TIME);
}

/*
 * Only a try shows whether our copies get through again. It loses nothing: the other router stops
 * when it sees one, and else goes on.
 */
static void review_blocking(struct cover_look *look)
{
	struct cover_yield *yield = &look->attention->yield;

	if (look->output.yields && addr_equal(&yield->left_to, &look->output.members_dr)) {
		yield->as_members_dr = true;
		yield->is_blocked = false;
	} else if (look->output.yields && look->now >= yield->retry_at) {
		set_yield(look, false);
		look->attention->pace = PACE_MIN;
	} else if (!look->output.yields) {
		yield->is_blocked = !has_got_through(look);
	}
}

enum trouble yield_review(struct cover_look *look)
{
	struct cover_yield *yield = &look->attention->yield;
	const struct watch_view *watch = &look->watch;
	bool is_doubled = watch->overlaps && look_is_recent(look, watch->last_own) &&
			  watch->last_other + COMPANY_TIME > watch->last_own;

	if (!watch->overlaps || look->output.yields) {
		yield->sightings = 0;
	} else if (is_doubled && watch->last_other > yield->last_other &&
		   watch->last_own > yield->last_own) {
		if (!yield->sightings)
			yield->doubled_since = look->now;
		yield->sightings += yield->sightings < UINT8_MAX;
		if (yield->sightings <= SIGHTINGS_NEEDED)
			look->attention->pace = PACE_MIN;
		yield->last_own = watch->last_own;
		yield->last_other = watch->last_other;
		end_duplicates(look);
	}
	if (look->output.yields && must_resume(look))
		set_yield(look, false);
	if (yield->is_blocked)
		review_blocking(look);
	if (yield->is_blocked)
		return TROUBLE_LACKING;
	return is_doubled && !look->output.yields ? TROUBLE_DOUBLED : TROUBLE_NONE;
}

void yield_heard_assert(struct cover_look *look)
{
	if (look->attention && !look->output.yields)
		look->attention->yield.is_blocked = false;
}

bool yield_is_recent(const struct cover_look *look)
{
	return look->output.yields || (!addr_is_none(&look->attention->yield.left_to) &&
				       look->now < look->watch.last_other + OVERLAP_MEMORY);
}
