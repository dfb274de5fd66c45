/* Periodic packets, and the lease that they renew. */
#include <string.h>
#include <utlist.h>

#include "proto/bfd/session.h"

#define LAST_PACKET_COPIES 3

nsec_t bfd_lease(const struct link *link)
{
	const struct bfd_stream *stream;
	nsec_t shortest = NEVER;

	DL_FOREACH(link->bfd->streams, stream)
		shortest = earlier(shortest, stream->plan.lease ?: NEVER);
	return shortest == NEVER ? 0 : shortest;
}

/* A stream no longer renews the lease. A lapsed one is for proto/neighbor to renew, not for us. */
static void fall_back_to_holdtime(struct link *link)
{
	if (link->bfd->running && !bfd_lease(link) && host_gate(link)->lease_until > link_now(link))
		host_lease_set(link, host_gate(link)->hello_until);
}

void bfd_stream_set(struct link *link, struct bfd_stream *stream, const struct addr *destination,
		    const struct bfd_fields *fields, nsec_t interval)
{
	struct heartbeat_plan old = stream->plan;
	/* Tails go by what a head announces, also while it keeps a faster pace. */
	nsec_t expected = fields->flags & BFD_MULTIPOINT ? fields->desired_tx : interval;

	if (!stream->heartbeat) {
		stream->heartbeat = host_heartbeat_create(link);
		DL_APPEND(link->bfd->streams, stream);
	}
	stream->plan = (struct heartbeat_plan){
		.destination = *destination,
		.source_port = bfd_source_port(fields->my_discriminator),
		.control = bfd_encode(fields),
		.interval = interval,
		.lease = fields->state == BFD_UP ? expected * fields->multiplier : 0,
	};
	if (interval == old.interval &&
	    !memcmp(&stream->plan.control, &old.control, sizeof(old.control)))
		return;
	host_heartbeat_set(stream->heartbeat, &stream->plan);
	if (stream->plan.lease != old.lease)
		link_mark(link, MARK_HELLO);
	if (old.lease)
		fall_back_to_holdtime(link);
}

void bfd_stream_stop(struct link *link, struct bfd_stream *stream)
{
	bool renewed = stream->plan.lease;

	if (!stream->heartbeat)
		return;
	host_heartbeat_destroy(stream->heartbeat);
	DL_DELETE(link->bfd->streams, stream);
	*stream = (struct bfd_stream){0};
	if (renewed) {
		link_mark(link, MARK_HELLO);
		fall_back_to_holdtime(link);
	}
}

void bfd_stream_send_once(struct link *link, const struct addr *destination,
			  const struct bfd_fields *fields)
{
	struct bfd_control control = bfd_encode(fields);
	struct bfd_datagram datagram;
	struct packet packet = bfd_packet(&datagram, &link->status.address, destination,
					  bfd_source_port(fields->my_discriminator), &control);

	host_send(link, &packet);
}

void bfd_stream_finish(struct link *link, struct bfd_stream *stream, struct bfd_fields fields)
{
	struct addr destination = stream->plan.destination;

	bfd_stream_stop(link, stream);
	for (int i = 0; i < LAST_PACKET_COPIES; i++)
		bfd_stream_send_once(link, &destination, &fields);
}
