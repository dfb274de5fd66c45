#include "proto/tree/join_queue.h"

#include "proto/tree/feed.h"
#include "proto/tree/flow.h"
#include "proto/tree/rpf.h"

/* 2,000 messages a second join 100,000 IPv6 groups in under 2 s, in bursts that sockets hold. */
#define BURST_MESSAGES 4
#define BURST_INTERVAL (2 * MSEC)
/* A router that has just started may drop Joins while it has no routes: it gets them twice. */
#define REPEAT_DELAY (2 * SEC_NS)

struct queued_prune {
	struct prune_key {
		struct flow_name name;
		uint64_t kind; /* enum entry_kind */
	} key;
	struct addr rp;
};

static void send_timer_fired(struct timer *timer);
static void join_timer_fired(struct timer *timer);

static struct tree *tree_of(const struct upstream *upstream)
{
	return upstream->link->router->tree;
}

static nsec_t join_interval(const struct upstream *upstream)
{
	return upstream->link->router->config->join_interval;
}

static void set_join_timer(struct upstream *upstream, nsec_t delay)
{
	timer_start(link_clock(upstream->link), &upstream->join_timer, delay, join_timer_fired);
}

struct upstream *join_queue_create(struct link *link, const struct addr *address)
{
	struct upstream *upstream = xcalloc(1, sizeof(*upstream));

	upstream->link = link;
	upstream->address = *address;
	upstream->prunes = store_make(sizeof(struct queued_prune), sizeof(struct prune_key),
				      link->router->random);
	DL_APPEND(link->tree->upstreams, upstream);
	set_join_timer(upstream, join_interval(upstream));
	return upstream;
}

static void destroy(struct upstream *upstream)
{
	store_clear(&upstream->prunes);
	timer_stop(link_clock(upstream->link), &upstream->send_timer);
	timer_stop(link_clock(upstream->link), &upstream->join_timer);
	DL_DELETE(upstream->link->tree->upstreams, upstream);
	free(upstream);
}

/* The first message leaves as soon as the present event is over. */
static void wake(struct upstream *upstream)
{
	if (!timer_running(&upstream->send_timer))
		timer_start(link_clock(upstream->link), &upstream->send_timer, 0, send_timer_fired);
}

void join_queue_add(struct upstream *upstream, struct input *input)
{
	input->upstream = upstream;
	/* In front, where a round of periodic Joins that is under way has passed. */
	DL_PREPEND(upstream->joined, input);
}

void join_queue_remove(struct input *input)
{
	struct upstream *upstream = input->upstream;

	if (upstream->refresh == input)
		upstream->refresh = input->next;
	if (input->join_due)
		DL_DELETE(upstream->due, input);
	else
		DL_DELETE(upstream->joined, input);
	input->upstream = NULL;
	input->join_due = input->join_suppressed = false;
}

void join_queue_join(struct input *input)
{
	struct upstream *upstream = input->upstream;

	if (input->join_due)
		return;
	join_queue_remove(input);
	input->upstream = upstream;
	input->join_due = true;
	DL_APPEND(upstream->due, input);
	wake(upstream);
}

void join_queue_prune(struct upstream *upstream, const struct flow_name *name, enum entry_kind kind,
		      const struct addr *rp)
{
	struct prune_key key = {*name, kind};

	/* Each flow can cause two. Beyond that a neighbour is flooding us. */
	if (store_find(&upstream->prunes, &key) ||
	    upstream->prunes.count / 2 >= upstream->link->router->config->limits.flows)
		return;

	struct queued_prune *queued = store_add(&upstream->prunes, &key);

	queued->rp = *rp;
	wake(upstream);
}

static int compare_addresses(const void *a, const void *b)
{
	return addr_compare(a, b);
}

/* The sources to prune off the shared tree, lowest first, for the caller to free. */
static struct addr *rpt_prunes(const struct input *shared, size_t *count)
{
	const struct flow *star = input_flow(shared);

	*count = 0;
	for_each_source(source, star)
		*count += flow_is_pruned_off(source, shared);
	if (!*count)
		return NULL;

	struct addr *sources = xcalloc(*count, sizeof(*sources)), *next = sources;

	for_each_source(source, star)
		if (flow_is_pruned_off(source, shared))
			*next++ = source->name.source;
	qsort(sources, *count, sizeof(*sources), compare_addresses);
	return sources;
}

/* A Join(*,G) and its (S,G,rpt) Prunes are never split (RFC 7761, 4.9.5.2). */
static bool add_star_join(struct join_prune_builder *builder, const struct input *shared,
			  size_t room)
{
	const struct flow *star = input_flow(shared);
	struct join_prune_entry join = {.address = flow_rp_address(star), .kind = ENTRY_STAR};
	size_t count;
	struct addr *sources = rpt_prunes(shared, &count);
	bool fits = count < room || !builder->entry_count;

	if (fits) {
		join_prune_add(builder, &star->name.group, &join);
		for (size_t i = 0; i < count && i + 1 < room; i++)
			join_prune_add(
				builder, &star->name.group,
				&(struct join_prune_entry){sources[i], ENTRY_SOURCE_RPT, true});
	}
	free(sources);
	return fits;
}

/* These return false if the message is too full. */

static bool add_join(struct join_prune_builder *builder, const struct input *input)
{
	const struct flow *flow = input_flow(input);
	size_t room = join_prune_room(builder, &flow->name.group);

	if (!room)
		return false;
	if (flow_is_star(flow))
		return add_star_join(builder, input, room);
	join_prune_add(builder, &flow->name.group,
		       &(struct join_prune_entry){.address = flow->name.source});
	return true;
}

static bool add_prune(struct join_prune_builder *builder, const struct upstream *upstream,
		      const struct queued_prune *queued)
{
	const struct flow_name *name = &queued->key.name;
	const struct flow *flow = flow_find(tree_of(upstream), &name->source, &name->group);
	struct join_prune_entry entry = {name->source, queued->key.kind, true};

	if (entry.kind == ENTRY_SOURCE_RPT) {
		const struct flow *star = flow_find(tree_of(upstream), &ADDR_NONE, &name->group);
		const struct input *shared = flow_input_at(star, upstream);

		if (!shared)
			return true;
		entry.prune = flow_is_pruned_off(flow, shared);
	} else if (flow_input_at(flow, upstream)) {
		return true;
	}
	if (entry.kind == ENTRY_STAR)
		entry.address = queued->rp;
	if (!join_prune_room(builder, &name->group))
		return false;
	join_prune_add(builder, &name->group, &entry);
	return true;
}

/* The steps are bounded, because entries that turn out to be needless take no room. */
static void fill_prunes(struct join_prune_builder *builder, struct upstream *upstream)
{
	for (size_t step = 0; upstream->prunes.count && step < JOIN_PRUNE_ENTRIES_MAX; step++) {
		uint32_t cursor = upstream->next_prune;
		struct queued_prune *queued = store_next(&upstream->prunes, &cursor);

		if (queued && !add_prune(builder, upstream, queued))
			return;
		upstream->next_prune = queued ? cursor : 0;
		if (queued)
			store_delete(&upstream->prunes, queued);
	}
}

static void fill_triggered(struct join_prune_builder *builder, struct upstream *upstream)
{
	for (struct input *input; (input = upstream->due);) {
		if (!add_join(builder, input))
			return;
		join_queue_remove(input);
		join_queue_add(upstream, input);
		feed_count_flow(tree_of(upstream), input_flow(input));
	}
}

static void fill_periodic(struct join_prune_builder *builder, struct upstream *upstream)
{
	for (size_t step = 0; upstream->refresh && step < JOIN_PRUNE_ENTRIES_MAX; step++) {
		struct input *input = upstream->refresh;

		if ((upstream->refresh_all || !input->join_suppressed) && !add_join(builder, input))
			return;
		input->join_suppressed = false;
		upstream->refresh = input->next;
	}
}

static uint16_t holdtime(const struct upstream *upstream)
{
	nsec_t seconds = (7 * join_interval(upstream) / 2 + SEC_NS - 1) / SEC_NS;

	return MIN(seconds, HOLDTIME_FOREVER - 1);
}

static bool has_work(const struct upstream *upstream)
{
	return upstream->due || upstream->prunes.count || upstream->refresh;
}

static void transmit(const struct upstream *upstream, const struct join_prune_builder *builder)
{
	uint8_t bytes[PACKET_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	join_prune_write(&writer, builder, &upstream->address, holdtime(upstream));
	hello_ensure_sent(upstream->link);
	pim_send(upstream->link, &writer);
	link_count(upstream->link, JOIN_PRUNE_SENT);
}

/* Each message holds one kind of work, so that it can never contradict or repeat itself. */
static void send_message(struct upstream *upstream)
{
	struct link *link = upstream->link;
	struct join_prune_builder builder;

	join_prune_begin(&builder, link->family, pim_room(link));
	if (upstream->due)
		fill_triggered(&builder, upstream);
	else if (upstream->prunes.count)
		fill_prunes(&builder, upstream);
	else
		fill_periodic(&builder, upstream);

	/* A PruneEcho is addressed to ourselves. */
	if (builder.entry_count && (neighbor_find(link, &upstream->address) ||
				    addr_equal(&upstream->address, &link->status.address)))
		transmit(upstream, &builder);
}

static void send_timer_fired(struct timer *timer)
{
	struct upstream *upstream = container_of(timer, struct upstream, send_timer);
	nsec_t now = link_now(upstream->link);

	if (tree_of(upstream)->frozen ||
	    !(upstream->link->tree->started || upstream->link->tree->takes_leave))
		return;
	if (now >= upstream->burst_ends) {
		upstream->burst_ends = now + BURST_INTERVAL;
		upstream->burst_left = BURST_MESSAGES;
	}
	for (; upstream->burst_left && has_work(upstream); upstream->burst_left--)
		send_message(upstream);
	if (has_work(upstream))
		timer_start_at(link_clock(upstream->link), timer, upstream->burst_ends,
			       send_timer_fired);
}

static void start_round(struct upstream *upstream, bool all)
{
	upstream->refresh = upstream->joined;
	upstream->refresh_all = all;
	wake(upstream);
}

static void join_timer_fired(struct timer *timer)
{
	struct upstream *upstream = container_of(timer, struct upstream, join_timer);

	if (!upstream->joined && !has_work(upstream)) {
		destroy(upstream);
		return;
	}
	if (upstream->repeat && upstream->refresh) {
		set_join_timer(upstream, BURST_INTERVAL);
		return;
	}
	set_join_timer(upstream, join_interval(upstream));
	if (!upstream->link->config->proxy && !upstream->refresh)
		start_round(upstream, upstream->repeat);
	upstream->repeat = false;
}

void join_queue_resend_all(struct upstream *upstream)
{
	/* A round under way goes on, or neighbours that come and go could starve its end. */
	if (!upstream->refresh)
		start_round(upstream, true);
	wake(upstream);
	upstream->repeat = true;
	timer_lower(link_clock(upstream->link), &upstream->join_timer,
		    upstream->refresh == upstream->joined ? REPEAT_DELAY : 0, join_timer_fired);
}

void join_queue_reconfigure(struct link *link)
{
	struct upstream *upstream;

	/* Only ever sooner: the last Joins hold for the old interval's holdtime. */
	DL_FOREACH(link->tree->upstreams, upstream)
		timer_lower(link_clock(link), &upstream->join_timer, join_interval(upstream),
			    join_timer_fired);
}

bool join_queue_is_empty(const struct link *link)
{
	const struct upstream *upstream;

	DL_FOREACH(link->tree->upstreams, upstream)
		if (upstream->joined || has_work(upstream))
			return false;
	return true;
}

size_t join_queue_prune_count(const struct link *link)
{
	const struct upstream *upstream;
	size_t count = 0;

	DL_FOREACH(link->tree->upstreams, upstream)
		count += upstream->prunes.count;
	return count;
}

void join_queue_stop(struct link *link, bool flush)
{
	struct upstream *upstream, *next;

	DL_FOREACH_SAFE(link->tree->upstreams, upstream, next) {
		DL_CONCAT(upstream->joined, upstream->due);
		for (struct input *input = upstream->joined; input; input = input->next) {
			input->upstream = NULL;
			input->join_due = input->join_suppressed = false;
		}
		upstream->joined = upstream->due = upstream->refresh = NULL;
		while (flush && upstream->prunes.count)
			send_message(upstream);
		destroy(upstream);
	}
}
