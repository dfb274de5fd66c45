#include "proto/membership/group.h"

/* The sources of one query, which is sent whenever it is full. */
struct query_batch {
	struct member_group *group;
	bool suppress;
	struct writer sources;
	uint8_t bytes[PACKET_MAX];
};

static struct link *link_of(const struct member_group *group)
{
	return group->membership->link;
}

static nsec_t query_interval(const struct member_group *group)
{
	return link_of(group)->config->membership.last_member_interval;
}

static uint8_t query_count(const struct member_group *group)
{
	return querier_robustness(&group->membership->querier);
}

/* Now plus the Last Member Query Time. */
static nsec_t last_chance(const struct member_group *group)
{
	return link_now(link_of(group)) + query_count(group) * query_interval(group);
}

static bool may_ask(const struct member_group *group, enum gmp_version needed)
{
	const struct link *link = link_of(group);

	return link->running && link->config->membership.querier &&
	       gmp_link_version(link) >= needed;
}

/* Returns whether the timer was running for longer. */
static bool lower(struct member_group *group, nsec_t *expires, nsec_t until)
{
	if (*expires <= until)
		return false;
	*expires = until;
	member_group_wake_at(group, until);
	return true;
}

static void send_query(struct member_group *group, bool suppress, struct gmp_sources sources)
{
	querier_send(&group->membership->querier,
		     (struct gmp_query){.group = group->address,
					.response_time = query_interval(group),
					.suppress = suppress,
					.sources = sources});
}

static void plan_retransmission(struct member_group *group, uint8_t queries_left)
{
	if (queries_left && !group->query_due) {
		group->query_due = link_now(link_of(group)) + query_interval(group);
		member_group_wake_at(group, group->query_due);
	}
}

static void batch_start(struct query_batch *batch, struct member_group *group, bool suppress)
{
	struct link *link = link_of(group);

	batch->group = group;
	batch->suppress = suppress;
	batch->sources = (struct writer){
		.start = batch->bytes,
		.capacity = gmp_link_room(link) - gmp_query_header_size(link->family),
	};
}

static void batch_flush(struct query_batch *batch)
{
	size_t count = batch->sources.length / family_address_size(link_of(batch->group)->family);

	if (count)
		send_query(batch->group, batch->suppress,
			   (struct gmp_sources){batch->bytes, count});
	batch->sources.length = 0;
}

static void batch_add(struct query_batch *batch, struct member_source *source)
{
	enum family family = link_of(batch->group)->family;

	if (batch->sources.length + family_address_size(family) > batch->sources.capacity)
		batch_flush(batch);
	writer_addr(&batch->sources, family, &source->key.address);
	plan_retransmission(batch->group, --source->queries_left);
}

/* Says whether it is for this router to ask now. If it is for the querier, waits for that. */
static bool is_our_turn(struct member_group *group)
{
	if (querier_is_us(&group->membership->querier))
		return true;
	plan_retransmission(group, 1);
	return false;
}

/* Lowers the timer, and returns the number of queries to send. A repeated leave starts none. */
static uint8_t start_round(struct member_group *group, nsec_t *expires)
{
	return lower(group, expires, last_chance(group)) ? query_count(group) : 0;
}

/* What holds for all the sources that one record leaves. */
struct asking {
	nsec_t until;
	uint8_t queries; /* 0: it is for the querier to ask */
	bool has_begun;
};

static struct asking plan_asking(const struct member_group *group)
{
	return (struct asking){
		.until = last_chance(group),
		.queries = querier_is_us(&group->membership->querier) ? query_count(group) : 0};
}

/* Says whether we have begun a round of queries about it. A repeated leave begins none. */
static bool begin_asking(struct member_group *group, struct asking *asking,
			 struct member_source *source)
{
	if (!source || source->expires <= asking->until)
		return false;
	if (!asking->has_begun && is_our_turn(group))
		member_group_wake_at(group, asking->until);
	asking->has_begun = true;
	source->unasked = !asking->queries;
	if (asking->queries) {
		source->expires = asking->until;
		source->queries_left = asking->queries;
	}
	return asking->queries;
}

/* The sources that a host has answered for go in a query of their own, which lowers no timer. */
void last_member_send_owed(struct member_group *group)
{
	struct query_batch answered, unanswered;
	size_t named = 0;

	batch_start(&answered, group, true);
	batch_start(&unanswered, group, false);
	group->owes_queries = false;
	for_each_member_source(source, group) {
		if (!source->is_owed)
			continue;
		if (++named > SOURCES_AT_ONCE) {
			group->owes_queries = true;
			member_group_continue(group);
			break;
		}
		source->is_owed = false;
		if (source->queries_left && may_ask(group, GMP_V3))
			batch_add(source->expires > last_chance(group) ? &answered : &unanswered,
				  source);
	}
	batch_flush(&answered);
	batch_flush(&unanswered);
}

static void ask_about_group(struct member_group *group)
{
	send_query(group, group->expires > last_chance(group), (struct gmp_sources){0});
	plan_retransmission(group, --group->queries_left);
}

void last_member_query_group(struct member_group *group)
{
	if (!may_ask(group, GMP_V2) || group->expires <= last_chance(group))
		return;
	group->unasked = !is_our_turn(group);
	if (!group->unasked) {
		group->queries_left = start_round(group, &group->expires);
		ask_about_group(group);
	}
}

void last_member_query_once(struct membership *membership, const struct addr *group, bool suppress)
{
	const struct link *link = membership->link;

	if (link->running && link->config->membership.querier && gmp_link_version(link) >= GMP_V2)
		querier_send(&membership->querier,
			     (struct gmp_query){
				     .group = *group,
				     .response_time = link->config->membership.last_member_interval,
				     .suppress = suppress});
}

void last_member_query_listed(struct member_group *group, const struct gmp_sources *list)
{
	struct asking asking = plan_asking(group);
	struct query_batch batch;

	if (!may_ask(group, GMP_V3))
		return;
	batch_start(&batch, group, false);
	for (size_t i = 0; i < list->count; i++) {
		struct member_source *source = member_source_find_listed(group, list, i);

		if (begin_asking(group, &asking, source))
			batch_add(&batch, source);
	}
	batch_flush(&batch);
}

void last_member_query_unmarked(struct member_group *group)
{
	struct asking asking = plan_asking(group);

	if (!may_ask(group, GMP_V3))
		return;
	for_each_member_source(source, group)
		source->is_owed |= !source->marked && begin_asking(group, &asking, source);
	last_member_send_owed(group);
}

/* Also asks in the querier's place about what it has left unasked. */
static void begin_next_round(struct member_group *group)
{
	bool asks = group->unasked;

	if (group->unasked && may_ask(group, GMP_V2))
		group->queries_left = start_round(group, &group->expires);
	group->unasked = false;
	for_each_member_source(source, group) {
		if (source->unasked && may_ask(group, GMP_V3))
			source->queries_left = start_round(group, &source->expires);
		asks |= source->unasked;
		source->unasked = false;
		source->is_owed = source->queries_left;
	}
	if (asks)
		link_count(link_of(group), MEMBERSHIP_LEAVE_UNANSWERED);
}

void last_member_retransmit(struct member_group *group)
{
	group->query_due = 0;
	begin_next_round(group);
	/* An older query has no S flag, and would lower the others' timers after the answer. */
	if (!may_ask(group, GMP_V2) || !group->expires ||
	    (!may_ask(group, GMP_V3) && group->expires > last_chance(group)))
		group->queries_left = 0;
	last_member_send_owed(group);
	if (group->queries_left)
		ask_about_group(group);
}

/* RFC 3376, 6.6.1, timed by the querier's response time as in RFC 2236, 3. */
void last_member_heard_query(struct membership *membership, const struct gmp_query *query)
{
	struct member_group *group = member_group_find(membership, &query->group);

	if (!group)
		return;

	nsec_t until = link_now(membership->link) +
		       query_count(group) * (query->response_time ?: query_interval(group));

	if (query->suppress || member_group_version(group) == GMP_V1)
		until = NEVER;
	if (!query->sources.count) {
		group->unasked = false;
		lower(group, &group->expires, until);
	}
	for (size_t i = 0; i < query->sources.count; i++) {
		struct member_source *source = member_source_find_listed(group, &query->sources, i);

		if (source) {
			source->unasked = false;
			lower(group, &source->expires, until);
		}
	}
}
