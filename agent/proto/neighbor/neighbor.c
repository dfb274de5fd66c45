#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "proto/host.h"
#include "proto/neighbor/neighborhood.h"
#include "table_update.h"

#define DEPARTURE_TIME SEC_NS
/* Each event costs a second, out of credit for every neighbour to come and go twice. */
#define EVENT_BURST (4 * NEIGHBORS_MAX)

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

struct neighbor *neighbors_lost(const struct link *link)
{
	return link->neighborhood->lost;
}

struct neighbor *neighbor_find(const struct link *link, const struct addr *address)
{
	for_each_neighbor(neighbor, link) {
		if (addr_equal(&neighbor->address, address))
			return neighbor;
	}
	return NULL;
}

bool neighbor_is_allowed(const struct link *link, const struct addr *source)
{
	const struct prefix_list *allowed = &link->config->allow_neighbors;

	for (size_t i = 0; i < allowed->count; i++) {
		if (prefix_contains(&allowed->items[i], source))
			return true;
	}
	return !allowed->count;
}

static void note_departure(struct link *link, const struct addr *address)
{
	struct neighborhood *all = link->neighborhood;

	memmove(all->departures + 1, all->departures,
		sizeof(all->departures) - sizeof(*all->departures));
	all->departures[0] = (struct departure){*address, link_now(link) + DEPARTURE_TIME};
}

nsec_t neighbor_departed_until(const struct link *link, const struct addr *address)
{
	for (size_t i = 0; i < ARRAY_SIZE(link->neighborhood->departures); i++) {
		const struct departure *departure = &link->neighborhood->departures[i];

		if (addr_equal(&departure->address, address) && link_now(link) < departure->until)
			return departure->until;
	}
	return 0;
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
		    neighbor_is_allowed(link, &entry->hello.rank.address))
			continue;
		gone[count] = entry->hello.rank.address;
		if (neighbor_is_allowed(link, &gone[count]))
			note_departure(link, &gone[count]);

		struct neighbor *neighbor = neighbor_find(link, &gone[count++]);

		if (neighbor)
			neighbor->entry = *entry; /* it tells why */
	}
	for (size_t i = 0; i < count; i++) {
		struct table_command command = {
			.operation =
				neighbor_is_allowed(link, &gone[i]) ? TABLE_FORGET : TABLE_EVICT,
			.neighbor = gone[i],
		};

		host_table_command(link, &command);
	}
	return count ? host_table_read(link) : table;
}

const char *neighbor_loss_cause(const struct neighbor *neighbor)
{
	const struct neighbor_entry *entry = &neighbor->entry;

	if (!neighbor_is_allowed(neighbor->link, &neighbor->address))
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

/* RFC 7761, 4.3.1: nothing that a neighbour said before it restarted holds any more. */
static void start_over(struct neighbor *neighbor)
{
	neighbor->news |= NEWS_STARTED | (neighbor->hello.address_count ? NEWS_READDRESSED : 0);
	neighbor->since = link_now(neighbor->link);
	neighbor->hello = (struct hello){0};
	neighbor->heard_in_full = false;
	neighbor->lowest_priority = UINT32_MAX;
	neighbor->highest_priority = 0;
	link_count(neighbor->link, NEIGHBOR_UP);
	record_event(neighbor, "is up");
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
	if (neighbor->entry.heard != entry->heard)
		neighbor->news |= NEWS_SPOKE;
	neighbor->entry = *entry;
	neighbor->hello.summary = entry->hello;
	/* After an upgrade, only the table knows a pimlatch until its next Hello. */
	if (!neighbor->heard_in_full)
		neighbor->hello.feed.present = entry->hello.has_tenure;
	if (rank->has_priority) {
		neighbor->lowest_priority = MIN(neighbor->lowest_priority, rank->priority);
		neighbor->highest_priority = MAX(neighbor->highest_priority, rank->priority);
	}
}

/* The packet may be older than the table: its sender may have left or restarted since. */
static void add_options(struct link *link, const struct hello *hello)
{
	struct neighbor *neighbor = neighbor_find(link, &hello->summary.rank.address);

	if (!neighbor || neighbor->entry.hello.generation_id != hello->summary.generation_id)
		return;
	neighbor->news |= NEWS_SPOKE;
	if (hello->feed.is_new && !neighbor->hello.feed.is_new)
		neighbor->news |= NEWS_NEW_AGENT;
	if (neighbor_store_options(neighbor, hello))
		neighbor->news |= NEWS_READDRESSED;
}

static void check_due(struct timer *timer)
{
	neighbors_read(container_of(timer, struct neighborhood, check)->link);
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

void neighbors_read(struct link *link)
{
	struct neighborhood *neighborhood = link->neighborhood;
	const struct neighbor_table *table = read_pruned_table(link);
	struct neighbor *neighbor, *next;

	DL_FOREACH_SAFE(neighborhood->neighbors, neighbor, next) {
		if (table_index(table, &neighbor->address) != ENTRY_NONE)
			continue;
		DL_DELETE(neighborhood->neighbors, neighbor);
		DL_APPEND(neighborhood->lost, neighbor);
		link_count(link, NEIGHBOR_LOST);
		record_event(neighbor, neighbor_loss_cause(neighbor));
	}
	for_each_entry(index, table)
		mirror_entry(link, &table->slots[index]);
	watch_holdtimes(link);
	link_mark(link, MARK_NEIGHBORS);
}

void neighbors_clear_news(struct link *link)
{
	struct neighbor *lost, *next;

	DL_FOREACH_SAFE(link->neighborhood->lost, lost, next)
		free(lost);
	link->neighborhood->lost = NULL;
	for_each_neighbor(neighbor, link)
		neighbor->news = 0;
}

void neighbors_receive_hello(struct link *link, const struct pim_message *message)
{
	const struct addr *source = &message->packet->source;
	struct hello hello;

	if (!neighbor_is_allowed(link, source)) {
		link_count(link, HELLO_NOT_ALLOWED);
		/* The kernel took it, just before it learned of a narrower list. */
		neighbors_read(link);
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
	neighbors_read(link);
	add_options(link, &hello);
}

void neighbors_stop(struct link *link)
{
	struct neighborhood *neighborhood = link->neighborhood;

	timer_stop(link_clock(link), &neighborhood->check);
	DL_CONCAT(neighborhood->lost, neighborhood->neighbors);
	neighborhood->neighbors = NULL;
	neighbors_clear_news(link);
}
