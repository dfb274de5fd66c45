#include "linux/interfaces.h"

#include <errno.h>
#include <linux/if.h>
#include <linux/if_arp.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "linux/carrier.h"

#define UP_WITH_CARRIER (IFF_UP | IFF_RUNNING | IFF_LOWER_UP)
#define READ_ATTEMPTS 8
#define STACK_DEPTH_MAX 8 /* as in the kernel */
#define READ_RETRY (100 * MSEC)

struct interfaces {
	struct loop *loop;
	struct router *router;
	router_fn *changed;
	struct mnl_socket *requests, *news;
	struct event *readable;
	struct carrier_poll *carrier;
	struct known_interface *all;
	uint64_t last_serial;
	bool incomplete; /* the first reading */
	struct timer reread;
	struct throttle overrun;
};

static struct known_interface *find(const struct interfaces *interfaces, uint32_t ifindex)
{
	struct known_interface *known;

	HASH_FIND(hh, interfaces->all, &ifindex, sizeof(ifindex), known);
	return known;
}

static void forget_address(struct known_interface *known, struct known_address *address)
{
	DL_DELETE(known->addresses, address);
	free(address);
}

static void forget_interface(struct interfaces *interfaces, struct known_interface *known)
{
	struct known_address *address, *next;

	DL_FOREACH_SAFE(known->addresses, address, next)
		free(address);
	HASH_DEL(interfaces->all, known);
	free(known);
}

static void copy_text(char *text, size_t size, const struct nlattr *attribute)
{
	memset(text, 0, size);
	if (attribute)
		snprintf(text, size, "%.*s", mnl_attr_get_payload_len(attribute),
			 mnl_attr_get_str(attribute));
}

/* Raw IP is what dev_is_mac_header_xmit() says, less the tunnels that have no single far end. */
static enum framing framing_of(const struct ifinfomsg *header)
{
	switch (header->ifi_type) {
	case ARPHRD_ETHER:
		return FRAMING_ETHERNET;
	case ARPHRD_NONE:
	case ARPHRD_PPP:
	case ARPHRD_RAWIP:
		return FRAMING_RAW_IP;
	case ARPHRD_IPGRE:
	case ARPHRD_SIT:
	case ARPHRD_TUNNEL:
	case ARPHRD_TUNNEL6:
		return (header->ifi_flags & (IFF_POINTOPOINT | IFF_BROADCAST)) == IFF_POINTOPOINT
			       ? FRAMING_RAW_IP
			       : FRAMING_OTHER;
	default:
		return FRAMING_OTHER;
	}
}

static void describe(struct interface *interface, const struct ifinfomsg *header,
		     const struct nlattr **attributes)
{
	const struct nlattr *info[IFLA_INFO_KIND + 1] = {0}, *mac = attributes[IFLA_ADDRESS];

	if (attributes[IFLA_LINKINFO])
		netlink_index(mnl_attr_get_payload(attributes[IFLA_LINKINFO]),
			      mnl_attr_get_payload_len(attributes[IFLA_LINKINFO]), info,
			      ARRAY_SIZE(info));
	copy_text(interface->name, sizeof(interface->name), attributes[IFLA_IFNAME]);
	copy_text(interface->kind, sizeof(interface->kind), info[IFLA_INFO_KIND]);
	if (mac && mnl_attr_get_payload_len(mac) == sizeof(interface->mac))
		memcpy(interface->mac, mnl_attr_get_payload(mac), sizeof(interface->mac));
	interface->framing = framing_of(header);
	interface->mtu = netlink_u32(attributes[IFLA_MTU]);
	interface->master = netlink_u32(attributes[IFLA_MASTER]);
}

static void take_link(struct interfaces *interfaces, const struct nlmsghdr *message)
{
	const struct nlattr *attributes[IFLA_LINK_NETNSID + 1] = {0};
	const struct ifinfomsg *header =
		netlink_parse(message, sizeof(*header), attributes, ARRAY_SIZE(attributes));

	/* A bridge tells of its ports in the same messages, and a radio of its events. */
	if (!header || header->ifi_family != AF_UNSPEC || !attributes[IFLA_MTU])
		return;

	struct known_interface *known = find(interfaces, header->ifi_index);

	if (message->nlmsg_type == RTM_DELLINK) {
		if (known)
			forget_interface(interfaces, known);
		return;
	}
	if (!known) {
		known = xcalloc(1, sizeof(*known));
		known->interface.ifindex = header->ifi_index;
		known->serial = ++interfaces->last_serial;
		HASH_ADD(hh, interfaces->all, interface.ifindex, sizeof(uint32_t), known);
	}
	describe(&known->interface, header, attributes);
	known->lower = netlink_u32(attributes[IFLA_LINK]);
	known->said_up = (header->ifi_flags & UP_WITH_CARRIER) == UP_WITH_CARRIER;
	known->announces_late = !attributes[IFLA_LINK] || known->lower == known->interface.ifindex;
	if (attributes[IFLA_LINK_NETNSID] || !strcmp(known->interface.kind, "veth"))
		known->lower = 0;
	known->all_multicast = header->ifi_flags & IFF_ALLMULTI;
	known->seen = true;
}

static struct known_address *find_address(const struct known_interface *known,
					  const struct prefix *prefix, const struct addr *peer)
{
	struct known_address *address = known->addresses;

	while (address &&
	       !(addr_equal(&address->prefix.address, &prefix->address) &&
		 address->prefix.length == prefix->length && addr_equal(&address->peer, peer)))
		address = address->next;
	return address;
}

static uint32_t creation_time(const struct nlattr *attribute)
{
	if (!attribute || mnl_attr_get_payload_len(attribute) < sizeof(struct ifa_cacheinfo))
		return 0;
	return ((const struct ifa_cacheinfo *)mnl_attr_get_payload(attribute))->cstamp;
}

static void take_address(struct interfaces *interfaces, const struct nlmsghdr *message)
{
	const struct nlattr *attributes[IFA_CACHEINFO + 1] = {0};
	const struct ifaddrmsg *header =
		netlink_parse(message, sizeof(*header), attributes, ARRAY_SIZE(attributes));
	struct known_interface *known = header ? find(interfaces, header->ifa_index) : NULL;

	if (!known || (header->ifa_family != AF_INET && header->ifa_family != AF_INET6))
		return;

	/* Beside IFA_LOCAL, IFA_ADDRESS may be the far end of a point-to-point link. */
	struct prefix prefix = {
		netlink_address(attributes[attributes[IFA_LOCAL] ? IFA_LOCAL : IFA_ADDRESS]),
		header->ifa_prefixlen,
	};
	struct addr peer = netlink_address(attributes[IFA_ADDRESS]);

	if (addr_equal(&peer, &prefix.address))
		peer = ADDR_NONE;

	struct known_address *address = find_address(known, &prefix, &peer);

	if (message->nlmsg_type == RTM_DELADDR) {
		if (address)
			forget_address(known, address);
		return;
	}
	if (!address) {
		address = xcalloc(1, sizeof(*address));
		address->prefix = prefix;
		address->peer = peer;
		DL_APPEND(known->addresses, address);
	}
	address->flags = header->ifa_flags;
	address->scope = header->ifa_scope;
	address->created = creation_time(attributes[IFA_CACHEINFO]);
	address->seen = true;
}

static void take_message(const struct nlmsghdr *message, void *context)
{
	if (message->nlmsg_type == RTM_NEWLINK || message->nlmsg_type == RTM_DELLINK)
		take_link(context, message);
	else if (message->nlmsg_type == RTM_NEWADDR || message->nlmsg_type == RTM_DELADDR)
		take_address(context, message);
}

static void mark_unseen(struct interfaces *interfaces)
{
	for (struct known_interface *known = interfaces->all; known; known = known->hh.next) {
		known->seen = false;
		for (struct known_address *address = known->addresses; address;
		     address = address->next)
			address->seen = false;
	}
}

static void forget_unseen(struct interfaces *interfaces)
{
	struct known_interface *known, *next_known;
	struct known_address *address, *next_address;

	HASH_ITER(hh, interfaces->all, known, next_known) {
		if (!known->seen) {
			forget_interface(interfaces, known);
			continue;
		}
		DL_FOREACH_SAFE(known->addresses, address, next_address)
			if (!address->seen)
				forget_address(known, address);
	}
}

const struct known_interface *interfaces_lowest(const struct interfaces *interfaces,
						const struct known_interface *known)
{
	for (int depth = 0;
	     depth < STACK_DEPTH_MAX && known->lower && find(interfaces, known->lower); depth++)
		known = find(interfaces, known->lower);
	return known;
}

static void follow_stacking(struct interfaces *interfaces)
{
	for (struct known_interface *known = interfaces->all; known; known = known->hh.next) {
		known->interface.has_uppers = false; /* NOLINT(clang-analyzer-unix.Malloc) */
		known->first_macvlan = 0;
		known->interface.up =
			known->said_up && interfaces_lowest(interfaces, known)->said_up;
	}
	for (struct known_interface *upper = interfaces->all; upper; upper = upper->hh.next) {
		struct known_interface *lower = find(interfaces, upper->lower);
		const struct known_interface *master = find(interfaces, upper->interface.master);

		upper->vrf = master && !strcmp(master->interface.kind, "vrf")
				     ? master->interface.ifindex
				     : 0;
		/* A tunnel that is bound to an interface takes none of its multicast. */
		if (!lower || upper->interface.framing == FRAMING_RAW_IP)
			continue;
		lower->interface.has_uppers = true;
		if (!strcmp(upper->interface.kind, "macvlan")) {
			upper->next_macvlan = lower->first_macvlan;
			lower->first_macvlan = upper->interface.ifindex;
		}
	}
}

static int dump(struct interfaces *interfaces, uint16_t type, size_t header_size)
{
	struct netlink_request request;

	return netlink_ask(interfaces->requests,
			   netlink_begin(&request, type, NLM_F_DUMP, header_size), take_message,
			   interfaces);
}

/* A reading that a change interrupted may have skipped something, so it deletes nothing. */
static int read_all(struct interfaces *interfaces)
{
	int error = EINTR;

	for (int attempt = 0; attempt < READ_ATTEMPTS && error == EINTR; attempt++) {
		mark_unseen(interfaces);
		error = dump(interfaces, RTM_GETLINK, sizeof(struct ifinfomsg));
		if (!error)
			error = dump(interfaces, RTM_GETADDR, sizeof(struct ifaddrmsg));
	}
	if (!error)
		forget_unseen(interfaces);
	follow_stacking(interfaces);
	return error;
}

static void reread(struct timer *timer)
{
	struct interfaces *interfaces = container_of(timer, struct interfaces, reread);

	if (read_all(interfaces))
		timer_start(&interfaces->loop->clock, timer, READ_RETRY, reread);
	interfaces->changed(interfaces->router);
}

static void on_news(evutil_socket_t socket UNUSED, short what UNUSED, void *context)
{
	struct interfaces *interfaces = context;

	loop_tick(interfaces->loop);
	if (netlink_read_news(interfaces->news, take_message, interfaces)) {
		follow_stacking(interfaces);
		interfaces->changed(interfaces->router);
		return;
	}
	router_count(interfaces->router, NETLINK_OVERRUN);
	log_throttled(&interfaces->overrun, interfaces->loop->clock.now,
		      "netlink overran: reading all interfaces again");
	timer_start(&interfaces->loop->clock, &interfaces->reread, 0, reread);
}

struct interfaces *interfaces_list(void)
{
	struct interfaces *interfaces = xcalloc(1, sizeof(*interfaces));

	interfaces->requests = netlink_open(NULL);
	if (!interfaces->requests) {
		free(interfaces);
		return NULL;
	}
	interfaces->incomplete = read_all(interfaces);
	return interfaces;
}

/* The news is asked for first, so that no change falls between the two. */
struct interfaces *interfaces_open(struct loop *loop, struct router *router, router_fn *changed)
{
	static const int groups[] = {RTNLGRP_LINK, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, 0};
	struct mnl_socket *news = netlink_open(groups);
	struct interfaces *interfaces = news ? interfaces_list() : NULL;

	if (!interfaces) {
		netlink_close(news);
		return NULL;
	}
	interfaces->loop = loop;
	interfaces->router = router;
	interfaces->changed = changed;
	interfaces->news = news;
	if (interfaces->incomplete)
		timer_start(&loop->clock, &interfaces->reread, 0, reread);
	interfaces->readable = loop_watch(loop, mnl_socket_get_fd(news), EV_READ, PRIORITY_NORMAL,
					  on_news, interfaces);
	interfaces->carrier = carrier_poll_open(news);
	if (interfaces->carrier)
		return interfaces;
	interfaces_close(interfaces);
	return NULL;
}

/* A LAN needs none of this: there the backup misses our heartbeats. */
void interfaces_watch_uplinks(struct interfaces *interfaces)
{
	struct polled_interfaces polled = {0};

	for_each_link(link, interfaces->router) {
		const struct known_interface *known =
			link->config->is_lan || !link->running
				? NULL
				: find(interfaces, link->status.ifindex);
		size_t at = 0;

		if (!known || !(known = interfaces_lowest(interfaces, known))->announces_late)
			continue;
		while (at < polled.count && polled.ifindexes[at] != known->interface.ifindex)
			at++;
		if (at == polled.count && at < CARRIER_POLLED_MAX)
			polled.ifindexes[polled.count++] = known->interface.ifindex;
	}
	carrier_poll_set(interfaces->carrier, &polled);
}

void interfaces_close(struct interfaces *interfaces)
{
	if (interfaces->carrier)
		carrier_poll_close(interfaces->carrier);
	if (interfaces->loop) {
		timer_stop(&interfaces->loop->clock, &interfaces->reread);
		event_free(interfaces->readable);
	}
	netlink_close(interfaces->news);
	netlink_close(interfaces->requests);
	mark_unseen(interfaces);
	forget_unseen(interfaces);
	free(interfaces);
}

const struct known_interface *interfaces_first(const struct interfaces *interfaces)
{
	return interfaces->all;
}

const struct known_interface *interfaces_find(const struct interfaces *interfaces, uint32_t ifindex)
{
	return find(interfaces, ifindex);
}

const char *interfaces_vrf_name(const struct interfaces *interfaces,
				const struct known_interface *known)
{
	const struct known_interface *vrf = find(interfaces, known->vrf);

	return vrf ? vrf->interface.name : "default";
}

void interfaces_note_all_multicast(struct interfaces *interfaces, uint32_t ifindex, bool on)
{
	struct known_interface *known = find(interfaces, ifindex);

	if (known)
		known->all_multicast = on;
}
