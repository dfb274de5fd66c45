#include "proto/handover.h"

#include "proto/balance/balance.h"
#include "proto/election/election.h"
#include "proto/settle.h"

/* The DR takes a drained router off its list of group DRs within a round trip. */
#define SHARE_HANDOVER_TIME SEC_NS

enum handover handover_progress(const struct link *link)
{
	if (election_role(link) == ROLE_DR)
		return election_has_successor(link) ? HANDOVER_WAITING : HANDOVER_NO_SUCCESSOR;
	if (balance_is_candidate(link) &&
	    link_now(link) < election_stepped_down_at(link) + SHARE_HANDOVER_TIME)
		return HANDOVER_WAITING;
	return HANDOVER_DONE;
}

enum handover handover_drain(struct link *link, bool force)
{
	if (!link->config->is_lan)
		return HANDOVER_DONE;
	if (force || handover_progress(link) != HANDOVER_NO_SUCCESSOR)
		election_set_drained(link, true);
	settle(link->router);
	return handover_progress(link);
}

void handover_undrain(struct link *link)
{
	election_set_drained(link, false);
	settle(link->router);
}

enum handover handover_resign(struct link *link)
{
	if (!link->config->is_lan)
		return HANDOVER_DONE;
	if (handover_progress(link) != HANDOVER_NO_SUCCESSOR)
		election_resign(link);
	settle(link->router);
	return handover_progress(link);
}

const char *handover_reelect(struct link *link)
{
	const char *refusal = election_override(link);

	settle(link->router);
	return refusal;
}
