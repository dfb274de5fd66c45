/* Who is on each link of a capture, what they advertise, and whom that elects. */
#include <utlist.h>

#include "base/memory.h"
#include "decode/story.h"

#define SEGMENTS_MAX 8192
#define ROUTERS_MAX 256

struct seen_router {
	struct seen_router *prev, *next;
	struct segment *segment;
	struct hello_summary hello;
	char options[LOG_LINE_MAX]; /* as last told */
	struct timer holdtime;
	uint64_t era;
};

struct segment {
	struct place place;
	struct story *story;
	struct seen_router *routers;
	size_t count;
	struct addr dr, bdr;
	bool has_lost_one;
	UT_hash_handle hh;
};

static void tell_roles(struct segment *segment, const char *kind)
{
	const struct addr *dr = &segment->dr, *bdr = &segment->bdr;

	if (addr_is_none(dr))
		story_tell(segment->story, &segment->place, kind, NULL, "no %s router is left",
			   family_name(segment->place.family));
	else if (addr_is_none(bdr))
		story_tell(segment->story, &segment->place, kind, dr, "is DR, with no backup");
	else
		story_tell(segment->story, &segment->place, kind, dr, "is DR, and %s is next",
			   addr_text(bdr));
}

static void elect(struct segment *segment)
{
	struct rank_rules rules = RANK_RULES_ALL;
	const struct rank *first = NULL, *second = NULL;
	const struct seen_router *router;

	DL_FOREACH(segment->routers, router)
		rank_rules_add(&rules, &router->hello.rank);
	DL_FOREACH(segment->routers, router) {
		const struct rank *rank = &router->hello.rank;

		if (!first || rank_better(rank, first, rules)) {
			second = first;
			first = rank;
		} else if (!second || rank_better(rank, second, rules)) {
			second = rank;
		}
	}

	if (second && rank_waits(second, rules))
		second = NULL;

	struct addr dr = first ? first->address : ADDR_NONE;
	struct addr bdr = second ? second->address : ADDR_NONE;

	if (addr_equal(&dr, &segment->dr) && addr_equal(&bdr, &segment->bdr))
		return;
	segment->dr = dr;
	segment->bdr = bdr;
	tell_roles(segment, "election");
}

static void lose(struct seen_router *router, const char *cause)
{
	struct segment *segment = router->segment;

	story_tell(segment->story, &segment->place, "neighbor", &router->hello.rank.address,
		   "is gone: %s", cause);
	timer_stop(&segment->story->clock, &router->holdtime);
	DL_DELETE(segment->routers, router);
	segment->count--;
	segment->has_lost_one = true;
	free(router);
	elect(segment);
}

static void holdtime_passed(struct timer *timer)
{
	lose(container_of(timer, struct seen_router, holdtime), "its holdtime ran out");
}

static struct seen_router *find_router(struct story *story, const struct place *place,
				       const struct addr *address)
{
	struct seen_router *router;
	struct segment *segment;

	HASH_FIND(hh, story->segments, place, sizeof(*place), segment);
	if (!segment)
		return NULL;
	DL_FOREACH(segment->routers, router)
		if (addr_equal(&router->hello.rank.address, address))
			break;
	return router;
}

static struct seen_router *add_router(struct story *story, const struct place *place)
{
	struct segment *segment;

	HASH_FIND(hh, story->segments, place, sizeof(*place), segment);
	if (!segment && HASH_COUNT(story->segments) < SEGMENTS_MAX) {
		segment = xcalloc(1, sizeof(*segment));
		*segment = (struct segment){.place = *place, .story = story};
		HASH_ADD(hh, story->segments, place, sizeof(*place), segment);
	}
	if (!segment || segment->count == ROUTERS_MAX) {
		story->overflowed = true;
		return NULL;
	}

	struct seen_router *router = xcalloc(1, sizeof(*router));

	router->segment = segment;
	router->era = segment->has_lost_one ? story->packets : 0;
	segment->count++;
	DL_APPEND(segment->routers, router);
	return router;
}

static void describe_priority(const struct rank *rank, FILE *out)
{
	static const char *const reserved[] = {"override", "sticky DR", "sticky backup",
					       "unsure DR"};
	uint32_t from_top = UINT32_MAX - rank->priority;

	if (!rank->has_priority)
		fputs("no priority", out);
	else if (from_top < ARRAY_SIZE(reserved))
		fprintf(out, "priority 0x%x (%s)", rank->priority, reserved[from_top]);
	else
		fprintf(out, "priority %u", rank->priority);
}

static void describe(const struct hello *hello, char text[LOG_LINE_MAX])
{
	const struct hello_summary *summary = &hello->summary;
	FILE *out = fmemopen(text, LOG_LINE_MAX, "w");

	*text = '\0';
	if (!out)
		return;
	describe_priority(&summary->rank, out);
	if (summary->holdtime == HOLDTIME_FOREVER)
		fputs(", holdtime forever", out);
	else
		fprintf(out, ", holdtime %us", summary->holdtime);
	if (summary->rank.has_dr_option)
		fprintf(out, ", option 37 (DR) %s",
			addr_is_none(&summary->dr) ? "zero" : addr_text(&summary->dr));
	if (summary->has_bdr_option)
		fprintf(out, ", option 38 (BDR) %s",
			addr_is_none(&summary->bdr) ? "zero" : addr_text(&summary->bdr));
	if (summary->rank.caveat)
		fputs(", may be cut off", out);
	if (summary->discriminator)
		fprintf(out, ", option 39 (BFD) 0x%08x", summary->discriminator);
	if (summary->bad_discriminator)
		fputs(", an invalid option 39", out);
	if (hello->has_balance_cap)
		fputs(", can balance load", out);
	if (hello->has_balance_list)
		fprintf(out, ", lists %zu group DRs", hello->candidate_count);
	fclose(out);
}

static void update(const struct scene *scene, struct seen_router *router, const struct hello *hello)
{
	struct clock *clock = &scene->story->clock;
	const char *news = NULL;
	char options[LOG_LINE_MAX];

	describe(hello, options);
	if (addr_is_none(&router->hello.rank.address)) {
		news = "appears with";
	} else if (router->hello.generation_id != hello->summary.generation_id) {
		news = "has restarted (new Generation ID), with";
		router->era = scene->story->packets;
	} else if (strcmp(options, router->options) != 0) {
		news = "now has";
	}
	if (news)
		story_tell(scene->story, &scene->place, "neighbor", &scene->packet->source, "%s %s",
			   news, options);

	bool waits = hello_waits(&hello->summary, &router->hello,
				 addr_is_none(&router->hello.rank.address));

	router->hello = hello->summary;
	if (waits)
		router->hello.rank.caveat = CAVEAT_WAITS;
	memcpy(router->options, options, sizeof(options));
	timer_start(clock, &router->holdtime,
		    router->hello.holdtime == HOLDTIME_FOREVER ? NEVER
							       : router->hello.holdtime * SEC_NS,
		    holdtime_passed);
	if (news)
		elect(router->segment);
}

enum tally routers_follow_hello(const struct scene *scene, const struct pim_message *message)
{
	const struct addr *sender = &scene->packet->source;
	struct seen_router *router = find_router(scene->story, &scene->place, sender);
	struct hello hello;

	if (!addr_is_unicast(sender) || !hello_parse(message, &hello))
		return story_tell_fault(scene, "a malformed Hello");
	if (!hello.summary.holdtime) {
		if (router)
			lose(router, "it said goodbye");
	} else if (router || (router = add_router(scene->story, &scene->place))) {
		update(scene, router, &hello);
	}
	return TALLY_HELLO;
}

void routers_bfd_failed(struct story *story, const struct place *place, const struct addr *address,
			uint32_t discriminator)
{
	struct seen_router *router = find_router(story, place, address);

	if (router && router->hello.discriminator == discriminator)
		lose(router, "its BFD failed");
}

uint64_t routers_era(struct story *story, const struct place *place, const struct addr *address)
{
	const struct seen_router *router = find_router(story, place, address);

	return router ? router->era : 0;
}

void routers_end(struct story *story)
{
	struct segment *segment = story->segments;
	struct seen_router *router, *next_router;

	HASH_CLEAR(hh, story->segments);
	for (struct segment *next; segment; segment = next) {
		next = segment->hh.next;
		tell_roles(segment, "summary");
		DL_FOREACH_SAFE(segment->routers, router, next_router)
			free(router);
		free(segment);
	}
}
