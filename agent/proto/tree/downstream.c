#include "proto/tree/downstream.h"

#include "proto/rp/rp.h"
#include "proto/tree/assert.h"
#include "proto/tree/flow.h"
#include "proto/tree/update.h"
#include "proto/tree/upstream.h"

/* One group set of a message that is addressed to us. */
struct received_set {
	struct tree *tree;
	struct link *link;
	const struct addr *sender;
	struct addr group;
	nsec_t expires;
	bool joined_star;
};

/* J/P_Override_Interval(I), from now; 0 if there is nobody to override. */
static nsec_t override_deadline(const struct received_set *set)
{
	const struct link *link = set->link;
	const struct neighbor *first = neighbors_first(link);

	if (!first || (!first->next && addr_equal(&first->address, set->sender)))
		return 0;
	return link_now(link) + neighbors_propagation_delay(link) +
	       neighbors_override_interval(link);
}

static void receive_join(const struct received_set *set, const struct addr *source)
{
	struct flow *flow = flow_get(set->tree, source, &set->group);

	if (!flow)
		return;

	struct pim_state *pim = pim_state_get(flow, set->link);
	bool is_news = !pim->join.expires;

	pim->join = (struct downstream_state){.expires = later(pim->join.expires, set->expires)};
	is_news |= assert_forget_loss(pim);
	if (is_news)
		flow_changed(set->tree, flow);
}

static void receive_prune(const struct received_set *set, const struct addr *source)
{
	struct flow *flow = flow_find(set->tree, source, &set->group);
	struct pim_state *pim = pim_state_find(flow, set->link);

	if (!pim || !pim->join.expires || pim->join.pending_until)
		return;
	pim->join.pending_until = override_deadline(set);
	if (!pim->join.pending_until)
		pim->join.expires = 0;
	flow_changed(set->tree, flow);
}

static void receive_star_join(struct received_set *set, const struct addr *named_rp)
{
	struct addr rp = rp_for_group(set->tree->router, &set->group);

	if (!addr_is_none(&rp) && !addr_equal(&rp, named_rp)) {
		link_count(set->link, JOIN_WRONG_RP);
		log_throttled(&set->tree->rp_throttle, link_now(set->link),
			      "%s: ignored a Join for %s that names the RP %s: ours is %s",
			      set->link->label, addr_text(&set->group), addr_text(named_rp),
			      addr_text(&rp));
		return;
	}
	set->joined_star = true;
	receive_join(set, &ADDR_NONE);
}

static void receive_rpt_prune(const struct received_set *set, const struct addr *source)
{
	/* With no Join(*,G) here, there is nothing to take the source out of. */
	if (!pim_state_find(flow_find(set->tree, &ADDR_NONE, &set->group), set->link))
		return;

	struct flow *flow = flow_get(set->tree, source, &set->group);

	if (!flow)
		return;

	struct pim_state *pim = pim_state_get(flow, set->link);

	if (!pim->rpt_prune.expires)
		pim->rpt_prune.pending_until = override_deadline(set);
	pim->rpt_prune.expires = later(pim->rpt_prune.expires, set->expires);
	pim->rpt_prune_set = set->tree->group_set;
	flow_update(set->tree, flow);
}

static void cancel_rpt_prune(const struct received_set *set, struct flow *flow)
{
	struct pim_state *pim = pim_state_find(flow, set->link);

	if (!pim || !pim->rpt_prune.expires)
		return;
	pim->rpt_prune = (struct downstream_state){0};
	flow_update(set->tree, flow);
}

/* A Join(*,G) cancels each (S,G,rpt) Prune that is not repeated beside it. */
static void finish_set(const struct received_set *set)
{
	const struct flow *star = flow_find(set->tree, &ADDR_NONE, &set->group);

	if (!set->joined_star || !star)
		return;
	for_each_source(source, star) {
		const struct pim_state *pim = pim_state_find(source, set->link);

		if (pim && pim->rpt_prune_set != set->tree->group_set)
			cancel_rpt_prune(set, source);
	}
}

static void obey(struct received_set *set, const struct join_prune_entry *entry)
{
	const struct addr *source = entry->kind == ENTRY_STAR ? &ADDR_NONE : &entry->address;

	if (entry->kind == ENTRY_SOURCE_RPT && entry->prune)
		receive_rpt_prune(set, source);
	else if (entry->kind == ENTRY_SOURCE_RPT)
		cancel_rpt_prune(set, flow_find(set->tree, source, &set->group));
	else if (entry->prune)
		receive_prune(set, source);
	else if (entry->kind == ENTRY_STAR)
		receive_star_join(set, &entry->address);
	else
		receive_join(set, source);
}

static bool is_routed(const struct link *link, const struct addr *group,
		      const struct join_prune_entry *entry)
{
	if (entry->kind == ENTRY_INVALID)
		return false;
	/* RFC 7761, 4.8.1 */
	if (entry->kind != ENTRY_SOURCE && config_is_ssm(link->router->config, group))
		return false;
	if (entry->kind == ENTRY_STAR)
		return flow_name_is_valid(link, &ADDR_NONE, group);
	return !addr_is_none(&entry->address) && flow_name_is_valid(link, &entry->address, group);
}

static void receive_set(struct link *link, const struct addr *sender, struct join_prune *message,
			struct group_set *entries)
{
	bool for_us = link_owns_address(link, &message->upstream);
	const struct neighbor *target = neighbor_owning(link, &message->upstream);
	struct received_set set = {.tree = link->router->tree,
				   .link = link,
				   .sender = sender,
				   .group = entries->group};
	struct join_prune_entry entry;

	set.expires = message->holdtime == HOLDTIME_FOREVER
			      ? NEVER
			      : link_now(link) + message->holdtime * SEC_NS;
	set.tree->group_set++;
	while (join_prune_next_entry(message, entries, &entry)) {
		if (!is_routed(link, &entries->group, &entry))
			link_count(link, JOIN_PRUNE_IGNORED);
		else if (for_us)
			obey(&set, &entry);
		else if (target)
			upstream_overhear(link, &target->address, &entries->group, &entry,
					  message->holdtime);
	}
	finish_set(&set);
}

void downstream_receive(struct link *link, const struct pim_message *received)
{
	struct join_prune message;
	struct group_set set;

	if (!join_prune_parse(received, &message)) {
		link_count(link, JOIN_PRUNE_MALFORMED);
		return;
	}
	link_count(link, JOIN_PRUNE_RECEIVED);
	while (join_prune_next_set(&message, &set))
		receive_set(link, &received->packet->source, &message, &set);
}

static bool is_due(nsec_t time, const struct link *link)
{
	return time && time <= link_now(link);
}

void downstream_expire(struct pim_state *pim)
{
	struct link *link = pim->link;
	bool pruned = is_due(pim->join.pending_until, link);

	if (pruned)
		upstream_echo_prune(link, pim->flow);
	if (pruned || is_due(pim->join.expires, link))
		pim->join = (struct downstream_state){0};
	if (is_due(pim->rpt_prune.pending_until, link))
		pim->rpt_prune.pending_until = 0;
	if (is_due(pim->rpt_prune.expires, link))
		pim->rpt_prune = (struct downstream_state){0};
}
