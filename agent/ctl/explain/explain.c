#include "ctl/explain/explain.h"

#include <string.h>

#include "base/memory.h"
#include "ctl/explain/walk.h"
#include "ctl/facts.h"
#include "linux/interfaces.h"
#include "linux/mroute.h"
#include "proto/balance/balance.h"
#include "proto/election/election.h"
#include "proto/mrib.h"
#include "proto/rp/rp.h"
#include "proto/tree/output.h"

/* Counters are read twice, this far apart, so that an old fault is not taken for today's. */
#define SAMPLE_TIME (300 * MSEC)
/* A slow flow gets this long to show a packet. */
#define SAMPLE_TIME_MAX (2 * SEC_NS)

/* Of a group's sources, this many are looked at. */
#define SOURCES_MAX 256

/* Once a source is known, the kernel counts its packets under (S,G), and no longer under (*,G). */
static struct addr liveliest_source(const struct walk *walk, bool is_forwarded)
{
	struct router *router = walk->instance->router;
	struct flow_name name = {.group = walk->group};
	struct addr best = ADDR_NONE;
	nsec_t latest = is_forwarded ? 0 : walk->started;

	for (size_t i = 0; i < SOURCES_MAX && tree_next_source(router, &name); i++) {
		struct flow_stats stats;
		struct flow_view view;

		if (tree_find_flow(router, &name.source, &name.group, &view) &&
		    (view.spec.output_count > 0) == is_forwarded &&
		    host_flow_stats(router, &name.source, &name.group, &stats) &&
		    stats.last_packet > latest) {
			latest = stats.last_packet;
			best = name.source;
		}
	}
	return best;
}

/* As the kernel does: (S,G), and then (*,G). */
static void find_flow(struct walk *walk)
{
	struct router *router = walk->instance->router;

	if (addr_is_none(&walk->flow_source))
		walk->flow_source = liveliest_source(walk, true);
	walk->has_flow = tree_find_flow(router, &walk->flow_source, &walk->group, &walk->flow) ||
			 tree_find_flow(router, &ADDR_NONE, &walk->group, &walk->flow);
}

static bool check_role(struct walk *walk, struct link *link)
{
	const struct election_view *view = election_view(link);
	struct addr forwarder =
		facts_forwarder(link, &(struct flow_name){walk->source, walk->group});

	if (addr_is_none(&forwarder))
		return problem(walk, "role", "wait for startup-wait; see `pimlatch show lans`",
			       "%s has no DR yet; this router is %s", link->name, view->state);
	if (!link_owns_address(link, &forwarder)) {
		ok(walk, "role", "%s forwards on %s, so ask there too; this router is %s (%s)",
		   addr_text(&forwarder), link->name, election_role_name(view->role), view->state);
		if (balance_active(link) || !facts_gate_is_open(link))
			return ok(walk, "gate", "closed on %s, as it should be", link->name);
		return problem(walk, "gate",
			       "see `pimlatch show neighbors` and `pimlatch show events`",
			       "open on %s: the kernel no longer hears that router", link->name);
	}
	ok(walk, "role", "this router is the %s on %s", balance_active(link) ? "group's DR" : "DR",
	   link->name);
	if (balance_active(link) || facts_gate_is_open(link))
		return ok(walk, "gate", "open on %s", link->name);
	return problem(walk, "gate", "see `pimlatch show neighbors` and `pimlatch show events`",
		       "closed on %s: the kernel has heard a router that outranks this one",
		       link->name);
}

static bool check_roles(struct walk *walk)
{
	if (walk->instance->router->config->observe)
		return problem(walk, "role", "run without --observe and `observe`",
			       "this agent only observes, and forwards nothing");
	for_each_link(link, walk->instance->router)
		if (explain_has_member(walk, link) && !check_role(walk, link))
			return false;
	return true;
}

static bool check_forwarder(struct walk *walk)
{
	if (mroute_has_daemon(walk->instance->mroute, addr_family(&walk->group)))
		return ok(walk, "forwarder", "the rest is up to the other daemon; see `ip mroute`");
	return problem(walk, "forwarder", "start smcroute, igmpproxy or FRR",
		       "data-plane is gate, but no daemon holds the kernel's multicast routing");
}

static bool check_rp(struct walk *walk, struct addr *target)
{
	struct addr rp = rp_for_group(walk->instance->router, &walk->group);
	const struct flow_spec *flow = &walk->flow.spec;
	bool has_input = walk->has_flow && flow->input.link;
	bool from_source = has_input && !addr_is_none(&flow->source) &&
			   (walk->flow.on_source_tree || addr_is_none(&rp) ||
			    link_is_connected(flow->input.link, &flow->source));

	*target = walk_is_ssm(walk) || from_source ? walk->flow_source : rp;
	if (!addr_is_none(&rp))
		return ok(walk, "rp", "%s", addr_text(&rp));
	if (!addr_is_none(target) || has_input)
		return true;
	return problem(walk, "rp", "add one under `rps`, or let Bootstrap messages through",
		       "no RP is known for %s", addr_text(&walk->group));
}

static bool check_upstream(struct walk *walk, const struct link *input, const struct addr *gateway)
{
	if (input->config->proxy)
		return ok(walk, "upstream", "%s is a proxy, and reports like a host", input->name);
	if (!addr_is_none(&walk->flow.spec.input.upstream) && walk->has_flow)
		gateway = &walk->flow.spec.input.upstream;
	else if (addr_is_none(gateway))
		return ok(walk, "upstream", "directly attached to %s", input->name);

	const struct neighbor *neighbor = neighbor_at_next_hop(input, gateway);

	if (neighbor)
		return ok(walk, "upstream", "%s is a PIM neighbour on %s",
			  addr_text(&neighbor->address), input->name);
	if (input->status.is_point_to_point && !neighbors_first(input))
		return problem(walk, "upstream",
			       "enable PIM there, let the link pass multicast, or give the uplink "
			       "`protocol: proxy`",
			       "no PIM Hello comes from the far end of %s", input->name);
	return problem(walk, "upstream",
		       "enable PIM on that router, check allow-neighbors, or give the uplink "
		       "`protocol: proxy`",
		       "the next hop %s is not a PIM neighbour on %s", addr_text(gateway),
		       input->name);
}

static bool blame_interface(struct walk *walk, const struct addr *target,
			    const struct known_interface *known, const struct link *link)
{
	const char *name = known ? known->interface.name : "an unknown interface";

	if (link) {
		const struct awaited *awaited = walk->instance->awaited(link);

		return problem(walk, "route", awaited->remedy,
			       "the route to %s leaves by %s, which waits for %s",
			       addr_text(target), name, awaited->what);
	}
	return problem(
		walk, "route",
		known && known->interface.framing == FRAMING_OTHER ? FRAMING_REMEDY
		: config_find_interface(walk->instance->router->config, name)
			? "check that interface's `families` and the log, or change the route"
			: "add that interface to `uplinks`, or change the route",
		"the route to %s leaves by %s, where pimlatch does not run", addr_text(target),
		name);
}

static bool check_own_address(struct walk *walk, const struct addr *target,
			      const struct link *input)
{
	if (!addr_equal(target, &walk->flow_source))
		return problem(walk, "route", "move the RP to another host",
			       "the RP %s is this host, and pimlatch is no RP", addr_text(target));
	if (input && link_owns_address(input, target))
		return ok(walk, "route", "%s is this host, whose program must send it out of %s",
			  addr_text(target), input->name);
	return problem(walk, "route", "send it out of a LAN or uplink, from an address there",
		       "%s is this host, but on no interface where pimlatch runs",
		       addr_text(target));
}

static bool check_route(struct walk *walk, const struct addr *target)
{
	struct router *router = walk->instance->router;
	const struct link *input = walk->has_flow ? walk->flow.spec.input.link : NULL;
	struct route route;
	size_t chosen = 0;

	if (input && input->config->proxy)
		return check_upstream(walk, input, &ADDR_NONE);

	bool has_route = mrib_lookup(router, target, &route);

	if (has_route && route.is_local)
		return check_own_address(walk, target, input);
	if (!has_route || !route.path_count)
		return problem(walk, "route", "add a unicast route, or repair the uplink",
			       "there is no usable route to %s", addr_text(target));
	for (size_t i = 0; input && i < route.path_count; i++)
		if (route.paths[i].ifindex == input->status.ifindex)
			chosen = i;

	const struct route_path *path = &route.paths[chosen];
	const struct known_interface *known =
		interfaces_find(walk->instance->interfaces, path->ifindex);

	input = router_find_link(router, path->ifindex, addr_family(&walk->group));
	if (!input || !input->running)
		return blame_interface(walk, target, known, input);
	ok(walk, "route", "%s is reached by %s", addr_text(target), input->name);
	return check_upstream(walk, input, &path->gateway);
}

static bool check_join(struct walk *walk)
{
	if (!walk->has_flow && walk_is_at_flow_limit(walk))
		return problem(walk, "join", "raise limits.flows", "there is no room for the flow");
	if (!walk->has_flow)
		return problem(walk, "join", "see `pimlatch show groups` and `show counters`",
			       "this router keeps no flow for it");
	if (!walk->flow.installed || !walk->flow.spec.input.link)
		return problem(walk, "join", "see `pimlatch show counters` and the log",
			       "the kernel does not forward the flow (%s)", walk->flow.state);
	if (strcmp(walk->flow.state, "partly-installed") == 0)
		return problem(walk, "join", "see the log, and serve fewer LANs from this router",
			       "the kernel has no room for some of the flow's outputs");
	if (strcmp(walk->flow.state, "not-joined") == 0)
		return problem(walk, "join", "ask on the DR or the Assert winner, which joins it",
			       "this router has not joined the flow");
	return ok(walk, "join", "(%s, %s) is %s", addr_text(&walk->flow.spec.source),
		  addr_text(&walk->group), walk->flow.state);
}

static struct flow_stats read_stats(struct walk *walk)
{
	struct flow_stats stats;

	/* Had the source sent, it would have an (S,G): what (*,G) counts is from others. */
	if (walk->has_flow &&
	    (addr_equal(&walk->flow.spec.source, &walk->flow_source) ||
	     walk_is_at_flow_limit(walk)) &&
	    host_flow_stats(walk->instance->router, &walk->flow.spec.source, &walk->group, &stats))
		return stats;
	return (struct flow_stats){0};
}

static struct flow_stats stats_since_start(struct walk *walk)
{
	struct flow_stats stats = read_stats(walk);

	if (addr_equal(&walk->sampled_source, &walk->flow.spec.source) &&
	    stats.packets >= walk->before.packets) {
		stats.packets -= walk->before.packets;
		stats.ttl_expired -= walk->before.ttl_expired;
		stats.too_big -= walk->before.too_big;
		stats.wrong_input -= walk->before.wrong_input;
	}
	return stats;
}

/* An output on which another sender's copies have come meanwhile, or NULL. */
static const struct link *served_by_another(const struct walk *walk)
{
	const struct flow_spec *flow = &walk->flow.spec;
	struct watch_view view;

	for (size_t i = 0; i < flow->output_count; i++) {
		host_watch(flow->outputs[i].link,
			   &(struct flow_name){walk->flow_source, walk->group}, WATCH_READ, 0,
			   &view);
		if (view.last_other >= walk->started)
			return flow->outputs[i].link;
	}
	return NULL;
}

static bool check_arrival(struct walk *walk, const struct flow_stats *stats)
{
	const char *input = walk->flow.spec.merge.paths[1].link ? "its paths"
								: walk->flow.spec.input.link->name;
	nsec_t now = walk->instance->loop->clock.now;

	if (stats->packets || stats->ttl_expired)
		return ok(walk, "packets", "arriving on %s, about %llu a second", input,
			  MAX(stats->packets, stats->ttl_expired) * SEC_NS / (now - walk->started));

	const struct link *served = served_by_another(walk);
	struct addr refused =
		addr_is_none(&walk->source) ? liveliest_source(walk, false) : ADDR_NONE;

	if (!addr_is_none(&refused))
		return problem(
			walk, "packets", "explain that source",
			"they arrive only from sources that are denied or excluded, such as %s",
			addr_text(&refused));
	if (served)
		return problem(walk, "packets", "go on at the upstream router or switch",
			       "none arrives on %s, while another sender's copies are on %s", input,
			       served->name);
	if (stats->wrong_input)
		return problem(walk, "packets",
			       "make the route to the source lead the way that "
			       "the packets come",
			       "they arrive, but not on %s (RPF check)", input);

	const char *remedy =
		addr_is_none(&walk->flow.spec.input.upstream)
			? "check that the source sends, and that switches pass the group here"
			: "check that the source sends, with enough TTL, and go on at the upstream "
			  "router";

	if (!stats->last_packet)
		return problem(walk, "packets", remedy, "none has ever arrived on %s", input);
	return problem(walk, "packets", remedy, "none has arrived on %s for %llus", input,
		       (now - earlier(now, stats->last_packet)) / SEC_NS);
}

static bool check_packets(struct walk *walk)
{
	struct flow_stats stats = stats_since_start(walk);
	const struct flow_spec *flow = &walk->flow.spec;
	const struct link *narrowest = NULL;

	if (!check_arrival(walk, &stats))
		return false;
	if (stats.ttl_expired)
		return problem(walk, "ttl",
			       "raise the sender's multicast TTL or hop limit, which "
			       "is 1 by default",
			       "packets arrive with a TTL of 1, and end here");
	ok(walk, "ttl", "high enough");
	for (size_t i = 0; i < flow->output_count; i++)
		if (!narrowest || flow->outputs[i].link->status.mtu < narrowest->status.mtu)
			narrowest = flow->outputs[i].link;
	if (!narrowest)
		return true;
	if (stats.too_big)
		return problem(walk, "mtu", "raise the MTU, or send smaller packets",
			       "packets are too big for %s, whose MTU is %u", narrowest->name,
			       narrowest->status.mtu);
	return ok(walk, "mtu", "none was too big; the smallest MTU is %u", narrowest->status.mtu);
}

static void check_withheld(struct walk *walk, const struct link *link)
{
	struct addr withholder =
		cover_withholder(link, &(struct flow_name){walk->flow_source, walk->group});

	if (!addr_is_none(&withholder))
		problem(walk, "access",
			"run explain there, and give both routers the same rules and limits",
			"%s withholds it on %s on purpose, so this router does not cover it",
			addr_text(&withholder), link->name);
}

/* The walk goes on, since a later step may find the cause. */
static void check_troubles(struct walk *walk)
{
	const struct trouble_summary flow = {1, {walk->source, walk->group}};

	for_each_link(link, walk->instance->router) {
		enum trouble trouble = cover_trouble(link, &flow.example);

		if (trouble)
			facts_report_trouble(&walk->findings, "cover", link, trouble, &flow);
		check_withheld(walk, link);
	}
}

/* It need not be the usual route's, and each path gets a finding of its own. */
static bool has_merged_way(const struct walk *walk)
{
	return walk->has_flow && walk->flow.spec.merge.entry &&
	       (strcmp(walk->flow.state, "joined") == 0 ||
		strcmp(walk->flow.state, "proxied") == 0);
}

static bool check_path(struct walk *walk)
{
	struct addr target;

	if (!explain_check_group(walk) || !explain_check_demand(walk) || !check_roles(walk))
		return false;
	if (walk->instance->router->config->data_plane == DATA_PLANE_GATE)
		return check_forwarder(walk);
	check_troubles(walk);
	if (!check_rp(walk, &target) || !(has_merged_way(walk) || check_route(walk, &target)) ||
	    !check_join(walk))
		return false;
	explain_check_merge(walk);
	if (!check_packets(walk) || !explain_check_loss(walk))
		return false;
	explain_check_output(walk, stats_since_start(walk).packets);
	return true;
}

static enum job_step sample_and_walk(struct client *client, void *state)
{
	struct walk *walk = state;
	nsec_t elapsed = walk->instance->loop->clock.now - walk->started;

	find_flow(walk);

	struct flow_stats stats = stats_since_start(walk);
	bool has_news = stats.packets || stats.ttl_expired || stats.wrong_input;
	bool may_arrive = walk->has_flow && walk->flow.spec.input.link;

	if (may_arrive && elapsed < (has_news ? SAMPLE_TIME : SAMPLE_TIME_MAX))
		return JOB_WAIT;
	check_path(walk);
	reply_ok(client);
	return JOB_DONE;
}

void request_explain(struct client *client, const struct control_request *request)
{
	struct walk walk = {.instance = client_instance(client),
			    .findings = {reply_row, client, 0}};
	const char *fault = explain_parse_flow(request->operands[0], request->operands[1],
					       &walk.source, &walk.group);

	if (fault) {
		reply_error(client, "%s", fault);
		return;
	}
	walk.started = walk.instance->loop->clock.now;
	walk.flow_source = walk.source;
	find_flow(&walk);
	walk.before = read_stats(&walk);
	walk.unsent_before = explain_unsent_copies(&walk);
	walk.sampled_source = walk.flow.spec.source;
	client_run(client, (struct job){sample_and_walk, free,
					memcpy(xcalloc(1, sizeof(walk)), &walk, sizeof(walk)),
					PRIORITY_NORMAL});
}

const char *explain_parse_flow(const char *source_text, const char *group_text, struct addr *source,
			       struct addr *group)
{
	*source = ADDR_NONE;
	if (!source_text || !group_text || !addr_parse(group_text, group) ||
	    !addr_is_multicast(group))
		return "GROUP must be a multicast address, and comes after SOURCE";
	if (strcmp(source_text, "*") == 0 || strcasecmp(source_text, "any") == 0)
		return NULL;
	if (!addr_parse(source_text, source) || !addr_is_unicast(source))
		return "SOURCE must be a unicast address, or `any`";
	return addr_family(source) == addr_family(group)
		       ? NULL
		       : "SOURCE and GROUP are of different families";
}
