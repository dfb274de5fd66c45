/* Sums up the flows' troubles for the log, for users, for the election and for the neighbours. */
#include <stdio.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "proto/cover/state.h"

/* A trouble that is over sooner, as when two routers join a flow a moment apart, is not news. */
#define PUBLICATION_DELAY (200 * MSEC)
#define SAMPLE_LIFETIME (3 * SEC_NS)
/* Several Hellos have said by then that this agent is new. */
#define NEW_AGENT_TIME (3 * SEC_NS)

static const struct {
	const char *before, *after, *over;
} wording[TROUBLE_COUNT] = {
	[TROUBLE_COVERING] = {"covering", ", which no other router forwards",
			      "no longer covering any flow"},
	[TROUBLE_LACKING] = {"lacking", ", which another router has", "no longer lacking any flow"},
	[TROUBLE_BLACK] = {"no way any more to", ", which nobody is seen to forward",
			   "no flow is black any more"},
	[TROUBLE_DOUBLED] = {"another sender doubles", "", "no flow is doubled any more"},
	[TROUBLE_UNVERIFIED] = {"cannot verify", ", whose forwarder's data the switch hides",
				"no flow is unverified any more"},
};

struct trouble_text cover_describe(enum trouble trouble, const struct trouble_summary *summary)
{
	struct trouble_text result;
	char others[24] = "";

	if (summary->count > 1)
		snprintf(others, sizeof(others), " and %u more", summary->count - 1);
	snprintf(result.text, sizeof(result.text), "%s (%.45s, %.45s)%s%s", wording[trouble].before,
		 addr_text(&summary->example.source), addr_text(&summary->example.group), others,
		 wording[trouble].after);
	return result;
}

const struct trouble_summary *cover_summary(const struct link *link, enum trouble trouble)
{
	return &link->cover->summaries[trouble];
}

enum trouble cover_trouble(const struct link *link, const struct flow_name *name)
{
	struct flow_name each = *name;
	const struct attention *attention = cover_find(link, name);

	while (addr_is_none(&name->source) && !(attention && attention->trouble) &&
	       tree_next_source(link->router, &each))
		attention = cover_find(link, &each);
	return attention ? attention->trouble : TROUBLE_NONE;
}

enum feed cover_feed(const struct link *link)
{
	return tree_feed(link)->lost ? FEED_LOST : link->cover->feed;
}

void cover_fill_hello(const struct link *link, struct hello *hello)
{
	hello->feed = link->cover->option;
	hello->feed.present = link->config->is_lan;
	hello->feed.is_downstream = !link->config->is_lan;
	hello->feed.is_new =
		link->config->is_lan && (!link->cover->started_at ||
					 link_now(link) < link->cover->started_at + NEW_AGENT_TIME);
	hello->feed.lost = tree_feed(link)->lost;
	hello->feed.cannot_register = tree_feed(link)->cannot_register;
}

void health_set_trouble(struct attention *attention, enum trouble trouble, enum lack lack)
{
	struct cover *cover = attention->link->cover;

	lack = trouble == TROUBLE_LACKING ? lack : LACK_NONE;
	if (lack != attention->lack) {
		cover->lacks[attention->lack]--;
		cover->lacks[lack]++;
		cover->sampled_at = 0;
		attention->lack = lack;
		health_publish_soon(cover);
	}
	if (trouble == attention->trouble)
		return;
	if (attention->trouble) {
		DL_DELETE(cover->troubled[attention->trouble], attention);
		cover->counts[attention->trouble]--;
	}
	if (trouble) {
		DL_APPEND(cover->troubled[trouble], attention);
		cover->counts[trouble]++;
	}
	attention->trouble = trouble;
	health_publish_soon(cover);
}

bool health_is_named_lacking(const struct neighbor *router, const struct flow_name *name)
{
	const struct hello_feed *feed = &router->hello.feed;

	for (size_t i = 0; i < MIN(feed->lacking, HELLO_FEED_NAMED_MAX); i++) {
		if (!memcmp(&feed->named[i], name, sizeof(*name)))
			return true;
	}
	return false;
}

/* An RP that no router can reach counts against none. */
static bool lacks_the_rp(const struct link *link)
{
	if (!tree_feed(link)->cannot_register)
		return false;
	for_each_neighbor(neighbor, link) {
		const struct hello_feed *feed = &neighbor->hello.feed;

		if (feed->present && !feed->cannot_register && !feed->lost)
			return true;
	}
	return false;
}

static struct trouble_summary summarize(const struct cover *cover, enum trouble trouble)
{
	const struct tree_feed *feed = tree_feed(cover->link);

	if (trouble == TROUBLE_BLACK && feed->lost_flows > cover->lacks[LACK_NO_WAY])
		return (struct trouble_summary){feed->lost_flows - cover->lacks[LACK_NO_WAY],
						feed->lost_example};
	if (cover->troubled[trouble])
		return (struct trouble_summary){cover->counts[trouble],
						cover->troubled[trouble]->name};
	if (trouble == TROUBLE_LACKING && lacks_the_rp(cover->link))
		return (struct trouble_summary){1, feed->unregistered_example};
	return (struct trouble_summary){0};
}

static void name_lacking(struct cover *cover)
{
	const struct trouble_summary *summary = &cover->summaries[TROUBLE_LACKING];
	const struct attention *attention = cover->troubled[TROUBLE_LACKING];

	cover->option = (struct hello_feed){.lacking = summary->count, .named = {summary->example}};
	for (size_t i = 0; attention && i < HELLO_FEED_NAMED_MAX; i++, attention = attention->next)
		cover->option.named[i] = attention->name;
}

/* A sample takes up to 256 system calls, and tells only `partial` from `silent`. */
static bool any_arrives(struct cover *cover)
{
	nsec_t now = link_now(cover->link);

	if (!cover->sampled_at || now >= cover->sampled_at + SAMPLE_LIFETIME) {
		cover->any_arrives = tree_warmth(cover->link).arriving;
		cover->sampled_at = now;
	}
	return cover->any_arrives;
}

static enum feed judge(struct cover *cover)
{
	const struct trouble_summary *summaries = cover->summaries;

	if (cover->counts[TROUBLE_LACKING] &&
	    cover->counts[TROUBLE_LACKING] == cover->lacks[LACK_BLOCKED])
		return FEED_BLOCKED;
	if (cover->counts[TROUBLE_LACKING])
		return any_arrives(cover) ? FEED_PARTIAL : FEED_SILENT;
	if (summaries[TROUBLE_LACKING].count)
		return FEED_NO_RP;
	/* With no flow watch, only a route shows that another router would do better. */
	if (!cover->wait && tree_feed(cover->link)->reaches_nothing)
		return FEED_SILENT;
	if (summaries[TROUBLE_BLACK].count)
		return FEED_BLACK;
	return summaries[TROUBLE_DOUBLED].count ? FEED_DOUBLED : FEED_OK;
}

/* Where the credit has run out, a later event gives the count that holds then. */
static void log_change(struct cover *cover, enum trouble trouble)
{
	const struct trouble_summary *summary = &cover->summaries[trouble];

	if (summary->count == cover->logged[trouble] ||
	    !history_has_credit(&cover->events_paid_until, link_now(cover->link), FLOW_EVENT_BURST))
		return;
	cover->logged[trouble] = summary->count;
	history_add(cover->link, "flow", "%s",
		    summary->count ? cover_describe(trouble, summary).text : wording[trouble].over);
}

static void publish(struct timer *timer)
{
	struct cover *cover = container_of(timer, struct cover, publication);
	const struct hello_feed option = cover->option;
	enum feed feed = cover->feed;

	for (enum trouble trouble = TROUBLE_NONE + 1; trouble < TROUBLE_COUNT; trouble++) {
		cover->summaries[trouble] = summarize(cover, trouble);
		log_change(cover, trouble);
	}
	name_lacking(cover);
	cover->feed = judge(cover);
	if (feed != cover->feed || option.lacking != cover->option.lacking ||
	    memcmp(option.named, cover->option.named, sizeof(option.named)) != 0)
		link_mark(cover->link, MARK_ELECTION);
}

void health_publish_soon(struct cover *cover)
{
	timer_lower(link_clock(cover->link), &cover->publication, PUBLICATION_DELAY, publish);
}
