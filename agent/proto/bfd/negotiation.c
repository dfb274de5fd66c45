/* A running classic session's timers and Poll Sequences (RFC 5880, 6.5 and 6.8.2 to 6.8.7). */
#include "base/memory.h"
#include "proto/bfd/session.h"

#define SLOW_INTERVAL SEC_NS

/* During a Poll Sequence each direction uses whichever value cannot cause a false failure. */
nsec_t bfd_negotiation_tx_interval(const struct bfd_classic *classic)
{
	return later(earlier(classic->desired_tx, classic->agreed_tx), classic->remote.required_rx);
}

nsec_t bfd_negotiation_rx_interval(const struct bfd_classic *classic)
{
	return later(later(classic->required_rx, classic->agreed_rx), classic->remote.desired_tx);
}

nsec_t bfd_negotiation_detection_time(const struct bfd_classic *classic)
{
	return bfd_negotiation_rx_interval(classic) * classic->remote.multiplier;
}

struct bfd_fields bfd_negotiation_fields(const struct bfd_session *session)
{
	const struct bfd_classic *classic = &session->classic;
	bool is_up = classic->record.state == BFD_UP;

	return (struct bfd_fields){
		.state = classic->record.state,
		.diagnostic = classic->diagnostic,
		.flags = is_up && classic->polling ? BFD_POLL : 0,
		.multiplier = session->link->config->bfd.multiplier,
		.my_discriminator = classic->discriminator,
		.your_discriminator = classic->remote.my_discriminator,
		.desired_tx = later(classic->desired_tx, is_up ? 0 : SLOW_INTERVAL),
		.required_rx = classic->required_rx,
	};
}

static bool peer_wants_packets(const struct bfd_classic *classic)
{
	bool on_demand = classic->remote.flags & BFD_DEMAND && classic->remote.state == BFD_UP &&
			 classic->record.state == BFD_UP && !classic->polling;

	return classic->remote.required_rx && !on_demand;
}

static void agree(struct bfd_classic *classic)
{
	classic->agreed_tx = classic->desired_tx;
	classic->agreed_rx = classic->required_rx;
	classic->polling = false;
}

/* One change at a time, with a pause between two, so that a Final answers only one Poll. */
static void choose_timers(struct bfd_classic *classic, nsec_t interval)
{
	if (classic->record.state != BFD_UP) {
		classic->desired_tx = later(interval, SLOW_INTERVAL);
		classic->required_rx = interval;
		agree(classic);
	} else if (!classic->polling && !timer_running(&classic->poll_gap) &&
		   (classic->desired_tx != interval || classic->required_rx != interval)) {
		classic->desired_tx = classic->required_rx = interval;
		classic->polling = true;
	}
}

void bfd_negotiation_tell_kernel(const struct bfd_session *session,
				 const struct table_classic *watch)
{
	host_table_command(session->link, &(struct table_command){
						  .operation = TABLE_SET_CLASSIC,
						  .neighbor = session->peer,
						  .classic = *watch,
					  });
}

static void watch_peer(const struct bfd_session *session)
{
	const struct bfd_classic *classic = &session->classic;
	struct table_classic watch = {.discriminator = classic->discriminator, .expires = NEVER};

	if (classic->record.state == BFD_UP) {
		struct bfd_control *steady = &watch.watch.expected;

		*steady = classic->last;
		steady->state_flags = (steady->state_flags | BFD_UP << 6) & ~(BFD_POLL | BFD_FINAL);
		steady->your_discriminator = be32(classic->discriminator);
		watch.watch.detection_time = bfd_negotiation_detection_time(classic);
	}
	bfd_negotiation_tell_kernel(session, &watch);
}

void bfd_negotiation_apply(struct bfd_session *session)
{
	struct bfd_classic *classic = &session->classic;

	choose_timers(classic, session->link->config->bfd.interval);
	watch_peer(session);

	struct bfd_fields fields = bfd_negotiation_fields(session);

	bfd_stream_set(session->link, &classic->stream, &session->peer, &fields,
		       peer_wants_packets(classic) ? bfd_negotiation_tx_interval(classic) : 0);
}

static void poll_gap_ended(struct timer *timer)
{
	struct bfd_session *session = container_of(timer, struct bfd_session, classic.poll_gap);

	bfd_classic_review(session);
}

void bfd_negotiation_answer(struct bfd_session *session)
{
	struct bfd_classic *classic = &session->classic;

	if (classic->polling && classic->remote.flags & BFD_FINAL) {
		agree(classic);
		timer_start(link_clock(session->link), &classic->poll_gap,
			    bfd_negotiation_detection_time(classic), poll_gap_ended);
	}
	bfd_negotiation_apply(session);
	if (classic->remote.flags & BFD_POLL) {
		struct bfd_fields fields = bfd_negotiation_fields(session);

		fields.flags = BFD_FINAL;
		bfd_stream_send_once(session->link, &session->peer, &fields);
	}
}
