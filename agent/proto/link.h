/* A link: one interface in one address family. It starts, feeds and stops its protocols. */
#pragma once

#include "proto/router.h"

#define LINK_ADDRESSES_MAX 32

/* What the host knows of the interface in this family. */
struct link_status {
	uint32_t ifindex; /* 0: there is no such interface */
	bool up;	  /* with carrier, and with the data path attached */
	uint32_t mtu;
	struct addr address; /* primary IPv4 or link-local IPv6; none until it is usable */
	struct prefix addresses[LINK_ADDRESSES_MAX]; /* all of them, the one above too */
	size_t address_count;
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

	/* Each module's state. It exists from create to destroy, on every link. */
	struct neighborhood *neighborhood;
	struct election *election;
	struct bfd_link *bfd;
	struct balance *balance;
	struct membership *membership;
	struct proxy *proxy;
	struct tree_link *tree;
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

/* The link waits until link_update() gives it a status in which it can run. */
struct link *link_create(struct router *router, void *host, const char *name, enum family family,
			 const struct interface_config *config, struct link_memory memory);
void link_update(struct link *link, const struct link_status *status);
/* A link keeps its kind: where link_can_become() is false, destroy it and create another. */
bool link_can_become(const struct link *link, const struct interface_config *config);
void link_reconfigure(struct link *link, const struct interface_config *config);
void link_destroy(struct link *link, enum stop_reason reason);

/* A control packet that the kernel programs passed up, from its IP header on. */
void link_receive(struct link *link, const uint8_t *bytes, size_t length);

/* False on a proxy uplink, and on any uplink in gate mode, where another daemon speaks. */
bool link_speaks_pim(const struct link *link);
bool link_is_proxy(const struct link *link);
bool link_owns_address(const struct link *link, const struct addr *address);
/* The address lies in one of the link's subnets. */
bool link_is_connected(const struct link *link, const struct addr *address);
