/* The rows of `show groups`, `flows` and `rps`. */
#include "ctl/facts.h"
#include "ctl/listing.h"
#include "proto/membership/membership.h"
#include "proto/rp/rp.h"
#include "proto/tree/tree.h"

static json_t *group_row(const struct link *link, const struct membership_view *view)
{
	json_t *row = link_row(link->name, link->family);

	put(row, "group", json_address(&view->group));
	put(row, "source", json_address(&view->source));
	put(row, "mode", json_text(view->interest == INTEREST_EXCLUDE ? "exclude" : "include"));
	put(row, "static", json_boolean(view->is_static));
	put(row, "version", json_integer_if(view->version, view->version));
	put(row, "reporter", json_address(&view->reporter));
	put(row, "expires_seconds", json_between(link_now(link), view->expires));
	return row;
}

void list_groups(struct listing *listing, struct link *link)
{
	struct membership_view view;

	for (size_t i = 0; i < ROWS_PER_SLICE; i++) {
		if (!membership_next(link, &listing->group_cursor, &view))
			return;
		listing_add(listing, group_row(link, &view));
	}
	listing->has_more = true;
}

static json_t *output_list(const struct flow_spec *flow)
{
	json_t *list = json_array();

	for (size_t i = 0; i < flow->output_count; i++) {
		const struct flow_output *output = &flow->outputs[i];
		json_t *item = json_object();

		put(item, "interface", json_text(output->link->name));
		put(item, "gated", json_boolean(output->gated));
		put(item, "forwarding", json_boolean(output_is_open(flow, output)));
		json_array_append_new(list, item);
	}
	return list;
}

static void put_stats(json_t *row, struct router *router, const struct flow_name *name)
{
	struct flow_stats stats;

	if (!host_flow_stats(router, &name->source, &name->group, &stats))
		stats = (struct flow_stats){0};
	put(row, "packets", json_integer((json_int_t)stats.packets));
	put(row, "idle_seconds",
	    json_between(stats.last_packet ? stats.last_packet : NEVER, router->clock->now));
	put(row, "ttl_expired", json_integer((json_int_t)stats.ttl_expired));
	put(row, "too_big", json_integer((json_int_t)stats.too_big));
	put(row, "wrong_input", json_integer((json_int_t)stats.wrong_input));
	put(row, "covered", json_integer((json_int_t)stats.covered));
	put(row, "dr_lag_us", stats.dr_lag ? json_microseconds(stats.dr_lag) : json_null());
}

static json_t *flow_row(struct router *router, const struct flow_name *name)
{
	struct flow_view view;

	if (!tree_find_flow(router, &name->source, &name->group, &view))
		return NULL;

	json_t *row = json_object();

	put(row, "family", json_text(family_name(addr_family(&name->group))));
	put(row, "source", json_address(&name->source));
	put(row, "group", json_address(&name->group));
	put(row, "rp", json_address(&view.spec.rp));
	put(row, "input", json_text(view.spec.input ? view.spec.input->name : NULL));
	put(row, "upstream", json_address(&view.upstream));
	put(row, "state", json_text(view.state));
	put(row, "register_state", json_text(view.register_state));
	put(row, "source_tree", json_boolean(view.on_source_tree));
	put(row, "outputs", output_list(&view.spec));
	put(row, "age_seconds", json_between(view.since, router->clock->now));
	put_stats(row, router, name);
	return row;
}

void list_flows(struct listing *listing)
{
	struct router *router = listing->agent->router;
	struct flow_name name;

	for (size_t i = 0; i < ROWS_PER_SLICE; i++) {
		if (!tree_next_flow(router, &listing->flow_cursor, &name))
			return;
		listing_add(listing, flow_row(router, &name));
	}
	listing->has_more = true;
}

static void add_rp(const struct rp_view *view, void *context)
{
	struct listing *listing = context;
	bool learned = !addr_is_none(&view->bsr);
	json_t *row = json_object();

	put(row, "groups", json_text(prefix_text(&view->groups)));
	put(row, "address", json_address(&view->address));
	put(row, "origin", json_text(learned ? "bootstrap" : "static"));
	put(row, "bsr", json_address(&view->bsr));
	put(row, "priority", json_integer_if(learned, view->priority));
	put(row, "expires_seconds", json_between(listing->agent->clock.now, view->expires));
	listing_add(listing, row);
}

void list_rps(struct listing *listing)
{
	rp_visit(listing->agent->router, add_rp, listing);
}
