/* What an operator asks of the election: drain, undrain, the hand-over at exit, the override. */
#include "proto/election/state.h"
#include "proto/host.h"

/* A router advertises more than 0 only once its flows arrive, so that is the signal to wait for. */
bool election_has_successor(const struct link *link)
{
	struct survey survey = survey_take(link);

	return survey.serving || link_now(link) < survey.newcomer_until;
}

bool election_is_leaving(const struct link *link)
{
	return election_is_drained(link->election);
}

nsec_t election_stepped_down_at(const struct link *link)
{
	return link->election->stepped_down_at;
}

static void step(struct link *link, const char *cause)
{
	link->election->stepped_down_at = link_now(link);
	election_blame_self(link->election, cause);
	link_mark(link, MARK_ELECTION);
}

void election_set_drained(struct link *link, bool drained)
{
	step(link, drained ? "it is drained" : "it is no longer drained");
	if (link->memory.drained == drained)
		return;
	link->memory.drained = drained;
	link_mark(link, MARK_DRAIN);
	host_memory_changed(link);
	history_add(link, "election", "%s", drained ? "drained" : "undrained");
}

void election_resign(struct link *link)
{
	if (link->election->resigning)
		return;
	step(link, "it is stopping");
	link_mark(link, MARK_DRAIN);
	link->election->resigning = true;
}

const char *election_override(struct link *link)
{
	struct election *election = link->election;

	if (election->phase == PHASE_STOPPED)
		return "the LAN is down";
	if (link->router->config->observe)
		return "this router only observes";
	if (link->config->election == ELECTION_STANDARD)
		return "the standard election has no sticky DR to override";
	if (election_is_drained(election))
		return "this router is drained";
	if (election->feed.failed)
		return "this router has no feed";
	if (election->feed.lacking_since != NEVER)
		return "this router lacks flows that another has";
	if (!survey_take(link).rules.by_priority)
		return "a neighbour sends no DR priority, so addresses alone decide";
	election->override_wanted = true;
	link_mark(link, MARK_ELECTION);
	return NULL;
}
