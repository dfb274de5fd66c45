/* What the steps of `explain` share. */
#pragma once

#include "ctl/finding.h"
#include "ctl/instance.h"
#include "proto/tree/tree.h"

struct walk {
	const struct instance *instance;
	struct findings findings;
	struct addr source, group;
	struct addr flow_source; /* for `any`, a source that sends; none while there is none */
	nsec_t started;
	struct addr sampled_source; /* of the flow that `before` is from */
	struct flow_stats before;
	uint64_t unsent_before;
	bool has_flow;
	struct flow_view flow;
};

#define ok(walk, ...) found_ok(&(walk)->findings, __VA_ARGS__)
#define problem(walk, ...) found_problem(&(walk)->findings, __VA_ARGS__)

static inline bool walk_is_ssm(const struct walk *walk)
{
	return config_is_ssm(walk->instance->router->config, &walk->group);
}

static inline bool walk_is_at_flow_limit(const struct walk *walk)
{
	const struct router *router = walk->instance->router;

	return tree_flow_count(router) >= router->config->limits.flows;
}

/* demand.c: who wants the flow, and who has been refused it. False ends the walk. */
bool explain_check_group(struct walk *walk);
bool explain_check_demand(struct walk *walk);
bool explain_has_member(const struct walk *walk, const struct link *link);

/* merge.c. The walk goes on, whatever it finds. */
void explain_check_merge(struct walk *walk);

/* delivery.c: whether it is whole, and where its `packets` have gone. */
bool explain_check_loss(struct walk *walk);
void explain_check_output(struct walk *walk, uint64_t packets);
/* Of all flows, so far. */
uint64_t explain_unsent_copies(const struct walk *walk);
