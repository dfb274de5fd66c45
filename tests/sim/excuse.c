#include "sim/excuse.h"

void excuse_allow(struct inquiry *inquiry, enum excuse_kind kind, nsec_t since, nsec_t time)
{
	nsec_t until = since + earlier(time, NEVER - since);

	if (inquiry->found.until <= inquiry->now && until > inquiry->now)
		inquiry->found = (struct excuse){kind, until};
}

void excuse_allow_detection(struct inquiry *inquiry, enum excuse_kind kind, const struct node *node,
			    const struct node *gone)
{
	excuse_allow(inquiry, kind,
		     contact_forgotten_by(inquiry->contacts, inquiry->world, node, gone), 0);
}

bool excuse_falls_back_for(const struct world *world, const struct node *node,
			   const struct node *other)
{
	if (!node_knows(world, node, other))
		return false;
	return other->cast.sends_no_priority ||
	       (node_runs_options(node) && !node_runs_options(other));
}

const char *excuse_name(enum excuse_kind kind)
{
	static const char *const names[EXCUSE_COUNT] = {
		[GAP_HANDOVER] = "gap: a Hello is on its way",
		[GAP_DETECTION] = "gap: a failure is not detected yet",
		[GAP_MEETING] = "gap: routers have just met",
		[GAP_LISTENING] = "gap: the best of priority 0 is listening",
		[GAP_COVER] = "gap: cover waits",
		[GAP_QUESTION] = "gap: cover waits, and asks first",
		[GAP_DEMAND] = "gap: the routers have just started",
		[GAP_MISSED_DEMAND] = "gap: the routers missed a report or Join",
		[GAP_FOREIGN_BACKUP] = "gap: only an ordinary backup has the flow",
		[GAP_FOREIGN_ANSWER] = "gap: an unseen ordinary DR answers for it",
		[GAP_FEED] = "gap: the DR started without a feed",
		[GAP_ASSERT] = "gap: an AssertCancel was lost",
		[GAP_UNSEEN] = "gap: the switch drops it, and hides that",
		[GAP_DEAF] = "gap: the DR cannot hear",
		[GAP_NOISE] = "gap: the LAN loses packets",
		[DOUBLE_HANDOVER] = "duplicates: a Hello is on its way",
		[DOUBLE_DETECTION] = "duplicates: a router that is gone sets the rules",
		[DOUBLE_MEETING] = "duplicates: routers have just met",
		[DOUBLE_LEASE] = "duplicates: a silent DR's lease holds",
		[DOUBLE_ASSERT] = "duplicates: Asserts have yet to settle them",
		[DOUBLE_COVER] = "duplicates: several begin to cover a slow flow",
		[DOUBLE_QUESTION] = "duplicates: an unseen cover has yet to ask",
		[DOUBLE_FOREIGN] = "duplicates: ordinary routers alone",
		[DOUBLE_UNSEEN] = "duplicates: the switch hides them",
		[DOUBLE_DEAF] = "duplicates: a router cannot hear",
		[DOUBLE_NOISE] = "duplicates: the LAN loses packets",
	};

	return names[kind];
}
