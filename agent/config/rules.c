/* The rules that span several keys, and the defaults that follow from other keys. */
#include <arpa/inet.h>

#include "config/schema.h"
#include "config/text.h"
#include "wire.h"

/* The sticky DR, its backup and an unsure DR each have a value of their own. */
#define STICKY_VALUES 3

/* The line of a key, or of the mapping that lacks it. */
static uint32_t line_of(const struct node *mapping, const char *key)
{
	const struct node *value = document_find(mapping, key);

	return value ? value->line : mapping ? mapping->line : 0;
}

static bool settle_timers(const struct document *document, const struct node *settings,
			  struct interface_config *interface)
{
	const struct node *section = document_find(settings, "membership");
	struct membership_config *membership = &interface->membership;

	if (!interface->holdtime)
		interface->holdtime = (interface->hello_interval * 7 / 2 + SEC_NS - 1) / SEC_NS;
	if (interface->election == ELECTION_OPTIONS && !document_find(settings, "startup-wait"))
		interface->startup_wait = HOLDTIME_DEFAULT * SEC_NS;
	if (!document_find(section, "response-interval"))
		membership->response_interval =
			earlier(membership->response_interval,
				membership->query_interval / 2 / MSEC * MSEC);

	bool good = true;

	if (interface->holdtime * SEC_NS <= interface->hello_interval)
		good = document_refuse(document, line_of(settings, "holdtime"),
				       "holdtime: %us must be longer than hello-interval (%s), or "
				       "neighbours drop this router between its Hellos",
				       interface->holdtime,
				       duration_text(interface->hello_interval));
	if (membership->response_interval >= membership->query_interval) /* RFC 3376, 8.3 */
		good = document_refuse(
			document, line_of(section, "response-interval"),
			"response-interval: %s must be shorter than query-interval (%s)",
			duration_text(membership->response_interval),
			duration_text(membership->query_interval));
	return good;
}

static bool check_election(const struct document *document, const struct node *settings,
			   const struct interface_config *interface)
{
	bool sticky = interface->election == ELECTION_STICKY;
	uint32_t highest = sticky ? interface->sticky_priority - STICKY_VALUES : UINT32_MAX - 1;

	if (interface->election != ELECTION_STANDARD && interface->priority > highest)
		return document_refuse(
			document,
			line_of(settings, document_find(settings, "priority") ? "priority"
									      : "sticky-priority"),
			"priority: %u is reserved by %s; the highest is %u", interface->priority,
			sticky ? "the sticky election (see sticky-priority)" : "the override",
			highest);
	if (sticky && interface->load_balancing.enabled) /* RFC 8775, 5.4 */
		return document_refuse(
			document, line_of(settings, "load-balancing"),
			"load-balancing needs equal priorities, which the sticky election "
			"raises; set `election: options` or `standard`");
	return true;
}

static bool check_static_groups(const struct document *document, const struct config *config,
				const struct node *list, const struct interface_config *interface)
{
	bool good = true;

	for (size_t i = 0; i < interface->static_group_count && document_goes_on(document, good);
	     i++) {
		const struct static_group *entry = &interface->static_groups[i];
		const char *problem = NULL;

		if (!interface->families[addr_family(&entry->group)])
			problem = "is of a family that `families` leaves out";
		else if (addr_is_none(&entry->source) && config_is_ssm(config, &entry->group))
			problem = "is in ssm-range, and so needs a `source`";
		if (problem)
			good = document_refuse(document, document_item(list, i)->line,
					       "static-groups: %s %s", addr_text(&entry->group),
					       problem);
	}
	return good;
}

static bool allows_family(const struct prefix_list *allowed, enum family family)
{
	const struct addr link_local = {{htonl(0xfe800000)}};

	for (size_t i = 0; i < allowed->count; i++) {
		const struct prefix *prefix = &allowed->items[i];

		if (addr_family(&prefix->address) == family &&
		    (family == FAMILY_IPV4 || addr_is_ipv6_link_local(&prefix->address) ||
		     prefix_contains(prefix, &link_local)))
			return true;
	}
	return !allowed->count;
}

/* Routers that hear no Hello in a family would all be its DR. */
static bool check_allow_list(const struct document *document, const struct node *settings,
			     const struct interface_config *interface)
{
	static const char *const needed[FAMILY_COUNT] = {
		[FAMILY_IPV4] = "IPv4 prefix",
		[FAMILY_IPV6] = "link-local IPv6 prefix, such as fe80::/10",
	};

	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (interface->families[family] &&
		    !allows_family(&interface->allow_neighbors, family))
			return document_refuse(
				document, line_of(settings, "allow-neighbors"),
				"allow-neighbors has no %s; add one, or leave %s out of "
				"`families`",
				needed[family], family_name(family));
	return true;
}

static void settle_boundary(struct boundary *boundary)
{
	boundary->is_set = boundary->denied.count;
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		struct prefix all = prefix_all_groups(family);

		boundary->is_set |= !group_list_covers(&boundary->allowed, &all);
	}
}

/* The first key that is set of those that restrict a LAN's hosts, or NULL. */
static const char *host_restriction(const struct membership_config *membership)
{
	if (membership->max_groups)
		return "max-groups";
	if (membership->max_groups_per_host)
		return "max-groups-per-host";
	return membership->immediate_leave ? "immediate-leave" : NULL;
}

/* A restriction that would have no effect must not pass for one. */
static bool check_restrictions(const struct document *document, const struct config *config,
			       const struct node *settings,
			       const struct interface_config *interface)
{
	const char *key = host_restriction(&interface->membership);
	const struct node *parent = document_find(settings, "membership");

	if (key && !interface->is_lan)
		return document_refuse(document, line_of(parent, key), "`%s` is only for a LAN",
				       key);
	if (interface->boundary.is_set) {
		key = interface->boundary.denied.count ? "deny-groups" : "allow-groups";
		parent = settings;
	}
	return !key || config->data_plane == DATA_PLANE_FORWARD ||
	       document_refuse(document, line_of(parent, key),
			       "%s: under `data-plane: gate` the other daemon decides what is "
			       "forwarded; set it there",
			       key);
}

bool config_expect_forwarding(const struct document *document, const struct config *config,
			      const char *key, uint32_t line)
{
	return config->data_plane == DATA_PLANE_FORWARD ||
	       document_refuse(document, line,
			       "%s needs `data-plane: forward`: in gate mode another daemon has "
			       "the packets",
			       key);
}

static bool check_replay(const struct document *document, const struct config *config,
			 const struct node *settings, const struct interface_config *interface)
{
	if (!interface->replay.enabled)
		return true;
	if (!config_expect_forwarding(document, config, "replay", line_of(settings, "replay")))
		return false;
	return interface->flow_watch ||
	       document_refuse(document, line_of(settings, "replay"),
			       "replay holds packets for the time of flow-watch, which is off");
}

bool config_settle_interface(const struct document *document, const struct config *config,
			     const struct node *settings, struct interface_config *interface)
{
	settle_boundary(&interface->boundary);

	bool good = settle_timers(document, settings, interface);

	good &= check_restrictions(document, config, settings, interface);
	good &= check_election(document, settings, interface);
	good &= check_allow_list(document, settings, interface);
	good &= check_replay(document, config, settings, interface);
	good &= check_static_groups(document, config, document_find(settings, "static-groups"),
				    interface);
	return good;
}

/* A proxy uplink holds what sources on LANs with replay send, with as much memory as any. */
static void extend_replay_to_proxies(struct config *config)
{
	struct replay_config largest = {0};

	for (size_t i = 0; i < config->interface_count; i++) {
		const struct replay_config *replay = &config->interfaces[i].replay;

		if (replay->enabled && replay->memory > largest.memory)
			largest = *replay;
	}
	for (size_t i = 0; i < config->interface_count && largest.enabled; i++) {
		if (config->interfaces[i].proxy)
			config->interfaces[i].replay = largest;
	}
}

bool config_settle(const struct document *document, struct config *config)
{
	size_t lans = 0, named[2] = {0, 0};

	extend_replay_to_proxies(config);
	for (size_t i = 0; i < config->interface_count; i++) {
		lans += config->interfaces[i].is_lan;
		named[config->interfaces[i].is_lan] += !config_is_pattern(&config->interfaces[i]);
	}
	if (!lans)
		return document_refuse(document, line_of(document->root, "lans"),
				       "no LAN; name at least one interface %s",
				       document->root ? "under `lans`" : "with --lan");
	for (int is_lan = 0; is_lan <= 1; is_lan++) {
		const char *kind = config_interfaces_key(is_lan)->name;
		uint32_t limit = is_lan ? config->limits.lans : config->limits.uplinks;

		if (named[is_lan] > limit)
			return document_refuse(document, line_of(document->root, kind),
					       "%s: %zu interfaces, but limits.%s is %u", kind,
					       named[is_lan], kind, limit);
	}
	return true;
}
