#include "linux/router_groups.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "daemon/managed.h"
#include "linux/sockets.h"
#include "linux/workqueue.h"

struct router_groups {
	struct link *link; /* NULL once they are left */
	bool settled;

	struct work join, leave;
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
	roster_review_soon(link_agent(groups->link)->roster);
}

struct router_groups *router_groups_join(struct link *link)
{
	struct router_groups *groups = xcalloc(1, sizeof(*groups));

	groups->link = link;
	groups->ifindex = link_port(link)->interface.ifindex;
	groups->family = link->family;
	workqueue_add(link_agent(link)->rtnl_queue, &groups->join, join, on_joined);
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

static void on_left(struct work *work)
{
	free(container_of(work, struct router_groups, leave));
}

void router_groups_leave(struct router_groups *groups)
{
	workqueue_add(link_agent(groups->link)->rtnl_queue, &groups->leave, leave, on_left);
	groups->link = NULL;
}
