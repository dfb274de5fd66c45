/* The commands that move the role. */
#include <fnmatch.h>
#include <string.h>

#include "base/memory.h"
#include "base/suggestion.h"
#include "ctl/requests.h"
#include "ctl/show/listing.h"
#include "ctl/socket/protocol.h"
#include "proto/election/election.h"
#include "proto/handover.h"
#include "proto/tree/tree.h"

/* The LANs that a command is for. */
struct lan_choice {
	char pattern[256];
	bool is_name; /* of a LAN, and so no pattern, whatever characters it has */
};

struct drain {
	struct lan_choice lans;
	bool force;
	nsec_t started;
};

static struct lan_choice choose(struct client *client, const struct control_request *request)
{
	struct lan_choice choice = {.is_name = false};

	snprintf(choice.pattern, sizeof(choice.pattern), "%s", request->operands[0] ?: "*");
	for_each_link(link, client_instance(client)->router)
		choice.is_name |= request->operands[0] && link->config->is_lan &&
				  !strcmp(link->name, choice.pattern);
	return choice;
}

static bool is_chosen(const struct link *link, const struct lan_choice *lans)
{
	return link->config->is_lan && (lans->is_name ? strcmp(lans->pattern, link->name)
						      : fnmatch(lans->pattern, link->name, 0)) == 0;
}

/* Replies with an error unless there is a LAN to act on. */
static bool may_act(struct client *client, const struct lan_choice *lans)
{
	const struct instance *instance = client_instance(client);
	struct suggestion suggestion = {.typed = lans->pattern};
	const char *last = "";

	if (instance->router->config->observe) {
		reply_error(client, "this agent only observes, and has no role to change");
		return false;
	}
	for_each_link(link, instance->router) {
		if (is_chosen(link, lans))
			return true;
		if (link->config->is_lan && strcmp(last, link->name) != 0)
			suggestion_offer(&suggestion, last = link->name);
	}
	reply_error(client, "no LAN matches `%.64s`; %s", lans->pattern,
		    *last ? suggestion_advice(&suggestion) : "the agent has none yet");
	return false;
}

/* A family that only this router speaks, and in which no host wants a flow, stands in no way. */
static bool needs_no_successor(struct link *lan)
{
	for_each_link(link, lan->router)
		if (link != lan && link->running && strcmp(link->name, lan->name) == 0)
			return election_has_successor(link) && !tree_warmth(lan).wanted;
	return false;
}

static void report_transit(struct client *client, const struct link *lan)
{
	struct tree_transit transit = tree_transit(lan);

	if (transit.count)
		reply_note(client,
			   "%s: still carries %u flow%s for routers that have joined through this "
			   "one, "
			   "such as (%s, %s) out of %s. Move their routes before switching it off",
			   lan->label, transit.count, transit.count == 1 ? "" : "s",
			   addr_text(&transit.example.source), addr_text(&transit.example.group),
			   transit.output->name);
}

/* Says what became of one link. False if that is not what was asked for. */
static bool report_drain(struct client *client, struct link *link, bool force)
{
	const struct election_view *view = election_view(link);
	struct handover_cost cost = handover_cost(link);

	if (!link->memory.drained) {
		reply_note(client, "%s: undrained in the meantime", link->label);
		return false;
	}
	if (!link->running)
		return true;
	if (*cost.text)
		reply_note(client, "%s: %s", link->label, cost.text);
	if (election_role(link) == ROLE_DR) {
		reply_note(client, "%s: drained, but still DR until another router can take over",
			   link->label);
		return force || needs_no_successor(link);
	}
	if (addr_is_none(&view->dr))
		reply_note(client, "%s: drained; there is no DR", link->label);
	else
		reply_note(client, "%s: drained; %s is DR", link->label, addr_text(&view->dr));
	report_transit(client, link);
	return force || !*cost.text;
}

static json_t *drain_row(const struct link *link)
{
	json_t *row = listing_row(link->name, link->family);

	row_put(row, "drained", json_boolean(link->memory.drained));
	row_put(row, "role", row_string(election_role_name(election_role(link))));
	row_put(row, "dr", row_address(&election_view(link)->dr));
	return row;
}

static enum job_step await_handover(struct client *client, void *state)
{
	const struct drain *drain = state;
	const struct router *router = client_instance(client)->router;
	bool patient = router->clock->now - drain->started < DRAIN_SECONDS_MAX * SEC_NS;
	bool complete = true;

	for_each_link(link, router)
		if (patient && is_chosen(link, &drain->lans) && link->running &&
		    link->memory.drained && handover_progress(link) == HANDOVER_WAITING)
			return JOB_WAIT;
	for_each_link(link, router) {
		if (!is_chosen(link, &drain->lans))
			continue;
		complete &= report_drain(client, link, drain->force);
		reply_row(drain_row(link), client);
	}
	if (complete)
		reply_ok(client);
	else
		reply_error(client, "the role was not handed over on every LAN");
	return JOB_DONE;
}

/* The error names the first LAN's flows, and a note those of each other. */
static bool refuse_if_costly(struct client *client, const struct lan_choice *lans)
{
	const struct link *first = NULL;

	for_each_link(link, client_instance(client)->router) {
		if (!is_chosen(link, lans) || !handover_is_costly(link))
			continue;
		if (first)
			reply_note(client, "%s: %s", link->label, handover_cost(link).text);
		first = first ?: link;
	}
	if (first)
		reply_error(client, "%s: %s. Nothing was drained; --force drains all the same",
			    first->label, handover_cost(first).text);
	return first != NULL;
}

void request_drain(struct client *client, const struct control_request *request)
{
	const struct router *router = client_instance(client)->router;
	const struct lan_choice lans = choose(client, request);

	if (!may_act(client, &lans))
		return;
	if (!request->flag && refuse_if_costly(client, &lans))
		return;
	/* All or nothing: a router that is half drained would look safe to switch off. */
	for_each_link(link, router) {
		if (!request->flag && is_chosen(link, &lans) && link->running &&
		    !election_has_successor(link) && !needs_no_successor(link)) {
			reply_error(client,
				    "%s has no successor: no other router could take over. Nothing "
				    "was drained; --force drains all the same",
				    link->label);
			return;
		}
	}
	for_each_link(link, router)
		if (is_chosen(link, &lans) && handover_drain(link, true) == HANDOVER_WAITING)
			reply_note(client, "%s: waiting for the successor's flows", link->label);

	struct drain *drain = xcalloc(1, sizeof(*drain));

	*drain = (struct drain){lans, request->flag, router->clock->now};
	client_run(client, (struct job){await_handover, free, drain, PRIORITY_NORMAL});
}

void request_undrain(struct client *client, const struct control_request *request)
{
	const struct lan_choice lans = choose(client, request);

	if (!may_act(client, &lans))
		return;
	for_each_link(link, client_instance(client)->router) {
		if (!is_chosen(link, &lans))
			continue;
		if (link->running)
			reply_note(client, "%s: %s", link->label,
				   link->memory.drained ? "eligible again" : "was not drained");
		handover_undrain(link);
	}
	reply_ok(client);
}

void request_reelect(struct client *client, const struct control_request *request)
{
	const struct lan_choice lans = choose(client, request);
	size_t started = 0, refused = 0;

	if (!may_act(client, &lans))
		return;
	for_each_link(link, client_instance(client)->router) {
		if (!is_chosen(link, &lans) || !link->running)
			continue;

		const char *refusal = handover_reelect(link);

		if (refusal)
			reply_note(client, "%s: no override: %s", link->label, refusal);
		else
			reply_note(client, "%s: override started", link->label);
		refused += refusal != NULL;
		started += refusal == NULL;
	}
	/* Without a name, LANs that have no override to offer are no failure. */
	if (started && !(refused && request->operands[0]))
		reply_ok(client);
	else
		reply_error(client,
			    refused ? "the override was refused" : "no such LAN is running");
}
