#include "linux/routes.h"

#include <linux/nexthop.h>
#include <search.h>
#include <string.h>

#include "base/memory.h"
#include "linux/netlink.h"

/* Long enough for a route that is deleted and added again. */
#define SETTLE_TIME (10 * MSEC)
/* While the routes in use churn, looking them up takes at most a tenth of the time. */
#define REST_FACTOR 9
#define UNUSABLE (RTNH_F_DEAD | RTNH_F_LINKDOWN)
#define GROUP_MEMBERS_MAX 64
#define REMEMBERED_SPARE 4096
#define DISTANCE_UNKNOWN 101
/* FRR's own numbers (zebra/rt_netlink.h) */
#define RTPROT_FRR_RIPNG 190
#define RTPROT_FRR_NHRP 191
#define RTPROT_FRR_STATIC 196
#define RTPROT_FRR_OPENFABRIC 197

/* What the answers depend on, as trees of tsearch(3). */
struct answers {
	void *destinations[FAMILY_COUNT], *nexthops;
	size_t count;
};

struct routes {
	struct loop *loop;
	struct router *router;
	const struct interfaces *interfaces;
	router_fn *changed;
	uint32_t vrf;
	struct mnl_socket *requests, *news;
	struct event *readable;
	struct timer settle;
	struct workqueue *chores;
	/* Since the last announcement: */
	nsec_t announced, spent; /* its time, and the time that lookups have taken */
	struct answers answers;
};

struct answer {
	struct route route;
	bool is_unicast;
	struct prefix prefix;
	uint32_t nexthop_ids[GROUP_MEMBERS_MAX + 1]; /* nexthop objects to read: one, or a group */
	size_t nexthop_count;
	uint32_t nexthop_id; /* of the route, or 0 */
};

/* The customary administrative distances. */
static uint32_t protocol_preference(uint8_t protocol)
{
	static const uint8_t distances[UINT8_MAX + 1] = {
		[RTPROT_BOOT] = 1,	[RTPROT_STATIC] = 1,	 [RTPROT_BGP] = 20,
		[RTPROT_EIGRP] = 90,	[RTPROT_BABEL] = 100,	 [RTPROT_OSPF] = 110,
		[RTPROT_ISIS] = 115,	[RTPROT_RIP] = 120,	 [RTPROT_FRR_RIPNG] = 120,
		[RTPROT_FRR_NHRP] = 10, [RTPROT_FRR_STATIC] = 1, [RTPROT_FRR_OPENFABRIC] = 115,
	};

	if (protocol == RTPROT_KERNEL)
		return 0;
	return distances[protocol] ?: DISTANCE_UNKNOWN;
}

/* In order, so that an answer does not depend on which path the kernel happened to hash to. */
static void add_path(struct route *route, uint32_t ifindex, struct addr gateway)
{
	size_t at = route->path_count;

	if (!ifindex || at == ROUTE_PATHS_MAX)
		return;
	for (; at; at--) {
		const struct route_path *before = &route->paths[at - 1];

		if (before->ifindex < ifindex ||
		    (before->ifindex == ifindex && addr_greater(&gateway, &before->gateway)))
			break;
		route->paths[at] = *before;
	}
	route->paths[at] = (struct route_path){ifindex, gateway};
	route->path_count++;
}

/* RTA_VIA holds an IPv6 gateway of an IPv4 route (RFC 8950). */
static struct addr gateway_of(const struct nlattr **attributes)
{
	const struct nlattr *via = attributes[RTA_VIA];

	if (via && mnl_attr_get_payload_len(via) == sizeof(struct rtvia) + sizeof(struct addr))
		return addr_from_bytes(
			FAMILY_IPV6, ((const struct rtvia *)mnl_attr_get_payload(via))->rtvia_addr);
	return netlink_address(attributes[RTA_GATEWAY]);
}

static void add_multipath(struct route *route, const struct nlattr *multipath)
{
	int left = mnl_attr_get_payload_len(multipath);

	for (const struct rtnexthop *hop = mnl_attr_get_payload(multipath);
	     left >= (int)sizeof(*hop) && RTNH_OK(hop, left);
	     left -= RTNH_ALIGN(hop->rtnh_len), hop = RTNH_NEXT(hop)) {
		const struct nlattr *attributes[RTA_VIA + 1] = {0};

		netlink_index(RTNH_DATA(hop), hop->rtnh_len - sizeof(*hop), attributes,
			      ARRAY_SIZE(attributes));
		if (!(hop->rtnh_flags & UNUSABLE))
			add_path(route, hop->rtnh_ifindex, gateway_of(attributes));
	}
}

static void take_route(const struct nlmsghdr *message, void *context)
{
	struct answer *answer = context;
	struct route *route = &answer->route;
	const struct nlattr *attributes[RTA_NH_ID + 1] = {0};
	const struct rtmsg *header =
		netlink_parse(message, sizeof(*header), attributes, ARRAY_SIZE(attributes));

	if (!header)
		return;
	answer->is_unicast = header->rtm_type == RTN_UNICAST;
	answer->prefix = (struct prefix){netlink_address(attributes[RTA_DST]), header->rtm_dst_len};
	route->prefix_length = header->rtm_dst_len;
	route->is_local = header->rtm_type == RTN_LOCAL;
	route->preference = protocol_preference(header->rtm_protocol);
	route->metric = netlink_u32(attributes[RTA_PRIORITY]);
	route->local_source = netlink_address(attributes[RTA_PREFSRC]);
	answer->nexthop_id = netlink_u32(attributes[RTA_NH_ID]);
	/* To read a nexthop object takes RTNL, and by default the kernel spells it out as well. */
	if (attributes[RTA_NH_ID] && !attributes[RTA_MULTIPATH] && !attributes[RTA_OIF])
		answer->nexthop_ids[answer->nexthop_count++] = answer->nexthop_id;
	else if (attributes[RTA_MULTIPATH])
		add_multipath(route, attributes[RTA_MULTIPATH]);
	else if (!(header->rtm_flags & UNUSABLE))
		add_path(route, netlink_u32(attributes[RTA_OIF]), gateway_of(attributes));
}

static void take_nexthop(const struct nlmsghdr *message, void *context)
{
	struct answer *answer = context;
	const struct nlattr *attributes[NHA_GATEWAY + 1] = {0};
	const struct nhmsg *header =
		netlink_parse(message, sizeof(*header), attributes, ARRAY_SIZE(attributes));

	if (header && attributes[NHA_GROUP]) {
		const struct nexthop_grp *members = mnl_attr_get_payload(attributes[NHA_GROUP]);
		size_t count = mnl_attr_get_payload_len(attributes[NHA_GROUP]) / sizeof(*members);

		for (size_t i = 0; i < count && answer->nexthop_count <= GROUP_MEMBERS_MAX; i++)
			answer->nexthop_ids[answer->nexthop_count++] = members[i].id;
	} else if (header && !(header->nh_flags & UNUSABLE)) {
		add_path(&answer->route, netlink_u32(attributes[NHA_OIF]),
			 netlink_address(attributes[NHA_GATEWAY]));
	}
}

static int compare_addresses(const void *a, const void *b)
{
	return addr_compare(a, b);
}

static int compare_ids(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint32_t));
}

static void remember(struct routes *routes, void **tree, const void *key, size_t size,
		     comparison_fn_t compare)
{
	if (tfind(key, tree, compare))
		return;
	if (!tsearch(memcpy(xcalloc(1, size), key, size), tree, compare))
		abort();
	routes->answers.count++;
}

static void read_nexthops(struct routes *routes, struct answer *answer)
{
	for (size_t i = 0; i < answer->nexthop_count; i++) {
		struct netlink_request request;
		struct nlmsghdr *message =
			netlink_begin(&request, RTM_GETNEXTHOP, 0, sizeof(struct nhmsg));

		remember(routes, &routes->answers.nexthops, &answer->nexthop_ids[i],
			 sizeof(uint32_t), compare_ids);
		mnl_attr_put_u32(message, NHA_ID, answer->nexthop_ids[i]);
		netlink_ask(routes->requests, message, take_nexthop, answer);
	}
}

/* RTM_F_FIB_MATCH asks for the whole route; without it, for the way that one packet would take. */
static struct answer ask(struct routes *routes, const struct addr *destination, uint32_t ifindex,
			 uint32_t flags)
{
	enum family family = addr_family(destination);
	struct answer answer = {0};
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, RTM_GETROUTE, 0, sizeof(struct rtmsg));

	*(struct rtmsg *)mnl_nlmsg_get_payload(message) = (struct rtmsg){
		.rtm_family = family_domain(family),
		.rtm_dst_len = 8 * family_address_size(family),
		.rtm_flags = flags,
	};
	mnl_attr_put(message, RTA_DST, family_address_size(family), addr_bytes(destination));
	if (ifindex || routes->vrf)
		mnl_attr_put_u32(message, RTA_OIF, ifindex ?: routes->vrf);
	netlink_ask(routes->requests, message, take_route, &answer);
	return answer;
}

/* The kernel marks them only when it announces the loss, which may be later than we learn of it. */
static void drop_paths_without_carrier(const struct routes *routes, struct route *route)
{
	size_t kept = 0;

	for (size_t i = 0; i < route->path_count; i++) {
		const struct known_interface *known =
			interfaces_find(routes->interfaces, route->paths[i].ifindex);

		if (!known || known->interface.up)
			route->paths[kept++] = route->paths[i];
	}
	route->path_count = kept;
}

/*
 * IPv6 caches a lookup in the nexthop object, with the route that used it first. So the kernel may
 * name another route that shares the object, and then only the way of one packet can be trusted.
 */
static struct answer match(struct routes *routes, const struct addr *destination, uint32_t ifindex)
{
	struct answer answer = ask(routes, destination, ifindex, RTM_F_FIB_MATCH);

	if (answer.nexthop_id)
		remember(routes, &routes->answers.nexthops, &answer.nexthop_id, sizeof(uint32_t),
			 compare_ids);
	if (answer.prefix.length && !prefix_contains(&answer.prefix, destination))
		answer = ask(routes, destination, ifindex, 0);
	else
		read_nexthops(routes, &answer);
	drop_paths_without_carrier(routes, &answer.route);
	return answer;
}

static bool is_usable(const struct answer *answer)
{
	return answer->is_unicast && answer->route.path_count;
}

static bool is_better(const struct answer *answer, const struct answer *best)
{
	if (!is_usable(answer) || !is_usable(best))
		return is_usable(answer);
	if (answer->prefix.length != best->prefix.length)
		return answer->prefix.length > best->prefix.length;
	return answer->route.metric < best->route.metric;
}

/* By default the kernel keeps choosing a route that has no carrier: look behind it. */
static void try_each_uplink(struct routes *routes, const struct addr *destination,
			    struct answer *best)
{
	for_each_link(link, routes->router) {
		if (link->config->is_lan || !link->status.up ||
		    link->family != addr_family(destination))
			continue;

		struct answer answer = match(routes, destination, link->status.ifindex);

		if (is_better(&answer, best))
			*best = answer;
	}
}

static bool look_up(struct routes *routes, const struct addr *destination, struct route *route)
{
	struct answer answer = match(routes, destination, 0);
	uint32_t ifindex = 0;

	if (answer.route.is_local) {
		*route = (struct route){.is_local = true, .local_source = *destination};
		return true;
	}
	if (answer.is_unicast && !answer.route.path_count) {
		try_each_uplink(routes, destination, &answer);
		ifindex = answer.route.paths[0].ifindex;
	}
	*route = is_usable(&answer) ? answer.route : (struct route){0};
	if (is_usable(&answer) && addr_is_none(&route->local_source))
		route->local_source = ask(routes, destination, ifindex, 0).route.local_source;
	return is_usable(&answer);
}

bool routes_lookup(struct routes *routes, const struct addr *destination, struct route *route)
{
	nsec_t start = loop_now();
	bool found = look_up(routes, destination, route);

	routes->spent += loop_now() - start;
	remember(routes, &routes->answers.destinations[addr_family(destination)], destination,
		 sizeof(*destination), compare_addresses);
	/* Nobody says when an answer is no longer needed, but an announcement ends them all. */
	if (routes->answers.count >
	    REMEMBERED_SPARE + 2 * (size_t)routes->router->config->limits.flows)
		routes_suspect_change(routes);
	return found;
}

bool routes_lookup_through(struct routes *routes, const struct addr *destination, uint32_t ifindex,
			   struct route *route)
{
	nsec_t start = loop_now();
	struct answer answer = match(routes, destination, ifindex);

	routes->spent += loop_now() - start;
	*route = answer.route;
	return is_usable(&answer);
}

static void free_answers(struct answers *answers)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		tdestroy(answers->destinations[family], free);
	tdestroy(answers->nexthops, free);
}

struct old_answers {
	struct work work;
	struct answers answers;
};

static void free_old_answers(struct work *work)
{
	free_answers(&container_of(work, struct old_answers, work)->answers);
}

/* To free 100,000 would hold up the main loop. */
static void forget_answers(struct routes *routes)
{
	struct old_answers *old = xcalloc(1, sizeof(*old));

	old->answers = routes->answers;
	routes->answers = (struct answers){0};
	workqueue_add(routes->chores, &old->work, free_old_answers, workqueue_free_work);
}

/* The lookups that follow come in later turns of the loop, so it is they that are timed. */
static void announce(struct timer *timer)
{
	struct routes *routes = container_of(timer, struct routes, settle);
	struct clock *clock = &routes->loop->clock;
	nsec_t rested =
		routes->announced + routes->spent + earlier(REST_FACTOR * routes->spent, SEC_NS);

	if (clock->now < rested) {
		timer_start_at(clock, timer, rested, announce);
		return;
	}
	routes->announced = clock->now;
	routes->spent = 0;
	forget_answers(routes);
	routes->changed(routes->router);
}

void routes_suspect_change(struct routes *routes)
{
	if (!timer_running(&routes->settle))
		timer_start(&routes->loop->clock, &routes->settle, SETTLE_TIME, announce);
}

void routes_set_vrf(struct routes *routes, uint32_t vrf)
{
	routes->vrf = vrf;
	routes_suspect_change(routes);
}

/* A prefix is a range of the sorted addresses, and equal to each one in it. */
static int compare_prefix(const void *prefix, const void *address)
{
	return prefix_contains(prefix, address)
		       ? 0
		       : addr_compare(&((const struct prefix *)prefix)->address, address);
}

static bool may_change_an_answer(const struct routes *routes, const struct nlmsghdr *message)
{
	const struct nlattr *attributes[MAX((int)RTA_DST, (int)NHA_ID) + 1] = {0};

	if (message->nlmsg_type == RTM_NEWNEXTHOP || message->nlmsg_type == RTM_DELNEXTHOP) {
		netlink_parse(message, sizeof(struct nhmsg), attributes, ARRAY_SIZE(attributes));
		return tfind(&(uint32_t){netlink_u32(attributes[NHA_ID])},
			     &routes->answers.nexthops, compare_ids);
	}
	if (message->nlmsg_type != RTM_NEWROUTE && message->nlmsg_type != RTM_DELROUTE)
		return true;

	const struct rtmsg *header =
		netlink_parse(message, sizeof(*header), attributes, ARRAY_SIZE(attributes));

	if (!header || !attributes[RTA_DST])
		return true;

	struct prefix prefix = {netlink_address(attributes[RTA_DST]), header->rtm_dst_len};

	return tfind(&prefix,
		     &routes->answers.destinations[header->rtm_family == AF_INET6 ? FAMILY_IPV6
										  : FAMILY_IPV4],
		     compare_prefix);
}

static void take_news(const struct nlmsghdr *message, void *routes)
{
	if (may_change_an_answer(routes, message))
		routes_suspect_change(routes);
}

static void on_news(evutil_socket_t socket UNUSED, short what UNUSED, void *context)
{
	struct routes *routes = context;

	loop_tick(routes->loop);
	if (!netlink_read_news(routes->news, take_news, routes))
		routes_suspect_change(routes);
}

struct routes *routes_open(struct loop *loop, struct workqueue *chores, struct router *router,
			   const struct interfaces *interfaces, router_fn *changed)
{
	static const int groups[] = {RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV4_RULE,
				     RTNLGRP_IPV6_RULE,	 RTNLGRP_NEXTHOP,    0};
	struct routes *routes = xcalloc(1, sizeof(*routes));

	routes->loop = loop;
	routes->router = router;
	routes->interfaces = interfaces;
	routes->chores = chores;
	routes->changed = changed;
	routes->news = netlink_open(groups);
	routes->requests = routes->news ? netlink_open(NULL) : NULL;
	if (!routes->requests) {
		routes_close(routes);
		return NULL;
	}
	routes->readable = loop_watch(loop, mnl_socket_get_fd(routes->news), EV_READ,
				      PRIORITY_NORMAL, on_news, routes);
	return routes;
}

void routes_close(struct routes *routes)
{
	timer_stop(&routes->loop->clock, &routes->settle);
	if (routes->readable)
		event_free(routes->readable);
	netlink_close(routes->news);
	netlink_close(routes->requests);
	free_answers(&routes->answers);
	free(routes);
}
