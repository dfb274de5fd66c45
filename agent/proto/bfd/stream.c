/* Periodic packets, and the lease that one stream on each link renews. */
#include <string.h>
#include <utlist.h>

#include "proto/bfd/session.h"

#define LAST_PACKET_COPIES 3

nsec_t bfd_lease(const struct link *link)
{
	return link->bfd->renewer ? link->bfd->renewer->peer_waits : 0;
}

static void submit(const struct link *link, struct stream *stream, struct heartbeat_plan plan)
{
	plan.lease = stream == link->bfd->renewer ? stream->peer_waits : 0;
	if (plan.interval == stream->plan.interval && plan.lease == stream->plan.lease &&
	    !memcmp(&plan.control, &stream->plan.control, sizeof(plan.control)))
		return;
	stream->plan = plan;
	host_heartbeat_set(stream->heartbeat, &plan);
}

/* The lease must end when the first neighbour would take us for dead. */
static struct stream *most_urgent(const struct bfd_link *bfd)
{
	struct stream *best = NULL, *stream;

	DL_FOREACH(bfd->streams, stream) {
		if (stream->peer_waits && (!best || stream->peer_waits < best->peer_waits))
			best = stream;
	}
	return best;
}

/* The caller submits `changed` itself. A lapsed lease is for proto/pim to renew, not for us. */
static void choose_renewer(struct link *link, const struct stream *changed)
{
	struct stream *old = link->bfd->renewer, *chosen = most_urgent(link->bfd);

	link->bfd->renewer = chosen;
	if (chosen == old || !link->bfd->running)
		return;
	if (old && old != changed)
		submit(link, old, old->plan);
	if (chosen && chosen != changed)
		submit(link, chosen, chosen->plan);
	if (!chosen && host_gate(link)->lease_until > link_now(link))
		host_lease_set(link, link_now(link) + link->config->holdtime * SEC_NS);
}

void stream_set(struct link *link, struct stream *stream, const struct addr *destination,
		const struct bfd_fields *fields, nsec_t interval)
{
	if (!stream->heartbeat) {
		stream->heartbeat = host_heartbeat_create(link);
		DL_APPEND(link->bfd->streams, stream);
	}
	stream->peer_waits = fields->state == BFD_UP ? interval * fields->multiplier : 0;
	choose_renewer(link, stream);
	submit(link, stream,
	       (struct heartbeat_plan){
		       .destination = *destination,
		       .source_port = bfd_source_port(fields->my_discriminator),
		       .control = bfd_encode(fields),
		       .interval = interval,
	       });
}

void stream_stop(struct link *link, struct stream *stream)
{
	if (!stream->heartbeat)
		return;
	host_heartbeat_destroy(stream->heartbeat);
	DL_DELETE(link->bfd->streams, stream);
	*stream = (struct stream){0};
	choose_renewer(link, stream);
}

void stream_send_once(struct link *link, const struct addr *destination,
		      const struct bfd_fields *fields)
{
	struct bfd_control control = bfd_encode(fields);
	struct bfd_datagram datagram;
	struct packet packet = bfd_packet(&datagram, &link->status.address, destination,
					  bfd_source_port(fields->my_discriminator), &control);

	host_send(link, &packet);
}

void stream_finish(struct link *link, struct stream *stream, const struct bfd_fields *fields)
{
	struct addr destination = stream->plan.destination;

	stream_stop(link, stream);
	for (int i = 0; i < LAST_PACKET_COPIES; i++)
		stream_send_once(link, &destination, fields);
}
