#include "linux/router_groups.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "linux/sockets.h"

struct router_groups {
	struct work leave, join;
	struct link *link; /* NULL once they are left */
	struct workqueue *rtnl;
	router_fn *on_settled;
	bool settled;

	uint32_t ifindex;
	enum family family;
	int socket, error;
};

static void join(struct work *work)
{
	struct router_groups *groups = container_of(work, struct router_groups, join);

	groups->socket = sockets_join_router_groups(groups->ifindex, groups->family);
	groups->error = groups->socket < 0 ? errno : 0;
}

static void on_joined(struct work *work)
{
	struct router_groups *groups = container_of(work, struct router_groups, join);

	if (!groups->link)
		return;
	if (groups->error)
		log_warning("%s: cannot join the routers' groups: %s; a snooping switch may "
			    "withhold Hellos and reports",
			    groups->link->label, strerror(groups->error));
	groups->settled = true;
	groups->on_settled(groups->link->router);
}

struct router_groups *router_groups_join(struct workqueue *rtnl, struct link *link,
					 uint32_t ifindex, router_fn *settled)
{
	struct router_groups *groups = xcalloc(1, sizeof(*groups));

	groups->link = link;
	groups->ifindex = ifindex;
	groups->rtnl = rtnl;
	groups->on_settled = settled;
	groups->family = link->family;
	workqueue_add(rtnl, &groups->join, join, on_joined);
	return groups;
}

bool router_groups_are_settled(const struct router_groups *groups)
{
	return groups->settled;
}

static void leave(struct work *work)
{
	const struct router_groups *groups = container_of(work, struct router_groups, leave);

	if (groups->socket >= 0)
		close(groups->socket);
}

void router_groups_leave(struct router_groups *groups)
{
	workqueue_add(groups->rtnl, &groups->leave, leave, workqueue_free_work);
	groups->link = NULL;
}
