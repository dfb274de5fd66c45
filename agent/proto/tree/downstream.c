#include "proto/tree/downstream.h"

#include "proto/rp/rp.h"
#include "proto/tree/assert.h"
#include "proto/tree/flow.h"
#include "proto/tree/update.h"
#include "proto/tree/upstream.h"

/* One group set of a message that is addressed to us. */
struct order {
	struct tree *tree;
	struct link *link;
	struct addr group;
	nsec_t expires;
	bool joined_star;
};

/* J/P_Override_Interval(I), from now; 0 if there is nobody to override. */
static nsec_t override_deadline(const struct link *link)
{
	const struct neighbor *first = neighbors_first(link);

	if (!first || !first->next)
		return 0;
	return link_now(link) + neighbors_propagation_delay(link) +
	       neighbors_override_interval(link);
}

static void receive_join(const struct order *order, const struct addr *source)
{
	struct flow *flow = flow_get(order->tree, source, &order->group);

	if (!flow)
		return;

	struct peering *peering = peering_get(flow, order->link);
	bool is_news = !peering->join.expires;

	peering->join = (struct request){.expires = later(peering->join.expires, order->expires)};
	is_news |= assert_forget_loss(peering);
	if (is_news)
		flow_changed(order->tree, flow);
}

static void receive_prune(const struct order *order, const struct addr *source)
{
	struct flow *flow = flow_find(order->tree, source, &order->group);
	struct peering *peering = peering_find(flow, order->link);

	if (!peering || !peering->join.expires || peering->join.pending_until)
		return;
	peering->join.pending_until = override_deadline(order->link);
	if (!peering->join.pending_until)
		peering->join.expires = 0;
	flow_changed(order->tree, flow);
}

static void receive_star_join(struct order *order, const struct addr *named_rp)
{
	struct addr rp = rp_for_group(order->tree->router, &order->group);

	if (!addr_is_none(&rp) && !addr_equal(&rp, named_rp)) {
		link_count(order->link, JOIN_WRONG_RP);
		log_throttled(&order->tree->rp_throttle, link_now(order->link),
			      "%s: ignored a Join for %s that names the RP %s: ours is %s",
			      order->link->label, addr_text(&order->group), addr_text(named_rp),
			      addr_text(&rp));
		return;
	}
	order->joined_star = true;
	receive_join(order, &ADDR_NONE);
}

static void receive_rpt_prune(const struct order *order, const struct addr *source)
{
	/* With no Join(*,G) here, there is nothing to take the source out of. */
	if (!peering_find(flow_find(order->tree, &ADDR_NONE, &order->group), order->link))
		return;

	struct flow *flow = flow_get(order->tree, source, &order->group);

	if (!flow)
		return;

	struct peering *peering = peering_get(flow, order->link);

	if (!peering->rpt_prune.expires)
		peering->rpt_prune.pending_until = override_deadline(order->link);
	peering->rpt_prune.expires = later(peering->rpt_prune.expires, order->expires);
	peering->rpt_prune_set = order->tree->group_set;
	flow_update(order->tree, flow);
}

static void cancel_rpt_prune(const struct order *order, struct flow *flow)
{
	struct peering *peering = peering_find(flow, order->link);

	if (!peering || !peering->rpt_prune.expires)
		return;
	peering->rpt_prune = (struct request){0};
	flow_update(order->tree, flow);
}

/* A Join(*,G) cancels each (S,G,rpt) Prune that is not repeated beside it. */
static void finish_set(const struct order *order)
{
	const struct flow *star = flow_find(order->tree, &ADDR_NONE, &order->group);

	if (!order->joined_star || !star)
		return;
	for_each_source(source, star) {
		const struct peering *peering = peering_find(source, order->link);

		if (peering && peering->rpt_prune_set != order->tree->group_set)
			cancel_rpt_prune(order, source);
	}
}

static void obey(struct order *order, const struct join_prune_entry *entry)
{
	const struct addr *source = entry->kind == ENTRY_STAR ? &ADDR_NONE : &entry->address;

	if (entry->kind == ENTRY_SOURCE_RPT && entry->prune)
		receive_rpt_prune(order, source);
	else if (entry->kind == ENTRY_SOURCE_RPT)
		cancel_rpt_prune(order, flow_find(order->tree, source, &order->group));
	else if (entry->prune)
		receive_prune(order, source);
	else if (entry->kind == ENTRY_STAR)
		receive_star_join(order, &entry->address);
	else
		receive_join(order, source);
}

static bool is_routed(const struct link *link, const struct addr *group,
		      const struct join_prune_entry *entry)
{
	if (entry->kind == ENTRY_INVALID)
		return false;
	/* RFC 7761, 4.8.1 */
	if (entry->kind != ENTRY_SOURCE && group_is_ssm(link->router, group))
		return false;
	if (entry->kind == ENTRY_STAR)
		return flow_name_is_valid(link, &ADDR_NONE, group);
	return !addr_is_none(&entry->address) && flow_name_is_valid(link, &entry->address, group);
}

static void receive_set(struct link *link, struct join_prune *message, struct group_set *set)
{
	bool for_us = link_owns_address(link, &message->upstream);
	const struct neighbor *target = neighbor_owning(link, &message->upstream);
	struct order order = {.tree = link->router->tree, .link = link, .group = set->group};
	struct join_prune_entry entry;

	order.expires = message->holdtime == HOLDTIME_FOREVER
				? NEVER
				: link_now(link) + message->holdtime * SEC_NS;
	order.tree->group_set++;
	while (join_prune_next_entry(message, set, &entry)) {
		if (!is_routed(link, &set->group, &entry))
			link_count(link, JOIN_PRUNE_IGNORED);
		else if (for_us)
			obey(&order, &entry);
		else if (target)
			upstream_overhear(link, &target->address, &set->group, &entry,
					  message->holdtime);
	}
	finish_set(&order);
}

void downstream_receive(struct link *link, const struct pim_message *pim)
{
	struct join_prune message;
	struct group_set set;

	if (!join_prune_parse(pim, &message)) {
		link_count(link, JOIN_PRUNE_MALFORMED);
		return;
	}
	link_count(link, JOIN_PRUNE_RECEIVED);
	while (join_prune_next_set(&message, &set))
		receive_set(link, &message, &set);
}

static bool is_due(nsec_t time, const struct link *link)
{
	return time && time <= link_now(link);
}

void downstream_expire(struct peering *peering)
{
	struct link *link = peering->link;
	bool pruned = is_due(peering->join.pending_until, link);

	if (pruned)
		upstream_echo_prune(link, peering->flow);
	if (pruned || is_due(peering->join.expires, link))
		peering->join = (struct request){0};
	if (is_due(peering->rpt_prune.pending_until, link))
		peering->rpt_prune.pending_until = 0;
	if (is_due(peering->rpt_prune.expires, link))
		peering->rpt_prune = (struct request){0};
}
