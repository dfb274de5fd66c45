/*
 * Every candidate joins and installs all of the LAN's flows, and the kernel's gate picks its share
 * by the hash. So a new list is only a write to the gate, and an inherited flow is already
 * arriving.
 */
#include "proto/balance/balance.h"

#include <string.h>

#include "base/memory.h"
#include "proto/election/election.h"
#include "proto/host.h"
#include "proto/membership/membership.h"
#include <balance.h> /* the hash in include/, not our own header */

#define HASH_MODULO 0
/* How long the last DR's list stays in force while a new DR has published none. */
#define LIST_WAIT SEC_NS
/* A new candidate learns the members from this many queries, which hosts answer in half a pause. */
#define BRIEFING_QUERIES 2
#define BRIEFING_PAUSE SEC_NS

struct balance {
	struct link *link;
	struct table_balance in_force;	/* by the addresses of the candidates' Hellos */
	struct table_balance published; /* by their names; empty unless this router is DR */
	struct addr author;		/* the DR whose list is in force */
	bool is_decided, kernel_has_it;
	bool too_many;
	struct timer list_wait;
	nsec_t briefed_since;  /* a neighbour that was up by then has heard the members */
	nsec_t briefing_since; /* the same, once the briefing that is under way ends */
	uint8_t queries_left;
	struct timer briefing;
};

void balance_create(struct link *link)
{
	link->balance = xcalloc(1, sizeof(*link->balance));
	link->balance->link = link;
}

void balance_destroy(struct link *link)
{
	free(link->balance);
}

static bool is_enabled(const struct link *link)
{
	return link->config->is_lan && link->config->load_balancing.enabled;
}

void balance_start(struct link *link)
{
	if (is_enabled(link))
		link->balance->in_force = link->balance->published = host_table_read(link)->balance;
}

void balance_stop(struct link *link)
{
	timer_stop(link_clock(link), &link->balance->list_wait);
	timer_stop(link_clock(link), &link->balance->briefing);
	*link->balance = (struct balance){.link = link};
}

bool balance_active(const struct link *link)
{
	return link->balance->in_force.count;
}

static bool is_listed(const struct link *link, const struct addr *address)
{
	const struct table_balance *list = &link->balance->in_force;

	for (uint32_t i = 0; i < list->count; i++) {
		if (addr_equal(&list->candidates[i], address))
			return true;
	}
	return false;
}

bool balance_is_candidate(const struct link *link)
{
	return is_listed(link, &link->status.address);
}

struct addr balance_group_dr(const struct link *link, const struct addr *source,
			     const struct addr *group, const struct addr *rp)
{
	const struct table_balance *list = &link->balance->in_force;

	if (!list->count)
		return election_view(link)->dr;
	return list->candidates[balance_index(&list->masks, list->count, source, group, rp)];
}

void balance_fill_hello(const struct link *link, struct hello *hello)
{
	const struct table_balance *list = &link->balance->published;

	hello->has_balance_cap = is_enabled(link);
	hello->hash_algorithm = HASH_MODULO;
	hello->has_balance_list = is_enabled(link) && list->count && election_role(link) == ROLE_DR;
	if (!hello->has_balance_list)
		return;
	hello->masks = list->masks;
	hello->candidate_count = list->count;
	memcpy(hello->candidates, list->candidates, sizeof(hello->candidates));
}

static bool is_capable(const struct neighbor *neighbor)
{
	return neighbor->hello.has_balance_cap && neighbor->hello.hash_algorithm == HASH_MODULO;
}

/* RFC 8775, 5.3.2: a list names a router by its Router ID, if it sends one. */
static struct addr name_of(const struct neighbor *neighbor)
{
	__be32 router_id = be32(neighbor->hello.router_id);

	if (!router_id)
		return neighbor->address;
	return neighbor->link->family == FAMILY_IPV4 ? addr_from_ipv4(router_id)
						     : (struct addr){{0, 0, 0, router_id}};
}

static struct addr address_of(const struct link *link, const struct addr *name)
{
	for_each_neighbor(neighbor, link) {
		struct addr candidate = name_of(neighbor);

		if (addr_equal(&candidate, name))
			return neighbor->address;
	}
	return *name;
}

/* RFC 8775, 5.4. At priority 0 a router may be warming up, and its share would be dark. */
static bool is_eligible(const struct neighbor *neighbor)
{
	const struct rank *rank = &neighbor->hello.summary.rank;
	uint32_t priority = neighbor->link->config->priority;

	return is_capable(neighbor) && rank->has_priority && rank->priority == priority &&
	       election_neighbor_can_serve(neighbor) &&
	       election_view(neighbor->link)->advertised_priority == priority;
}

/*
 * A router that has advertised 0 has warmed up meanwhile. Others advertise their priority from
 * their first Hello on, and one that has restarted may still be on our list.
 */
static bool knows_members(const struct neighbor *neighbor)
{
	const struct link *link = neighbor->link;
	bool restarted = neighbor->news & NEWS_STARTED &&
			 addr_equal(&link->balance->author, &link->status.address);

	return !neighbor->lowest_priority || neighbor->since <= link->balance->briefed_since ||
	       (is_listed(link, &neighbor->address) && !restarted);
}

static void briefing_due(struct timer *timer)
{
	struct balance *balance = container_of(timer, struct balance, briefing);
	struct link *link = balance->link;
	const struct membership_config *config = &link->config->membership;
	nsec_t pause = BRIEFING_PAUSE;

	if (!balance->queries_left) {
		balance->briefed_since = balance->briefing_since;
		link_mark(link, MARK_HELLO);
		return;
	}
	balance->queries_left--;
	if (!membership_query_now(link, BRIEFING_PAUSE / 2)) { /* so wait for the querier's */
		balance->queries_left = 0;
		pause = config->query_interval + config->response_interval;
	}
	timer_start(link_clock(link), timer, pause, briefing_due);
}

static void start_briefing(struct balance *balance)
{
	if (balance->briefing_since != balance->briefed_since)
		return;
	balance->briefing_since = link_now(balance->link);
	balance->queries_left = BRIEFING_QUERIES;
	timer_start(link_clock(balance->link), &balance->briefing, 0, briefing_due);
}

static void note_size(struct link *link, size_t count)
{
	bool too_many = count > BALANCE_CANDIDATES_MAX;

	if (too_many && !link->balance->too_many) {
		link_count(link, BALANCE_TOO_MANY);
		log_warning("%s: %zu routers want to share the load, but the limit is %d",
			    link->label, count, BALANCE_CANDIDATES_MAX);
	}
	link->balance->too_many = too_many;
}

static int highest_first(const void *a, const void *b)
{
	return addr_compare(b, a);
}

static struct table_balance own_list(struct link *link)
{
	struct table_balance list = {
		.masks = link->config->load_balancing.masks[link->family],
		.candidates = {link->status.address},
		.count = 1,
	};
	size_t eligible = 1;

	for_each_neighbor(neighbor, link) {
		if (!is_eligible(neighbor))
			continue;
		if (!knows_members(neighbor))
			start_briefing(link->balance);
		else if (++eligible <= BALANCE_CANDIDATES_MAX)
			list.candidates[list.count++] = name_of(neighbor);
	}
	note_size(link, eligible);
	qsort(list.candidates, list.count, sizeof(*list.candidates), highest_first);
	return list;
}

/* RFC 8775, 5.6. Empty if the DR has none that we can follow. */
static struct table_balance list_of(const struct neighbor *dr)
{
	struct table_balance list = {0};
	const struct hello *hello = &dr->hello;

	if (!is_capable(dr) || !hello->has_balance_list)
		return list;
	note_size(dr->link, hello->candidate_count);
	if (!hello->candidate_count || hello->candidate_count > BALANCE_CANDIDATES_MAX)
		return list;
	list.masks = hello->masks;
	list.count = hello->candidate_count;
	memcpy(list.candidates, hello->candidates, list.count * sizeof(*list.candidates));
	return list;
}

static void report(struct link *link)
{
	uint32_t count = link->balance->in_force.count;

	link_count(link, BALANCE_LISTS);
	if (count)
		history_add(link, "balance", "the list of group DRs has %u, %s this router", count,
			    balance_is_candidate(link) ? "with" : "without");
	else
		history_add(link, "balance", "no list of group DRs: the DR serves every group");
}

static void put_in_force(struct link *link, struct table_balance list)
{
	struct balance *balance = link->balance;

	timer_stop(link_clock(link), &balance->list_wait);
	balance->author = election_view(link)->dr;
	for (uint32_t i = 0; i < list.count; i++)
		list.candidates[i] = address_of(link, &list.candidates[i]);

	balance->is_decided = true;
	if (!memcmp(&list, &balance->in_force, sizeof(list)))
		return;
	balance->in_force = list;
	balance->kernel_has_it = false;
	report(link);
	link_mark(link, MARK_ROLE);
}

void balance_announced(struct link *link)
{
	struct balance *balance = link->balance;

	if (balance->is_decided && !balance->kernel_has_it)
		host_table_command(link, &(struct table_command){.operation = TABLE_SET_BALANCE,
								 .balance = balance->in_force});
	balance->kernel_has_it = balance->is_decided;
}

static void list_wait_ended(struct timer *timer)
{
	put_in_force(container_of(timer, struct balance, list_wait)->link,
		     (struct table_balance){0});
}

/* After a restart a neighbour is known from the kernel's table, which holds no DRLB options. */
static bool all_heard_in_full(const struct link *link)
{
	for_each_neighbor(neighbor, link) {
		if (!neighbor->heard_in_full)
			return false;
	}
	return true;
}

static void lead(struct link *link)
{
	struct balance *balance = link->balance;
	bool inherited = addr_is_none(&balance->author) && balance->published.count;

	if (inherited && !all_heard_in_full(link))
		return;
	balance->published = own_list(link);
	put_in_force(link, balance->published);
}

/* Between two DRs the old list holds, so that the live candidates keep serving their shares. */
static void follow(struct link *link)
{
	struct balance *balance = link->balance;
	const struct neighbor *dr = neighbor_find(link, &election_view(link)->dr);
	bool is_new = !dr || !addr_equal(&dr->address, &balance->author);

	if (dr && !dr->heard_in_full)
		return;
	if (dr)
		balance->published = (struct table_balance){0};
	if (balance_active(link) && is_new &&
	    (!dr || (is_capable(dr) && !dr->hello.has_balance_list)))
		timer_lower(link_clock(link), &balance->list_wait, LIST_WAIT, list_wait_ended);
	else
		put_in_force(link, dr ? list_of(dr) : (struct table_balance){0});
}

void balance_review(struct link *link)
{
	if (!is_enabled(link)) {
		link->balance->published = (struct table_balance){0};
		put_in_force(link, link->balance->published);
	} else if (election_role(link) == ROLE_DR) {
		lead(link);
	} else {
		follow(link);
	}
}
