/* The host's interfaces and addresses, as netlink tells of them. */
#pragma once

#include <uthash.h>

#include "linux/loop.h"
#include "proto/link.h"

enum framing {
	FRAMING_ETHERNET,
	FRAMING_RAW_IP, /* a point-to-point link with no header of its own */
	FRAMING_OTHER,	/* which the kernel programs can neither read nor write */
};

#define FRAMING_REMEDY                                                                      \
	"use Ethernet, PPP, tun, WireGuard, or a tunnel with one remote end; for GRE over " \
	"IPv6, ip6gretap"

/* What netlink says of an interface. */
struct interface {
	char name[INTERFACE_NAME_SIZE];
	uint32_t ifindex;
	char kind[16]; /* IFLA_INFO_KIND: "veth", "vlan", "bond"; empty for a physical NIC */
	enum framing framing;
	uint8_t mac[6];
	uint32_t mtu;
	bool up;	 /* administratively, and with carrier */
	uint32_t master; /* the bridge or bond that it is a port of, or 0 */
	bool has_uppers; /* a VLAN, macvlan or the like is stacked on it */
};

struct known_address {
	struct known_address *prev, *next;
	struct prefix prefix;
	struct addr peer; /* or none */
	uint32_t flags;
	uint32_t created;
	uint8_t scope;
	bool seen;
};

struct known_interface {
	struct interface interface;
	uint64_t serial; /* tells it from an earlier interface with the same index */
	uint32_t lower;	 /* the interface of this namespace that it is stacked on, or 0 */
	uint32_t vrf;	 /* the VRF that it is a port of, or 0 */
	uint32_t first_macvlan, next_macvlan; /* those that are stacked on it, by index */
	bool said_up;	     /* by its own flags, which may lag behind those of the one below */
	bool announces_late; /* a loss of carrier: see carrier.h */
	bool all_multicast;
	struct known_address *addresses;
	bool seen; /* in the latest full reading */
	UT_hash_handle hh;
};

#define for_each_interface(known, interfaces)                                             \
	for (const struct known_interface *known = interfaces_first(interfaces); (known); \
	     (known) = (known)->hh.next)

/* Reads them all, once. Each of these two logs the cause of a failure. */
struct interfaces *interfaces_list(void);
/* The same, and then keeps them up to date, and calls `changed` after each change. */
struct interfaces *interfaces_open(struct loop *loop, struct router *router, router_fn *changed);
void interfaces_close(struct interfaces *interfaces);

const struct known_interface *interfaces_first(const struct interfaces *interfaces);
const struct known_interface *interfaces_find(const struct interfaces *interfaces,
					      uint32_t ifindex);
/* "default" if it is in none. */
const char *interfaces_vrf_name(const struct interfaces *interfaces,
				const struct known_interface *known);
/* The one at the bottom of its stack, which may be itself. */
const struct known_interface *interfaces_lowest(const struct interfaces *interfaces,
						const struct known_interface *known);

/* From now on, a loss of carrier shows at once on the interfaces of the router's uplinks. */
void interfaces_watch_uplinks(struct interfaces *interfaces);
/* For a change of our own: the kernel tells nobody of it while the interface is down. */
void interfaces_note_all_multicast(struct interfaces *interfaces, uint32_t ifindex, bool on);
