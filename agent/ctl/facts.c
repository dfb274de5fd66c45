#include "ctl/facts.h"

#include <string.h>

#include "proto/balance/balance.h"
#include "proto/election/election.h"
#include "proto/rp/rp.h"

bool facts_gate_is_open(struct link *link)
{
	if (!link->running || link->router->config->observe)
		return false;

	const struct gate *gate = host_gate(link);

	return gate_open(gate, gate->closed_until, link_now(link));
}

bool facts_report_trouble(struct findings *findings, const char *check, const struct link *link,
			  enum trouble trouble, const struct trouble_summary *summary)
{
	static const char *const remedies[TROUBLE_COUNT] = {
		[TROUBLE_COVERING] = "run `pimlatch explain` on the router that should forward it",
		[TROUBLE_LACKING] = "repair this router's way to the source or RP, or a filter "
				    "that drops its data",
		[TROUBLE_BLACK] = "repair the route or the upstream router",
		[TROUBLE_DOUBLED] = "find the other sender on the LAN, and stop it",
		[TROUBLE_UNVERIFIED] = "make this router's switch port a multicast router port: "
				       "else a dead feed of the DR goes unnoticed",
	};
	struct trouble_text description = cover_describe(trouble, summary);

	if (trouble != TROUBLE_COVERING && trouble != TROUBLE_UNVERIFIED)
		return found_problem(findings, check, remedies[trouble], "%s: %s", link->label,
				     description.text);
	found_warning(findings, check, remedies[trouble], "%s: %s", link->label, description.text);
	return true;
}

const char *facts_feed_name(const struct link *link)
{
	static const char *const names[] = {
		[FEED_OK] = "ok",	    [FEED_LOST] = "lost",	[FEED_SILENT] = "silent",
		[FEED_PARTIAL] = "partial", [FEED_NO_RP] = "partial",	[FEED_BLACK] = "black",
		[FEED_DOUBLED] = "doubled", [FEED_BLOCKED] = "partial",
	};
	struct channel_trouble damaged = channels_troubles(link).damaged;

	if (cover_feed(link) == FEED_OK && damaged.count)
		return facts_channel_state_name(damaged.state);
	return names[cover_feed(link)];
}

bool facts_is_warm(const struct link *link)
{
	return election_view(link)->warm && !channels_troubles(link).damaged.count;
}

struct addr facts_forwarder(struct link *lan, const struct flow_name *name)
{
	if (!balance_active(lan))
		return election_view(lan)->dr;

	struct addr rp = rp_for_group(lan->router, &name->group);

	return balance_group_dr(lan, &name->source, &name->group, &rp);
}

struct channel_view facts_measure(const struct instance *instance, const struct flow_name *name)
{
	struct channel_view channel;

	if (channels_find(instance->datapath, name, &channel))
		return channel;
	return (struct channel_view){.flow = *name, .rates = rates_of(instance->datapath, name)};
}

const char *facts_channel_state_name(enum channel_state state)
{
	static const char *const names[] = {
		[CHANNEL_IDLE] = "idle",
		[CHANNEL_OK] = "ok",
		[CHANNEL_WRONG_PAYLOAD] = "wrong-payload",
		[CHANNEL_SILENT] = "silent",
		[CHANNEL_DOUBLED] = "doubled",
		[CHANNEL_LOSSY] = "lossy",
		[CHANNEL_STALLED] = "stalled",
	};

	return names[state];
}

struct trouble_text facts_describe_channels(const struct channel_trouble *trouble)
{
	struct trouble_text result;
	char others[40] = "";

	if (trouble->count > 1)
		snprintf(others, sizeof(others), ", and %u more in trouble", trouble->count - 1);
	snprintf(result.text, sizeof(result.text), "the channel (%.45s, %.45s) is %s%s",
		 addr_text(&trouble->example.source), addr_text(&trouble->example.group),
		 trouble->state == CHANNEL_WRONG_PAYLOAD ? "of another format"
							 : facts_channel_state_name(trouble->state),
		 others);
	return result;
}

bool facts_output_is_open(const struct flow_spec *flow, const struct flow_output *output)
{
	struct link *link = output->link->config->is_lan ? output->link : flow->input.link;

	if (link->router->config->observe)
		return false;
	if (cover_trouble(output->link, &(struct flow_name){flow->source, flow->group}) ==
	    TROUBLE_COVERING)
		return true;
	if (output->mode != OUTPUT_GATED)
		return output->mode == OUTPUT_ALWAYS;
	if (!balance_active(link))
		return facts_gate_is_open(link);

	struct addr group_dr = balance_group_dr(link, &flow->source, &flow->group, &flow->rp);

	return link_owns_address(link, &group_dr);
}

const char *facts_path_name(uint32_t path)
{
	return path ? "second" : "first";
}

struct flow_name facts_path_flow(const struct flow_spec *flow, uint32_t path)
{
	if (path && merge_has_twin(flow->merge.entry))
		return flow->merge.entry->with.name;
	return (struct flow_name){flow->source, flow->group};
}

bool facts_is_past_merge_limit(const struct flow_spec *flow)
{
	return flow->merge.is_refused && flow->output_count;
}

bool facts_view_paths(const struct instance *instance, const struct flow_spec *flow,
		      struct path_view views[MERGE_PATHS])
{
	if (!flow->merge.entry || flow->merge.is_refused || !flow->output_count)
		return false;
	merge_view(instance->datapath, flow, views);
	/* The kernel accepts a path that has no upstream router yet, but nothing is asked for. */
	for (uint32_t path = 0; path < MERGE_PATHS; path++) {
		const struct flow_input *input = &flow->merge.paths[path];
		struct flow_name name = facts_path_flow(flow, path);

		if (views[path].state == PATH_IDLE && addr_is_none(&input->upstream) &&
		    !input->link->config->proxy && !link_is_connected(input->link, &name.source))
			views[path].state = PATH_NONE;
	}
	return true;
}

/* Both families are on by default, so a LAN that has only one of them is in order. */
static bool runs_in_some_family(const struct link *lan)
{
	for_each_link(link, lan->router)
		if (link->running && strcmp(link->name, lan->name) == 0)
			return true;
	return false;
}

bool facts_ready(const struct instance *instance, char why[LOG_LINE_MAX])
{
	bool has_lan = false;

	if (*instance->stopping) {
		snprintf(why, LOG_LINE_MAX, "the agent is stopping");
		return false;
	}
	for_each_link(link, instance->router) {
		if (!link->config->is_lan)
			continue;
		has_lan = true;

		struct channel_trouble damaged = channels_troubles(link).damaged;

		if (damaged.count) {
			snprintf(why, LOG_LINE_MAX, "%s: %s", link->label,
				 facts_describe_channels(&damaged).text);
			return false;
		}
		if (link->running && !election_view(link)->warm &&
		    !instance->router->config->observe) {
			snprintf(why, LOG_LINE_MAX, "%s is not warm (%s; feed: %s)", link->label,
				 election_view(link)->state, facts_feed_name(link));
			return false;
		}
		if (!link->running && !runs_in_some_family(link)) {
			snprintf(why, LOG_LINE_MAX, "%s does not run (%s)", link->name,
				 instance->obstacle(link));
			return false;
		}
	}
	if (!has_lan)
		snprintf(why, LOG_LINE_MAX, "no interface matches `lans`");
	return has_lan;
}
