/* The commands under `interface`. */
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "import/state.h"
#include "policy.h"

#define FRR_PRIORITY 1
#define FRR_BFD_MILLISECONDS 300
#define FRR_BFD_MULTIPLIER 3

struct imported_interface *import_interface_named(const struct import *import, const char *name)
{
	struct imported_interface *interface;

	DL_FOREACH(import->interfaces, interface)
		if (strcmp(interface->name, name) == 0)
			break;
	return interface;
}

/* Where a line that turns something on or off is noted, or NULL. */
static const struct frr_line **switch_of(struct imported_family *family,
					 const struct frr_line *line)
{
	if (frr_matches(line, "pim") || frr_matches(line, "pim sm") ||
	    frr_matches(line, "pim sm-dm") || frr_matches(line, "pim ssm"))
		return &family->pim;
	if (frr_matches(line, "pim passive"))
		return &family->passive;
	if (frr_matches(line, "igmp proxy"))
		return &family->proxy;
	return frr_matches(line, "igmp") ? &family->hosts : NULL;
}

/* A LAN here has hosts in all its families, so one in which FRR serves none stays out. */
static void choose_kind(struct imported_interface *interface)
{
	const struct imported_family *families = interface->families;
	json_t *names = json_array();

	interface->is_proxy = families[FAMILY_IPV4].proxy || families[FAMILY_IPV6].proxy;
	interface->is_lan = !interface->is_proxy &&
			    (families[FAMILY_IPV4].hosts || families[FAMILY_IPV6].hosts);
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		interface->serves[family] =
			interface->is_proxy ? families[family].proxy != NULL
			: interface->is_lan ? families[family].hosts != NULL
					    : families[family].pim || families[family].passive;
		if (interface->serves[family])
			json_array_append_new(names, json_string(family_name(family)));
	}
	interface->settings = json_pack("{so}", "families", names);
	if (interface->is_proxy)
		json_object_set_new(interface->settings, "protocol", json_string("proxy"));
}

void import_find_interfaces(struct import *import)
{
	struct imported_interface *interface;

	for_each_frr_line(line, &import->file) {
		if (line->block != BLOCK_INTERFACE || line->in_vrf || !line->has_family ||
		    !switch_of(&(struct imported_family){0}, line))
			continue;
		interface = import_interface_named(import, line->block_name);
		if (!interface) {
			interface = xcalloc(1, sizeof(*interface));
			interface->name = line->block_name;
			DL_APPEND(import->interfaces, interface);
		}
		*switch_of(&interface->families[line->family], line) =
			line->is_negated ? NULL : line;
	}
	DL_FOREACH(import->interfaces, interface)
		choose_kind(interface);
}

static struct imported_family *family_at_hand(const struct import *import)
{
	return &import->interface->families[import->line->family];
}

static void is_settled(struct import *import UNUSED)
{
}

static void carry_sparse_part(struct import *import)
{
	import_remark(import, REMARK_CHANGED,
		      "there is no dense mode, so only groups with an RP or a source flow");
}

static void carry_proxy(struct import *import)
{
	if (family_at_hand(import)->hosts)
		import_remark(import, REMARK_CHANGED,
			      "it becomes a proxy uplink, and serves no hosts of its own");
}

static void carry_passive(struct import *import)
{
	if (family_at_hand(import)->passive)
		import_remark(
			import, REMARK_CHANGED,
			"`allow-neighbors` admits nobody, though Hellos are sent; list the LAN's "
			"other routers there, or each will forward");
}

static void carry_priority(struct import *import)
{
	uint32_t priority;

	if (import_number(import, 2, &priority))
		import_set(import, NULL, "priority", json_integer(priority));
}

static void carry_hello(struct import *import)
{
	uint32_t interval, holdtime = 0;

	if (import_number(import, 2, &interval) &&
	    (import->line->count == 3 || import_number(import, 3, &holdtime)) &&
	    import_set(import, NULL, "hello-interval", json_sprintf("%us", interval)) && holdtime)
		import_set(import, NULL, "holdtime",
			   holdtime == UINT16_MAX ? json_string("forever")
						  : json_sprintf("%us", holdtime));
}

static void carry_address(struct import *import)
{
	json_t *settings = json_pack("{ss}", "address", import->line->words[2]);

	if (import_accepts(import, import->top, settings))
		import_append(import->interface->settings, "address",
			      json_string(import->line->words[2]));
	json_decref(settings);
}

static void carry_override_interval(struct import *import)
{
	uint32_t milliseconds;

	if (import_number(import, 2, &milliseconds))
		import_set(import, NULL, "override-interval", json_sprintf("%ums", milliseconds));
}

/* One interval serves both ways here, and the slower of FRR's two is the safe one. */
static void set_bfd(struct import *import, uint32_t multiplier, uint32_t receive, uint32_t transmit)
{
	json_t *settings = json_pack("{s{sosI}}", "bfd", "interval",
				     json_sprintf("%ums", MAX(receive, transmit)), "multiplier",
				     (json_int_t)multiplier);
	json_t *none = json_object();

	if (import_accepts(import, none, settings))
		json_object_update(import->interface->settings, settings);
	json_decref(settings);
	json_decref(none);
}

static void carry_bfd(struct import *import)
{
	if (!json_object_get(import->interface->settings, "bfd"))
		set_bfd(import, FRR_BFD_MULTIPLIER, FRR_BFD_MILLISECONDS, FRR_BFD_MILLISECONDS);
}

static void carry_bfd_timers(struct import *import)
{
	uint32_t multiplier, receive, transmit;

	if (import_number(import, 2, &multiplier) && import_number(import, 3, &receive) &&
	    import_number(import, 4, &transmit))
		set_bfd(import, multiplier, receive, transmit);
}

static uint32_t profile_value(const struct import *import, const char *pattern, uint32_t value)
{
	uint32_t number;

	for_each_frr_line(line, &import->file)
		if (line->block == BLOCK_BFD_PROFILE &&
		    !strcmp(line->block_name, import->line->words[3]) &&
		    frr_matches(line, pattern) && frr_number(line->words[1], &number))
			value = number;
	return value;
}

static void carry_bfd_profile(struct import *import)
{
	set_bfd(import, profile_value(import, "detect-multiplier $", FRR_BFD_MULTIPLIER),
		profile_value(import, "receive-interval $", FRR_BFD_MILLISECONDS),
		profile_value(import, "transmit-interval $", FRR_BFD_MILLISECONDS));
}

static void carry_no_bootstrap(struct import *import)
{
	const struct imported_interface *interface;

	DL_FOREACH(import->interfaces, interface) {
		for (enum family family = 0; family < FAMILY_COUNT; family++) {
			bool is_off =
				!interface->serves[family] || !interface->families[family].pim;

			for_each_frr_line(line, &import->file)
				is_off |= line->block == BLOCK_INTERFACE && line->is_negated &&
					  line->family == family && frr_matches(line, "pim bsm") &&
					  !strcmp(line->block_name, interface->name);
			if (!is_off) {
				import_leave_out(import,
						 "`bootstrap: off` holds for all interfaces; "
						 "`allow-neighbors` says who is heard on one");
				return;
			}
		}
	}
	json_object_set_new(import->top, "bootstrap", json_string("off"));
}

static void carry_neighbors(struct import *import)
{
	const struct frr_list *list = import_list(import, LIST_OF_NEIGHBORS);
	struct imported_family *family = family_at_hand(import);
	size_t others = import->interface->families[!import->line->family].neighbors.count;

	if (!list)
		return;
	if (list->passing.count + others + 2 > ALLOWED_PREFIXES_MAX) {
		import_leave_out(import, "it takes more prefixes than `allow-neighbors` holds");
		return;
	}
	family->lists_neighbors = true;
	family->neighbors.count = 0;
	for (size_t i = 0; i < list->passing.count; i++)
		frr_rules_add(&family->neighbors, &list->passing.items[i]);
}

/* A flow must pass every list of the interface. */
static bool add_boundary(struct import *import, enum frr_list_kind kind)
{
	const struct frr_list *list = import_list(import, kind);
	struct imported_family *family = family_at_hand(import);

	if (!list)
		return false;
	if (family->has_boundary)
		frr_rules_intersect(&family->allowed, &list->permitted);
	for (size_t i = 0; !family->has_boundary && i < list->permitted.count; i++)
		frr_rules_add(&family->allowed, &list->permitted.items[i]);
	for (size_t i = 0; i < list->denied.count; i++)
		frr_rules_add(&family->denied, &list->denied.items[i]);
	return family->has_boundary = true;
}

static void carry_group_boundary(struct import *import)
{
	add_boundary(import, LIST_OF_GROUPS);
}

static void carry_flow_boundary(struct import *import)
{
	add_boundary(import, LIST_OF_FLOWS);
}

static void carry_report_filter(struct import *import)
{
	if (add_boundary(import, LIST_OF_FLOWS))
		import_remark(import, REMARK_CHANGED,
			      "as a boundary it also holds for Joins, and for senders there");
}

static void carry_version(struct import *import)
{
	uint32_t version;

	if (import_number(import, 2, &version))
		import_set(import, "membership",
			   import->line->family == FAMILY_IPV4 ? "igmp-version" : "mld-version",
			   json_integer(version));
}

static void carry_count(struct import *import)
{
	uint32_t count;

	if (import_number(import, 2, &count))
		import_set(import, "membership", import->command->key, json_integer(count));
}

/* A larger one could never be reached here, so it is no limit. */
static void carry_group_limit(struct import *import)
{
	uint32_t count;

	if (!frr_number(import->line->words[2], &count) || count <= LIMIT_ENTRIES_MAX)
		carry_count(import);
}

static void carry_seconds(struct import *import)
{
	uint32_t seconds;

	if (import_number(import, 2, &seconds))
		import_set(import, "membership", import->command->key,
			   json_sprintf("%us", seconds));
}

static void carry_tenths(struct import *import)
{
	uint32_t tenths;

	if (import_number(import, 2, &tenths))
		import_set(import, "membership", import->command->key,
			   tenths % 10 ? json_sprintf("%u00ms", tenths)
				       : json_sprintf("%us", tenths / 10));
}

static void carry_immediate_leave(struct import *import)
{
	import_set(import, "membership", "immediate-leave", json_string("on"));
}

static void carry_static_group(struct import *import)
{
	const struct frr_line *line = import->line;
	json_t *entry = json_pack("{ssss*}", "group", line->words[2], "source",
				  line->count > 3 ? line->words[3] : NULL);
	json_t *settings = json_pack("{s[o]sO}", "static-groups", entry, "families",
				     json_object_get(import->interface->settings, "families"));

	if (line->count > 4)
		import_leave_out(import, "a group and at most one source are expected");
	else if (import_accepts(import, import->top, settings))
		import_append(import->interface->settings, "static-groups", json_incref(entry));
	json_decref(settings);
}

/* clang-format off */
const struct frr_command import_interface_commands[] = {
	{"pim", .carry = is_settled},
	{"pim sm", .carry = is_settled},
	{"igmp", .carry = is_settled},
	{"pim bsm", .carry = is_settled},
	{"pim unicast-bsm", .carry = is_settled},
	{"pim", is_settled, .is_negated = true},
	{"igmp", is_settled, .is_negated = true},
	{"pim passive", is_settled, .is_negated = true},
	{"pim sm-dm", .carry = carry_sparse_part},
	{"pim dm", .reason = "there is no dense mode"},
	{"pim ssm", .reason = "to serve only the SSM range there, list it in `allow-groups`",
	 .restricts = true},
	{"pim passive", .carry = carry_passive},
	{"pim drpriority $", .carry = carry_priority},
	{"pim hello $", .carry = carry_hello},
	{"pim hello $ $", .carry = carry_hello},
	{"pim override-interval $", .carry = carry_override_interval},
	{"pim bfd", .carry = carry_bfd},
	{"pim bfd profile $", .carry = carry_bfd_profile},
	{"pim bfd $ $ $", .carry = carry_bfd_timers},
	{"pim bsm", carry_no_bootstrap, .restricts = true, .is_negated = true},
	{"pim unicast-bsm", .reason = "they are taken in the first 60 s, and never sent",
	 .is_negated = true},
	{"pim allowed-neighbors prefix-list $", carry_neighbors, .restricts = true},
	{"pim join-prune-interval $", .reason = "`join-interval` holds for all interfaces"},
	{"pim assert-interval $", .reason = "the Assert timers are fixed"},
	{"pim assert-override-interval $", .reason = "the Assert timers are fixed"},
	{"pim use-source $", .carry = carry_address},
	{"pim active-active", .reason = "there is no MLAG; see `load-balancing`"},
	{"pim allow-rp *", .reason = "a Join that names another RP is always ignored"},
	{"multicast boundary oil $", carry_group_boundary, .restricts = true},
	{"multicast boundary $", carry_flow_boundary, .restricts = true},
	{"mroute *", .reason = "put the flow in `static-groups` of the LAN that it goes to"},
	{"igmp access-list $", carry_report_filter, .restricts = true},
	{"igmp route-map $", .reason = "route maps are not read; write it as `deny-groups`",
	 .restricts = true},
	{"igmp proxy route-map $", .reason = "route maps are not read; write it as `deny-groups`",
	 .restricts = true},
	{"igmp proxy", .carry = carry_proxy},
	{"igmp max-groups $", carry_group_limit, .key = "max-groups", .restricts = true},
	{"igmp max-sources $", .reason = "only `max-groups` bounds sources, at 16 times its value",
	 .restricts = true},
	{"igmp immediate-leave", .carry = carry_immediate_leave},
	{"igmp version $", .carry = carry_version},
	{"igmp robustness $", carry_count, .key = "robustness"},
	{"igmp query-interval $", carry_seconds, .key = "query-interval"},
	{"igmp query-max-response-time $", carry_tenths, .key = "response-interval"},
	{"igmp last-member-query-interval $", carry_tenths, .key = "last-member-interval"},
	{"igmp last-member-query-count $", .reason = "the count is `robustness`"},
	{"igmp join-group $ *", .carry = carry_static_group},
	{"igmp static-group $ *", .carry = carry_static_group},
	{"igmp require-router-alert", .reason = "MLD always needs Router Alert, and IGMP never"},
	{0},
};
/* clang-format on */

static void append_rules(json_t *settings, const char *key, const struct frr_rules *rules)
{
	for (size_t i = 0; i < rules->count; i++) {
		const struct group_rule *rule = &rules->items[i];

		import_append(settings, key,
			      rule->sources.length
				      ? json_pack("{ssss}", "group", prefix_text(&rule->groups),
						  "source", prefix_text(&rule->sources))
				      : json_string(prefix_text(&rule->groups)));
	}
}

static void write_boundary(const struct imported_interface *interface)
{
	json_object_set_new(interface->settings, "allow-groups", json_array());
	for (enum family each = 0; each < FAMILY_COUNT; each++) {
		const struct imported_family *family = &interface->families[each];
		struct prefix all = prefix_all_groups(each);

		if (interface->serves[each] && !family->has_boundary)
			import_append(interface->settings, "allow-groups",
				      json_string(prefix_text(&all)));
		append_rules(interface->settings, "allow-groups", &family->allowed);
		append_rules(interface->settings, "deny-groups", &family->denied);
	}
}

static bool admits_a_neighbor(const struct frr_rules *rules, enum family family)
{
	struct prefix link_local;

	prefix_parse("fe80::/10", &link_local);
	for (size_t i = 0; i < rules->count; i++)
		if (family == FAMILY_IPV4 ||
		    prefix_contains(&link_local, &rules->items[i].groups.address) ||
		    prefix_contains(&rules->items[i].groups, &link_local.address))
			return true;
	return false;
}

/* Each family needs a prefix, and for nobody that is an address that no router has. */
static void write_neighbors(const struct imported_interface *interface)
{
	static const char *const anybody[] = {"0.0.0.0/0", "fe80::/10"};
	static const char *const nobody[] = {"0.0.0.0/32", "fe80::/128"};

	for (enum family each = 0; each < FAMILY_COUNT; each++) {
		const struct imported_family *family = &interface->families[each];
		bool is_open = !family->passive && !family->lists_neighbors;

		if (!interface->serves[each])
			continue;
		if (is_open || family->passive || !admits_a_neighbor(&family->neighbors, each))
			import_append(interface->settings, "allow-neighbors",
				      json_string(is_open ? anybody[each] : nobody[each]));
		else
			append_rules(interface->settings, "allow-neighbors", &family->neighbors);
	}
}

void import_finish_interface(struct imported_interface *interface)
{
	bool has_boundary = false, lists_neighbors = false;

	for (enum family each = 0; each < FAMILY_COUNT; each++) {
		const struct imported_family *family = &interface->families[each];

		has_boundary |= family->has_boundary;
		lists_neighbors |=
			interface->serves[each] && (family->passive || family->lists_neighbors);
	}
	if (interface->is_lan && !json_object_get(interface->settings, "priority"))
		json_object_set_new(interface->settings, "priority", json_integer(FRR_PRIORITY));
	if (has_boundary)
		write_boundary(interface);
	if (lists_neighbors)
		write_neighbors(interface);
}
