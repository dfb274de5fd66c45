/* A link's BFD sessions: one record for each peer, and the calls that reach them. */
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "base/random.h"
#include "bfd_check.h"
#include "proto/bfd/session.h"
#include "table_update.h"

/* How long a lost neighbour's flaps are remembered. */
#define RECORD_LIFETIME (600 * SEC_NS)
#define SESSIONS_MAX (2 * NEIGHBORS_MAX)
#define UNIQUE_PORT_TRIES 8

const char *bfd_state_name(enum bfd_state state)
{
	static const char *const names[] = {"admin-down", "down", "init", "up"};

	return names[state];
}

bool bfd_may_send(const struct link *link)
{
	return link->bfd->running && link->config->bfd.enabled && !link->router->config->observe;
}

static bool clashes(const struct router *router, uint32_t discriminator, uint32_t mask)
{
	const struct bfd_session *session;

	for_each_link(link, router) {
		if (!((link->bfd->head.discriminator ^ discriminator) & mask))
			return true;
		DL_FOREACH(link->bfd->sessions, session) {
			if (!((session->classic.discriminator ^ discriminator) & mask))
				return true;
		}
	}
	return false;
}

/* Unique (RFC 5880, 6.8.1), and with a source port of its own while ports last (RFC 5881, 4). */
uint32_t bfd_new_discriminator(struct link *link)
{
	for (int tries = 0;; tries++) {
		uint32_t candidate = random_between(&link->router->random, 1, UINT32_MAX);

		if (!clashes(link->router, candidate,
			     tries < UNIQUE_PORT_TRIES ? BFD_SOURCE_PORTS - 1 : UINT32_MAX))
			return candidate;
	}
}

static const char *record_kind(const struct bfd_session *session, const struct bfd_record *record)
{
	return record == &session->tail.record ? "multipoint" : "classic";
}

void bfd_record_state(struct bfd_session *session, struct bfd_record *record, enum bfd_state state)
{
	if (state == record->state)
		return;
	if (state == BFD_UP || record->state == BFD_UP)
		history_add(session->link, "bfd", "%s BFD with %s %s", record_kind(session, record),
			    addr_text(&session->peer), state == BFD_UP ? "is up" : "was closed");
	record->state = state;
	record->since = link_now(session->link);
}

void bfd_record_failure(struct bfd_session *session, struct bfd_record *record, const char *cause)
{
	history_add(session->link, "bfd", "%s BFD with %s failed: %s", record_kind(session, record),
		    addr_text(&session->peer), cause);
	link_count(session->link, BFD_FAILURES);
	record->flaps++;
	record->state = BFD_DOWN;
	record->since = link_now(session->link);
}

static void delete_session(struct bfd_session *session)
{
	timer_stop(link_clock(session->link), &session->forget);
	DL_DELETE(session->link->bfd->sessions, session);
	free(session);
}

static void forget_session(struct timer *timer)
{
	delete_session(container_of(timer, struct bfd_session, forget));
}

static struct bfd_session *session_for(struct link *link, const struct addr *peer)
{
	struct bfd_record down = {.state = BFD_DOWN, .since = link_now(link)};
	struct bfd_session *session, *lost = NULL;
	unsigned count = 0;

	DL_FOREACH(link->bfd->sessions, session) {
		if (addr_equal(&session->peer, peer))
			return session;
		if (!lost && !session->neighbor)
			lost = session;
		count++;
	}
	if (lost && count >= SESSIONS_MAX)
		delete_session(lost);
	session = xcalloc(1, sizeof(*session));
	session->link = link;
	session->peer = *peer;
	session->tail.record = session->classic.record = down;
	DL_APPEND(link->bfd->sessions, session);
	return session;
}

static void forget_neighbor(struct bfd_session *session)
{
	session->neighbor->bfd = NULL;
	session->neighbor = NULL;
	timer_start(link_clock(session->link), &session->forget, RECORD_LIFETIME, forget_session);
}

void bfd_create(struct link *link)
{
	link->bfd = xcalloc(1, sizeof(*link->bfd));
	link->bfd->head.link = link;
}

void bfd_destroy(struct link *link)
{
	struct bfd_session *session, *next;

	DL_FOREACH_SAFE(link->bfd->sessions, session, next)
		delete_session(session);
	free(link->bfd);
}

void bfd_start(struct link *link)
{
	link->bfd->running = link->bfd->is_heard = true;
	bfd_head_adopt(&link->bfd->head);
}

void bfd_stop(struct link *link, enum stop_reason reason)
{
	struct bfd_session *session;

	/* After an upgrade's AdminDown the peers wait for our holdtime, and the lease follows. */
	link->bfd->running = reason == STOP_UPGRADE;
	DL_FOREACH(link->bfd->sessions, session) {
		if (session->neighbor) {
			session->tail = (struct bfd_tail){.record.state = BFD_DOWN};
			forget_neighbor(session);
		}
		bfd_classic_stop(session, reason);
	}
	link->bfd->running = false;
	bfd_daemon_watch_stop(link);
	bfd_head_stop(&link->bfd->head, reason);
}

void bfd_review(struct link *link, bool is_heard, bool may_forward)
{
	struct bfd_session *session;

	link->bfd->is_heard = is_heard;
	link->bfd->may_forward = may_forward;
	bfd_head_review(&link->bfd->head);
	DL_FOREACH(link->bfd->sessions, session) {
		if (session->neighbor)
			bfd_classic_review(session);
	}
}

void bfd_neighbor_updated(struct neighbor *neighbor)
{
	if (!neighbor->bfd) {
		neighbor->bfd = session_for(neighbor->link, &neighbor->address);
		neighbor->bfd->neighbor = neighbor;
		timer_stop(link_clock(neighbor->link), &neighbor->bfd->forget);
		bfd_classic_adopt(neighbor->bfd);
	}
	bfd_tail_update(neighbor->bfd);
}

void bfd_neighbor_lost(struct neighbor *neighbor)
{
	struct bfd_session *session = neighbor->bfd;

	if (!session)
		return;
	bfd_tail_lose(session);
	bfd_classic_lose(session);
	forget_neighbor(session);
}

/* The kernel has checked the UDP checksum, and knows which unfinished ones to accept. */
void bfd_receive(struct link *link, const struct packet *packet)
{
	struct neighbor *neighbor = neighbor_find(link, &packet->source);
	struct bfd_control control;

	if (packet->length < UDP_HEADER_SIZE + sizeof(control)) {
		link_count(link, BFD_MALFORMED);
		return;
	}
	memcpy(&control, packet->payload + UDP_HEADER_SIZE, sizeof(control));
	if (bfd_check_classic(&control, packet->length - UDP_HEADER_SIZE, packet->ttl))
		link_count(link, BFD_MALFORMED);
	else if (!neighbor || !neighbor->bfd ||
		 !addr_equal(&packet->destination, &link->status.address))
		link_count(link, BFD_NO_SESSION);
	else
		bfd_classic_receive(neighbor->bfd, &control);
}

static struct bfd_view with_record(struct bfd_view view, const struct bfd_session *session,
				   const struct bfd_record *record, nsec_t gap_now)
{
	view.peer = session->peer;
	view.state = record->state;
	view.since = record->since;
	view.flaps = record->flaps;
	view.longest_gap = later(record->longest_gap, gap_now);
	if (!session->neighbor)
		view.note = "the neighbor is gone";
	return view;
}

static void visit_session(const struct bfd_session *session, const struct liveness *kernel,
			  void (*visit)(const struct bfd_view *view, void *context), void *context)
{
	const struct bfd_record *tail = &session->tail.record, *classic = &session->classic.record;
	bool is_head = session->tail.discriminator;
	struct bfd_view view;

	if (is_head && session->link->config->bfd.enabled) {
		view = with_record(bfd_tail_view(session, kernel), session, tail,
				   kernel->longest_gap);
		visit(&view, context);
	}
	if (bfd_classic_is_shown(session)) {
		view = with_record(bfd_classic_view(session), session, classic,
				   is_head ? 0 : kernel->longest_gap);
		visit(&view, context);
	}
}

void bfd_visit(struct link *link, void (*visit)(const struct bfd_view *view, void *context),
	       void *context)
{
	const struct bfd_session *session;

	if (!link->bfd->running)
		return;
	if (link->bfd->head.discriminator) {
		struct bfd_view view = bfd_head_view(&link->bfd->head);

		visit(&view, context);
	}
	DL_FOREACH(link->bfd->sessions, session) {
		/* Read anew each time, because `visit` may read the table too. */
		const struct neighbor_table *table = host_table_read(link);
		uint32_t index = table_index(table, &session->peer);
		struct liveness kernel = {0};

		if (index != ENTRY_NONE)
			kernel = table->slots[index].bfd;
		visit_session(session, &kernel, visit, context);
	}
}
