/* A link: one interface in one address family. */
#pragma once

#include "proto/router.h"

#define LINK_ADDRESSES_MAX 32

/* What the host knows of the interface in this family. */
struct link_status {
	uint32_t ifindex; /* 0: there is no such interface */
	bool up;	  /* with carrier, and with the data path attached */
	bool is_point_to_point;
	uint32_t mtu;
	struct addr address; /* primary IPv4 or link-local IPv6; none until it is usable */
	struct prefix addresses[LINK_ADDRESSES_MAX]; /* all of them, the one above too */
	size_t address_count;
	struct prefix peer; /* the far end that one of them names, or none */
};

/* What outlives the agent, in the state file. */
struct link_memory {
	bool drained;
	bool was_dr;
};

enum stop_reason {
	STOP_LINK_LOST, /* nothing can be sent */
	STOP_LEAVING,	/* say goodbye: exit, a new address, or removal from the config */
	STOP_UPGRADE,	/* send nothing, and leave the kernel's state as it is */
};

/* What a protocol has changed, and settle.c has yet to act on. */
enum link_mark {
	MARK_NEIGHBORS = 1 << 0, /* they have news */
	MARK_ELECTION = 1 << 1,	 /* something that it goes by */
	MARK_HELLO = 1 << 2,	 /* a Hello is due, or what it carries may differ */
	MARK_ROLE = 1 << 3,	 /* who serves the members, or whether this router is heard */
	MARK_MEMBERS = 1 << 4,	 /* what they want */
	MARK_DRAIN = 1 << 5,	 /* it is drained or leaving now, or is no longer */
	MARKS_PIM = MARK_NEIGHBORS | MARK_ELECTION | MARK_HELLO | MARK_ROLE,
};

struct link {
	struct link *prev, *next;
	struct router *router;
	void *host;
	char name[INTERFACE_NAME_SIZE];
	char label[INTERFACE_NAME_SIZE + 5]; /* "eth1/ipv4", to begin a log line */
	enum family family;
	const struct interface_config *config;
	struct link_status status;
	struct link_memory memory;
	bool running;
	nsec_t resign_by; /* how long a stop waits for flows that the successor lacks; else 0 */
	unsigned marks;	  /* enum link_mark */
	struct link *prev_marked, *next_marked;

	/* Each module's state. It exists from create to destroy, on every link. */
	struct neighborhood *neighborhood;
	struct election *election;
	struct bfd_link *bfd;
	struct balance *balance;
	struct membership *membership;
	struct proxy *proxy;
	struct tree_link *tree;
	struct cover *cover;
};

#define for_each_link(each, router) \
	for (struct link * (each) = (router)->links; (each); (each) = (each)->next)

#define link_count(link, identifier) router_count((link)->router, identifier)

static inline struct clock *link_clock(const struct link *link)
{
	return link->router->clock;
}

static inline nsec_t link_now(const struct link *link)
{
	return link->router->clock->now;
}

/*
 * The link is settled before the present call of events.h returns; or, from a timer, ahead of every
 * other timer. One that is not running takes no mark.
 */
void link_mark(struct link *link, unsigned marks);

/* False on a proxy uplink, and on any uplink in gate mode, where another daemon speaks. */
bool link_speaks_pim(const struct link *link);
bool link_is_proxy(const struct link *link);
bool link_owns_address(const struct link *link, const struct addr *address);
/* The address lies in one of the link's subnets, or is its peer's. */
bool link_is_connected(const struct link *link, const struct addr *address);
