#include <utlist.h>

#include "base/memory.h"
#include "proto/balance/balance.h"
#include "proto/bfd/bfd.h"
#include "proto/election/stance.h"
#include "proto/membership/membership.h"
#include "proto/neighbor/neighborhood.h"
#include "proto/rp/rp.h"
#include "proto/tree/tree.h"

/* Each event costs a second, out of credit for every neighbour to come and go twice. */
#define EVENT_BURST (4 * NEIGHBORS_MAX)

enum news {
	NEWS_PRESENT = 1 << 0,
	NEWS_SPOKE = 1 << 1,
	NEWS_STARTED = 1 << 2, /* it is new, or has a new Generation ID */
	NEWS_READDRESSED = 1 << 3,
};

void neighbors_create(struct link *link)
{
	link->neighborhood = xcalloc(1, sizeof(*link->neighborhood));
	link->neighborhood->link = link;
}

void neighbors_destroy(struct link *link)
{
	free(link->neighborhood);
}

struct neighbor *neighbors_first(const struct link *link)
{
	return link->neighborhood->neighbors;
}

struct neighbor *neighbor_find(const struct link *link, const struct addr *address)
{
	for_each_neighbor(neighbor, link) {
		if (addr_equal(&neighbor->address, address))
			return neighbor;
	}
	return NULL;
}

static bool is_allowed(const struct link *link, const struct addr *source)
{
	const struct prefix_list *allowed = &link->config->allow_neighbors;

	for (size_t i = 0; i < allowed->count; i++) {
		if (prefix_contains(&allowed->items[i], source))
			return true;
	}
	return !allowed->count;
}

/*
 * Deletes whoever is no longer allowed, or has expired. On expiry the kernel has the last word: a
 * late heartbeat may save them.
 */
static const struct neighbor_table *read_pruned_table(struct link *link)
{
	const struct neighbor_table *table = host_table_read(link);
	struct addr gone[NEIGHBORS_MAX];
	size_t count = 0;

	for_each_entry(index, table) {
		const struct neighbor_entry *entry = &table->slots[index];

		if (entry_expires(entry) > link_now(link) &&
		    is_allowed(link, &entry->hello.rank.address))
			continue;
		gone[count] = entry->hello.rank.address;

		struct neighbor *neighbor = neighbor_find(link, &gone[count++]);

		if (neighbor)
			neighbor->entry = *entry; /* it tells why */
	}
	for (size_t i = 0; i < count; i++) {
		struct table_command command = {
			.operation = is_allowed(link, &gone[i]) ? TABLE_FORGET : TABLE_EVICT,
			.neighbor = gone[i],
		};

		host_table_command(link, &command);
	}
	return count ? host_table_read(link) : table;
}

/* RFC 7761, 4.3.1: nothing that a neighbour said before it restarted holds any more. */
static void start_over(struct neighbor *neighbor)
{
	neighbor->news |= NEWS_STARTED | (neighbor->hello.address_count ? NEWS_READDRESSED : 0);
	neighbor->since = link_now(neighbor->link);
	neighbor->hello = (struct hello){0};
	neighbor->heard_in_full = false;
	neighbor->lowest_priority = UINT32_MAX;
	neighbor->highest_priority = 0;
}

static void mirror_entry(struct link *link, const struct neighbor_entry *entry)
{
	const struct rank *rank = &entry->hello.rank;
	struct neighbor *neighbor = neighbor_find(link, &rank->address);

	if (!neighbor) {
		neighbor = xcalloc(1, sizeof(*neighbor));
		neighbor->link = link;
		neighbor->address = rank->address;
		DL_APPEND(link->neighborhood->neighbors, neighbor);
		start_over(neighbor);
	} else if (neighbor->entry.hello.generation_id != entry->hello.generation_id) {
		start_over(neighbor);
	}
	neighbor->news |= NEWS_PRESENT | (neighbor->entry.heard != entry->heard ? NEWS_SPOKE : 0);
	neighbor->entry = *entry;
	neighbor->hello.summary = entry->hello;
	if (rank->has_priority) {
		neighbor->lowest_priority = MIN(neighbor->lowest_priority, rank->priority);
		neighbor->highest_priority = MAX(neighbor->highest_priority, rank->priority);
	}
}

/* Makes the list match the table, and returns the neighbours that it took off. */
static struct neighbor *mirror_table(struct link *link)
{
	struct neighborhood *neighborhood = link->neighborhood;
	const struct neighbor_table *table = read_pruned_table(link);
	struct neighbor *lost = NULL, *neighbor, *next;

	for_each_entry(index, table)
		mirror_entry(link, &table->slots[index]);
	DL_FOREACH_SAFE(neighborhood->neighbors, neighbor, next) {
		if (!(neighbor->news & NEWS_PRESENT)) {
			DL_DELETE(neighborhood->neighbors, neighbor);
			DL_APPEND(lost, neighbor);
		}
	}
	return lost;
}

/* The packet may be older than the table: its sender may have left or restarted since. */
static void add_options(struct link *link, const struct hello *hello)
{
	struct neighbor *neighbor = neighbor_find(link, &hello->summary.rank.address);

	if (!neighbor || neighbor->entry.hello.generation_id != hello->summary.generation_id)
		return;
	neighbor->news |= NEWS_SPOKE;
	if (neighbor_store_options(neighbor, hello))
		neighbor->news |= NEWS_READDRESSED;
}

static const char *loss_cause(const struct neighbor *neighbor)
{
	const struct neighbor_entry *entry = &neighbor->entry;

	if (!is_allowed(neighbor->link, &neighbor->address))
		return "is no longer in allow-neighbors";
	if (!entry->hello.holdtime)
		return "said goodbye";
	return entry->bfd.expires < entry->hold_expires ? "failed (BFD)" : "failed (holdtime)";
}

/* Anybody on the LAN can make neighbours come and go, and must not fill the log that way. */
static void record_event(const struct neighbor *neighbor, const char *what)
{
	struct link *link = neighbor->link;
	nsec_t *paid_until = &link->neighborhood->events_paid_until;

	if (!history_has_credit(paid_until, link_now(link), EVENT_BURST)) {
		log_throttled(&link->neighborhood->churn, link_now(link),
			      "%s: neighbours come and go too fast to log each", link->label);
		return;
	}
	history_add(link, "neighbor", "%s %s", addr_text(&neighbor->address), what);
}

/* BFD and the election hear first, because the tree may take long. */
static void tell_urgent(struct link *link, struct neighbor *lost)
{
	for (; lost; lost = lost->next) {
		link_count(link, NEIGHBOR_LOST);
		record_event(lost, loss_cause(lost));
		bfd_neighbor_lost(lost);
		election_neighbor_lost(lost, loss_cause(lost));
	}
	for_each_neighbor(neighbor, link) {
		if (neighbor->news & NEWS_STARTED) {
			link_count(link, NEIGHBOR_UP);
			record_event(neighbor, "is up");
		}
		bfd_neighbor_updated(neighbor);
		if (neighbor->news & NEWS_SPOKE)
			election_neighbor_spoke(neighbor, neighbor->news & NEWS_STARTED);
	}
	election_review(link);
	if (link->neighborhood->speaker.running) /* before that, the DR is not known */
		balance_review(link);
}

static void tell_the_rest(struct link *link, struct neighbor *lost)
{
	bool readdressed = false;

	for (struct neighbor *next; lost; lost = next) {
		next = lost->next;
		membership_router_lost(link, &lost->address);
		tree_neighbor_lost(lost);
		free(lost);
	}
	for_each_neighbor(neighbor, link) {
		uint8_t news = neighbor->news;

		neighbor->news = 0;
		readdressed |= (news & NEWS_READDRESSED) != 0;
		if (news & NEWS_STARTED) {
			tree_neighbor_up(neighbor);
			bootstrap_neighbor_up(neighbor);
		}
	}
	if (readdressed)
		tree_routes_changed(link->router);
}

static void check_due(struct timer *timer)
{
	neighbors_table_changed(container_of(timer, struct neighborhood, check)->link);
}

void neighbors_check_soon(struct link *link)
{
	timer_start(link_clock(link), &link->neighborhood->check, 0, check_due);
}

/* The kernel reports a BFD failure by itself, but not the end of a holdtime. */
static void watch_holdtimes(struct link *link)
{
	struct timer *check = &link->neighborhood->check;
	nsec_t first = NEVER;

	for_each_neighbor(neighbor, link)
		first = earlier(first, neighbor->entry.hold_expires);
	if (first == NEVER)
		timer_stop(link_clock(link), check);
	else
		timer_start_at(link_clock(link), check, later(first, link_now(link) + MSEC),
			       check_due);
}

/* `hello` is the packet that prompted the reading, or NULL. */
static void read_table(struct link *link, const struct hello *hello)
{
	struct neighborhood *neighborhood = link->neighborhood;

	if (!neighborhood->running)
		return;
	if (neighborhood->reading) {
		neighbors_check_soon(link);
		return;
	}
	neighborhood->reading = true;

	struct neighbor *lost = mirror_table(link);

	watch_holdtimes(link);
	if (hello)
		add_options(link, hello);
	tell_urgent(link, lost);
	tell_the_rest(link, lost);
	neighborhood->reading = false;
}

void neighbors_table_changed(struct link *link)
{
	read_table(link, NULL);
}

void neighbors_receive_hello(struct link *link, const struct pim_message *message)
{
	const struct addr *source = &message->packet->source;
	struct hello hello;

	if (!is_allowed(link, source)) {
		link_count(link, HELLO_NOT_ALLOWED);
		/* The kernel took it, just before it learned of a narrower list. */
		neighbors_table_changed(link);
		return;
	}
	if (!hello_parse(message, &hello)) {
		link_count(link, HELLO_MALFORMED);
		return;
	}
	link_count(link, HELLO_RECEIVED);
	if (hello.option_ignored)
		link_count(link, HELLO_OPTION_IGNORED);
	if (hello.summary.bad_discriminator) { /* RFC 9186, 2 */
		link_count(link, HELLO_BAD_DISCRIMINATOR);
		log_throttled(&link->neighborhood->bad_discriminator, link_now(link),
			      "%s: %s sends a BFD Discriminator option (39) that is zero or not 4 "
			      "bytes long",
			      link->label, addr_text(source));
	}
	read_table(link, &hello);
}

/* After a partition its heartbeats come long before its Hello. Ours makes it answer. */
void neighbors_unknown_head(struct link *link, const struct addr *source)
{
	if (is_allowed(link, source))
		hello_answer(link);
}

void neighbors_start(struct link *link)
{
	link->neighborhood->running = true;
	read_table(link, NULL);
}

void neighbors_stop(struct link *link, enum stop_reason reason)
{
	struct neighborhood *neighborhood = link->neighborhood;
	struct neighbor *neighbor, *next;

	neighborhood->running = false;
	hello_stop(link, reason);
	timer_stop(link_clock(link), &neighborhood->check);
	DL_FOREACH_SAFE(neighborhood->neighbors, neighbor, next) {
		DL_DELETE(neighborhood->neighbors, neighbor);
		bfd_neighbor_lost(neighbor);
		free(neighbor);
	}
}
