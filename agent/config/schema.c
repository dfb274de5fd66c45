#include "config/schema.h"

#include "monitor_layout.h"
#include "policy.h"
#include "table.h"

/* 3.5 times this still fits the 16 bits of a holdtime. */
#define PERIOD_MAX (18000 * SEC_NS)
/* RFC 7761, 4.3.3: it must leave a neighbour time to read a Prune and send its Join. */
#define PROPAGATION_DELAY_MIN (100 * MSEC)
#define RATE_MAX 10000000

const char *const config_election_names[] = {"sticky", "options", "standard", NULL};
const char *const config_monitor_words[] = {
	[MONITOR_RATE] = "rate", [MONITOR_RTP] = "rtp", [MONITOR_MPEG_TS] = "mpeg-ts", NULL};

/* clang-format off */
#define OWNER struct bfd_config
static const struct key bfd_keys[] = {
	{"enabled",    &schema_switch,   FIELD(enabled)},
	{"interval",   &schema_duration, FIELD(interval), RANGE(MSEC, 60 * SEC_NS)},
	{"multiplier", &schema_number,   FIELD(multiplier), RANGE(1, UINT8_MAX)},
	{"head",       &schema_choice,   FIELD(head), CHOICES("auto", "all", "none")},
	{"classic",    &schema_switch,   FIELD(classic)},
	{0},
};
#undef OWNER

/* The upper ends are the most that an IGMPv3 query can say (RFC 3376, 4.1). */
#define OWNER struct membership_config
static const struct key membership_keys[] = {
	{"querier",              &schema_choice,   FIELD(querier), CHOICES("never", "auto")},
	{"igmp-version",         &schema_number,   FIELD(igmp_version), RANGE(1, 3)},
	{"mld-version",          &schema_number,   FIELD(mld_version), RANGE(1, 2)},
	{"robustness",           &schema_number,   FIELD(robustness), RANGE(1, 7)},
	{"query-interval",       &schema_duration, FIELD(query_interval),
	 RANGE(SEC_NS, 31744 * SEC_NS)},
	{"response-interval",    &schema_duration, FIELD(response_interval),
	 RANGE(100 * MSEC, 3174 * SEC_NS)},
	{"last-member-interval", &schema_duration, FIELD(last_member_interval),
	 RANGE(100 * MSEC, 25 * SEC_NS)},
	{"immediate-leave",      &schema_switch,   FIELD(immediate_leave)},
	{"log",                  &schema_switch,   FIELD(log)},
	{"max-groups",           &schema_limit,    FIELD(max_groups),
	 RANGE(1, LIMIT_ENTRIES_MAX)},
	{"max-groups-per-host",  &schema_limit,    FIELD(max_groups_per_host),
	 RANGE(1, LIMIT_ENTRIES_MAX)},
	{0},
};
#undef OWNER

#define OWNER struct balance_masks
static const struct key ipv4_mask_keys[] = {
	{"group-mask",  &schema_ipv4_mask, FIELD(group)},
	{"source-mask", &schema_ipv4_mask, FIELD(source)},
	{"rp-mask",     &schema_ipv4_mask, FIELD(rp)},
	{0},
};

static const struct key ipv6_mask_keys[] = {
	{"group-mask",  &schema_ipv6_mask, FIELD(group)},
	{"source-mask", &schema_ipv6_mask, FIELD(source)},
	{"rp-mask",     &schema_ipv6_mask, FIELD(rp)},
	{0},
};
#undef OWNER

#define OWNER struct balance_config
static const struct key balance_keys[] = {
	{"enabled", &schema_switch,  FIELD(enabled)},
	{"ipv4",    &schema_section, FIELD(masks[FAMILY_IPV4]), .keys = ipv4_mask_keys},
	{"ipv6",    &schema_section, FIELD(masks[FAMILY_IPV6]), .keys = ipv6_mask_keys},
	{0},
};
#undef OWNER

#define OWNER struct replay_config
static const struct key replay_keys[] = {
	{"enabled", &schema_switch, FIELD(enabled)},
	{"memory",  &schema_size,   FIELD(memory), RANGE(REPLAY_MEMORY_MIN, 4096 * MEGABYTE)},
	{0},
};
#undef OWNER

#define OWNER struct static_group
static const struct key static_group_keys[] = {
	{"group",  &schema_address, FIELD(group)},
	{"source", &schema_source,  FIELD(source)},
	{0},
};
#undef OWNER

#define OWNER struct group_rule
static const struct key group_rule_keys[] = {
	{"group",  &schema_rule_groups,  FIELD(groups)},
	{"source", &schema_rule_sources, FIELD(sources)},
	{0},
};
#undef OWNER

#define OWNER struct interface_config
static const struct key interface_keys[] = {
	{"families",        &schema_families,        FIELD(families), CHOICES("ipv4", "ipv6")},
	{"attach",          &schema_choice,          FIELD(attach), CHOICES("auto", "xdp", "tc")},
	{"address",         &schema_link_addresses,  FIELD(address)},
	{"protocol",        &schema_choice,          FIELD(proxy), CHOICES("pim", "proxy"),
	 .scope = SCOPE_UPLINK},
	{"priority",        &schema_number,          FIELD(priority), RANGE(0, UINT32_MAX)},
	{"election",        &schema_choice,          FIELD(election),
	 .choices = config_election_names, .scope = SCOPE_LAN},
	{"sticky-priority", &schema_number,          FIELD(sticky_priority),
	 RANGE(4, UINT32_MAX - 1), .scope = SCOPE_LAN},
	{"reelect",         &schema_switch,          FIELD(reelect), .scope = SCOPE_LAN},
	{"hello-interval",  &schema_duration,        FIELD(hello_interval),
	 RANGE(10 * MSEC, PERIOD_MAX)},
	{"holdtime",        &schema_holdtime,        FIELD(holdtime),
	 RANGE(SEC_NS, (HOLDTIME_FOREVER - 1) * SEC_NS)},
	{"startup-wait",    &schema_duration,        FIELD(startup_wait), RANGE(0, 3600 * SEC_NS)},
	{"propagation-delay", &schema_duration,      FIELD(propagation_delay),
	 RANGE(PROPAGATION_DELAY_MIN, 32 * SEC_NS)},
	{"override-interval", &schema_duration,      FIELD(override_interval), RANGE(0, 65 * SEC_NS)},
	{"allow-neighbors", &schema_prefixes,        FIELD(allow_neighbors),
	 RANGE(0, ALLOWED_PREFIXES_MAX)},
	{"allow-groups",    &schema_group_rules,     FIELD(boundary.allowed),
	 .keys = group_rule_keys},
	{"deny-groups",     &schema_group_rules,     FIELD(boundary.denied),
	 .keys = group_rule_keys},
	{"bfd",             &schema_section,         FIELD(bfd), .keys = bfd_keys},
	{"flow-watch",      &schema_flow_watch,      FIELD(flow_watch),
	 RANGE(100 * USEC, SEC_NS), .scope = SCOPE_LAN},
	{"replay",          &schema_section,         FIELD(replay), .keys = replay_keys,
	 .scope = SCOPE_LAN},
	{"membership",      &schema_section,         FIELD(membership), .keys = membership_keys},
	{"load-balancing",  &schema_section,         FIELD(load_balancing), .keys = balance_keys,
	 .scope = SCOPE_LAN},
	{"static-groups",   &schema_static_groups,   WHOLE, .keys = static_group_keys,
	 .scope = SCOPE_LAN},
	{0},
};
#undef OWNER

#define OWNER struct rp_entry
static const struct key rp_keys[] = {
	{"address", &schema_address,      FIELD(address)},
	{"groups",  &schema_group_ranges, FIELD(groups)},
	{0},
};
#undef OWNER

#define OWNER struct route_entry
static const struct key route_keys[] = {
	{"sources",   &schema_prefixes, FIELD(sources)},
	{"via",       &schema_address,  FIELD(via)},
	{"interface", &schema_name,     FIELD(interface)},
	{0},
};
#undef OWNER

#define OWNER struct ssm_map_entry
static const struct key ssm_map_keys[] = {
	{"groups",  &schema_group_ranges, FIELD(groups)},
	{"sources", &schema_prefixes,     FIELD(sources)},
	{0},
};
#undef OWNER

#define OWNER struct monitor_config
static const struct key monitor_keys[] = {
	{"groups",      &schema_group_ranges,   FIELD(groups)},
	{"as",          &schema_payload_format, FIELD(as), .choices = config_monitor_words},
	{"name",        &schema_name,           FIELD(name)},
	{"stall-after", &schema_duration,       FIELD(stall_after), RANGE(50 * MSEC, 86400 * SEC_NS)},
	{0},
};
#undef OWNER

#define OWNER struct limits
static const struct key limit_keys[] = {
	{"lans",          &schema_number, FIELD(lans), RANGE(1, 4096)},
	{"uplinks",       &schema_number, FIELD(uplinks), RANGE(1, 4096)},
	{"neighbors",     &schema_number, FIELD(neighbors), RANGE(1, NEIGHBORS_MAX)},
	{"flows",         &schema_number, FIELD(flows), RANGE(1, LIMIT_ENTRIES_MAX)},
	{"memberships",   &schema_number, FIELD(memberships), RANGE(1, LIMIT_ENTRIES_MAX)},
	{"members",       &schema_number, FIELD(members), RANGE(1, LIMIT_ENTRIES_MAX)},
	{"channels",      &schema_number, FIELD(channels), RANGE(1, MONITORS_MAX)},
	{"hello-rate",    &schema_number, FIELD(hello_rate), RANGE(1, RATE_MAX)},
	{"report-rate",   &schema_number, FIELD(report_rate), RANGE(1, RATE_MAX)},
	{"join-rate",     &schema_number, FIELD(join_rate), RANGE(1, RATE_MAX)},
	{"new-flow-rate", &schema_number, FIELD(new_flow_rate), RANGE(1, RATE_MAX)},
	{0},
};
#undef OWNER

#define OWNER struct metrics_config
static const struct key metrics_keys[] = {
	{"enabled", &schema_switch,  FIELD(enabled)},
	{"address", &schema_address, FIELD(address)},
	{"port",    &schema_number,  FIELD(port), RANGE(1, UINT16_MAX)},
	{0},
};
#undef OWNER

/* Keys are read in this order, so an interface is checked against the settings above it. */
#define OWNER struct config
const struct key config_keys[] = {
	{"version",           &schema_number,       FIELD(version),
	 RANGE(CONFIG_VERSION, CONFIG_VERSION)},
	{"data-plane",        &schema_choice,       FIELD(data_plane), CHOICES("forward", "gate")},
	{"observe",           &schema_switch,       FIELD(observe)},
	{"rps",               &schema_rps,          WHOLE, .keys = rp_keys},
	{"routes",            &schema_routes,       WHOLE, .keys = route_keys},
	{"ssm-range",         &schema_group_ranges, FIELD(ssm_range)},
	{"ssm-map",           &schema_ssm_map,      WHOLE, .keys = ssm_map_keys},
	{"bootstrap",         &schema_switch,       FIELD(bootstrap)},
	{"embedded-rp",       &schema_switch,       FIELD(embedded_rp)},
	{"spt-switch",        &schema_choice,       FIELD(spt_switch), CHOICES("never", "immediate")},
	{"join-interval",     &schema_duration,     FIELD(join_interval), RANGE(SEC_NS, PERIOD_MAX)},
	{"keepalive",         &schema_duration,     FIELD(keepalive),
	 RANGE(SEC_NS, UINT16_MAX * SEC_NS)},
	{"monitor",           &schema_monitors,     WHOLE, .keys = monitor_keys},
	{"limits",            &schema_section,      FIELD(limits), .keys = limit_keys},
	{"realtime-priority", &schema_number,       FIELD(realtime_priority), RANGE(0, 99)},
	{"control-group",     &schema_name,         FIELD(control_group)},
	{"metrics",           &schema_section,      FIELD(metrics), .keys = metrics_keys},
	{"on-role-change",    &schema_command,      FIELD(on_role_change)},
	{"log-level",         &schema_choice,       FIELD(log_level), .choices = log_level_names},
	{"log-format",        &schema_choice,       FIELD(log_json), CHOICES("text", "json")},
	{"lans",              &schema_interfaces,   WHOLE, .keys = interface_keys, .scope = SCOPE_LAN},
	{"uplinks",           &schema_interfaces,   WHOLE, .keys = interface_keys,
	 .scope = SCOPE_UPLINK},
	{"merge",             &schema_merges,       WHOLE, .keys = merge_keys},
	{0},
};
/* clang-format on */

const struct key *config_interfaces_key(bool is_lan)
{
	const struct key *key = config_keys;

	while (key->scope != (is_lan ? SCOPE_LAN : SCOPE_UPLINK))
		key++;
	return key;
}
