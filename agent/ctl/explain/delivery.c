/* The last steps of `explain`: whether the flow is whole, and what becomes of it. */
#include <string.h>

#include "config/text.h"
#include "ctl/explain/walk.h"
#include "ctl/facts.h"

#define LOOK_UPSTREAM \
	"compare with `pimlatch show channels` on the other router, and go on upstream"

uint64_t explain_unsent_copies(const struct walk *walk)
{
	return datapath_count(walk->instance->datapath, KERNEL_DROP_SEND_FAILED) +
	       datapath_count(walk->instance->datapath, KERNEL_DROP_REDIRECT_FAILED);
}

static bool check_counts(struct walk *walk, const struct channel_view *channel)
{
	nsec_t gap = channel->recent_gap / MSEC * MSEC;

	if (channel->state == CHANNEL_WRONG_PAYLOAD)
		return problem(walk, "loss", "correct `as` in its entry of `monitor`",
			       "cannot be measured: the payload is not `%s`", channel->format);
	if (channel->state == CHANNEL_LOSSY)
		return problem(walk, "loss", LOOK_UPSTREAM,
			       "it arrives with gaps: %ju of its %s are lost, some just now",
			       (uintmax_t)channel->lost, channel->unit);
	if (channel->state == CHANNEL_DOUBLED)
		return problem(walk, "loss",
			       "find the second sender, or the second forwarder upstream",
			       "it arrives doubled: %ju of its %s came twice, some just now",
			       (uintmax_t)channel->doubled, channel->unit);
	if (channel->lost || channel->doubled)
		return ok(
			walk, "loss",
			"none in the last %s; before that, %ju of its %s were lost and %ju doubled",
			duration_text(CHANNEL_TROUBLE_TIME), (uintmax_t)channel->lost,
			channel->unit, (uintmax_t)channel->doubled);
	return ok(walk, "loss", "none lost or doubled; the longest gap of the last minute is %s",
		  duration_text(gap));
}

bool explain_check_loss(struct walk *walk)
{
	const struct flow_name name = {walk->flow.spec.source, walk->group};
	struct channel_view channel = facts_measure(walk->instance, &name);

	if (channel.unit)
		return check_counts(walk, &channel);
	if (!channel.format && config_find_monitor(walk->instance->router->config, &walk->group) &&
	    !addr_is_none(&name.source))
		return found_warning(&walk->findings, "loss", "raise limits.channels",
				     "not measured: there is no room to monitor the flow");
	return ok(walk, "loss", "not measured; for that, give its format under `monitor`");
}

/* A copy is followed as far as the interface's queue. */
void explain_check_output(struct walk *walk, uint64_t packets)
{
	const struct flow_spec *flow = &walk->flow.spec;
	uint64_t unsent = explain_unsent_copies(walk) - walk->unsent_before;
	const struct link *example = NULL;
	char others[32] = "";
	size_t open = 0;

	for (size_t i = 0; i < flow->output_count; i++)
		if (facts_output_is_open(flow, &flow->outputs[i]) && !open++)
			example = flow->outputs[i].link;
	if (open > 1)
		snprintf(others, sizeof(others), " and %zu more", open - 1);
	if (!example)
		ok(walk, "output", "this router sends it nowhere");
	else if (unsent)
		found_warning(&walk->findings, "output", "see `ip -s link` and `pimlatch doctor`",
			      "interfaces have just refused %ju copies, of this flow or others",
			      (uintmax_t)unsent);
	else
		ok(walk, "output",
		   "%ju packets left on %s%s in %llums; if receivers lack them, look at the switch "
		   "next: its snooping, and its ports' drops",
		   (uintmax_t)packets, example->name, others,
		   (walk->instance->loop->clock.now - walk->started) / MSEC);
}
