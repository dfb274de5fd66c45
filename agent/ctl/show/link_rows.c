/* The rows of `show lans`, `uplinks`, `neighbors` and `bfd`. */
#include "ctl/facts.h"
#include "ctl/show/listing.h"
#include "datapath/datapath.h"
#include "datapath/replay/replay.h"
#include "proto/balance/balance.h"
#include "proto/bfd/bfd.h"
#include "proto/cover/cover.h"
#include "proto/election/election.h"
#include "proto/tree/tree.h"

static void put_link_facts(json_t *row, const struct link *link)
{
	struct attachment_view attachment = datapath_attachment(link);
	json_int_t neighbors = 0;

	for_each_neighbor(neighbor, link)
		neighbors++;
	row_put(row, "running", json_boolean(link->running));
	row_put(row, "address", row_address(&link->status.address));
	row_put(row, "neighbors", json_integer(neighbors));
	row_put(row, "hook", row_string(attachment.hook));
	row_put(row, "hook_reason", row_string(attachment.reason));
}

static void put_election(const struct listing *listing, json_t *row, struct link *link)
{
	const struct election_view *view = election_view(link);

	row_put(row, "role", row_string(election_role_name(election_role(link))));
	row_put(row, "would_be", row_string(election_role_name(view->would_be)));
	row_put(row, "dr", row_address(&view->dr));
	row_put(row, "bdr", row_address(&view->bdr));
	row_put(row, "state",
		row_string(link->running ? view->state : listing->instance->obstacle(link)));
	row_put(row, "cause", row_string(*view->cause ? view->cause : NULL));
	row_put(row, "age_seconds", row_between(view->since ? view->since : NEVER, link_now(link)));
	row_put(row, "role_changes", json_integer((json_int_t)view->role_changes));
	row_put(row, "election", row_string(config_election_names[view->in_effect]));
	row_put(row, "configured_election",
		row_string(config_election_names[link->config->election]));
	row_put(row, "priority", json_integer(link->config->priority));
	row_put(row, "advertised_priority",
		row_integer_if(link->running, view->advertised_priority));
	row_put(row, "warm", json_boolean(facts_is_warm(link)));
	row_put(row, "drained", json_boolean(link->memory.drained));
	row_put(row, "disagreement", json_boolean(view->disagreement));
}

static void add_channels(json_t *troubles, const struct channel_trouble *trouble)
{
	if (trouble->count)
		json_array_append_new(troubles, row_string(facts_describe_channels(trouble).text));
}

static void put_troubles(json_t *row, const struct link *link)
{
	static const char *const fields[TROUBLE_COUNT] = {
		[TROUBLE_COVERING] = "flows_covering",	   [TROUBLE_LACKING] = "flows_lacking",
		[TROUBLE_BLACK] = "flows_black",	   [TROUBLE_DOUBLED] = "flows_doubled",
		[TROUBLE_UNVERIFIED] = "flows_unverified",
	};
	struct channel_troubles channels = channels_troubles(link);
	json_t *troubles = json_array();

	for (enum trouble trouble = TROUBLE_NONE + 1; trouble < TROUBLE_COUNT; trouble++) {
		const struct trouble_summary *summary = cover_summary(link, trouble);

		row_put(row, fields[trouble], json_integer(summary->count));
		if (summary->count)
			json_array_append_new(troubles,
					      row_string(cover_describe(trouble, summary).text));
	}
	add_channels(troubles, &channels.stalled);
	add_channels(troubles, &channels.damaged);
	row_put(row, "troubles", troubles);
}

static void put_replay(json_t *row, const struct link *link)
{
	struct replay_view view = replay_view(link);

	row_put(row, "replay", row_string(view.state));
	row_put(row, "replayed", json_integer((json_int_t)view.replayed));
	row_put(row, "replay_late", json_integer((json_int_t)view.late));
	row_put(row, "replay_overflows", json_integer((json_int_t)view.overflows));
	row_put(row, "replay_memory_needed", json_integer((json_int_t)view.memory_needed));
	row_put(row, "replay_guards", json_boolean(view.guards));
}

void listing_lan(struct listing *listing, struct link *link)
{
	if (!link->config->is_lan)
		return;

	json_t *row = listing_row(link->name, link->family);
	struct warmth warmth = link->running ? tree_warmth(link) : (struct warmth){0};
	struct addr querier = membership_querier(link);

	put_election(listing, row, link);
	row_put(row, "gate", row_string(facts_gate_is_open(link) ? "open" : "closed"));
	row_put(row, "load_balancing", json_boolean(balance_active(link)));
	row_put(row, "querier", row_address(&querier));
	row_put(row, "feed", row_string(link->running ? facts_feed_name(link) : NULL));
	row_put(row, "flows_wanted", json_integer(warmth.wanted));
	row_put(row, "flows_joined", json_integer(warmth.joined));
	row_put(row, "flows_arriving", json_integer(warmth.arriving));
	put_troubles(row, link);
	put_replay(row, link);
	put_link_facts(row, link);
	listing_add(listing, row);
}

void listing_uplink(struct listing *listing, struct link *link)
{
	if (link->config->is_lan)
		return;

	json_t *row = listing_row(link->name, link->family);

	row_put(row, "state", row_string(link->running ? "up" : listing->instance->obstacle(link)));
	row_put(row, "protocol", row_string(link->config->proxy ? "proxy" : "pim"));
	put_replay(row, link);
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
	json_t *row = listing_row(link->name, link->family), *addresses = json_array();

	bfd_visit(link, find_session, &session);
	for (size_t i = 0; i < neighbor->hello.address_count; i++)
		json_array_append_new(addresses, row_address(&neighbor->hello.addresses[i]));
	row_put(row, "address", row_address(&neighbor->address));
	row_put(row, "role", row_string(election_role_name(neighbor_role(neighbor))));
	row_put(row, "priority", row_integer_if(hello->rank.has_priority, hello->rank.priority));
	row_put(row, "holdtime", json_integer(hello->holdtime));
	row_put(row, "expires_seconds", row_between(link_now(link), neighbor->entry.hold_expires));
	row_put(row, "age_seconds", row_between(neighbor->since, link_now(link)));
	row_put(row, "generation_id",
		row_integer_if(hello->has_generation_id, hello->generation_id));
	row_put(row, "dr_option", row_address(&hello->dr));
	row_put(row, "bdr_option", row_address(&hello->bdr));
	row_put(row, "bfd_discriminator",
		row_integer_if(hello->discriminator, hello->discriminator));
	row_put(row, "bfd", row_string(session.state));
	row_put(row, "addresses", addresses);
	return row;
}

void listing_neighbors(struct listing *listing, struct link *link)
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
	return interval ? row_microseconds(interval) : json_null();
}

static void add_session(const struct bfd_view *view, void *context)
{
	const struct session_listing *sessions = context;
	json_t *row = listing_row(sessions->link->name, sessions->link->family);

	row_put(row, "kind", row_string(view->kind));
	row_put(row, "peer", row_address(&view->peer));
	row_put(row, "state", row_string(bfd_state_name(view->state)));
	row_put(row, "note", row_string(view->note));
	row_put(row, "local_discriminator",
		row_integer_if(view->local_discriminator, view->local_discriminator));
	row_put(row, "remote_discriminator",
		row_integer_if(view->remote_discriminator, view->remote_discriminator));
	row_put(row, "tx_interval_us", json_interval(view->tx_interval));
	row_put(row, "rx_interval_us", json_interval(view->rx_interval));
	row_put(row, "multiplier", row_integer_if(view->multiplier, view->multiplier));
	row_put(row, "detection_time_us", json_interval(view->detection_time));
	row_put(row, "longest_gap_us", json_interval(view->longest_gap));
	row_put(row, "flaps", json_integer(view->flaps));
	row_put(row, "age_seconds", row_between(view->since, link_now(sessions->link)));
	listing_add(sessions->listing, row);
}

void listing_bfd(struct listing *listing, struct link *link)
{
	bfd_visit(link, add_session, &(struct session_listing){listing, link});
}
