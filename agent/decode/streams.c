/* The BFD packets of a capture, each direction on its own: states, timers and gaps. */
#include "base/memory.h"
#include "bfd_check.h"
#include "config/text.h"
#include "decode/story.h"
#include "proto/bfd/bfd.h"
#include "wire/bfd.h"

#define STREAMS_MAX 65536
#define BFD_MULTIHOP_PORT 4784 /* RFC 5883 */

struct seen_stream {
	struct stream_key {
		struct place place;
		struct addr source, destination;
		uint32_t port;
	} key;
	struct story *story;
	struct bfd_fields fields;
	uint64_t packets;
	nsec_t last_packet, longest_gap, detection_time;
	struct timer detection; /* runs while the stream is Up */
	bool silent;
	UT_hash_handle hh;
};

#define tell_stream(stream, kind, ...) \
	story_tell((stream)->story, &(stream)->key.place, kind, &(stream)->key.source, __VA_ARGS__)
#define gap_text(gap) duration_text((gap) / USEC * USEC)

static bool is_multipoint(const struct seen_stream *stream)
{
	return stream->fields.flags & BFD_MULTIPOINT;
}

static void fail_router(const struct seen_stream *stream)
{
	if (stream->key.port == BFD_PORT)
		routers_bfd_failed(stream->story, &stream->key.place, &stream->key.source,
				   is_multipoint(stream) ? stream->fields.my_discriminator : 0);
}

static void detection_time_passed(struct timer *timer)
{
	struct seen_stream *stream = container_of(timer, struct seen_stream, detection);

	stream->silent = true;
	tell_stream(stream, "bfd", "has sent nothing to %s for its detection time, %s",
		    addr_text(&stream->key.destination), duration_text(stream->detection_time));
	fail_router(stream);
}

static struct seen_stream *find_stream(struct story *story, const struct stream_key *key)
{
	struct seen_stream *stream;

	HASH_FIND(hh, story->streams, key, sizeof(*key), stream);
	return stream;
}

/* RFC 5880, 6.8.4. If the capture lacks the way back, the sender's own interval must do. */
static nsec_t detection_time(const struct seen_stream *stream)
{
	const struct stream_key *key = &stream->key;
	const struct seen_stream *back =
		find_stream(stream->story, &(struct stream_key){key->place, key->destination,
								key->source, key->port});

	return stream->fields.multiplier *
	       later(stream->fields.desired_tx, back ? back->fields.required_rx : 0);
}

static void update(struct seen_stream *stream, const struct bfd_fields *fields)
{
	struct clock *clock = &stream->story->clock;
	const struct bfd_fields old = stream->fields;
	nsec_t gap = clock->now - stream->last_packet;

	if (stream->silent)
		tell_stream(stream, "bfd", "is back after a gap of %s", gap_text(gap));
	if (old.state == BFD_UP && fields->state == BFD_UP)
		stream->longest_gap = later(stream->longest_gap, gap);
	if (!stream->packets || old.state != fields->state ||
	    old.multiplier != fields->multiplier || old.desired_tx != fields->desired_tx ||
	    old.my_discriminator != fields->my_discriminator)
		tell_stream(stream, "bfd", "is %s towards %s, at %s x %u, as %s 0x%08x",
			    bfd_state_name(fields->state), addr_text(&stream->key.destination),
			    duration_text(fields->desired_tx), fields->multiplier,
			    fields->flags & BFD_MULTIPOINT ? "multipoint head" : "session",
			    fields->my_discriminator);
	stream->fields = *fields;
	stream->packets++;
	stream->last_packet = clock->now;
	stream->silent = false;
	stream->detection_time = detection_time(stream);
	if (fields->state == BFD_UP)
		timer_start(clock, &stream->detection, stream->detection_time,
			    detection_time_passed);
	else
		timer_stop(clock, &stream->detection);
	/* A classic peer that says Down is itself alive. */
	if (is_multipoint(stream) && old.state == BFD_UP && fields->state == BFD_DOWN &&
	    old.my_discriminator == fields->my_discriminator)
		fail_router(stream);
}

enum tally streams_follow_udp(const struct scene *scene)
{
	static const char *const faults[] = {
		[BFD_FAULT_MALFORMED] = "malformed BFD",
		[BFD_FAULT_TTL] = "BFD whose TTL is not 255",
		[BFD_FAULT_AUTHENTICATED] = "BFD with authentication, which pimlatch discards",
	};
	const struct packet *packet = scene->packet;
	struct story *story = scene->story;
	struct bfd_control control = {0};

	if (packet->length < UDP_HEADER_SIZE)
		return TALLY_OTHER;

	const struct stream_key key = {scene->place, packet->source, packet->destination,
				       load16(packet->payload + 2)};
	uint32_t size = packet->length - UDP_HEADER_SIZE;

	if (key.port != BFD_PORT && key.port != BFD_MULTIHOP_PORT)
		return TALLY_OTHER;
	memcpy(&control, packet->payload + UDP_HEADER_SIZE, MIN(size, sizeof(control)));

	uint8_t ttl = key.port == BFD_PORT ? packet->ttl : BFD_TTL;
	/* Huawei sends classic BFD to a group, 224.0.0.184, where a link has no addresses. */
	struct addr all_routers = addr_all_pim_routers(packet_family(packet));
	enum bfd_fault fault = addr_equal(&key.destination, &all_routers) ||
					       (addr_is_multicast(&key.destination) &&
						control.state_flags & BFD_MULTIPOINT)
				       ? bfd_check_multipoint(&control, size, ttl)
				       : bfd_check_classic(&control, size, ttl);
	struct seen_stream *stream = find_stream(story, &key);
	struct bfd_fields fields = bfd_decode(&control);

	if (fault)
		return story_tell_fault(scene, faults[fault]);
	if (!stream && HASH_COUNT(story->streams) < STREAMS_MAX) {
		stream = xcalloc(1, sizeof(*stream));
		*stream = (struct seen_stream){.key = key, .story = story};
		HASH_ADD(hh, story->streams, key, sizeof(key), stream);
	}
	if (stream)
		update(stream, &fields);
	story->overflowed |= !stream;
	return TALLY_BFD;
}

static void end_stream(struct seen_stream *stream)
{
	tell_stream(stream, "summary",
		    "sent %ju BFD packets to %s; the longest gap was %s, of %s allowed",
		    (uintmax_t)stream->packets, addr_text(&stream->key.destination),
		    gap_text(stream->longest_gap), duration_text(stream->detection_time));
	free(stream);
}

void streams_end(struct story *story)
{
	hash_free(story->streams, end_stream);
}
