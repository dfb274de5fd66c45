/* The election's life on a link, and the review that follows each piece of news. */

#include "base/memory.h"
#include "proto/election/state.h"
#include "proto/host.h"

/* What was queued during a stall has been read by then. */
#define BACKLOG_TIME (50 * MSEC)

void election_create(struct link *link)
{
	struct election *election = xcalloc(1, sizeof(*election));

	election->link = link;
	election->view.state = "down";
	election->view.in_effect = link->config->election;
	election->view.since = link_now(link);
	link->election = election;
}

void election_destroy(struct link *link)
{
	free(link->election);
}

const struct election_view *election_view(const struct link *link)
{
	return &link->election->view;
}

enum role election_role(const struct link *link)
{
	return link->election->view.role;
}

bool election_is_outranked_by(const struct neighbor *neighbor)
{
	const struct election *election = neighbor->link->election;

	return rank_better(&neighbor->entry.hello.rank, &election->advertisement.rank,
			   election->survey.rules);
}

bool election_is_silent(const struct link *link)
{
	return link->election->advertisement.silent;
}

const struct advertisement *election_advertisement(const struct link *link)
{
	return &link->election->advertisement;
}

bool election_neighbor_can_serve(const struct neighbor *neighbor)
{
	const struct rank *rank = &neighbor->entry.hello.rank;

	return rank_can_serve(rank) && !rank_waits(rank, neighbor->link->election->survey.rules);
}

static void timer_due(struct timer *timer)
{
	link_mark(container_of(timer, struct election, timer)->link, MARK_ELECTION);
}

/* After a time away, only a live BFD session or a waiting backup shows that it is not cut off. */
static void doubt_if_alone(struct election *election)
{
	if (election->survey.monitored || claim_of_first(election) == CLAIM_BACKUP)
		return;
	claim_handle(election, ON_ALONE);
	doubt_begin(election);
}

void election_lease_lapsed(struct link *link)
{
	struct election *election = link->election;

	election->survey = survey_take(link);

	struct rank rank = claim_rank(election);
	bool would_lead = survey_place(&election->survey, &rank) == ROLE_DR;

	hello_resume(link);
	link_count(link, LEASE_LAPSED);
	history_add(link, "lease", "the lease lapsed: the agent was stalled or gone");
	if (!link->config->is_lan)
		return;
	election->doubt.deaf_until = link_now(link) + BACKLOG_TIME;
	/* Its doubt must not run out first, which would make it a rival to its successor. */
	if (!would_lead)
		claim_handle(election, ON_OUTRANKED);
	if (election->survey.superseded && would_lead) {
		fitness_warm_again(election);
		election_blame_self(election, "another router took over while its lease was out");
	} else {
		doubt_if_alone(election);
	}
}

static void remember_role(struct election *election)
{
	struct link *link = election->link;
	bool is_dr = election->view.role == ROLE_DR;

	if (link->config->is_lan && election->phase == PHASE_READY &&
	    link->memory.was_dr != is_dr) {
		link->memory.was_dr = is_dr;
		host_memory_changed(link);
	}
}

static void advertise(struct election *election)
{
	bool was_silent = election->advertisement.silent;

	election->advertisement = election_view_advertisement(election);
	if (election->advertisement.silent != was_silent)
		link_mark(election->link, MARK_ROLE);
	if (election->answer_wanted)
		hello_answer(election->link);
	election->answer_wanted = false;
}

void election_review(struct link *link, enum feed feed, warmth_fn *measure)
{
	struct election *election = link->election;
	enum role old_role = election->view.role;
	struct addr old_dr = election->view.dr;

	election->survey = survey_take(link);
	election->wake_at = NEVER;
	timer_stop(link_clock(link), &election->timer);
	doubt_review(election);
	fitness_review(election, feed, measure);
	claim_review(election);
	election_view_update(election);

	bool is_new_dr = election->view.role == ROLE_DR && old_role != ROLE_DR;

	if (is_new_dr) {
		/* The kernel of a stalled DR stops when it hears a successor above priority 0. */
		election->answer_wanted = true;
		if (!claim_rank(election).priority)
			election->wake_at = link_now(link); /* to stand in, if it is drained */
	}
	advertise(election);
	queries_review(election, is_new_dr && !addr_is_none(&old_dr));
	election_view_announce(election, old_role, &old_dr);
	remember_role(election);
	if (election->wake_at != NEVER)
		timer_lower(link_clock(link), &election->timer, election->wake_at - link_now(link),
			    timer_due);
	election->cause = (struct role_cause){0};
}

/* Whether the Hello shows that its sender takes itself, or somebody else, for the DR. */
static bool contests(const struct election *election, const struct hello_summary *hello)
{
	if (election->advertisement.rank.has_dr_option)
		return hello->rank.has_dr_option && !addr_equal(&hello->dr, &election->view.dr) &&
		       election->claim == CLAIM_SURE;
	return claim_of(&hello->rank, election->advertisement.sticky_priority) >= CLAIM_UNSURE;
}

/* Of several pieces of news, that of the DR is the one most likely to explain a change. */
static void blame_neighbor(const struct neighbor *neighbor, const char *what)
{
	struct election *election = neighbor->link->election;

	if (!election->cause.what || addr_equal(&neighbor->address, &election->view.dr))
		election->cause = (struct role_cause){neighbor->address, what};
}

static const char *describe_hello(const struct election *election, const struct rank *rank,
				  bool is_new)
{
	if (!rank->has_priority)
		return "sends no priority, so addresses decide";
	if (rank->priority == PRIORITY_OVERRIDE)
		return "started an override";
	if (!rank->priority)
		return is_new ? "has started" : "stood down";
	if (election->advertisement.rank.has_dr_option && !rank->has_dr_option)
		return "sends no DR Address option, so priorities decide";
	if (claim_of(rank, election->advertisement.sticky_priority) >= CLAIM_UNSURE)
		return "claims the role";
	return is_new ? "has appeared" : "advertises a new priority";
}

void election_neighbor_spoke(const struct neighbor *neighbor)
{
	struct election *election = neighbor->link->election;
	const struct hello_summary *hello = &neighbor->entry.hello;
	bool is_dr = election->view.role == ROLE_DR, is_new = neighbor->news & NEWS_STARTED;

	succession_note_hello(neighbor);
	survey_check_priority(election, neighbor);
	blame_neighbor(neighbor, describe_hello(election, &hello->rank, is_new));
	election->answer_wanted |=
		is_new || neighbor->news & NEWS_NEW_AGENT || (is_dr && contests(election, hello));
	/* It did not just start: two halves of the LAN have met, and ours lacks their members. */
	election->queries.wanted |= is_new && is_dr && rank_can_serve(&hello->rank);
}

void election_neighbor_lost(const struct neighbor *neighbor)
{
	blame_neighbor(neighbor, neighbor_loss_cause(neighbor));
	if (!neighbor->entry.hello.holdtime)
		return;
	neighbor->link->election->timeout_seen = true;
	succession_note_timeout(neighbor);
}

void election_heard_host(struct link *link)
{
	struct election *election = link->election;

	queries_heard_host(election);
	if (!election->doubt.confirmed && link_now(link) >= election->doubt.deaf_until) {
		doubt_heard(election, link_now(link));
		link_mark(link, MARK_ELECTION);
	}
}

/*
 * Carries on as the router that an earlier agent left in the kernel: within the lease in any role,
 * and past it only as a DR that nobody has replaced. Returns the Generation ID to keep, or 0.
 */
static uint32_t adopt(struct election *election)
{
	struct link *link = election->link;
	struct table_self self = host_table_read(link)->self;
	bool lapsed = hello_lease_lapsed(link);

	if (!self.eligible || !addr_equal(&self.rank.address, &link->status.address))
		return 0;
	if (lapsed &&
	    (election->survey.superseded || survey_place(&election->survey, &self.rank) != ROLE_DR))
		return 0;
	if (election->phase == PHASE_LISTENING)
		election->phase =
			self.rank.priority || !link->config->priority ? PHASE_READY : PHASE_WARMING;
	election->claim = claim_of(&self.rank, self.sticky_priority);
	/* The last agent may have been in doubt. */
	election->doubt.active = election->claim != CLAIM_SURE || self.rank.caveat ||
				 link_now(link) >= election->survey.overdue_at;
	election->doubt.confirmed = election->doubt.settled = !election->doubt.active;
	election->succession.hurried = self.rank.caveat == CAVEAT_SUCCEEDS;
	election->sticky_priority = self.sticky_priority ?: election->sticky_priority;
	election->override_wanted = false;
	if (lapsed)
		doubt_if_alone(election);
	election->stands_in = self.rank.priority == 1;
	election_blame_self(election, "it carries on after a restart");
	return lapsed ? 0 : self.generation_id;
}

/* A DR whose carrier is back before anybody can have replaced it does not listen again. */
static void resume_interrupted(struct election *election)
{
	nsec_t now = link_now(election->link);

	if (now >= election->interrupted.resume_until)
		return;
	election->phase = PHASE_READY;
	election->claim = election->interrupted.claim;
	if (now >= election->interrupted.lease_until)
		doubt_if_alone(election);
	election_blame_self(election, "the link is back");
}

void election_start(struct link *link)
{
	struct election *election = link->election;

	fitness_start(election);
	election->claim = CLAIM_NONE;
	election->sticky_priority = link->config->sticky_priority;
	election->best_since = election->rivalled_since = NEVER;
	election->succession = (struct succession){0};
	election->stands_in = false;
	election->override_until = 0;
	election->override_wanted = link->config->reelect && !election->ran_before;
	queries_start(election);
	election->timeout_seen = false;
	election->doubt = (struct doubt){.slow_dr = true};
	doubt_begin(election);
	election->survey = survey_take(link);
	election_blame_self(election, "the link started");
	if (!link->router->config->observe)
		resume_interrupted(election);
	hello_start(link, adopt(election));
	election->ran_before = true;
}

static void note_interruption(struct election *election)
{
	struct link *link = election->link;
	nsec_t lease_until = host_gate(link)->lease_until;

	election->interrupted.claim = election->claim;
	election->interrupted.lease_until = lease_until;
	/* Alone, it has until a router that started meanwhile would have finished listening. */
	election->interrupted.resume_until =
		neighbors_first(link) ? lease_until : link_now(link) + link->config->startup_wait;
}

void election_stop(struct link *link, enum stop_reason reason)
{
	struct election *election = link->election;
	struct election_view *view = &election->view;
	enum role old_role = view->role;

	election->interrupted.resume_until = 0;
	if (reason == STOP_LINK_LOST && old_role == ROLE_DR && election->phase == PHASE_READY)
		note_interruption(election);
	election->phase = PHASE_STOPPED;
	timer_stop(link_clock(link), &election->timer);
	if (reason == STOP_UPGRADE)
		return;
	view->role = view->would_be = ROLE_OTHER;
	view->dr = view->bdr = ADDR_NONE;
	view->state = "down";
	view->advertised_priority = 0;
	view->warm = view->disagreement = false;
	election_blame_self(election,
			    reason == STOP_LINK_LOST ? "the link is down" : "it left the link");
	election_view_announce(election, old_role, &view->dr);
}

void election_reconfigure(struct link *link, const struct interface_config *old)
{
	struct election *election = link->election;

	election->override_wanted |= link->config->reelect && !old->reelect;
	election->warmup.listen_until += link->config->startup_wait - old->startup_wait;
	election_blame_self(election, "its config was reloaded");
	link_mark(link, MARK_ELECTION);
}
