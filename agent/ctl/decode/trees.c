/* Who asks for which flows in a capture: PIM's other messages, and IGMP and MLD. */
#include "ctl/decode/story.h"
#include "proto/membership/message.h"
#include "proto/tree/assert_message.h"
#include "proto/tree/bootstrap_message.h"
#include "proto/tree/join_prune.h"
#include "proto/tree/register_message.h"

static void tell_entry(const struct scene *scene, const struct join_prune *message,
		       const struct addr *group, const struct join_prune_entry *entry)
{
	const struct addr *source = entry->kind == ENTRY_STAR ? &ADDR_NONE : &entry->address;
	bool on_shared_tree = entry->kind == ENTRY_SOURCE_RPT;

	if (entry->kind != ENTRY_INVALID && !addr_is_none(group))
		tell_if_new(scene, on_shared_tree ? "rpt" : "join", source, group,
			    "%s (%s, %s%s) at %s", entry->prune ? "prunes" : "joins",
			    addr_text(source), addr_text(group), on_shared_tree ? ", rpt" : "",
			    addr_text(&message->upstream));
}

static bool follow_join_prune(const struct scene *scene, const struct pim_message *pim)
{
	struct join_prune_entry entry;
	struct join_prune message;
	struct group_set set;

	if (!join_prune_parse(pim, &message))
		return false;
	while (join_prune_next_set(&message, &set))
		while (join_prune_next_entry(&message, &set, &entry))
			tell_entry(scene, &message, &set.group, &entry);
	return true;
}

static bool follow_assert(const struct scene *scene, const struct pim_message *message)
{
	struct assert_metric claim;
	struct flow_name name;

	if (!assert_parse(message, &name, &claim))
		return false;

	const struct addr source = name.source, group = name.group;
	uint32_t preference = claim.preference, metric = claim.metric;

	if (preference == UINT32_MAX && metric == UINT32_MAX)
		tell_if_new(scene, "assert", &source, &group, "cancels its Assert for (%s, %s)",
			    addr_text(&source), addr_text(&group));
	else
		tell_if_new(scene, "assert", &source, &group,
			    "asserts (%s, %s%s) with preference %u and metric %u",
			    addr_text(&source), addr_text(&group),
			    preference & ASSERT_RPT_BIT ? ", rpt" : "",
			    preference & ~ASSERT_RPT_BIT, metric);
	return true;
}

static bool follow_register(const struct scene *scene, struct reader body)
{
	struct packet inner;

	read_u32(&body);
	if (body.failed)
		return false;
	if (packet_parse(body.next, body.left, &inner))
		tell_if_new(scene, "register", &inner.source, &inner.destination,
			    "registers (%s, %s) with %s", addr_text(&inner.source),
			    addr_text(&inner.destination), addr_text(&scene->packet->destination));
	return true;
}

static bool follow_register_stop(const struct scene *scene, const struct pim_message *message)
{
	struct flow_name name;

	if (!register_parse_stop(message, &name))
		return false;
	tell_if_new(scene, "register", &name.source, &name.group,
		    "tells %s to stop registering (%s, %s)", addr_text(&scene->packet->destination),
		    addr_text(&name.source), addr_text(&name.group));
	return true;
}

static bool follow_bootstrap(const struct scene *scene, const struct pim_message *message)
{
	struct bootstrap_range range;
	struct bootstrap bootstrap;
	struct bootstrap_rp rp;

	if (!bootstrap_parse(message->body, scene->place.family, &bootstrap))
		return false;
	tell_if_new(scene, "bootstrap", &bootstrap.bsr, &ADDR_NONE, "names %s as BSR, priority %u",
		    addr_text(&bootstrap.bsr), bootstrap.priority);
	while (bootstrap_next_range(&bootstrap, &range))
		while (bootstrap_next_rp(&range, &rp))
			tell_if_new(scene, "bootstrap", &rp.address, &range.groups.prefix.address,
				    "names %s as RP for %s, priority %u", addr_text(&rp.address),
				    prefix_text(&range.groups.prefix), rp.priority);
	return true;
}

enum tally follow_tree_message(const struct scene *scene, const struct pim_message *message)
{
	bool good = true;

	if (message->type == PIM_JOIN_PRUNE)
		good = follow_join_prune(scene, message);
	else if (message->type == PIM_ASSERT)
		good = follow_assert(scene, message);
	else if (message->type == PIM_REGISTER)
		good = follow_register(scene, message->body);
	else if (message->type == PIM_REGISTER_STOP)
		good = follow_register_stop(scene, message);
	else if (message->type == PIM_BOOTSTRAP)
		good = follow_bootstrap(scene, message);
	else
		tell_if_new(scene, "pim", &ADDR_NONE, &scene->packet->destination,
			    "sends PIM of type %u, which is for an RP or for another mode",
			    message->type);
	return good ? TALLY_OTHER_PIM : tell_fault(scene, "a malformed PIM message");
}

static void tell_record(const struct scene *scene, const struct record *record, const char *dialect)
{
	bool excludes = record->type == RECORD_IS_EXCLUDE || record->type == RECORD_TO_EXCLUDE;
	const struct addr *group = &record->group;

	if (record->type < RECORD_IS_INCLUDE || record->type > RECORD_BLOCK ||
	    addr_is_link_local_group(group))
		return;
	if (excludes || (record->type == RECORD_TO_INCLUDE && !record->sources.count))
		tell_if_new(scene, "member", &ADDR_NONE, group, "%s (*, %s), by %s",
			    excludes ? "wants" : "leaves", addr_text(group), dialect);
	for (size_t i = 0; i < record->sources.count; i++) {
		struct addr source = source_list_at(&record->sources, scene->place.family, i);

		tell_if_new(scene, "member", &source, group, "%s (%s, %s), by %s",
			    excludes || record->type == RECORD_BLOCK ? "blocks" : "wants",
			    addr_text(&source), addr_text(group), dialect);
	}
}

enum tally follow_membership(const struct scene *scene)
{
	struct membership_message message;
	enum message_fault fault = message_parse(scene->packet, &message);
	struct record record;

	if (fault)
		return tell_fault(scene, fault == MESSAGE_BAD_CHECKSUM
						 ? "IGMP or ICMPv6 with a wrong checksum"
						 : "malformed IGMP or MLD");
	if (message.kind != MESSAGE_QUERY && message.kind != MESSAGE_REPORT)
		return TALLY_OTHER;

	const char *dialect = dialect_name(message.family, message.dialect);

	if (message.kind == MESSAGE_QUERY && addr_is_none(&message.query.group))
		tell_if_new(scene, "querier", &ADDR_NONE, &ADDR_NONE, "queries by %s", dialect);
	while (message.kind == MESSAGE_REPORT && message_next_record(&message, &record))
		tell_record(scene, &record, dialect);
	return TALLY_MEMBERSHIP;
}
