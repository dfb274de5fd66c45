/* The first steps of `explain`: who wants the flow, and who has been refused it. */
#include <string.h>

#include "ctl/explain/walk.h"
#include "proto/membership/membership.h"

#define CHANGE_THE_RULE "if it is meant to pass, change the rule and reload"

static bool is_our_lan(const struct walk *walk, const struct link *link)
{
	return link->config->is_lan && link->family == addr_family(&walk->group);
}

/* The key that stops the flow on the link, with a verb for it; or NULL. */
static const char *denial(const struct walk *walk, const struct link *link)
{
	const struct flow_name name = {walk->source, walk->group};
	enum passage passage = link && link->family == addr_family(&walk->group)
				       ? boundary_passage(&link->config->boundary, &name)
				       : PASSAGE_OPEN;

	if (passage == PASSAGE_DENIED)
		return "deny-groups denies";
	return passage == PASSAGE_NOT_ALLOWED ? "allow-groups does not allow" : NULL;
}

bool explain_has_member(const struct walk *walk, const struct link *link)
{
	if (!is_our_lan(walk, link) || !link->running || denial(walk, link))
		return false;

	enum interest interest = membership_interest(link, &walk->source, &walk->group);

	if (interest == INTEREST_NONE && !walk_is_ssm(walk))
		interest = membership_interest(link, &ADDR_NONE, &walk->group);
	return interest == INTEREST_INCLUDE;
}

static const char *const remedies[] = {
	[REFUSED_NO_SOURCE] = "make the receiver name its source, or change ssm-range",
	[REFUSED_NOT_MAPPED] = "give the group's source in ssm-map",
	[REFUSED_MAX_GROUPS] = "raise max-groups; `pimlatch show members` lists who has the groups",
	[REFUSED_MAX_GROUPS_PER_HOST] =
		"raise max-groups-per-host; `pimlatch show members` lists the host's groups",
	[REFUSED_MEMBERSHIPS] = "raise limits.memberships, and give each LAN a max-groups",
	[REFUSED_MEMBERS] = "raise limits.members",
};

/* Says whether there was one. */
static bool report_refusal(struct walk *walk, const char *check, const struct link *link)
{
	const struct membership_refusal *refusal = membership_refusal(link, &walk->group);

	if (!refusal || refusal->cause == REFUSED_LEFT || denial(walk, link))
		return false;

	char request[96] = "a membership";

	if (!addr_is_none(&refusal->host))
		snprintf(request, sizeof(request), "%s's%s join", addr_text(&refusal->host),
			 refusal->cause != REFUSED_NOT_MAPPED ? ""
			 : link->family == FAMILY_IPV4	      ? " IGMPv2 or IGMPv1"
							      : " MLDv1");
	problem(walk, check, remedies[refusal->cause], "%s of %s on %s was refused %llus ago: %s",
		request, addr_text(&walk->group), link->name,
		(link_now(link) - refusal->time) / SEC_NS,
		membership_refusal_words(refusal->cause));
	return true;
}

static bool blame_missing_source(struct walk *walk)
{
	const struct router *router = walk->instance->router;
	const struct group_rule *rules;

	if (group_list_longest(&router->config->ssm_map, &walk->group, &rules))
		return problem(walk, "group", "name that source",
			       "%s is source-specific, and ssm-map gives older hosts its source %s",
			       addr_text(&walk->group), addr_text(&rules->sources.address));
	for_each_link(link, router)
		if (is_our_lan(walk, link))
			report_refusal(walk, "member", link);
	return problem(walk, "group", "name the source, or change ssm-range",
		       "%s is source-specific, so it has no flow from any source",
		       addr_text(&walk->group));
}

bool explain_check_group(struct walk *walk)
{
	if (addr_is_link_local_group(&walk->group))
		return problem(walk, "group", "send to a group outside 224.0.0.0/24 and ff02::/16",
			       "%s is link-local, and no router forwards it",
			       addr_text(&walk->group));
	if (addr_is_ipv6_link_local(&walk->source) || addr_is_ipv4_link_local(&walk->source))
		return problem(walk, "group",
			       "give the sender a routable address, and bind it to that",
			       "the source %s is link-local, and no router forwards its packets",
			       addr_text(&walk->source));
	if (walk_is_ssm(walk) && addr_is_none(&walk->source))
		return blame_missing_source(walk);
	return ok(walk, "group", "%s is %s", addr_text(&walk->group),
		  walk_is_ssm(walk) ? "source-specific" : "for any source");
}

/* A denied source on a LAN has no flow that would name its input. */
static const struct link *input_of(const struct walk *walk)
{
	for_each_link(link, walk->instance->router)
		if (!addr_is_none(&walk->source) && link_is_connected(link, &walk->source))
			return link;
	return walk->has_flow ? walk->flow.spec.input.link : NULL;
}

static bool find_wanted(struct walk *walk)
{
	const struct flow_spec *flow = &walk->flow.spec;
	bool wanted = false, is_joined = false;

	for_each_link(link, walk->instance->router)
		if (explain_has_member(walk, link))
			wanted = ok(walk, "member", "%s has a member", link->name);
	for (size_t i = 0; walk->has_flow && i < flow->output_count; i++) {
		const struct link *link = flow->outputs[i].link;

		is_joined |= flow->outputs[i].mode == OUTPUT_ALWAYS;
		if (link->config->proxy)
			wanted = ok(walk, "member", "the source is local, and goes to the proxy %s",
				    link->name);
		else if (flow->outputs[i].mode == OUTPUT_ALWAYS)
			wanted = ok(walk, "member", "a downstream router on %s has joined",
				    link->name);
		else if (flow->outputs[i].mode == OUTPUT_STANDBY)
			wanted = ok(walk, "member",
				    "another router is to send it on %s, and this one stands by",
				    link->name);
		else if (!explain_has_member(walk, link))
			wanted = ok(walk, "member",
				    "%s gets it by name, or from before the agent's start",
				    link->name);
	}
	if (walk->has_flow && !is_joined && walk->flow.joined_on &&
	    !denial(walk, walk->flow.joined_on))
		wanted = ok(
			walk, "member", "a router on %s has joined%s", walk->flow.joined_on->name,
			walk->flow.joined_on == flow->input.link ? ", but the flow comes from there"
								 : "");
	return wanted;
}

/* Says whether anybody has been refused. That a boundary closes a link is no fault in itself. */
static bool report_refusals(struct walk *walk, bool is_wanted)
{
	bool refused = false;

	for_each_link(link, walk->instance->router) {
		if (denial(walk, link) && !is_wanted) {
			refused = !problem(walk, "access", CHANGE_THE_RULE,
					   "%s it on %s, whoever asks for it there",
					   denial(walk, link), link->name);
		} else if (denial(walk, link)) {
			ok(walk, "access", "%s it on %s", denial(walk, link), link->name);
		} else if (is_our_lan(walk, link) && !explain_has_member(walk, link)) {
			refused |= report_refusal(walk, "member", link);
		}
	}
	return refused;
}

static bool blame_source_filter(struct walk *walk)
{
	for_each_link(link, walk->instance->router) {
		if (!is_our_lan(walk, link))
			continue;

		struct addr named = membership_named_source(link, &walk->group);

		if (membership_interest(link, &walk->source, &walk->group) == INTEREST_EXCLUDE)
			return !problem(walk, "member", "change the receiver's source filter",
					"the members on %s exclude this source", link->name);
		if (!addr_is_none(&named))
			return !problem(walk, "member",
					"explain that source, or change the receiver, "
					"static-groups or ssm-map",
					"%s wants the group only from named sources, such as %s",
					link->name, addr_text(&named));
	}
	return false;
}

/* The likeliest reason, the most telling first. */
static bool blame_no_member(struct walk *walk)
{
	const struct link *waiting = NULL, *unqueried = NULL;
	bool runs = false;

	for_each_link(link, walk->instance->router) {
		if (!is_our_lan(walk, link))
			continue;

		struct addr querier = membership_querier(link);

		runs |= link->running;
		if (!link->running)
			waiting = link;
		else if (addr_is_none(&querier))
			unqueried = link;
	}
	if (waiting)
		return problem(walk, "member", walk->instance->awaited(waiting)->remedy,
			       "no member, and the LAN %s does not run (%s): it waits for %s",
			       waiting->label, walk->instance->obstacle(waiting),
			       walk->instance->awaited(waiting)->what);
	if (!runs)
		return problem(walk, "member", "check `lans` and `families` in the config",
			       "there is no LAN in %s", family_name(addr_family(&walk->group)));
	if (unqueried)
		return problem(walk, "member", "set `membership: {querier: auto}` on a router",
			       "no member, and %s has no querier to ask hosts", unqueried->name);
	if (!walk->has_flow && walk_is_at_flow_limit(walk))
		return problem(
			walk, "member", "raise limits.flows",
			"no member, and limits.flows is reached, so a router's Join is refused");
	return problem(
		walk, "member",
		walk_is_ssm(walk)
			? "the receiver must join this very source, with IGMPv3 or MLDv2, or by "
			  "ssm-map; see `pimlatch show members`, or add static-groups"
			: "check that the receiver has joined and that its reports get "
			  "here; see `pimlatch show members`, or add static-groups",
		"no host and no downstream router has asked for it");
}

/* Says whether the source is an attached one, whose receivers may be anywhere. */
static bool check_local_source(struct walk *walk, bool is_wanted)
{
	const char *state = walk->has_flow ? walk->flow.register_state : NULL;

	if (!state || walk_is_ssm(walk))
		return false;
	if (strcmp(state, "no-route") == 0)
		problem(walk, "register", "add a unicast route, or repair the uplink",
			"the source is local, but there is no route to its RP %s",
			addr_text(&walk->flow.spec.rp));
	else if (!is_wanted && strcmp(state, "none") == 0)
		problem(walk, "rp", "add one under `rps`, or let Bootstrap messages through",
			"the source is local, but it has no member here and is registered with no "
			"RP");
	else if (!is_wanted)
		ok(walk, "member", "none here, but the source is local (Register state: %s)",
		   state);
	return true;
}

bool explain_check_demand(struct walk *walk)
{
	const struct link *input = input_of(walk);

	if (denial(walk, input))
		return problem(walk, "access", CHANGE_THE_RULE,
			       "%s it on %s, where it would come in", denial(walk, input),
			       input->name);

	bool is_wanted = find_wanted(walk);

	if (report_refusals(walk, is_wanted) && !is_wanted)
		return false;
	if (check_local_source(walk, is_wanted) || is_wanted)
		return is_wanted || !walk->findings.problems;
	return !blame_source_filter(walk) && blame_no_member(walk);
}
