#include "linux/forwarder.h"

#include <stdio.h>

#include "base/memory.h"

/* A dead forwarder costs at most this much more of the stream. */
#define POLL_INTERVAL (50 * MSEC)

struct forwarder {
	struct agent *agent;
	void (*changed)(struct agent *agent);
	struct timer poll;
	bool missing[FAMILY_COUNT];
};

/* After a heading comes a line for each interface. They go when the daemon's socket closes. */
static bool kernel_has_daemon(enum family family)
{
	FILE *file =
		fopen(family == FAMILY_IPV4 ? "/proc/net/ip_mr_vif" : "/proc/net/ip6_mr_vif", "re");
	char line[256];
	int lines = 0;

	if (!file)
		return false;
	while (lines < 2 && fgets(line, sizeof(line), file))
		lines++;
	fclose(file);
	return lines == 2;
}

static bool look(struct forwarder *forwarder)
{
	bool changed = false;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		bool missing = !kernel_has_daemon(family);

		changed |= missing != forwarder->missing[family];
		forwarder->missing[family] = missing;
	}
	return changed;
}

static void look_again(struct timer *timer)
{
	struct forwarder *forwarder = container_of(timer, struct forwarder, poll);

	timer_start(&forwarder->agent->clock, timer, POLL_INTERVAL, look_again);
	if (look(forwarder))
		forwarder->changed(forwarder->agent);
}

struct forwarder *forwarder_open(struct agent *agent, void (*changed)(struct agent *agent))
{
	struct forwarder *forwarder = xcalloc(1, sizeof(*forwarder));

	forwarder->agent = agent;
	forwarder->changed = changed;
	if (agent->config->data_plane == DATA_PLANE_GATE) {
		look(forwarder);
		timer_start(&agent->clock, &forwarder->poll, POLL_INTERVAL, look_again);
	}
	return forwarder;
}

void forwarder_close(struct forwarder *forwarder)
{
	timer_stop(&forwarder->agent->clock, &forwarder->poll);
	free(forwarder);
}

bool forwarder_alive(const struct forwarder *forwarder, enum family family)
{
	return !forwarder->missing[family];
}
