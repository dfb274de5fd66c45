/* What an operator asks of the election: drain, undrain, the hand-over at exit, the override. */
#include "proto/balance/balance.h"
#include "proto/election/state.h"
#include "proto/host.h"

/* The DR takes a drained router off its list of group DRs within a round trip. */
#define SHARE_HANDOVER_TIME SEC_NS

/* A router advertises more than 0 only once its flows arrive, so that is the signal to wait for. */
bool election_has_successor(const struct link *link)
{
	struct survey survey = survey_take(link);

	return survey.serving || link_now(link) < survey.newcomer_until;
}

enum handover election_handover(const struct link *link)
{
	if (election_role(link) == ROLE_DR)
		return election_has_successor(link) ? HANDOVER_WAITING : HANDOVER_NO_SUCCESSOR;
	if (balance_is_candidate(link) && link_now(link) < link->election->handover_until)
		return HANDOVER_WAITING;
	return HANDOVER_DONE;
}

static enum handover step_down(struct link *link, const char *cause)
{
	link->election->handover_until = link_now(link) + SHARE_HANDOVER_TIME;
	blame_self(link->election, cause);
	election_update(link);
	return election_handover(link);
}

static void remember_drain(struct link *link, bool drained)
{
	if (link->memory.drained == drained)
		return;
	link->memory.drained = drained;
	host_memory_changed(link);
	history_add(link, "election", "%s", drained ? "drained" : "undrained");
}

enum handover election_drain(struct link *link, bool force)
{
	if (!link->config->is_lan)
		return HANDOVER_DONE;
	if (!force && election_handover(link) == HANDOVER_NO_SUCCESSOR)
		return HANDOVER_NO_SUCCESSOR;
	remember_drain(link, true);
	return step_down(link, "it is drained");
}

void election_undrain(struct link *link)
{
	remember_drain(link, false);
	blame_self(link->election, "it is no longer drained");
	election_update(link);
}

enum handover election_resign(struct link *link)
{
	if (!link->config->is_lan)
		return HANDOVER_DONE;
	if (election_handover(link) == HANDOVER_NO_SUCCESSOR)
		return HANDOVER_NO_SUCCESSOR;
	link->election->resigning = true;
	return step_down(link, "it is stopping");
}

const char *election_reelect(struct link *link)
{
	struct election *election = link->election;

	if (election->phase == PHASE_STOPPED)
		return "the LAN is down";
	if (link->router->config->observe)
		return "this router only observes";
	if (link->config->election == ELECTION_STANDARD)
		return "the standard election has no sticky DR to override";
	if (is_drained(election))
		return "this router is drained";
	if (election->feed.failed)
		return "this router has no feed";
	if (!survey_take(link).rules.by_priority)
		return "a neighbour sends no DR priority, so addresses alone decide";
	election->override_wanted = true;
	election_update(link);
	return NULL;
}
