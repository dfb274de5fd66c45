#include "linux/mroute.h"

#include "base/memory.h"
#include "linux/procfs.h"

/* A dead forwarder costs at most this much more of the stream. */
#define POLL_INTERVAL (50 * MSEC)

struct mroute_watch {
	struct router *router;
	router_fn *changed;
	struct timer poll;
	bool missing[FAMILY_COUNT];
};

/* The tables have a line for each interface. They go when the daemon's socket closes. */
static bool look(struct mroute_watch *watch)
{
	bool changed = false;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		bool missing =
			!procfs_any(family == FAMILY_IPV4 ? "ip_mr_vif" : "ip6_mr_vif", NULL, NULL);

		changed |= missing != watch->missing[family];
		watch->missing[family] = missing;
	}
	return changed;
}

static void look_again(struct timer *timer)
{
	struct mroute_watch *watch = container_of(timer, struct mroute_watch, poll);

	timer_start(watch->router->clock, timer, POLL_INTERVAL, look_again);
	if (look(watch))
		watch->changed(watch->router);
}

struct mroute_watch *mroute_watch_open(struct router *router, router_fn *changed)
{
	struct mroute_watch *watch = xcalloc(1, sizeof(*watch));

	watch->router = router;
	watch->changed = changed;
	if (router->config->data_plane == DATA_PLANE_GATE) {
		look(watch);
		timer_start(router->clock, &watch->poll, POLL_INTERVAL, look_again);
	}
	return watch;
}

void mroute_watch_close(struct mroute_watch *watch)
{
	timer_stop(watch->router->clock, &watch->poll);
	free(watch);
}

bool mroute_has_daemon(const struct mroute_watch *watch, enum family family)
{
	return !watch->missing[family];
}
