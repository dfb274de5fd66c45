#include "proto/router.h"

#include "base/memory.h"
#include "proto/rp/rp.h"
#include "proto/tree/tree.h"

struct router *router_create(void *host, struct clock *clock, const struct config *config,
			     uint64_t seed)
{
	struct router *router = xcalloc(1, sizeof(*router));

	router->host = host;
	router->clock = clock;
	router->config = config;
	router->random = seed;
	rp_create(router);
	tree_create(router);
	return router;
}

void router_destroy(struct router *router)
{
	tree_destroy(router);
	rp_destroy(router);
	free(router);
}

void router_reconfigure(struct router *router, const struct config *config)
{
	router->config = config;
	tree_rps_changed(router);
}

struct link *router_find_link(const struct router *router, uint32_t ifindex, enum family family)
{
	for_each_link(link, router) {
		if (ifindex && link->status.ifindex == ifindex && link->family == family)
			return link;
	}
	return NULL;
}
