/* The checks of `pimlatch doctor`. A running agent does them itself, in its own namespace. */
#pragma once

#include "ctl/finding.h"
#include "ctl/instance.h"
#include "datapath/pins/bpffs.h"

/* In agent.c */
void doctor_examine_agent(struct findings *findings, const struct instance *instance);
/* In host.c, with no agent. `config` may be NULL. */
void doctor_examine_host(struct findings *findings, struct config *config);

/* Both end with these, in doctor.c. */
void doctor_check_network(struct findings *findings, const struct config *config,
			  const struct interfaces *interfaces);
void doctor_check_bpffs(struct findings *findings, const struct pin_obstacle *obstacle);
void doctor_check_realtime(struct findings *findings, const struct config *config, bool realtime);
void doctor_check_stall(struct findings *findings, const struct config *config, nsec_t stall);
