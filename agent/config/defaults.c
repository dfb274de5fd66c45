/* What holds unless the file says otherwise. */
#include <arpa/inet.h>

#include "base/memory.h"
#include "config/schema.h"
#include "wire.h"

#define IPV6_SCOPES 16

/* RFC 4607, 1 */
static struct prefix_list default_ssm_range(void)
{
	struct prefix *items = xcalloc(1 + IPV6_SCOPES, sizeof(*items));

	prefix_parse("232.0.0.0/8", &items[0]);
	for (uint32_t scope = 0; scope < IPV6_SCOPES; scope++)
		items[1 + scope] = (struct prefix){{{htonl(0xff300000 | scope << 16)}}, 32};
	return (struct prefix_list){items, 1 + IPV6_SCOPES};
}

struct config *config_create(void)
{
	struct config *config = xcalloc(1, sizeof(*config));

	*config = (struct config){
		.version = CONFIG_VERSION,
		.ssm_range = default_ssm_range(),
		.bootstrap = true,
		.embedded_rp = true,
		.spt_switch = true,
		.join_interval = 60 * SEC_NS,
		.keepalive = 210 * SEC_NS,
		.limits = {.lans = LIMIT_LANS_DEFAULT,
			   .uplinks = LIMIT_UPLINKS_DEFAULT,
			   .neighbors = 64,
			   .flows = 131072,
			   .memberships = 262144,
			   .members = 524288,
			   .channels = 4096,
			   .hello_rate = 2000,
			   .report_rate = 20000,
			   .join_rate = 10000,
			   .new_flow_rate = 50000},
		.realtime_priority = 50,
		.metrics = {.address = addr_from_ipv4(htonl(INADDR_LOOPBACK)), .port = 9737},
		.log_level = LEVEL_INFO,
	};
	return config;
}

static struct group_list all_groups(void)
{
	struct group_list list = {xcalloc(FAMILY_COUNT, sizeof(*list.rules)),
				  .count = FAMILY_COUNT};

	for (enum family family = 0; family < FAMILY_COUNT; family++)
		list.rules[family].groups = prefix_all_groups(family);
	group_list_sort(&list);
	return list;
}

void config_interface_defaults(struct interface_config *interface, bool is_lan)
{
	const struct addr ipv4_ones = {{0, 0, 0, ~0U}}, ipv6_ones = {{~0U, ~0U, ~0U, ~0U}};

	*interface = (struct interface_config){
		.is_lan = is_lan,
		.families = {true, true},
		.priority = is_lan ? 100 : 0,
		.election = is_lan ? ELECTION_STICKY : ELECTION_STANDARD,
		.sticky_priority = UINT32_MAX - 1,
		.hello_interval = is_lan ? SEC_NS : 30 * SEC_NS,
		.startup_wait = is_lan ? 6 * SEC_NS : 0,
		.flow_watch = is_lan ? FLOW_WATCH_AUTO : 0,
		.replay.memory = 32 * MEGABYTE,
		.propagation_delay = PROPAGATION_DELAY_DEFAULT,
		.override_interval = OVERRIDE_INTERVAL_DEFAULT,
		.boundary.allowed = all_groups(),
		.bfd = {.enabled = is_lan,
			.interval = 100 * MSEC,
			.multiplier = 3,
			.classic = true},
		.membership = {.querier = true,
			       .igmp_version = 3,
			       .mld_version = 2,
			       .robustness = 2,
			       .query_interval = 125 * SEC_NS,
			       .response_interval = 10 * SEC_NS,
			       .last_member_interval = SEC_NS},
		.load_balancing.masks = {{.group = ipv4_ones, .source = ipv4_ones},
					 {.group = ipv6_ones, .source = ipv6_ones}},
	};
}
