/* Answers that `show`, `explain`, `doctor` and the health checks share. */
#pragma once

#include "ctl/finding.h"
#include "ctl/instance.h"
#include "proto/cover/cover.h"
#include "proto/host.h"

/* Whether the kernel now forwards to the link's members, load balancing aside. */
/* As a problem or a warning, with its remedy. False for a problem. */
bool facts_report_trouble(struct findings *findings, const char *check, const struct link *link,
			  enum trouble trouble, const struct trouble_summary *summary);
const char *facts_feed_name(const struct link *link);
bool facts_gate_is_open(struct link *link);
/* Whether the kernel now sends this flow out of this output. */
bool facts_output_is_open(const struct flow_spec *flow, const struct flow_output *output);

/* Ready means warm: every LAN runs, and could take its role without loss. Else `why` says why. */
bool facts_ready(const struct instance *instance, char why[LOG_LINE_MAX]);
