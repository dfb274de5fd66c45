/*
 * Classic BFD with a PIM neighbour (RFC 5880, 5881 and 5882): when a session runs, and its states.
 *
 * A peer has one session for each address, so a packet of ours would break one that another daemon
 * on this host has with it. Where there is such a daemon, we speak only to a peer that has been
 * asking in vain, and fall silent at the first sign that the daemon wants it.
 */
#include "base/memory.h"
#include "proto/bfd/session.h"

/* A daemon that wants the peer answers within two of the peer's slow packets. */
#define DAEMON_ANSWER_TIME (2 * SEC_NS)
/* How long a peer stays the daemon's, should their session not come up. */
#define DAEMON_PRECEDENCE (60 * SEC_NS)

/* RFC 5880, 6.8.6: our next state, by our state and the peer's. */
static const enum bfd_state next_state[4][4] = {
	/* the peer: AdminDown, Down, Init, Up */
	[BFD_DOWN] = {BFD_DOWN, BFD_INIT, BFD_UP, BFD_DOWN},
	[BFD_INIT] = {BFD_DOWN, BFD_INIT, BFD_UP, BFD_UP},
	[BFD_UP] = {BFD_DOWN, BFD_DOWN, BFD_UP, BFD_UP},
};

static bool peer_is_head(const struct bfd_session *session)
{
	return session->neighbor->entry.hello.discriminator;
}

/* A head needs no watching by us, but may want to watch us while we are no head. */
static bool classic_wanted(const struct bfd_session *session)
{
	const struct link *link = session->link;

	return session->neighbor && bfd_may_send(link) && link->config->bfd.classic &&
	       link->bfd->is_heard && !(peer_is_head(session) && bfd_head_discriminator(link));
}

static bool is_passive(const struct bfd_session *session)
{
	return peer_is_head(session) || host_has_bfd_daemon(session->link);
}

static void forget_remote(struct bfd_classic *classic)
{
	classic->remote = (struct bfd_fields){.state = BFD_DOWN, .required_rx = USEC};
}

static void fall_silent(struct bfd_session *session, enum classic_phase phase)
{
	struct bfd_classic *classic = &session->classic;

	if (classic->phase != CLASSIC_OFF)
		bfd_negotiation_tell_kernel(session, &(struct table_classic){.expires = NEVER});
	bfd_stream_stop(session->link, &classic->stream);
	timer_stop(link_clock(session->link), &classic->timeout);
	timer_stop(link_clock(session->link), &classic->poll_gap);
	bfd_record_state(session, &classic->record, BFD_DOWN);
	forget_remote(classic);
	classic->unanswered_since = 0;
	classic->phase = phase;
}

static void run(struct bfd_session *session)
{
	struct bfd_classic *classic = &session->classic;

	if (!classic->discriminator)
		classic->discriminator = bfd_new_discriminator(session->link);
	classic->phase = CLASSIC_RUNNING;
	bfd_daemon_watch_start(session->link);
}

static void timed_out(struct timer *timer)
{
	struct bfd_session *session = container_of(timer, struct bfd_session, classic.timeout);
	struct bfd_classic *classic = &session->classic;

	if (classic->record.state == BFD_INIT)
		classic->diagnostic = BFD_DETECTION_EXPIRED;
	fall_silent(session, CLASSIC_OFF);
	bfd_classic_review(session);
}

static bool peer_knows_us(const struct bfd_classic *classic)
{
	return classic->phase == CLASSIC_RUNNING && classic->remote.my_discriminator;
}

static void disable(struct bfd_session *session)
{
	session->classic.diagnostic = BFD_ADMINISTRATIVELY_DOWN;
	bfd_record_state(session, &session->classic.record, BFD_ADMIN_DOWN);
}

/* RFC 5880, 6.8.16 */
static void retire(struct bfd_session *session)
{
	struct bfd_classic *classic = &session->classic;

	if (!peer_knows_us(classic)) {
		fall_silent(session, CLASSIC_OFF);
	} else if (classic->record.state != BFD_ADMIN_DOWN) {
		disable(session);
		bfd_negotiation_apply(session);
		timer_start(link_clock(session->link), &classic->timeout,
			    bfd_negotiation_tx_interval(classic) *
				    session->link->config->bfd.multiplier,
			    timed_out);
	}
}

static bool timers_match_config(const struct bfd_session *session)
{
	const struct bfd_config *config = &session->link->config->bfd;

	return session->classic.required_rx == config->interval &&
	       (session->classic.record.state != BFD_UP ||
		session->classic.desired_tx == config->interval) &&
	       session->classic.stream.plan.control.multiplier == config->multiplier;
}

void bfd_classic_review(struct bfd_session *session)
{
	struct bfd_classic *classic = &session->classic;

	if (!classic_wanted(session)) {
		retire(session);
		return;
	}
	if (classic->phase == CLASSIC_OFF || classic->record.state == BFD_ADMIN_DOWN)
		fall_silent(session, CLASSIC_WAITING);
	if (!peer_knows_us(classic) && is_passive(session)) {
		if (classic->phase == CLASSIC_RUNNING)
			fall_silent(session, CLASSIC_WAITING);
	} else if (classic->phase != CLASSIC_RUNNING || !timers_match_config(session)) {
		run(session);
		bfd_negotiation_apply(session);
	}
}

/* A session that an agent left a moment ago goes on, and its peer notices nothing. */
void bfd_classic_adopt(struct bfd_session *session)
{
	const struct liveness *kernel = &session->neighbor->entry.bfd;
	struct bfd_classic *classic = &session->classic;

	if (!kernel->classic_discriminator)
		return;
	if (!kernel->classic.detection_time || kernel->expires == NEVER ||
	    !classic_wanted(session)) {
		bfd_negotiation_tell_kernel(session, &(struct table_classic){.expires = NEVER});
		return;
	}
	classic->discriminator = kernel->classic_discriminator;
	classic->last = kernel->classic.expected;
	classic->remote = bfd_decode(&classic->last);
	classic->agreed_tx = session->link->config->bfd.interval;
	classic->agreed_rx = kernel->classic.detection_time / classic->remote.multiplier;
	bfd_record_state(session, &classic->record, BFD_UP);
	run(session);
	bfd_negotiation_apply(session);
}

static void yield(struct bfd_session *session)
{
	if (session->classic.phase != CLASSIC_YIELDED) {
		link_count(session->link, BFD_YIELDS);
		history_add(session->link, "bfd",
			    "classic BFD with %s is left to another daemon on this host, so the "
			    "holdtime applies",
			    addr_text(&session->peer));
	}
	fall_silent(session, CLASSIC_YIELDED);
}

/* The kernel passes the other session's steady packets on, and spares the agent. */
static void overhear(struct bfd_session *session, const struct bfd_control *control)
{
	struct table_classic ignore = {.expires = NEVER, .watch.expected = *control};

	yield(session);
	ignore.watch.expected.state_flags &= ~(BFD_POLL | BFD_FINAL);
	bfd_negotiation_tell_kernel(session, &ignore);
}

static bool peer_asks_in_vain(struct bfd_session *session)
{
	nsec_t now = link_now(session->link);

	if (!host_has_bfd_daemon(session->link))
		return true;
	if (now < session->classic.left_until)
		return false;
	if (!session->classic.unanswered_since) {
		fall_silent(session, CLASSIC_WAITING);
		session->classic.unanswered_since = now;
	}
	return now - session->classic.unanswered_since >= DAEMON_ANSWER_TIME;
}

/*
 * A peer that says Down because it lost our packets, or because someone told it Down in our name,
 * is alive and goes on forwarding. To delete it would make two forwarders.
 */
static bool blames_us(const struct bfd_fields *remote)
{
	return remote->diagnostic == BFD_DETECTION_EXPIRED ||
	       remote->diagnostic == BFD_NEIGHBOR_SIGNALED_DOWN;
}

/* RFC 5882, 4.2 */
static void peer_said_down(struct bfd_session *session)
{
	struct bfd_classic *classic = &session->classic;
	bool alive = blames_us(&classic->remote);

	classic->diagnostic = BFD_NEIGHBOR_SIGNALED_DOWN;
	bfd_record_failure(session, &classic->record,
			   alive ? "the peer lost our packets" : "the peer said Down");
	if (host_has_bfd_daemon(session->link))
		fall_silent(session, CLASSIC_WAITING);
	else
		bfd_negotiation_answer(session);
	if (alive)
		return;
	bfd_negotiation_tell_kernel(session, &(struct table_classic){
						     .discriminator = classic->discriminator,
						     .expires = link_now(session->link),
					     });
	neighbors_read(session->link);
}

static void advance(struct bfd_session *session, const struct bfd_control *control)
{
	struct bfd_classic *classic = &session->classic;
	struct clock *clock = link_clock(session->link);
	enum bfd_state old = classic->record.state;
	enum bfd_state state = next_state[old][bfd_control_state(control)];

	classic->last = *control;
	classic->remote = bfd_decode(control);
	if (old == BFD_UP && classic->remote.state == BFD_DOWN) {
		timer_start(clock, &classic->timeout, bfd_negotiation_detection_time(classic),
			    timed_out);
		peer_said_down(session);
		return;
	}
	if (state != old && state != BFD_INIT)
		classic->diagnostic = state == BFD_UP ? 0 : BFD_NEIGHBOR_SIGNALED_DOWN;
	if (state != old)
		timer_stop(clock, &classic->poll_gap);
	bfd_record_state(session, &classic->record, state);
	bfd_negotiation_answer(session);
	if (state == BFD_UP)
		timer_stop(clock, &classic->timeout);
	else
		timer_start(clock, &classic->timeout, bfd_negotiation_detection_time(classic),
			    timed_out);
}

void bfd_classic_receive(struct bfd_session *session, const struct bfd_control *control)
{
	struct bfd_classic *classic = &session->classic;
	struct bfd_fields fields = bfd_decode(control);
	bool running = classic->phase == CLASSIC_RUNNING;
	bool ours =
		!fields.your_discriminator || fields.your_discriminator == classic->discriminator;

	if (classic->phase == CLASSIC_OFF || classic->record.state == BFD_ADMIN_DOWN) {
		link_count(session->link, BFD_NO_SESSION);
		return;
	}
	if (!ours && fields.state >= BFD_INIT && host_has_bfd_daemon(session->link)) {
		overhear(session, control);
	} else if (running ? ours : fields.state == BFD_DOWN && peer_asks_in_vain(session)) {
		run(session);
		advance(session, control);
	} else {
		link_count(session->link, BFD_NO_SESSION);
	}
}

static void finish(struct bfd_session *session)
{
	bfd_stream_finish(session->link, &session->classic.stream, bfd_negotiation_fields(session));
}

void bfd_classic_give_way(struct bfd_session *session)
{
	if (!peer_knows_us(&session->classic))
		return;
	disable(session);
	finish(session);
	yield(session);
	session->classic.left_until = link_now(session->link) + DAEMON_PRECEDENCE;
}

void bfd_classic_lose(struct bfd_session *session)
{
	struct bfd_classic *classic = &session->classic;
	const struct liveness *kernel = &session->neighbor->entry.bfd;

	if (!peer_is_head(session))
		classic->record.longest_gap =
			later(classic->record.longest_gap, kernel->longest_gap);
	if (classic->record.state == BFD_UP && kernel->expires <= link_now(session->link)) {
		bfd_record_failure(session, &classic->record, "the detection time ran out");
		classic->diagnostic = BFD_DETECTION_EXPIRED;
		forget_remote(classic);
		finish(session);
	} else if (peer_knows_us(classic) && classic->record.state != BFD_DOWN) {
		disable(session);
		finish(session);
	}
	fall_silent(session, CLASSIC_OFF);
}

/* An upgrade too: a peer takes AdminDown for no failure, and falls back on our holdtime. */
void bfd_classic_stop(struct bfd_session *session, enum stop_reason reason)
{
	if (reason != STOP_LINK_LOST && peer_knows_us(&session->classic)) {
		disable(session);
		finish(session);
	}
	fall_silent(session, CLASSIC_OFF);
}

/* A head that never asked for a session has none worth a line. */
bool bfd_classic_is_shown(const struct bfd_session *session)
{
	const struct bfd_classic *classic = &session->classic;

	if (!session->neighbor)
		return classic->record.flaps && !session->tail.discriminator;
	return classic->phase == CLASSIC_RUNNING ||
	       (classic->phase != CLASSIC_OFF && !peer_is_head(session));
}

struct bfd_view bfd_classic_view(const struct bfd_session *session)
{
	const struct bfd_classic *classic = &session->classic;
	struct bfd_view view = {.kind = "classic", .local_discriminator = classic->discriminator};

	if (classic->phase == CLASSIC_YIELDED) {
		view.note = "another daemon on this host has the session";
	} else if (classic->phase == CLASSIC_WAITING) {
		view.note = "waiting for the peer to ask";
	} else if (classic->phase == CLASSIC_RUNNING) {
		view.note = peer_knows_us(classic) ? NULL : "the peer does not answer";
		view.remote_discriminator = classic->remote.my_discriminator;
		view.tx_interval = bfd_negotiation_tx_interval(classic);
		view.rx_interval = bfd_negotiation_rx_interval(classic);
		view.detection_time = bfd_negotiation_detection_time(classic);
		view.multiplier = classic->remote.multiplier;
	}
	return view;
}
