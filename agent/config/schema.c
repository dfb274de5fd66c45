#include "config/schema.h"

#include "policy.h"
#include "table.h"

/* Each list defines OWNER as the struct that it describes. */
#define FIELD(member) .offset = offsetof(OWNER, member), .size = sizeof(((OWNER *)0)->member)
#define WHOLE .size = sizeof(OWNER)
#define RANGE(low, high) .min = (low), .max = (high)
#define CHOICES(...) .choices = ((const char *const[]){__VA_ARGS__, NULL})

/* 3.5 times this still fits the 16 bits of a holdtime. */
#define PERIOD_MAX (18000 * SEC_NS)
/* RFC 7761, 4.3.3: it must leave a neighbour time to read a Prune and send its Join. */
#define PROPAGATION_DELAY_MIN (100 * MSEC)
#define RATE_MAX 10000000
#define ENTRIES_MAX (1 << 24)

const char *const election_names[] = {"sticky", "options", "standard", NULL};

/* clang-format off */
#define OWNER struct bfd_config
static const struct key bfd_keys[] = {
	{"enabled",    &switch_type,   FIELD(enabled)},
	{"interval",   &duration_type, FIELD(interval), RANGE(MSEC, 60 * SEC_NS)},
	{"multiplier", &number_type,   FIELD(multiplier), RANGE(1, UINT8_MAX)},
	{"head",       &choice_type,   FIELD(head), CHOICES("auto", "all", "none")},
	{"classic",    &switch_type,   FIELD(classic)},
	{0},
};
#undef OWNER

/* The upper ends are the most that an IGMPv3 query can say (RFC 3376, 4.1). */
#define OWNER struct membership_config
static const struct key membership_keys[] = {
	{"querier",              &choice_type,   FIELD(querier), CHOICES("never", "auto")},
	{"igmp-version",         &number_type,   FIELD(igmp_version), RANGE(1, 3)},
	{"mld-version",          &number_type,   FIELD(mld_version), RANGE(1, 2)},
	{"robustness",           &number_type,   FIELD(robustness), RANGE(1, 7)},
	{"query-interval",       &duration_type, FIELD(query_interval),
	 RANGE(SEC_NS, 31744 * SEC_NS)},
	{"response-interval",    &duration_type, FIELD(response_interval),
	 RANGE(100 * MSEC, 3174 * SEC_NS)},
	{"last-member-interval", &duration_type, FIELD(last_member_interval),
	 RANGE(100 * MSEC, 25 * SEC_NS)},
	{0},
};
#undef OWNER

#define OWNER struct balance_masks
static const struct key ipv4_mask_keys[] = {
	{"group-mask",  &ipv4_mask_type, FIELD(group)},
	{"source-mask", &ipv4_mask_type, FIELD(source)},
	{"rp-mask",     &ipv4_mask_type, FIELD(rp)},
	{0},
};

static const struct key ipv6_mask_keys[] = {
	{"group-mask",  &ipv6_mask_type, FIELD(group)},
	{"source-mask", &ipv6_mask_type, FIELD(source)},
	{"rp-mask",     &ipv6_mask_type, FIELD(rp)},
	{0},
};
#undef OWNER

#define OWNER struct balance_config
static const struct key balance_keys[] = {
	{"enabled", &switch_type,  FIELD(enabled)},
	{"ipv4",    &section_type, FIELD(masks[FAMILY_IPV4]), .keys = ipv4_mask_keys},
	{"ipv6",    &section_type, FIELD(masks[FAMILY_IPV6]), .keys = ipv6_mask_keys},
	{0},
};
#undef OWNER

#define OWNER struct static_group
static const struct key static_group_keys[] = {
	{"group",  &address_type, FIELD(group)},
	{"source", &source_type,  FIELD(source)},
	{0},
};
#undef OWNER

#define OWNER struct interface_config
static const struct key interface_keys[] = {
	{"families",        &families_type,        FIELD(families), CHOICES("ipv4", "ipv6")},
	{"attach",          &choice_type,          FIELD(attach), CHOICES("auto", "xdp", "tc")},
	{"protocol",        &choice_type,          FIELD(proxy), CHOICES("pim", "proxy"),
	 .scope = SCOPE_UPLINK},
	{"priority",        &number_type,          FIELD(priority), RANGE(0, UINT32_MAX)},
	{"election",        &choice_type,          FIELD(election),
	 .choices = election_names, .scope = SCOPE_LAN},
	{"sticky-priority", &number_type,          FIELD(sticky_priority),
	 RANGE(4, UINT32_MAX - 1), .scope = SCOPE_LAN},
	{"reelect",         &switch_type,          FIELD(reelect), .scope = SCOPE_LAN},
	{"hello-interval",  &duration_type,        FIELD(hello_interval),
	 RANGE(10 * MSEC, PERIOD_MAX)},
	{"holdtime",        &holdtime_type,        FIELD(holdtime),
	 RANGE(SEC_NS, (HOLDTIME_FOREVER - 1) * SEC_NS)},
	{"startup-wait",    &duration_type,        FIELD(startup_wait), RANGE(0, 3600 * SEC_NS)},
	{"propagation-delay", &duration_type,      FIELD(propagation_delay),
	 RANGE(PROPAGATION_DELAY_MIN, 32 * SEC_NS)},
	{"override-interval", &duration_type,      FIELD(override_interval), RANGE(0, 65 * SEC_NS)},
	{"allow-neighbors", &prefixes_type,        FIELD(allow_neighbors),
	 RANGE(0, ALLOWED_PREFIXES_MAX)},
	{"bfd",             &section_type,         FIELD(bfd), .keys = bfd_keys},
	{"flow-watch",      &duration_or_off_type, FIELD(flow_watch),
	 RANGE(100 * USEC, SEC_NS), .scope = SCOPE_LAN},
	{"membership",      &section_type,         FIELD(membership), .keys = membership_keys},
	{"load-balancing",  &section_type,         FIELD(load_balancing), .keys = balance_keys,
	 .scope = SCOPE_LAN},
	{"static-groups",   &static_groups_type,   WHOLE, .keys = static_group_keys,
	 .scope = SCOPE_LAN},
	{0},
};
#undef OWNER

#define OWNER struct rp_entry
static const struct key rp_keys[] = {
	{"address", &address_type,      FIELD(address)},
	{"groups",  &group_ranges_type, FIELD(groups)},
	{0},
};
#undef OWNER

#define OWNER struct limits
static const struct key limit_keys[] = {
	{"lans",          &number_type, FIELD(lans), RANGE(1, 4096)},
	{"uplinks",       &number_type, FIELD(uplinks), RANGE(1, 4096)},
	{"neighbors",     &number_type, FIELD(neighbors), RANGE(1, NEIGHBORS_MAX)},
	{"flows",         &number_type, FIELD(flows), RANGE(1, ENTRIES_MAX)},
	{"memberships",   &number_type, FIELD(memberships), RANGE(1, ENTRIES_MAX)},
	{"hello-rate",    &number_type, FIELD(hello_rate), RANGE(1, RATE_MAX)},
	{"report-rate",   &number_type, FIELD(report_rate), RANGE(1, RATE_MAX)},
	{"join-rate",     &number_type, FIELD(join_rate), RANGE(1, RATE_MAX)},
	{"new-flow-rate", &number_type, FIELD(new_flow_rate), RANGE(1, RATE_MAX)},
	{0},
};
#undef OWNER

#define OWNER struct metrics_config
static const struct key metrics_keys[] = {
	{"enabled", &switch_type,  FIELD(enabled)},
	{"address", &address_type, FIELD(address)},
	{"port",    &number_type,  FIELD(port), RANGE(1, UINT16_MAX)},
	{0},
};
#undef OWNER

/* Keys are read in this order, so an interface is checked against the settings above it. */
#define OWNER struct config
const struct key config_keys[] = {
	{"version",           &number_type,       FIELD(version),
	 RANGE(CONFIG_VERSION, CONFIG_VERSION)},
	{"data-plane",        &choice_type,       FIELD(data_plane), CHOICES("forward", "gate")},
	{"observe",           &switch_type,       FIELD(observe)},
	{"rps",               &rps_type,          WHOLE, .keys = rp_keys},
	{"ssm-range",         &group_ranges_type, FIELD(ssm_range)},
	{"bootstrap",         &switch_type,       FIELD(bootstrap)},
	{"spt-switch",        &choice_type,       FIELD(spt_switch), CHOICES("never", "immediate")},
	{"join-interval",     &duration_type,     FIELD(join_interval), RANGE(SEC_NS, PERIOD_MAX)},
	{"keepalive",         &duration_type,     FIELD(keepalive),
	 RANGE(SEC_NS, UINT16_MAX * SEC_NS)},
	{"limits",            &section_type,      FIELD(limits), .keys = limit_keys},
	{"realtime-priority", &number_type,       FIELD(realtime_priority), RANGE(0, 99)},
	{"control-group",     &name_type,         FIELD(control_group)},
	{"metrics",           &section_type,      FIELD(metrics), .keys = metrics_keys},
	{"on-role-change",    &command_type,      FIELD(on_role_change)},
	{"log-level",         &choice_type,       FIELD(log_level),
	 CHOICES("error", "warning", "info", "debug")},
	{"log-format",        &choice_type,       FIELD(log_json), CHOICES("text", "json")},
	{"lans",              &interfaces_type,   WHOLE, .keys = interface_keys, .scope = SCOPE_LAN},
	{"uplinks",           &interfaces_type,   WHOLE, .keys = interface_keys,
	 .scope = SCOPE_UPLINK},
	{0},
};
/* clang-format on */

const struct key *interfaces_key(bool is_lan)
{
	const struct key *key = config_keys;

	while (key->scope != (is_lan ? SCOPE_LAN : SCOPE_UPLINK))
		key++;
	return key;
}
