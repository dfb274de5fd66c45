#include "proto/settle.h"

#include <utlist.h>

#include "base/memory.h"
#include "proto/balance/balance.h"
#include "proto/bfd/bfd.h"
#include "proto/cover/cover.h"
#include "proto/election/election.h"
#include "proto/membership/membership.h"
#include "proto/rp/rp.h"
#include "proto/tree/tree.h"

static bool take_mark(struct link *link, enum link_mark mark)
{
	bool marked = link->marks & mark;

	link->marks &= ~mark;
	return marked;
}

static void tell_bfd_and_election(struct link *link)
{
	for_each_lost_neighbor(lost, link) {
		bfd_neighbor_lost(lost);
		election_neighbor_lost(lost);
	}
	for_each_neighbor(neighbor, link) {
		bfd_neighbor_updated(neighbor);
		if (neighbor->news & NEWS_SPOKE)
			election_neighbor_spoke(neighbor);
	}
}

/* RFC 5059, 3.5: the duty falls to the router that is DR if the new one is left out. */
static bool owes_bootstrap(const struct neighbor *neighbor)
{
	const struct election_view *view = election_view(neighbor->link);

	return view->role == (addr_equal(&view->dr, &neighbor->address) ? ROLE_BDR : ROLE_DR);
}

static void tell_querier_and_trees(struct link *link)
{
	for_each_lost_neighbor(lost, link) {
		membership_router_lost(link, &lost->address);
		tree_neighbor_lost(lost);
	}
	for_each_neighbor(neighbor, link) {
		if (neighbor->news & NEWS_STARTED) {
			tree_neighbor_up(neighbor);
			if (owes_bootstrap(neighbor))
				bootstrap_resend(link);
		}
		if (neighbor->news & NEWS_READDRESSED)
			tree_routes_changed(link->router);
	}
}

/*
 * The Hello goes out before balance and BFD act on what it announces, so that the other routers
 * switch as nearly with us as they can.
 */
static void announce(struct link *link)
{
	const struct advertisement *advertisement = election_advertisement(link);
	struct hello options = {0};

	balance_review(link);
	bfd_review(link, !advertisement->silent,
		   election_role(link) != ROLE_OTHER || balance_is_candidate(link));
	balance_fill_hello(link, &options);
	cover_fill_hello(link, &options);
	options.summary.discriminator = bfd_head_discriminator(link);
	take_mark(link, MARK_HELLO);
	hello_review(link, advertisement, &options, bfd_lease(link));
	balance_announced(link);
	bfd_announced(link);
}

/* The trees come last, because they may take long. */
static void settle_pim(struct link *link)
{
	/* The neighbours may have taken us for dead: see what they did, before saying anything. */
	bool lapsed = hello_is_suspended(link);

	if (lapsed)
		neighbors_read(link);

	bool has_news = take_mark(link, MARK_NEIGHBORS);

	if (has_news)
		tell_bfd_and_election(link);
	if (lapsed)
		election_lease_lapsed(link);
	if (take_mark(link, MARK_ELECTION) || has_news)
		election_review(link, cover_feed(link), tree_warmth);
	announce(link);
	cover_review(link);
	if (take_mark(link, MARK_ROLE)) {
		cover_role_changed(link);
		tree_role_changed(link);
	}
	if (has_news) {
		tell_querier_and_trees(link);
		neighbors_clear_news(link);
	}
}

static void tell_trees_of_members(struct link *link)
{
	struct flow_name name;

	while (membership_take_change(link, &name))
		tree_membership_changed(link, &name.source, &name.group);
}

/* The members come first, because the election goes by how many of their flows arrive. */
static void settle_link(struct link *link)
{
	if (take_mark(link, MARK_MEMBERS))
		tell_trees_of_members(link);
	if (take_mark(link, MARK_DRAIN))
		tree_drain_changed(link);
	if (link->marks & MARKS_PIM && link_speaks_pim(link))
		settle_pim(link);
	else
		link->marks &= ~MARKS_PIM;
}

void settle(struct router *router)
{
	if (router->rps_changed)
		tree_rps_changed(router);
	router->rps_changed = false;
	for (struct link *link; (link = router->marked);) {
		DL_DELETE2(router->marked, link, prev_marked, next_marked);
		link->prev_marked = NULL;
		if (link->running)
			settle_link(link);
		else
			link->marks = 0;
	}
	timer_stop(router->clock, &router->settling);
}

void settle_due(struct timer *timer)
{
	settle(container_of(timer, struct router, settling));
}
