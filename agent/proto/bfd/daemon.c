/*
 * Notices when another daemon on this host wants a peer that we have. Nothing that arrives shows
 * it: while their session is Up, FRR and BIRD ignore packets with another discriminator.
 */
#include <utlist.h>

#include "base/memory.h"
#include "proto/bfd/session.h"

/* The tap queues what it sees, so this only delays the daemon's session. */
#define WATCH_INTERVAL SEC_NS

void bfd_daemon_watch_stop(struct link *link)
{
	struct bfd_link *bfd = link->bfd;

	timer_stop(link_clock(link), &bfd->daemon_watch);
	if (bfd->tap)
		host_bfd_tap_close(bfd->tap);
	bfd->tap = NULL;
}

static bool occupies_a_peer(const struct bfd_link *bfd)
{
	const struct bfd_session *session;

	DL_FOREACH(bfd->sessions, session) {
		if (session->classic.record.state == BFD_UP)
			return true;
	}
	return false;
}

static void read_tap(struct link *link)
{
	uint32_t discriminator;
	struct addr peer;

	while (host_bfd_tap_read(link->bfd->tap, &peer, &discriminator)) {
		struct neighbor *neighbor = neighbor_find(link, &peer);

		if (neighbor && neighbor->bfd &&
		    neighbor->bfd->classic.discriminator != discriminator)
			bfd_classic_give_way(neighbor->bfd);
	}
}

/* A tap slows the interface down a little, so it is open only while it can matter. */
static void watch_due(struct timer *timer)
{
	struct bfd_link *bfd = container_of(timer, struct bfd_link, daemon_watch);
	struct link *link = bfd->head.link;

	if (bfd->tap)
		read_tap(link);
	if (!occupies_a_peer(bfd) || !host_has_bfd_daemon(link))
		bfd_daemon_watch_stop(link);
	else if (!bfd->tap)
		bfd->tap = host_bfd_tap_open(link);
	if (occupies_a_peer(bfd))
		bfd_daemon_watch_start(link);
}

void bfd_daemon_watch_start(struct link *link)
{
	timer_lower(link_clock(link), &link->bfd->daemon_watch, WATCH_INTERVAL, watch_due);
}
