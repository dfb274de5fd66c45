/* The commands of the whole router: `ip pim ...` up to FRR 10.1, and under `router pim` since. */
#include <string.h>

#include "config/schema.h"
#include "import/state.h"

#define NEVER_RP "pimlatch is never an RP or a BSR"

static bool is_own_address(const struct import *import, const struct addr *address)
{
	struct prefix own;

	for_each_frr_line(line, &import->file)
		if (line->block == BLOCK_INTERFACE && !line->is_negated &&
		    frr_matches(line, "address $ *") && prefix_parse(line->words[1], &own) &&
		    addr_equal(&own.address, address))
			return true;
	return false;
}

/* It takes over `groups`, which is NULL for all. */
static void add_rp(struct import *import, json_t *groups)
{
	json_t *trial = json_pack("{s[{ssso*}]}", "rps", "address", import->line->words[2],
				  "groups", groups);
	struct addr address;

	if (addr_parse(import->line->words[2], &address) && is_own_address(import, &address))
		import_leave_out(import,
				 "that is this router, and " NEVER_RP "; move the RP to another");
	else if (import_accepts(import, trial, NULL))
		import_append(import->top, "rps",
			      json_incref(json_array_get(json_object_get(trial, "rps"), 0)));
	json_decref(trial);
}

static void carry_rp(struct import *import)
{
	add_rp(import, import->line->count > 3 ? json_pack("[s]", import->line->words[3]) : NULL);
}

static json_t *passing_groups(const struct frr_list *list)
{
	json_t *groups = json_array();

	for (size_t i = 0; i < list->passing.count; i++)
		json_array_append_new(groups,
				      json_string(prefix_text(&list->passing.items[i].groups)));
	return groups;
}

static void carry_rp_list(struct import *import)
{
	const struct frr_list *list = import_list(import, LIST_OF_GROUPS);

	if (list)
		add_rp(import, passing_groups(list));
}

static void carry_ssm_list(struct import *import)
{
	import->ssm[import->line->family] = import_list(import, LIST_OF_GROUPS);
}

/* Our list replaces the default in both families. */
void import_ssm_range(struct import *import)
{
	if (!import->ssm[FAMILY_IPV4] && !import->ssm[FAMILY_IPV6])
		return;

	struct config *defaults = config_create();
	json_t *ranges = json_array();

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		json_t *listed = import->ssm[family] ? passing_groups(import->ssm[family]) : NULL;

		json_array_extend(ranges, listed);
		for (size_t i = 0; !listed && i < defaults->ssm_range.count; i++)
			if (addr_family(&defaults->ssm_range.items[i].address) == family)
				json_array_append_new(
					ranges,
					json_string(prefix_text(&defaults->ssm_range.items[i])));
		json_decref(listed);
	}
	json_object_set_new(import->top, "ssm-range", ranges);
	config_free(defaults);
}

static void carry_seconds(struct import *import)
{
	uint32_t seconds;

	if (import_number(import, 2, &seconds))
		import_set(import, NULL, import->command->key, json_sprintf("%us", seconds));
}

static void carry_shared_tree(struct import *import)
{
	import_set(import, NULL, "spt-switch", json_string("never"));
}

static void carry_embedded_rp(struct import *import)
{
	import_set(import, NULL, "embedded-rp", json_string("on"));
}

static void carry_route(struct import *import)
{
	json_t *route = json_pack("{s[s]ss}", "sources", import->line->words[1], "via",
				  import->line->words[2]);
	json_t *trial = json_pack("{s[o]}", "routes", route);

	if (import_accepts(import, trial, NULL)) {
		import_append(import->top, "routes", json_incref(route));
		if (import->line->count > 3)
			import_remark(import, REMARK_CHANGED,
				      "it has no distance, and goes before the kernel's routes");
	}
	json_decref(trial);
}

static void is_default(struct import *import UNUSED)
{
}

/* clang-format off */
const struct frr_command import_router_commands[] = {
	{"pim rp keep-alive-timer $", .reason = NEVER_RP},
	{"pim rp $ prefix-list $", .carry = carry_rp_list},
	{"pim rp $ $", .carry = carry_rp},
	{"pim rp $", .carry = carry_rp},
	{"pim ssm prefix-list $", carry_ssm_list, .restricts = true},
	{"pim join-prune-interval $", carry_seconds, .key = "join-interval"},
	{"pim keep-alive-timer $", carry_seconds, .key = "keepalive"},
	{"pim spt-switchover infinity-and-beyond", .carry = carry_shared_tree},
	{"pim spt-switchover *", .reason = "`spt-switch` holds for all groups"},
	{"pim ecmp", .carry = is_default},
	{"pim ecmp rebalance", .reason = "a running flow keeps its path"},
	{"pim send-v6-secondary", .reason = "an IPv4 Hello lists no IPv6 address"},
	{"pim send-v6-secondary", is_default, .is_negated = true},
	{"pim autorp discovery", is_default, .is_negated = true},
	{"pim autorp *", .reason = "there is no Auto-RP; use `rps` or Bootstrap messages"},
	{"pim bsr *", .reason = NEVER_RP},
	{"pim register-accept-list $", .reason = NEVER_RP "; set it on the RP", .restricts = true},
	{"pim register-suppress-time $", .reason = "it is fixed at 60 s"},
	{"pim packets $", .reason = "it tunes FRR's own loop"},
	{"pim embedded-rp", .carry = carry_embedded_rp},
	{"pim embedded-rp *",
	 .reason = "`embedded-rp` holds for all groups; close some by `deny-groups`",
	 .restricts = true},
	{"pim dm prefix-list $", .reason = "there is no dense mode"},
	{"pim join-filter *", .reason = "route maps are not read; write it as `deny-groups`",
	 .restricts = true},
	{"pim shutdown", .reason = "PIM is off, and pimlatch would turn it on", .restricts = true},
	{"pim rpf-lookup-mode *", .reason = "`routes` go first, and then the kernel's"},
	{"multicast rpf-lookup-mode *", .reason = "`routes` go first, and then the kernel's"},
	{"mroute $ $ *", .carry = carry_route},
	{"pim msdp *", .reason = "MSDP is for an RP, and " NEVER_RP},
	{"msdp *", .reason = "MSDP is for an RP, and " NEVER_RP},
	{"pim ssmpingd *", .reason = "there is no ssmping server"},
	{"ssmpingd *", .reason = "there is no ssmping server"},
	{"igmp watermark-warn $", .reason = "alert on the metrics instead"},
	{0},
};
/* clang-format on */
