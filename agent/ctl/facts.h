/* Answers that `show`, `explain`, `doctor` and the health checks share. */
#pragma once

#include "ctl/instance.h"
#include "proto/host.h"

/* Whether the kernel now forwards to the link's members, load balancing aside. */
bool facts_gate_is_open(struct link *link);
/* Whether the kernel now sends this flow out of this output. */
bool facts_output_is_open(const struct flow_spec *flow, const struct flow_output *output);

/* Ready means warm: every LAN runs, and could take its role without loss. Else `why` says why. */
bool facts_ready(const struct instance *instance, char why[LOG_LINE_MAX]);
