/* The rows of `show lans`, `uplinks`, `neighbors` and `bfd`. */
#include "ctl/facts.h"
#include "ctl/listing.h"
#include "datapath/datapath.h"
#include "proto/balance/balance.h"
#include "proto/bfd/bfd.h"
#include "proto/election/election.h"
#include "proto/membership/membership.h"
#include "proto/tree/tree.h"

static const char *const feed_names[] = {"ok", "lost", "silent"};

static void put_link_facts(json_t *row, const struct link *link)
{
	struct attachment_view attachment = datapath_attachment(link);
	json_int_t neighbors = 0;

	for_each_neighbor(neighbor, link)
		neighbors++;
	put(row, "running", json_boolean(link->running));
	put(row, "address", json_address(&link->status.address));
	put(row, "neighbors", json_integer(neighbors));
	put(row, "hook", json_text(attachment.hook));
	put(row, "hook_reason", json_text(attachment.reason));
}

static void put_election(json_t *row, struct link *link)
{
	const struct election_view *view = election_view(link);

	put(row, "role", json_text(role_name(election_role(link))));
	put(row, "would_be", json_text(role_name(view->would_be)));
	put(row, "dr", json_address(&view->dr));
	put(row, "bdr", json_address(&view->bdr));
	put(row, "state", json_text(link->running ? view->state : link_obstacle(link)));
	put(row, "cause", json_text(*view->cause ? view->cause : NULL));
	put(row, "age_seconds", json_between(view->since ? view->since : NEVER, link_now(link)));
	put(row, "role_changes", json_integer((json_int_t)view->role_changes));
	put(row, "election", json_text(election_names[view->in_effect]));
	put(row, "configured_election", json_text(election_names[link->config->election]));
	put(row, "priority", json_integer(link->config->priority));
	put(row, "advertised_priority", json_integer_if(link->running, view->advertised_priority));
	put(row, "warm", json_boolean(view->warm));
	put(row, "drained", json_boolean(link->memory.drained));
	put(row, "disagreement", json_boolean(view->disagreement));
}

void list_lan(struct listing *listing, struct link *link)
{
	if (!link->config->is_lan)
		return;

	json_t *row = link_row(link->name, link->family);
	struct tree_warmth warmth = link->running ? tree_warmth(link) : (struct tree_warmth){0};
	struct addr querier = membership_querier(link);

	put_election(row, link);
	put(row, "gate", json_text(link_gate_is_open(link) ? "open" : "closed"));
	put(row, "load_balancing", json_boolean(balance_active(link)));
	put(row, "querier", json_address(&querier));
	put(row, "feed", json_text(link->running ? feed_names[tree_feed_shown(link)] : NULL));
	put(row, "flows_wanted", json_integer(warmth.wanted));
	put(row, "flows_joined", json_integer(warmth.joined));
	put(row, "flows_arriving", json_integer(warmth.arriving));
	put_link_facts(row, link);
	listing_add(listing, row);
}

void list_uplink(struct listing *listing, struct link *link)
{
	if (link->config->is_lan)
		return;

	json_t *row = link_row(link->name, link->family);

	put(row, "state", json_text(link->running ? "up" : link_obstacle(link)));
	put(row, "protocol", json_text(link->config->proxy ? "proxy" : "pim"));
	put_link_facts(row, link);
	listing_add(listing, row);
}

static enum role neighbor_role(const struct neighbor *neighbor)
{
	const struct election_view *view = election_view(neighbor->link);

	if (addr_equal(&view->dr, &neighbor->address))
		return ROLE_DR;
	return addr_equal(&view->bdr, &neighbor->address) ? ROLE_BDR : ROLE_OTHER;
}

struct session_search {
	const struct neighbor *neighbor;
	const char *state;
};

static void find_session(const struct bfd_view *view, void *context)
{
	struct session_search *search = context;

	if (addr_equal(&view->peer, &search->neighbor->address) &&
	    (!search->state || view->state == BFD_UP))
		search->state = bfd_state_name(view->state);
}

static json_t *neighbor_row(const struct neighbor *neighbor)
{
	struct link *link = neighbor->link;
	const struct hello_summary *hello = &neighbor->hello.summary;
	struct session_search session = {.neighbor = neighbor};
	json_t *row = link_row(link->name, link->family), *addresses = json_array();

	bfd_visit(link, find_session, &session);
	for (size_t i = 0; i < neighbor->hello.address_count; i++)
		json_array_append_new(addresses, json_address(&neighbor->hello.addresses[i]));
	put(row, "address", json_address(&neighbor->address));
	put(row, "role", json_text(role_name(neighbor_role(neighbor))));
	put(row, "priority", json_integer_if(hello->rank.has_priority, hello->rank.priority));
	put(row, "holdtime", json_integer(hello->holdtime));
	put(row, "expires_seconds", json_between(link_now(link), neighbor->entry.hold_expires));
	put(row, "age_seconds", json_between(neighbor->since, link_now(link)));
	put(row, "generation_id", json_integer_if(hello->has_generation_id, hello->generation_id));
	put(row, "dr_option", json_address(&hello->dr));
	put(row, "bdr_option", json_address(&hello->bdr));
	put(row, "bfd_discriminator", json_integer_if(hello->discriminator, hello->discriminator));
	put(row, "bfd", json_text(session.state));
	put(row, "addresses", addresses);
	return row;
}

void list_neighbors(struct listing *listing, struct link *link)
{
	for_each_neighbor(neighbor, link)
		listing_add(listing, neighbor_row(neighbor));
}

struct session_listing {
	struct listing *listing;
	const struct link *link;
};

static json_t *json_interval(nsec_t interval)
{
	return interval ? json_microseconds(interval) : json_null();
}

static void add_session(const struct bfd_view *view, void *context)
{
	const struct session_listing *sessions = context;
	json_t *row = link_row(sessions->link->name, sessions->link->family);

	put(row, "kind", json_text(view->kind));
	put(row, "peer", json_address(&view->peer));
	put(row, "state", json_text(bfd_state_name(view->state)));
	put(row, "note", json_text(view->note));
	put(row, "local_discriminator",
	    json_integer_if(view->local_discriminator, view->local_discriminator));
	put(row, "remote_discriminator",
	    json_integer_if(view->remote_discriminator, view->remote_discriminator));
	put(row, "tx_interval_us", json_interval(view->tx_interval));
	put(row, "rx_interval_us", json_interval(view->rx_interval));
	put(row, "multiplier", json_integer_if(view->multiplier, view->multiplier));
	put(row, "detection_time_us", json_interval(view->detection_time));
	put(row, "longest_gap_us", json_interval(view->longest_gap));
	put(row, "flaps", json_integer(view->flaps));
	put(row, "age_seconds", json_between(view->since, link_now(sessions->link)));
	listing_add(sessions->listing, row);
}

void list_bfd(struct listing *listing, struct link *link)
{
	bfd_visit(link, add_session, &(struct session_listing){listing, link});
}
