/* What another router's Assert or copy means: a question, an answer, a cover, or a real contest. */
#include "proto/cover/state.h"

/* False unless flow watch is on, and the link is an output. */
static bool glance(struct link *link, const struct flow_name *name, struct cover_look *look)
{
	*look = (struct cover_look){cover_find(link, name), link, .now = link_now(link)};
	if (!link->cover->wait || addr_is_none(&name->source) ||
	    !tree_find_output(link, name, &look->output))
		return false;
	host_watch(link, name, WATCH_PEEK, 0, &look->watch);

	/* A source's first packets are counted under its group. */
	struct flow_stats group;

	if (!look->watch.last_own &&
	    host_flow_stats(link->router, &ADDR_NONE, &name->group, &group))
		look->watch.last_own = group.last_packet;
	return true;
}

bool cover_explains_copy(struct link *link, const struct flow_name *name)
{
	struct cover_look look;
	const struct neighbor *sender =
		glance(link, name, &look) ? cover_other_sender(&look) : NULL;

	return sender &&
	       (!answer_would_be_true(&look) || yield_may_be_covered_by(&look.output, sender));
}

/* To win an Assert from our state alone would stop a router that has the flow. */
static bool may_contest(struct link *link, const struct flow_name *name, enum assert_kind kind)
{
	struct cover_look look;

	if (!glance(link, name, &look) || !look.output.is_ours)
		return true;
	if (kind == ASSERT_BY_ROUTE)
		yield_heard_assert(&look);
	if (answer_would_be_true(&look))
		return true;
	answer_unasked(link, name);
	return false;
}

static void hear_cancel(const struct neighbor *sender, const struct flow_name *name)
{
	struct link *link = sender->link;
	struct attention *attention = cover_find(link, name);
	struct tree_output output;

	if (addr_is_none(&name->source))
		return;
	if (!tree_find_output(link, name, &output))
		tree_answer_if_refused(link, name);
	else if (output.is_ours && !link->cover->wait &&
		 addr_equal(&sender->address, &output.forwarder))
		tree_answer(link, name); /* with no flow watch, a DR that lost an Assert asks so */
	else if (output.is_ours)
		answer_heard_question(sender, name);
	else if (attention)
		question_heard_cancel(attention, sender, &output);
}

void cover_receive_assert(struct neighbor *sender, const struct pim_message *message)
{
	struct assert_metric metric;
	struct flow_name name;
	bool contests = true;

	if (assert_parse(message, &name, &metric)) {
		struct attention *attention = cover_find(sender->link, &name);

		if (attention && sender->hello.feed.present && !sender->hello.feed.lacking)
			attention->spoken_of_at = link_now(sender->link);
		if (assert_is_cancel(&metric)) {
			hear_cancel(sender, &name);
			contests = addr_is_none(&name.source);
		} else {
			enum assert_kind kind = tree_assert_kind(&metric);

			if (kind == ASSERT_REFUSES && sender->hello.feed.present)
				question_heard_refusal(sender, &name);
			else
				question_heard_assert(sender, &name);
			contests = may_contest(sender->link, &name, kind);
		}
	}
	tree_receive_assert(sender, message, contests);
}
