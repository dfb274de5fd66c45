/* Answers that `show`, `explain`, `doctor` and the health checks share. */
#pragma once

#include "ctl/finding.h"
#include "ctl/instance.h"
#include "datapath/merge/view.h"
#include "datapath/monitor/channels.h"
#include "proto/cover/cover.h"
#include "proto/host.h"

/* As a problem or a warning, with its remedy. False for a problem. */
bool facts_report_trouble(struct findings *findings, const char *check, const struct link *link,
			  enum trouble trouble, const struct trouble_summary *summary);
const char *facts_feed_name(const struct link *link);
/* The election's word, unless a channel of the LAN is lossy or doubled. */
bool facts_is_warm(const struct link *link);
/* The DR, or the flow's group DR; none while there is none. */
struct addr facts_forwarder(struct link *lan, const struct flow_name *name);
/* Of any flow. One that is not monitored has only its rates, and no `format`. */
struct channel_view facts_measure(const struct instance *instance, const struct flow_name *name);
const char *facts_channel_state_name(enum channel_state state);
/* A sentence that names the example. The count must not be 0. */
struct trouble_text facts_describe_channels(const struct channel_trouble *trouble);
/* Whether the kernel now forwards to the link's members, load balancing aside. */
bool facts_gate_is_open(struct link *link);
/* Whether the kernel now sends this flow out of this output. */
bool facts_output_is_open(const struct flow_spec *flow, const struct flow_output *output);

/* "first" or "second" */
const char *facts_path_name(uint32_t path);
/* What is joined on this path of a merged flow: the flow itself, or its twin. */
struct flow_name facts_path_flow(const struct flow_spec *flow, uint32_t path);
/* False if the flow is not merged, or nobody wants it. */
bool facts_view_paths(const struct instance *instance, const struct flow_spec *flow,
		      struct path_view views[MERGE_PATHS]);
/* It is wanted, and would be merged if there were room. */
bool facts_is_past_merge_limit(const struct flow_spec *flow);

/* Ready means warm: every LAN runs, and could take its role without loss. Else `why` says why. */
bool facts_ready(const struct instance *instance, char why[LOG_LINE_MAX]);
