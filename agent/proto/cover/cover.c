/* Which flows have this router's attention, and when it looks at each. */
#include <string.h>

#include "base/memory.h"
#include "proto/cover/state.h"

#define WAIT_WITHOUT_BFD SEC_NS
#define PACE_MAX (250 * MSEC)
/* A look is a system call, so all links together take at most 5,000 a second. */
#define PACE_PER_FLOW (200 * USEC)
#define HURRIED_FLOWS_MAX 256
#define DROP_AT_ONCE 512

void cover_create(struct link *link)
{
	link->cover = xcalloc(1, sizeof(*link->cover));
	link->cover->link = link;
	link->cover->attentions = store_make(sizeof(struct attention), sizeof(struct flow_name),
					     link->router->random);
	link->cover->dropped = link->cover->attentions;
}

static void free_dropped(struct cover *cover, size_t most)
{
	struct attention *attention;

	for (uint32_t cursor = 0; most-- && (attention = store_next(&cover->dropped, &cursor));) {
		timer_stop(link_clock(cover->link), &attention->look);
		store_delete(&cover->dropped, attention);
	}
	if (cover->dropped.count)
		return;
	store_clear(&cover->dropped);
	timer_stop(link_clock(cover->link), &cover->dropping);
}

static void free_dropped_slice(struct timer *timer)
{
	struct cover *cover = container_of(timer, struct cover, dropping);

	timer_start(link_clock(cover->link), timer, SLICE_PAUSE, free_dropped_slice);
	free_dropped(cover, DROP_AT_ONCE);
}

void cover_destroy(struct link *link)
{
	free_dropped(link->cover, SIZE_MAX);
	free(link->cover);
}

static void release(struct attention *attention)
{
	struct link *link = attention->link;

	health_set_trouble(attention, TROUBLE_NONE, LACK_NONE);
	timer_stop(link_clock(link), &attention->look);
	link->router->attention_count--;
	store_delete(&link->cover->attentions, attention);
}

void cover_stop(struct link *link)
{
	struct cover *cover = link->cover;

	free_dropped(cover, SIZE_MAX);
	link->router->attention_count -= cover->attentions.count;
	timer_stop(link_clock(link), &cover->publication);
	*cover = (struct cover){
		.link = link, .attentions = cover->dropped, .dropped = cover->attentions};
	free_dropped_slice(&cover->dropping);
}

/* How long the DR's neighbours take to notice its failure. */
static nsec_t detection_time(const struct link *link)
{
	const struct neighbor *dr = neighbor_find(link, &election_view(link)->dr);
	const struct bfd_config *config = &link->config->bfd;

	if (!dr)
		return config->enabled ? config->interval * config->multiplier : NEVER;
	if (dr->entry.bfd.state != BFD_UP)
		return NEVER;
	return dr->entry.hello.discriminator
		       ? dr->entry.bfd.interval_us * USEC * dr->entry.bfd.multiplier
		       : dr->entry.bfd.classic.detection_time;
}

/* In gate mode nobody could ask or answer, and so nothing would end a mistaken cover. */
static nsec_t choose_wait(const struct link *link)
{
	if (link->config->flow_watch != FLOW_WATCH_AUTO)
		return link->config->flow_watch;
	if (!config_forwards(link->router->config))
		return 0;
	return earlier(detection_time(link), WAIT_WITHOUT_BFD);
}

void cover_role_changed(struct link *link)
{
	struct attention *attention;
	size_t count = 0;

	for (uint32_t cursor = 0; (attention = store_next(&link->cover->attentions, &cursor));) {
		question_ask_afresh(attention);
		if (++count <= HURRIED_FLOWS_MAX)
			cover_look_soon(attention);
	}
}

void cover_review(struct link *link)
{
	struct cover *cover = link->cover;

	if (!link->config->is_lan)
		return;

	nsec_t wait = choose_wait(link);

	if (wait != cover->wait || !cover->kernel_has_wait)
		host_watch_set_wait(link, wait);
	cover->wait = wait;
	cover->kernel_has_wait = true;
	cover->started_at = cover->started_at ?: link_now(link);
	health_publish_soon(cover);
}

struct attention *cover_find(const struct link *link, const struct flow_name *name)
{
	return store_find(&link->cover->attentions, name);
}

struct attention *cover_attend(struct link *link, const struct flow_name *name)
{
	struct attention *attention = cover_find(link, name);

	if (attention)
		return attention;
	attention = store_add(&link->cover->attentions, name);
	attention->link = link;
	link->router->attention_count++;
	cover_look_soon(attention);
	return attention;
}

static nsec_t pause_between_looks(const struct attention *attention)
{
	return later(attention->pace, attention->link->router->attention_count * PACE_PER_FLOW);
}

/* The kernel's reports are few, and are better spent on flows that we do not know of. */
struct watch_view cover_order(const struct attention *attention, enum watch_order order)
{
	struct watch_view view;

	host_watch(attention->link, &attention->name, order,
		   link_now(attention->link) + pause_between_looks(attention) + SEC_NS, &view);
	return view;
}

const struct neighbor *cover_sender_of_last_copy(const struct cover_look *look)
{
	if (!look->watch.last_other)
		return NULL;
	for_each_neighbor(neighbor, look->link) {
		if (!memcmp(neighbor->entry.mac, look->watch.other_mac,
			    sizeof(neighbor->entry.mac)))
			return neighbor;
	}
	return NULL;
}

const struct neighbor *cover_other_sender(const struct cover_look *look)
{
	return look_is_recent(look, look->watch.last_other) ? cover_sender_of_last_copy(look)
							    : NULL;
}

static enum trouble review_as_forwarder(struct cover_look *look)
{
	struct attention *attention = look->attention;

	/* Where copies are hidden, our old cover must not go on when we next stand by. */
	if (attention->question.due && !look->watch.last_other) {
		look->watch = cover_order(attention, WATCH_DISARM);
		if (look->output.is_joined) /* the others may not know, as they do of a new DR */
			answer_unasked(look->link, &attention->name);
	}
	attention->question = (struct cover_question){0};

	enum trouble by_copies = yield_review(look), by_questions = answer_review(look);

	return by_copies ?: by_questions;
}

static enum trouble review_as_standby(struct cover_look *look)
{
	struct attention *attention = look->attention;

	attention->answer = (struct cover_answer){0};
	attention->yield = (struct cover_yield){0};
	tree_set_yield(look->link, &attention->name, false);
	return question_review(look);
}

static enum trouble review(struct cover_look *look)
{
	look->watch = cover_order(look->attention, WATCH_READ);

	enum trouble trouble =
		look->output.is_ours ? review_as_forwarder(look) : review_as_standby(look);

	/* A host's packets are no evidence: no router would have forwarded them. */
	if (look->watch.starved && look_is_recent(look, look->watch.last_other) &&
	    (cover_other_sender(look) || look->attention->trouble == TROUBLE_LACKING))
		trouble = TROUBLE_LACKING;
	return trouble == TROUBLE_LACKING && !look->output.is_requested ? TROUBLE_NONE : trouble;
}

static enum lack lack_of(const struct cover_look *look)
{
	if (look->output.has_lost_its_way)
		return LACK_NO_WAY;
	return look->attention->yield.is_blocked && !look->watch.starved ? LACK_BLOCKED
									 : LACK_STARVED;
}

static timer_fn look_due;

static void look_at(struct attention *attention)
{
	struct timer *timer = &attention->look;
	struct cover_look look = {attention, attention->link, .now = link_now(attention->link)};
	bool is_wanted = tree_find_output(look.link, &attention->name, &look.output);
	enum trouble trouble = is_wanted ? review(&look) : TROUBLE_NONE;

	if (is_wanted && (trouble || attention->question.due || attention->answer.state ||
			  (look.output.is_ours && yield_is_recent(&look)))) {
		health_set_trouble(attention, trouble, lack_of(&look));
		timer_start(link_clock(look.link), timer, pause_between_looks(attention), look_due);
		if (attention->question.due > look.now)
			timer_lower(link_clock(look.link), timer,
				    attention->question.due - look.now, look_due);
		attention->pace = earlier(2 * attention->pace, PACE_MAX);
		return;
	}
	tree_set_yield(look.link, &attention->name, false);
	host_watch(look.link, &attention->name, WATCH_READ, 0, &look.watch);
	release(attention);
}

static void look_due(struct timer *timer)
{
	struct attention *attention = container_of(timer, struct attention, look);

	if (cover_find(attention->link, &attention->name) == attention) /* else it is dropped */
		look_at(attention);
}

void cover_look_soon(struct attention *attention)
{
	attention->pace = PACE_MIN;
	timer_start(link_clock(attention->link), &attention->look, 0, look_due);
}

void cover_watch_event(struct link *link, const struct flow_name *name)
{
	struct tree_output output;

	if (!addr_is_none(&name->source) && tree_find_output(link, name, &output))
		cover_look_soon(cover_attend(link, name));
}
