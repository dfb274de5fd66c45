#include "ctl/show/listing.h"

#include <string.h>

#include "base/memory.h"

#define COLUMNS(...) .columns = ((const struct column[]){__VA_ARGS__, {0}})

/* clang-format off */
const struct topic listing_topics[] = {
	{"lans", .list_link = listing_lan,
	 COLUMNS({"INTERFACE", "interface"}, {"FAMILY", "family"}, {"ROLE", "role"},
		 {"STATE", "state"}, {"DR", "dr"}, {"BACKUP", "bdr"}, {"WANTED", "flows_wanted"},
		 {"ARRIVING", "flows_arriving"}, {"HOOK", "hook"}, {"AGE", "age_seconds"},
		 {"CAUSE", "cause"}),
	 .other_fields = "would_be role_changes election configured_election priority "
			 "advertised_priority warm drained disagreement gate load_balancing "
			 "querier feed flows_joined flows_covering flows_lacking flows_black "
			 "flows_doubled flows_unverified troubles replay replayed replay_late "
			 "replay_overflows replay_memory_needed replay_guards running address "
			 "neighbors hook_reason"},
	{"uplinks", .list_link = listing_uplink,
	 COLUMNS({"INTERFACE", "interface"}, {"FAMILY", "family"}, {"STATE", "state"},
		 {"ADDRESS", "address"}, {"PROTOCOL", "protocol"}, {"NEIGHBORS", "neighbors"},
		 {"HOOK", "hook"}, {"WHY", "hook_reason"}),
	 .other_fields = "running replay replayed replay_late replay_overflows "
			 "replay_memory_needed replay_guards"},
	{"neighbors", .list_link = listing_neighbors,
	 COLUMNS({"INTERFACE", "interface"}, {"ADDRESS", "address"}, {"ROLE", "role"},
		 {"PRIORITY", "priority"}, {"HOLDTIME", "holdtime"}, {"EXPIRES", "expires_seconds"},
		 {"BFD", "bfd"}, {"NAMES-DR", "dr_option"}, {"AGE", "age_seconds"}),
	 .other_fields = "family generation_id bdr_option bfd_discriminator addresses"},
	{"bfd", .list_link = listing_bfd,
	 COLUMNS({"INTERFACE", "interface"}, {"FAMILY", "family"}, {"KIND", "kind"},
		 {"PEER", "peer"}, {"STATE", "state"}, {"TX", "tx_interval_us"},
		 {"RX", "rx_interval_us"}, {"DETECTION", "detection_time_us"},
		 {"LONGEST-GAP", "longest_gap_us"}, {"FLAPS", "flaps"}, {"AGE", "age_seconds"},
		 {"NOTE", "note"}),
	 .other_fields = "local_discriminator remote_discriminator multiplier"},
	{"groups", .list_link = listing_groups, .is_long = true,
	 COLUMNS({"INTERFACE", "interface"}, {"GROUP", "group"}, {"SOURCE", "source"},
		 {"MODE", "mode"}, {"STATIC", "static"}, {"VERSION", "version"},
		 {"REPORTER", "reporter"}, {"EXPIRES", "expires_seconds"}),
	 .other_fields = "family"},
	{"members", .list_link = listing_members, .is_long = true,
	 COLUMNS({"INTERFACE", "interface"}, {"HOST", "host"}, {"GROUP", "group"},
		 {"SOURCE", "source"}, {"VERSION", "version"}, {"EXPIRES", "expires_seconds"}),
	 .other_fields = "family"},
	{"flows", .list_agent = listing_flows, .is_long = true,
	 COLUMNS({"GROUP", "group"}, {"SOURCE", "source"}, {"STATE", "state"}, {"INPUT", "input"},
		 {"UPSTREAM", "upstream"}, {"PACKETS", "packets"}, {"BIT/S", "bits_per_second"},
		 {"LOST", "lost"}, {"IDLE", "idle_seconds"},
		 {"COVERED", "covered"}, {"REPLAYED", "replayed"},
		 {"DR-LAG", "dr_lag_us"}, {"MERGE", "merge"}, {"OUTPUTS", "outputs"}),
	 .other_fields = "family rp register_state source_tree age_seconds bytes ttl_expired "
			 "too_big wrong_input name packets_per_second doubled reordered paths"},
	{"channels", .list_agent = listing_channels, .is_long = true,
	 COLUMNS({"NAME", "name"}, {"GROUP", "group"}, {"SOURCE", "source"}, {"AS", "as"},
		 {"STATE", "state"}, {"BIT/S", "bits_per_second"}, {"LOST", "lost"},
		 {"DOUBLED", "doubled"}, {"REORDERED", "reordered"},
		 {"LONGEST-GAP", "longest_gap_us"}, {"VIEWERS", "viewers"}),
	 .other_fields = "family stalled packets bytes packets_per_second confirmed_lost unit "
			 "unexpected unmeasured restarts stalls recent_gap_us"},
	{"paths", .list_agent = listing_paths, .is_long = true,
	 COLUMNS({"GROUP", "group"}, {"SOURCE", "source"}, {"PATH", "path"},
		 {"INTERFACE", "interface"}, {"UPSTREAM", "upstream"}, {"STATE", "state"},
		 {"PACKETS", "packets"}, {"ONLY", "only"}, {"LATE", "late"}, {"LAG", "lag_us"}),
	 .other_fields = "family joined_source joined_group sound"},
	{"rps", .list_agent = listing_rps,
	 COLUMNS({"GROUPS", "groups"}, {"RP", "address"}, {"ORIGIN", "origin"}, {"BSR", "bsr"},
		 {"PRIORITY", "priority"}, {"EXPIRES", "expires_seconds"})},
	{"counters", .list_agent = listing_counters,
	 COLUMNS({"ORIGIN", "origin"}, {"NAME", "name"}, {"VALUE", "value"}, {"COUNTS", "help"})},
	{"events", .list_agent = listing_events, .chronological = true,
	 COLUMNS({"TIME", "time"}, {"INTERFACE", "interface"}, {"FAMILY", "family"},
		 {"KIND", "kind"}, {"EVENT", "text"}),
	 .other_fields = "sequence age_seconds source group count"},
	{"status", .list_agent = listing_status},
	{.name = "config"}, /* served by ctl/config_requests.c */
	{0},
};
/* clang-format on */

const struct topic *listing_topic(const char *name)
{
	for (const struct topic *topic = listing_topics; topic->name; topic++)
		if (strcmp(topic->name, name) == 0)
			return topic;
	return NULL;
}

json_t *listing_blank_row(const struct topic *topic)
{
	char *names = xstrdup(topic->other_fields ?: ""), *rest;
	json_t *row = json_object();

	for (const struct column *column = topic->columns; column->heading; column++)
		row_put(row, column->field, json_null());
	for (char *name = strtok_r(names, " ", &rest); name; name = strtok_r(NULL, " ", &rest))
		row_put(row, name, json_null());
	free(names);
	return row;
}

json_t *listing_row(const char *interface, enum family family)
{
	json_t *row = json_object();

	row_put(row, "interface", row_string(*interface ? interface : NULL));
	row_put(row, "family", row_string(*interface ? family_name(family) : NULL));
	return row;
}

void listing_add(struct listing *listing, json_t *row)
{
	if (row)
		listing->sink(row, listing->context);
}

static void name_links(struct listing *listing)
{
	size_t count = 0;

	for_each_link(link, listing->instance->router)
		count++;
	listing->links = xcalloc(count, sizeof(*listing->links));
	for_each_link(link, listing->instance->router) {
		struct link_name *name = &listing->links[listing->link_count++];

		memcpy(name->interface, link->name, sizeof(name->interface));
		name->family = link->family;
	}
}

static void list_next_link(struct listing *listing)
{
	if (!listing->has_more) {
		listing->next_link++;
		listing->group_cursor = (struct membership_cursor){0};
		listing->member_cursor = 0;
	}

	const struct link_name *name = &listing->links[listing->next_link - 1];

	listing->has_more = false;
	for_each_link(link, listing->instance->router)
		if (link->family == name->family && strcmp(link->name, name->interface) == 0)
			listing->topic->list_link(listing, link);
}

bool listing_step(struct listing *listing)
{
	const struct topic *topic = listing->topic;

	if (topic->list_agent) {
		listing->has_more = false;
		topic->list_agent(listing);
	} else if (listing->links) {
		list_next_link(listing);
	} else {
		name_links(listing);
	}
	return listing->has_more || listing->next_link < listing->link_count;
}

void listing_release(struct listing *listing)
{
	free(listing->links);
}
