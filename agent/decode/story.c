#include "decode/story.h"

#include "base/memory.h"
#include "config/text.h"

#define FACTS_MAX 1000000

struct fact {
	struct fact_key {
		struct place place;
		const char *kind;
		struct addr sender, source, group;
		uint64_t detail;
	} key;
	uint64_t digest; /* of what was last said */
	UT_hash_handle hh;
};

void story_tell(struct story *story, const struct place *place, const char *kind,
		const struct addr *who, const char *format, ...)
{
	if (!story->sink)
		return;

	json_t *row = json_object();
	nsec_t offset = (story->clock.now - story->start) / USEC;
	char text[ROW_TEXT_MAX];

	text_format(text, format);
	row_put(row, "time", row_time(story->clock.now));
	row_put(row, "offset_seconds", json_real((double)offset / 1e6));
	row_put(row, "packet", row_integer_if(story->in_packet, (json_int_t)story->packets));
	row_put(row, "interface_index",
		row_integer_if(place && place->interface, place ? place->interface : 0));
	row_put(row, "vlan", row_integer_if(place && place->vlan, place ? place->vlan : 0));
	row_put(row, "kind", row_string(kind));
	row_put(row, "address", who ? row_address(who) : json_null());
	row_put(row, "text", row_string(text));
	story->sink(row, story->context);
}

static unsigned hash_of(const void *bytes, size_t length)
{
	unsigned hash;

	HASH_VALUE(bytes, length, hash);
	return hash;
}

static bool is_new(struct story *story, const struct fact_key *key, uint64_t digest)
{
	struct fact *fact;

	HASH_FIND(hh, story->facts, key, sizeof(*key), fact);
	if (fact && fact->digest == digest)
		return false;
	if (!fact && HASH_COUNT(story->facts) == FACTS_MAX)
		return true;
	if (!fact) {
		fact = xcalloc(1, sizeof(*fact));
		fact->key = *key;
		HASH_ADD(hh, story->facts, key, sizeof(*key), fact);
	}
	fact->digest = digest;
	return true;
}

void story_tell_if_new(const struct scene *scene, struct matter matter, const char *format, ...)
{
	const struct addr *sender = &scene->packet->source;
	const struct fact_key key = {
		.place = scene->place,
		.kind = matter.kind,
		.sender = matter.contested ? ADDR_NONE : *sender,
		.source = matter.source,
		.group = matter.group,
		.detail = matter.detail,
	};
	char text[LOG_LINE_MAX];

	text_format(text, format);

	uint64_t digest =
		(uint64_t)hash_of(text, strlen(text)) << 32 | hash_of(sender, sizeof(*sender));

	if (is_new(scene->story, &key, digest ^ matter.era))
		story_tell(scene->story, &scene->place, matter.kind, sender, "%s", text);
}

enum tally story_tell_fault(const struct scene *scene, const char *fault)
{
	struct matter matter = {.kind = "bad",
				.group = scene->packet->destination,
				.detail = hash_of(fault, strlen(fault))};

	story_tell_if_new(scene, matter, "sends %s", fault);
	return TALLY_BAD;
}

static enum tally follow_pim(const struct scene *scene)
{
	struct pim_message message;
	enum pim_header_fault fault = pim_parse(scene->packet, &message);

	if (fault == PIM_HEADER_BAD_CHECKSUM)
		return story_tell_fault(scene, "PIM with a wrong checksum");
	if (fault)
		return story_tell_fault(scene, "PIM that is cut short, or not of version 2");
	return message.type == PIM_HELLO ? routers_follow_hello(scene, &message)
					 : trees_follow_message(scene, &message);
}

static enum tally follow(struct story *story, const struct captured_frame *frame)
{
	struct packet packet;

	if (!frame->ip.left || !packet_parse(frame->ip.next, frame->ip.left, &packet))
		return frame->is_cut_short ? TALLY_CUT_SHORT : TALLY_OTHER;

	const struct scene scene = {
		story, {frame->interface, frame->vlan, packet_family(&packet)}, &packet};

	switch (packet.protocol) {
	case PROTOCOL_PIM:
		return follow_pim(&scene);
	case PROTOCOL_UDP:
		return streams_follow_udp(&scene);
	case PROTOCOL_IGMP:
	case PROTOCOL_ICMPV6:
		return trees_follow_membership(&scene);
	default:
		return TALLY_OTHER;
	}
}

void story_add(struct story *story, const struct captured_frame *frame)
{
	struct clock *clock = &story->clock;

	if (!story->packets++)
		story->start = clock->now = frame->time;
	while (clock_next(clock) < frame->time) {
		clock->now = later(clock->now, clock_next(clock));
		clock_fire_next(clock);
	}
	clock->now = later(clock->now, frame->time);
	story->in_packet = true;
	story->tallies[follow(story, frame)]++;
	story->in_packet = false;
}

void story_end(struct story *story)
{
	const uint64_t *tallies = story->tallies;

	routers_end(story);
	streams_end(story);
	if (story->overflowed)
		story_tell(story, NULL, "summary", NULL,
			   "there were too many routers or sessions to follow them all");
	if (tallies[TALLY_CUT_SHORT])
		story_tell(story, NULL, "summary", NULL,
			   "the snap length cut %ju packets short, and they were not read; "
			   "capture with `tcpdump -s 0`",
			   (uintmax_t)tallies[TALLY_CUT_SHORT]);
	story_tell(story, NULL, "summary", NULL,
		   "%ju packets in %s: %ju Hello, %ju other PIM, %ju BFD, %ju IGMP or MLD, "
		   "%ju bad, %ju other",
		   (uintmax_t)story->packets,
		   duration_text((story->clock.now - story->start) / MSEC * MSEC),
		   (uintmax_t)tallies[TALLY_HELLO], (uintmax_t)tallies[TALLY_OTHER_PIM],
		   (uintmax_t)tallies[TALLY_BFD], (uintmax_t)tallies[TALLY_MEMBERSHIP],
		   (uintmax_t)tallies[TALLY_BAD], (uintmax_t)tallies[TALLY_OTHER]);
	hash_free(story->facts, free);
	clock_free(&story->clock);
}
