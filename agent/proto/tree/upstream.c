#include "proto/tree/upstream.h"

#include "proto/proxy/proxy.h"
#include "proto/tree/flow.h"
#include "proto/tree/join_queue.h"
#include "proto/tree/rpf.h"

bool upstream_is_at(const struct upstream *upstream, const struct hop *hop)
{
	return upstream && upstream->link == hop->link &&
	       addr_equal(&upstream->address, &hop->address);
}

static struct upstream *find(const struct hop *hop)
{
	struct upstream *upstream;

	DL_FOREACH(hop->link->tree->upstreams, upstream)
		if (upstream_is_at(upstream, hop))
			break;
	return upstream;
}

static struct upstream *find_or_create(const struct hop *hop)
{
	struct upstream *upstream = find(hop);

	return upstream ? upstream : join_queue_create(hop->link, &hop->address);
}

/* `input` may be NULL. */
static bool is_joined_on(const struct input *input, const struct link *link)
{
	return input && input->upstream && input->upstream->link == link;
}

/* A proxy takes states where a router takes messages. */
static void tell_proxy(const struct flow *flow, struct link *link)
{
	const struct flow *star = flow_parent(flow);
	enum interest interest = INTEREST_NONE;

	for_each_input(input, flow) {
		if (is_joined_on(input, link))
			interest = INTEREST_INCLUDE;
		else if (!interest && input->rpt_pruned &&
			 is_joined_on(flow_input_like(star, input), link))
			interest = INTEREST_EXCLUDE;
	}
	proxy_set_interest(link, &flow->name.source, &flow->name.group, interest);
}

/* A proxy forgets all that it was told when it stops. */
static void remind_proxy(const struct flow *flow, const struct upstream *upstream)
{
	if (upstream && upstream->link->config->proxy && upstream->link->tree->has_returned)
		tell_proxy(flow, upstream->link);
}

static void withdraw_exclusions(const struct input *shared, struct link *proxy)
{
	for_each_source(source, input_flow(shared)) {
		if (flow_is_pruned_off(source, shared)) {
			flow_input_like(source, shared)->rpt_pruned = false;
			tell_proxy(source, proxy);
		}
	}
}

static void leave(struct input *input, bool prune, const struct addr *rp)
{
	struct flow *flow = input_flow(input);
	struct upstream *upstream = input->upstream;

	join_queue_remove(input);
	if (!upstream->link->config->proxy) {
		if (prune && (!upstream->link->tree->sweep || upstream->link->tree->takes_leave))
			join_queue_prune(upstream, &flow->name,
					 flow_is_star(flow) ? ENTRY_STAR : ENTRY_SOURCE, rp);
		return;
	}
	tell_proxy(flow, upstream->link);
	if (flow_is_star(flow))
		withdraw_exclusions(input, upstream->link);
}

void upstream_move(struct input *input, const struct hop *hop, const struct addr *old_rp)
{
	const struct upstream *old = input->upstream;
	/* After an Assert the loser has stopped by itself, and others may still need the winner. */
	bool by_assert = old && old->link == hop->link && (hop->is_winner || input->follows_winner);

	input->follows_winner = hop->is_winner;
	if (upstream_is_at(old, hop)) {
		remind_proxy(input_flow(input), old);
		return;
	}
	if (old)
		leave(input, !by_assert, old_rp);
	if (!hop->link)
		return;
	join_queue_add(find_or_create(hop), input);
	if (hop->link->config->proxy)
		tell_proxy(input_flow(input), hop->link);
	else
		join_queue_join(input);
}

void upstream_rejoin(struct input *input)
{
	if (input->upstream && !input->upstream->link->config->proxy)
		join_queue_join(input);
}

void upstream_set_rpt_pruned(struct input *input, bool pruned)
{
	const struct flow *flow = input_flow(input);
	const struct input *star = flow_input_like(flow_parent(flow), input);
	struct upstream *shared = star ? star->upstream : NULL;

	if (input->rpt_pruned == pruned) {
		remind_proxy(flow, shared);
		return;
	}
	input->rpt_pruned = pruned;
	if (shared && shared->link->config->proxy)
		tell_proxy(flow, shared->link);
	else if (shared && !star->join_due) /* else the Join(*,G) will say it */
		join_queue_prune(shared, &flow->name, ENTRY_SOURCE_RPT, &ADDR_NONE);
}

void upstream_leave(struct input *input, const struct addr *old_rp)
{
	input->follows_winner = false;
	if (input->upstream)
		leave(input, true, old_rp);
	if (!flow_is_star(input_flow(input)))
		upstream_set_rpt_pruned(input, false);
}

void upstream_echo_prune(struct link *link, const struct flow *flow)
{
	struct hop self = {.link = link, .address = link->status.address};
	struct addr rp = flow_rp_address(flow);

	if (!flow_is_star(flow) || !addr_is_none(&rp))
		join_queue_prune(find_or_create(&self), &flow->name,
				 flow_is_star(flow) ? ENTRY_STAR : ENTRY_SOURCE, &rp);
}

/*
 * The flow sits out one round of the Join Timer, so our next Join comes at most two intervals after
 * the one that we heard, which must hold for longer than that.
 */
static void suppress(struct input *input, uint16_t holdtime)
{
	const struct link *link = input->upstream->link;

	if (neighbors_suppression_enabled(link) &&
	    holdtime * SEC_NS >= 3 * link->router->config->join_interval)
		input->join_suppressed = true;
}

/*
 * Overrides go out at once, not after a random delay: a backup that lost its feed with the DR's
 * Prune would be useless just when the DR leaves.
 */
static void override(struct upstream *upstream, struct flow *flow, const struct flow_name *name)
{
	const struct tree *tree = upstream->link->router->tree;

	if (flow_input_at(flow, upstream))
		join_queue_join(flow_input_at(flow, upstream));
	if (addr_is_none(&name->source)) {
		if (flow)
			for_each_source(source, flow)
				if (flow_input_at(source, upstream))
					join_queue_join(flow_input_at(source, upstream));
		return;
	}

	const struct input *shared =
		flow_input_at(flow_find(tree, &ADDR_NONE, &name->group), upstream);

	if (shared && !flow_is_pruned_off(flow, shared))
		join_queue_prune(upstream, name, ENTRY_SOURCE_RPT, &ADDR_NONE);
}

void upstream_overhear(struct link *link, const struct addr *target, const struct addr *group,
		       const struct join_prune_entry *entry, uint16_t holdtime)
{
	struct upstream *upstream = find(&(struct hop){.link = link, .address = *target});
	struct flow_name name = {entry->kind == ENTRY_STAR ? ADDR_NONE : entry->address, *group};

	if (!upstream)
		return;

	struct flow *flow = flow_find(link->router->tree, &name.source, group);

	if (entry->prune)
		override(upstream, flow, &name);
	else if (entry->kind != ENTRY_SOURCE_RPT && flow_input_at(flow, upstream))
		suppress(flow_input_at(flow, upstream), holdtime);
}

/* It may be an upstream router, or the backup of one, which must overhear the Joins. */
void upstream_neighbor_up(const struct neighbor *neighbor)
{
	struct hop hop = {.link = neighbor->link, .address = neighbor->address};
	struct upstream *upstream;

	find_or_create(&hop);
	DL_FOREACH(hop.link->tree->upstreams, upstream)
		join_queue_resend_all(upstream);
}

/*
 * A leaving router prunes and then says goodbye. The kernel acts on the goodbye at once, so its
 * Prunes may reach us as a stranger's, while the upstream router obeys them: override them unseen.
 */
void upstream_neighbor_lost(const struct neighbor *neighbor)
{
	struct upstream *upstream;

	DL_FOREACH(neighbor->link->tree->upstreams, upstream)
		if (!addr_equal(&upstream->address, &neighbor->address))
			join_queue_resend_all(upstream);
}
