/* The main thread's side of the heartbeats: their plans, the lease's lapse, and the watchdog. */
#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <utlist.h>

#include "base/memory.h"
#include "linux/heartbeat_private.h"
#include "proto/events.h"

#define WATCHDOG_INTERVAL_US 250000
/* The kernel forwards for a hung agent, so patience costs little, and a false alarm the role. */
#define HANG_TIME (2 * SEC_NS)
/* Links attach, and inherited flows are read, before the loop first runs. */
#define START_TIME (30 * SEC_NS)

struct heartbeat *heartbeat_create(struct heartbeats *heartbeats, struct link *link,
				   struct gate *gate, struct lease_share **shares)
{
	struct heartbeat *heartbeat = xcalloc(1, sizeof(*heartbeat));

	heartbeat->link = link;
	heartbeat->gate = gate;
	heartbeat->all = heartbeats;
	heartbeat->shares = shares;
	heartbeat->due = NEVER;
	heartbeats_lock(heartbeats);
	DL_APPEND(heartbeats->list, heartbeat);
	LL_PREPEND(*shares, &heartbeat->share);
	heartbeats_unlock(heartbeats);
	return heartbeat;
}

static void give_up_share(struct heartbeat *heartbeat)
{
	if (atomic_exchange(&heartbeat->share.until, 0))
		lease_follow(heartbeat->gate, *heartbeat->shares, loop_now());
}

void host_heartbeat_set(struct heartbeat *heartbeat, const struct heartbeat_plan *plan)
{
	struct heartbeats *heartbeats = heartbeat->all;
	const struct link_status *status = &heartbeat->link->status;
	struct writer buffer = {.start = heartbeat->bytes, .capacity = sizeof(heartbeat->bytes)};
	struct bfd_datagram datagram;
	struct packet packet = bfd_packet(&datagram, &status->address, &plan->destination,
					  plan->source_port, &plan->control);

	heartbeats_lock(heartbeats);
	heartbeat->plan = *plan;
	heartbeat->share.is_head = addr_is_multicast(&plan->destination);
	give_up_share(heartbeat);
	sockets_prepare(heartbeats->sockets, status->ifindex, &packet, buffer,
			&heartbeat->envelope);
	heartbeats_unlock(heartbeats);
	heartbeat_send_now(heartbeats, heartbeat);
}

void host_heartbeat_destroy(struct heartbeat *heartbeat)
{
	struct heartbeats *heartbeats = heartbeat->all;

	heartbeats_lock(heartbeats);
	give_up_share(heartbeat);
	LL_DELETE(*heartbeat->shares, &heartbeat->share);
	DL_DELETE(heartbeats->list, heartbeat);
	heartbeats_unlock(heartbeats);
	free(heartbeat);
}

void heartbeats_resume(struct heartbeats *heartbeats, struct link *link)
{
	struct heartbeat *heartbeat;

	DL_FOREACH(heartbeats->list, heartbeat) {
		if (heartbeat->link == link && heartbeat->paused) {
			heartbeat->due = NEVER; /* the pause is no sender's lateness */
			heartbeat->paused = false;
			heartbeat_send_now(heartbeats, heartbeat);
		}
	}
}

static struct link *take_lapsed_link(struct heartbeats *heartbeats)
{
	struct heartbeat *heartbeat;

	DL_FOREACH(heartbeats->list, heartbeat) {
		if (atomic_exchange(&heartbeat->lapse_to_report, false))
			return heartbeat->link;
	}
	return NULL;
}

static void on_lapse(evutil_socket_t fd, short what UNUSED, void *argument)
{
	struct heartbeats *heartbeats = argument;
	eventfd_t count;

	eventfd_read(fd, &count);
	for (struct link *link; (link = take_lapsed_link(heartbeats));) {
		loop_tick(heartbeats->loop);
		link_table_changed(link);
		/* The lease may have been set just as a sender found it run out. */
		if (host_gate(link)->lease_until > loop_now())
			heartbeats_resume(heartbeats, link);
	}
}

static void on_watchdog(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
	struct heartbeats *heartbeats = argument;
	uint64_t *counters = heartbeats->router->counters;
	nsec_t now = loop_now();
	nsec_t trusted_until = atomic_exchange(&heartbeats->loop_trusted_until, now + HANG_TIME);

	counters[COUNT_BFD_SEND_ERRORS] = heartbeats->send_errors;
	counters[COUNT_BFD_RESCUES] = heartbeats->rescues;
	if (loop_now() < trusted_until)
		return;
	heartbeats_wake(heartbeats);
	if (heartbeats->list)
		log_warning("the main loop stood still for %llu ms, and heartbeats stopped",
			    (now - trusted_until + HANG_TIME) / MSEC);
}

static bool join_loop(struct heartbeats *heartbeats)
{
	heartbeats->lapses = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (heartbeats->lapses >= 0) {
		heartbeats->lapse_event = loop_watch(heartbeats->loop, heartbeats->lapses, EV_READ,
						     PRIORITY_URGENT, on_lapse, heartbeats);
		heartbeats->watchdog = event_new(heartbeats->loop->events, -1, EV_PERSIST,
						 on_watchdog, heartbeats);
	}
	if (!heartbeats->watchdog) {
		log_error("cannot add the heartbeats to the main loop: %s", strerror(errno));
		return false;
	}
	event_priority_set(heartbeats->watchdog, PRIORITY_URGENT);
	event_add(heartbeats->watchdog, &(struct timeval){.tv_usec = WATCHDOG_INTERVAL_US});
	return true;
}

struct heartbeats *heartbeats_open(struct loop *loop, struct router *router,
				   struct sockets *sockets)
{
	struct heartbeats *heartbeats = xcalloc(1, sizeof(*heartbeats));

	*heartbeats = (struct heartbeats){.loop = loop, .router = router, .sockets = sockets};
	heartbeats->loop_trusted_until = loop_now() + START_TIME;
	if (router->config->observe ||
	    (join_loop(heartbeats) && heartbeats_start_senders(heartbeats)))
		return heartbeats;
	heartbeats_close(heartbeats);
	return NULL;
}

void heartbeats_close(struct heartbeats *heartbeats)
{
	heartbeats_stop_senders(heartbeats);
	loop_close_watch(heartbeats->lapse_event);
	if (heartbeats->watchdog)
		event_free(heartbeats->watchdog);
	free(heartbeats);
}

struct heartbeat_health heartbeats_health(const struct heartbeats *heartbeats)
{
	return (struct heartbeat_health){
		.realtime = heartbeats->realtime,
		.worst_lateness = heartbeats->worst_lateness,
	};
}
