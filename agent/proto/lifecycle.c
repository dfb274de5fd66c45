/* Makes, starts, stops and frees the router and its links, protocol by protocol. */
#include <utlist.h>

#include "base/memory.h"
#include "proto/balance/balance.h"
#include "proto/bfd/bfd.h"
#include "proto/cover/cover.h"
#include "proto/election/election.h"
#include "proto/events.h"
#include "proto/mrib.h"
#include "proto/proxy/proxy.h"
#include "proto/rp/rp.h"
#include "proto/settle.h"
#include "proto/tree/tree.h"

struct router *router_create(void *host, struct clock *clock, const struct config *config,
			     uint64_t seed)
{
	struct router *router = xcalloc(1, sizeof(*router));

	router->host = host;
	router->clock = clock;
	router->config = config;
	router->random = seed;
	router->settling.fire = settle_due;
	rp_create(router);
	tree_create(router);
	return router;
}

void router_destroy(struct router *router)
{
	tree_destroy(router);
	rp_destroy(router);
	timer_stop(router->clock, &router->settling);
	history_free(&router->history);
	free(router);
}

void router_reconfigure(struct router *router, const struct config *config)
{
	bool is_rerouted = mrib_differs(router->config, config);

	router->config = config;
	if (is_rerouted)
		tree_routes_changed(router);
	tree_reconfigure(router);
}

static void start(struct link *link)
{
	link->running = true;
	if (link_is_proxy(link))
		proxy_start(link);
	if (link->config->is_lan)
		membership_start(link);
	if (link_speaks_pim(link)) {
		bfd_start(link);
		balance_start(link);
		neighbors_read(link);
		election_start(link);
		settle(link->router);
	}
	tree_link_start(link);
}

/* The tree comes first, because a Prune after our goodbye would not be heard. */
static void stop_all(struct link *link, enum stop_reason reason, enum stop_reason for_flows)
{
	if (!link->running)
		return;
	cover_stop(link);
	tree_link_stop(link, for_flows);
	link->running = false;
	if (link_speaks_pim(link)) {
		election_stop(link, reason);
		hello_stop(link, reason);
		bfd_stop(link, reason);
		neighbors_stop(link);
		balance_stop(link);
	}
	if (link->config->is_lan)
		membership_stop(link, reason);
	if (link_is_proxy(link))
		proxy_stop(link, for_flows);
	settle(link->router);
}

static bool stop_is_long(const struct link *link)
{
	return tree_stop_is_long(link) || proxy_stop_is_long(link);
}

/* With very many flows nothing is sent for each, and the goodbye alone ends our Asserts. */
static void stop(struct link *link, enum stop_reason reason)
{
	stop_all(link, reason, stop_is_long(link) ? STOP_LINK_LOST : reason);
}

struct link *link_create(struct router *router, void *host, const char *name, enum family family,
			 const struct interface_config *config, struct link_memory memory)
{
	struct link *link = xcalloc(1, sizeof(*link));

	link->router = router;
	link->host = host;
	link->family = family;
	link->config = config;
	link->memory = memory;
	snprintf(link->name, sizeof(link->name), "%s", name);
	snprintf(link->label, sizeof(link->label), "%.15s/%s", name, family_name(family));
	neighbors_create(link);
	election_create(link);
	bfd_create(link);
	balance_create(link);
	membership_create(link);
	proxy_create(link);
	tree_link_create(link);
	cover_create(link);
	DL_APPEND(router->links, link);
	return link;
}

static bool same_addresses(const struct link_status *a, const struct link_status *b)
{
	if (a->address_count != b->address_count || !prefix_same(&a->peer, &b->peer))
		return false;
	for (size_t i = 0; i < a->address_count; i++) {
		if (!addr_equal(&a->addresses[i].address, &b->addresses[i].address) ||
		    a->addresses[i].length != b->addresses[i].length)
			return false;
	}
	return true;
}

void link_update(struct link *link, const struct link_status *status)
{
	bool readdressed = !same_addresses(status, &link->status);
	bool rerouted = readdressed || status->up != link->status.up ||
			status->ifindex != link->status.ifindex;

	if (!status->up || status->ifindex != link->status.ifindex)
		stop(link, STOP_LINK_LOST);
	else if (!addr_equal(&status->address, &link->status.address))
		stop(link, STOP_LEAVING); /* RFC 7761, 4.3.1: goodbye from the old address */
	link->status = *status;
	if (!link->running) {
		if (status->ifindex && status->up && !addr_is_none(&status->address))
			start(link);
	} else if (readdressed) {
		link_mark(link, MARK_HELLO);
	}
	if (rerouted)
		tree_routes_changed(link->router);
	settle(link->router);
}

bool link_can_become(const struct link *link, const struct interface_config *config)
{
	return config->is_lan == link->config->is_lan && config->proxy == link->config->proxy &&
	       config->families[link->family];
}

void link_reconfigure(struct link *link, const struct interface_config *config)
{
	const struct interface_config *old = link->config;

	link->config = config;
	if (!link->running)
		return;
	if (config->is_lan)
		membership_reconfigure(link, old);
	tree_link_reconfigure(link, old);
	if (link_speaks_pim(link)) {
		election_reconfigure(link, old);
		neighbors_read(link); /* `allow-neighbors` may be narrower */
	}
	settle(link->router);
}

bool link_retire(struct link *link, enum stop_reason reason)
{
	if (reason == STOP_LEAVING && link->running && stop_is_long(link) &&
	    !(tree_link_prune(link) && proxy_has_left(link)))
		return false;
	stop(link, reason);
	return (tree_link_is_swept(link) || !tree_stop_is_long(link)) && membership_retire(link);
}

void link_destroy(struct link *link, enum stop_reason reason)
{
	stop_all(link, reason, reason);
	DL_DELETE(link->router->links, link);
	cover_destroy(link);
	tree_link_destroy(link);
	proxy_destroy(link);
	membership_destroy(link);
	balance_destroy(link);
	bfd_destroy(link);
	election_destroy(link);
	neighbors_destroy(link);
	host_link_released(link, reason);
	free(link);
}
