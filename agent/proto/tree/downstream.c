#include "proto/tree/downstream.h"

#include "proto/rp/rp.h"
#include "proto/tree/assert.h"
#include "proto/tree/flow.h"
#include "proto/tree/olist.h"
#include "proto/tree/rpf.h"
#include "proto/tree/update.h"
#include "proto/tree/upstream.h"

/* One group set of a message. */
struct received_set {
	struct tree *tree;
	struct link *link;
	const struct addr *sender;
	const struct addr *target; /* a neighbour; NULL if it is addressed to us */
	struct addr group;
	nsec_t expires;
	bool joined_star;
};

static struct downstream_state *join_of(const struct received_set *set, struct pim_state *pim)
{
	return set->target ? &pim->overheard_join : &pim->join;
}

static struct downstream_state *rpt_prune_of(const struct received_set *set, struct pim_state *pim)
{
	return set->target ? &pim->overheard_rpt_prune : &pim->rpt_prune;
}

/* A router that changes its route prunes at one neighbour what it has just joined at another. */
static struct pim_state *find_joined(const struct received_set *set, const struct addr *source)
{
	struct pim_state *pim =
		branch_pim_find(flow_find(set->tree, source, &set->group), set->link);

	if (!pim || !join_of(set, pim)->expires)
		return NULL;
	return !set->target || addr_is_none(&pim->target) || addr_equal(&pim->target, set->target)
		       ? pim
		       : NULL;
}

static bool never_expires(const struct pim_state *pim)
{
	return pim->join.expires == NEVER || pim->rpt_prune.expires == NEVER ||
	       pim->overheard_join.expires == NEVER || pim->overheard_rpt_prune.expires == NEVER;
}

static void hold(const struct received_set *set, struct pim_state *pim,
		 struct downstream_state *state)
{
	if (set->expires == NEVER)
		pim->joiner = !never_expires(pim) || addr_equal(&pim->joiner, set->sender)
				      ? *set->sender
				      : ADDR_NONE;
	state->expires = later(state->expires, set->expires);
}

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

static bool deny_join(const struct received_set *set, const struct addr *source)
{
	nsec_t *until = &set->link->tree->refusals.joins_until;

	if (!boundary_stops(&set->link->config->boundary, &(struct flow_name){*source, set->group}))
		return false;
	if (!set->target) {
		link_count(set->link, JOIN_DENIED);
		*until = later(*until, set->expires);
	}
	return true;
}

static void receive_join(const struct received_set *set, const struct addr *source)
{
	if (deny_join(set, source))
		return;

	struct flow *flow = flow_get(set->tree, source, &set->group);

	if (!flow)
		return;

	struct pim_state *pim = branch_pim_get(flow, set->link);
	struct downstream_state *join = join_of(set, pim);
	bool is_news = !join->expires;

	hold(set, pim, join);
	join->pending_until = 0;
	if (!set->target)
		is_news |= assert_forget_loss(pim);
	else if (branch_is_overheard(flow, branch_find(flow, set->link)))
		pim->target = *set->target;
	else
		*join = (struct downstream_state){0};
	if (is_news || !join->expires)
		flow_changed(set->tree, flow);
}

static void receive_prune(const struct received_set *set, const struct addr *source)
{
	struct pim_state *pim = find_joined(set, source);
	struct downstream_state *join = pim ? join_of(set, pim) : NULL;

	if (!join || join->pending_until)
		return;
	join->pending_until = override_deadline(set);
	if (!join->pending_until)
		join->expires = 0;
	flow_changed(set->tree, pim->flow);
}

static void receive_star_join(struct received_set *set, const struct addr *named_rp)
{
	struct addr rp = rp_for_group(set->tree->router, &set->group);

	if (!addr_is_none(&rp) && !addr_equal(&rp, named_rp)) {
		if (set->target)
			return;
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
	if (!find_joined(set, &ADDR_NONE))
		return;

	struct flow *flow = flow_get(set->tree, source, &set->group);

	if (!flow)
		return;

	struct pim_state *pim = branch_pim_get(flow, set->link);
	struct downstream_state *prune = rpt_prune_of(set, pim);

	if (!prune->expires)
		prune->pending_until = override_deadline(set);
	hold(set, pim, prune);
	pim->rpt_prune_set = set->tree->group_set;
	flow_update(set->tree, flow);
}

static void cancel_rpt_prune(const struct received_set *set, struct flow *flow)
{
	struct pim_state *pim = branch_pim_find(flow, set->link);

	if (!pim || !rpt_prune_of(set, pim)->expires)
		return;
	*rpt_prune_of(set, pim) = (struct downstream_state){0};
	flow_update(set->tree, flow);
}

/* A Join(*,G) cancels each (S,G,rpt) Prune that is not repeated beside it. */
static void finish_set(const struct received_set *set)
{
	const struct flow *star = flow_find(set->tree, &ADDR_NONE, &set->group);

	if (!set->joined_star || !star)
		return;
	for_each_source(source, star) {
		const struct pim_state *pim = branch_pim_find(source, set->link);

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

/* Most Joins on an uplink are for what comes from there, and must not cost a flow each. */
static bool concerns_us(const struct received_set *set, const struct join_prune_entry *entry)
{
	if (!set->target || set->link->config->is_lan)
		return true;

	const struct link *attached =
		entry->kind == ENTRY_SOURCE ? rpf_attached_link(set->tree, &entry->address) : NULL;

	return attached && attached->config->is_lan;
}

/* RFC 7761, 4.5.1: on a point-to-point link, older routers leave the address at zero. */
static bool is_addressed_to_us(const struct link *link, const struct addr *upstream)
{
	struct addr zero = addr_zero(link->family);

	return link_owns_address(link, upstream) ||
	       (link->status.is_point_to_point && addr_equal(upstream, &zero));
}

static void receive_set(struct link *link, const struct addr *sender, struct join_prune *message,
			struct group_set *entries)
{
	bool for_us = is_addressed_to_us(link, &message->upstream);
	const struct neighbor *target = for_us ? NULL : neighbor_owning(link, &message->upstream);
	struct received_set set = {
		.tree = link->router->tree,
		.link = link,
		.sender = sender,
		.target = target ? &target->address : NULL,
		.group = entries->group,
		.expires = message->holdtime == HOLDTIME_FOREVER
				   ? NEVER
				   : link_now(link) + message->holdtime * SEC_NS,
	};
	struct join_prune_entry entry;

	set.tree->group_set++;
	while (join_prune_next_entry(message, entries, &entry)) {
		if (!is_routed(link, &set.group, &entry)) {
			link_count(link, JOIN_PRUNE_IGNORED);
			continue;
		}
		if (target)
			upstream_overhear(link, set.target, &set.group, &entry, message->holdtime);
		if ((for_us || target) && concerns_us(&set, &entry))
			obey(&set, &entry);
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

static void expire(const struct link *link, struct downstream_state *join,
		   struct downstream_state *rpt_prune)
{
	if (is_due(join->pending_until, link) || is_due(join->expires, link))
		*join = (struct downstream_state){0};
	if (is_due(rpt_prune->pending_until, link))
		rpt_prune->pending_until = 0;
	if (is_due(rpt_prune->expires, link))
		*rpt_prune = (struct downstream_state){0};
}

void downstream_expire(struct pim_state *pim)
{
	if (is_due(pim->join.pending_until, pim->link))
		upstream_echo_prune(pim->link, pim->flow);
	expire(pim->link, &pim->join, &pim->rpt_prune);
	expire(pim->link, &pim->overheard_join, &pim->overheard_rpt_prune);
}

/* Not at once, since other routers may have left the Join to it, and still have to repeat it. */
bool downstream_review(struct flow *flow)
{
	bool changed = false;

	for_each_branch(branch, flow) {
		struct pim_state *pim = branch->pim;
		nsec_t end = link_now(branch->link) + JOIN_HOLDTIME;

		if (!pim || !never_expires(pim) ||
		    (addr_is_none(&pim->joiner) ? neighbors_first(pim->link)
						: neighbor_find(pim->link, &pim->joiner)))
			continue;
		pim->join.expires = earlier(pim->join.expires, end);
		pim->rpt_prune.expires = earlier(pim->rpt_prune.expires, end);
		pim->overheard_join.expires = earlier(pim->overheard_join.expires, end);
		pim->overheard_rpt_prune.expires = earlier(pim->overheard_rpt_prune.expires, end);
		changed = true;
	}
	return changed;
}
