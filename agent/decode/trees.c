/* Who asks for which flows in a capture: PIM's other messages, and IGMP and MLD. */
#include "decode/story.h"
#include "wire/assert.h"
#include "wire/bootstrap.h"
#include "wire/gmp.h"
#include "wire/join_prune.h"
#include "wire/register.h"

static void tell_entry(const struct scene *scene, const struct join_prune *message,
		       const struct addr *group, const struct join_prune_entry *entry)
{
	bool on_shared_tree = entry->kind == ENTRY_SOURCE_RPT;
	/* How soon a Join follows a restart, on either side, is worth knowing. */
	struct matter matter = {
		.kind = on_shared_tree ? "rpt" : "join",
		.source = entry->kind == ENTRY_STAR ? ADDR_NONE : entry->address,
		.group = *group,
		.era = MAX(routers_era(scene->story, &scene->place, &scene->packet->source),
			   routers_era(scene->story, &scene->place, &message->upstream)),
	};

	if (entry->kind != ENTRY_INVALID && !addr_is_none(group))
		story_tell_if_new(scene, matter, "%s (%s, %s%s) at %s",
				  entry->prune ? "prunes" : "joins", addr_text(&matter.source),
				  addr_text(group), on_shared_tree ? ", rpt" : "",
				  addr_text(&message->upstream));
}

/* The set is for a bidirectional group (RFC 5015), or for a range. */
static void tell_ignored_set(const struct scene *scene, const struct join_prune *message,
			     const struct group_set *set, const struct pim_masked *groups)
{
	struct matter matter = {"join", .group = groups->prefix.address,
				.detail = groups->prefix.length};

	story_tell_if_new(scene, matter, "%s the %s %s at %s, which pimlatch ignores",
			  set->joins_left ? "joins" : "prunes",
			  pim_is_one_address(&groups->prefix) ? "bidirectional group" : "range",
			  prefix_text(&groups->prefix), addr_text(&message->upstream));
}

static bool follow_join_prune(const struct scene *scene, const struct pim_message *pim)
{
	struct join_prune_entry entry;
	struct join_prune message;
	struct group_set set;

	if (!join_prune_parse(pim, &message))
		return false;
	for (struct reader start = message.reader; join_prune_next_set(&message, &set);
	     start = message.reader) {
		struct pim_masked groups = pim_read_masked(&start);

		if (addr_is_none(&set.group))
			tell_ignored_set(scene, &message, &set, &groups);
		while (join_prune_next_entry(&message, &set, &entry))
			tell_entry(scene, &message, &set.group, &entry);
	}
	return true;
}

static bool follow_assert(const struct scene *scene, const struct pim_message *message)
{
	struct assert_metric claim;
	struct flow_name name;

	if (!assert_parse(message, &name, &claim))
		return false;

	struct matter matter = {"assert", name.source, name.group, .contested = true};
	uint32_t preference = claim.preference, metric = claim.metric;

	if (preference == UINT32_MAX && metric == UINT32_MAX)
		story_tell_if_new(scene, matter, "cancels its Assert for (%s, %s)",
				  addr_text(&name.source), addr_text(&name.group));
	else
		story_tell_if_new(scene, matter,
				  "asserts (%s, %s%s) with preference %u and metric %u",
				  addr_text(&name.source), addr_text(&name.group),
				  preference & ASSERT_RPT_BIT ? ", rpt" : "",
				  preference & ~ASSERT_RPT_BIT, metric);
	return true;
}

static bool follow_register(const struct scene *scene, const struct pim_message *message)
{
	struct flow_name name;
	bool is_null;

	if (!register_parse(message, &name, &is_null))
		return false;
	story_tell_if_new(scene, (struct matter){"register", name.source, .group = name.group},
			  is_null ? "sends a Null-Register for (%s, %s) to %s"
				  : "registers (%s, %s) with %s",
			  addr_text(&name.source), addr_text(&name.group),
			  addr_text(&scene->packet->destination));
	return true;
}

static bool follow_register_stop(const struct scene *scene, const struct pim_message *message)
{
	struct flow_name name;

	if (!register_parse_stop(message, &name))
		return false;
	story_tell_if_new(scene, (struct matter){"register", name.source, .group = name.group},
			  "tells %s to stop registering (%s, %s)",
			  addr_text(&scene->packet->destination), addr_text(&name.source),
			  addr_text(&name.group));
	return true;
}

static void tell_rp(const struct scene *scene, const struct prefix *groups,
		    const struct bootstrap_rp *rp)
{
	struct matter matter = {"bootstrap", rp->address, groups->address,
				.detail = groups->length};

	if (rp->holdtime)
		story_tell_if_new(scene, matter, "names %s as RP for %s, priority %u",
				  addr_text(&rp->address), prefix_text(groups), rp->priority);
	else
		story_tell_if_new(scene, matter, "withdraws %s as RP for %s",
				  addr_text(&rp->address), prefix_text(groups));
}

static bool follow_bootstrap(const struct scene *scene, const struct pim_message *message)
{
	struct bootstrap_range range;
	struct bootstrap bootstrap;
	struct bootstrap_rp rp;

	if (!bootstrap_parse(message->body, scene->place.family, &bootstrap))
		return false;
	story_tell_if_new(scene, (struct matter){.kind = "bootstrap"},
			  "names %s as BSR, priority %u", addr_text(&bootstrap.bsr),
			  bootstrap.priority);
	while (bootstrap_next_range(&bootstrap, &range))
		while (bootstrap_next_rp(&range, &rp))
			tell_rp(scene, &range.groups.prefix, &rp);
	return true;
}

enum tally trees_follow_message(const struct scene *scene, const struct pim_message *message)
{
	bool good = true;

	if (message->type == PIM_JOIN_PRUNE)
		good = follow_join_prune(scene, message);
	else if (message->type == PIM_ASSERT)
		good = follow_assert(scene, message);
	else if (message->type == PIM_REGISTER)
		good = follow_register(scene, message);
	else if (message->type == PIM_REGISTER_STOP)
		good = follow_register_stop(scene, message);
	else if (message->type == PIM_BOOTSTRAP)
		good = follow_bootstrap(scene, message);
	else
		story_tell_if_new(scene, (struct matter){.kind = "pim", .detail = message->type},
				  "sends PIM of type %u, which is for an RP or for another mode",
				  message->type);
	return good ? TALLY_OTHER_PIM : story_tell_fault(scene, "a malformed PIM message");
}

static void tell_record(const struct scene *scene, const struct gmp_record *record,
			const char *version)
{
	bool excludes = record->type == RECORD_IS_EXCLUDE || record->type == RECORD_TO_EXCLUDE;
	const struct addr *group = &record->group;

	if (record->type < RECORD_IS_INCLUDE || record->type > RECORD_BLOCK ||
	    addr_is_link_local_group(group))
		return;
	if (excludes || (record->type == RECORD_TO_INCLUDE && !record->sources.count))
		story_tell_if_new(scene, (struct matter){.kind = "member", .group = *group},
				  "%s (*, %s), by %s", excludes ? "wants" : "leaves",
				  addr_text(group), version);
	for (size_t i = 0; i < record->sources.count; i++) {
		struct addr source = gmp_source_at(&record->sources, scene->place.family, i);

		story_tell_if_new(scene, (struct matter){"member", source, .group = *group},
				  "%s (%s, %s), by %s",
				  excludes || record->type == RECORD_BLOCK ? "blocks" : "wants",
				  addr_text(&source), addr_text(group), version);
	}
}

enum tally trees_follow_membership(const struct scene *scene)
{
	struct gmp_message message;
	enum gmp_fault fault = gmp_parse(scene->packet, &message);
	struct gmp_record record;

	if (fault)
		return story_tell_fault(scene, fault == GMP_BAD_CHECKSUM
						       ? "IGMP or ICMPv6 with a wrong checksum"
						       : "malformed IGMP or MLD");
	if (message.kind != GMP_QUERY && message.kind != GMP_REPORT)
		return TALLY_OTHER;

	const char *version = gmp_version_name(message.family, message.version);

	if (message.kind == GMP_QUERY && addr_is_none(&message.query.group))
		story_tell_if_new(scene, (struct matter){"querier", .contested = true},
				  "queries by %s", version);
	while (message.kind == GMP_REPORT && gmp_next_record(&message, &record))
		tell_record(scene, &record, version);
	return TALLY_MEMBERSHIP;
}
