/* The rows of `show groups`, `members`, `flows` and `rps`. */
#include "ctl/facts.h"
#include "ctl/show/listing.h"
#include "datapath/replay/replay.h"
#include "proto/rp/rp.h"
#include "proto/tree/tree.h"

static json_t *group_row(const struct link *link, const struct membership_view *view)
{
	json_t *row = listing_row(link->name, link->family);

	row_put(row, "group", row_address(&view->group));
	row_put(row, "source", row_address(&view->source));
	row_put(row, "mode",
		row_string(view->interest == INTEREST_EXCLUDE ? "exclude" : "include"));
	row_put(row, "static", json_boolean(view->is_static));
	row_put(row, "version", row_integer_if(view->version, view->version));
	row_put(row, "reporter", row_address(&view->reporter));
	row_put(row, "expires_seconds", row_between(link_now(link), view->expires));
	return row;
}

void listing_groups(struct listing *listing, struct link *link)
{
	struct membership_view view;

	for (size_t i = 0; i < ROWS_PER_SLICE; i++) {
		if (!membership_next(link, &listing->group_cursor, &view))
			return;
		listing_add(listing, group_row(link, &view));
	}
	listing->has_more = true;
}

static json_t *member_row(const struct link *link, const struct member_view *view)
{
	json_t *row = listing_row(link->name, link->family);

	row_put(row, "group", row_address(&view->flow.group));
	row_put(row, "source", row_address(&view->flow.source));
	row_put(row, "host", row_address(&view->host));
	row_put(row, "version", json_integer(view->version));
	row_put(row, "expires_seconds", row_between(link_now(link), view->expires));
	return row;
}

void listing_members(struct listing *listing, struct link *link)
{
	struct member_view view;

	for (size_t i = 0; i < ROWS_PER_SLICE; i++) {
		if (!membership_next_member(link, &listing->member_cursor, &view))
			return;
		listing_add(listing, member_row(link, &view));
	}
	listing->has_more = true;
}

static json_t *output_list(const struct flow_spec *flow)
{
	json_t *list = json_array();

	for (size_t i = 0; i < flow->output_count; i++) {
		const struct flow_output *output = &flow->outputs[i];
		json_t *item = json_object();

		row_put(item, "interface", row_string(output->link->name));
		row_put(item, "gated", json_boolean(output->mode != OUTPUT_ALWAYS));
		row_put(item, "forwarding", json_boolean(facts_output_is_open(flow, output)));
		json_array_append_new(list, item);
	}
	return list;
}

static void put_stats(json_t *row, struct router *router, const struct flow_name *name)
{
	struct flow_stats stats;

	if (!host_flow_stats(router, &name->source, &name->group, &stats))
		stats = (struct flow_stats){0};
	row_put(row, "packets", json_integer((json_int_t)stats.packets));
	row_put(row, "bytes", json_integer((json_int_t)stats.bytes));
	row_put(row, "idle_seconds",
		row_between(stats.last_packet ? stats.last_packet : NEVER, router->clock->now));
	row_put(row, "ttl_expired", json_integer((json_int_t)stats.ttl_expired));
	row_put(row, "too_big", json_integer((json_int_t)stats.too_big));
	row_put(row, "wrong_input", json_integer((json_int_t)stats.wrong_input));
	row_put(row, "covered", json_integer((json_int_t)stats.covered));
	row_put(row, "dr_lag_us", stats.dr_lag ? row_microseconds(stats.dr_lag) : json_null());
}

static json_t *flow_row(const struct instance *instance, const struct flow_name *name)
{
	struct router *router = instance->router;
	struct flow_view view;

	if (!tree_find_flow(router, &name->source, &name->group, &view))
		return NULL;

	json_t *row = json_object();

	row_put(row, "family", row_string(family_name(addr_family(&name->group))));
	row_put(row, "source", row_address(&name->source));
	row_put(row, "group", row_address(&name->group));
	row_put(row, "rp", row_address(&view.spec.rp));
	row_put(row, "input", row_string(view.spec.input.link ? view.spec.input.link->name : NULL));
	row_put(row, "upstream", row_address(&view.spec.input.upstream));
	row_put(row, "state", row_string(view.state));
	row_put(row, "register_state", row_string(view.register_state));
	row_put(row, "source_tree", json_boolean(view.on_source_tree));
	row_put(row, "outputs", output_list(&view.spec));
	row_put(row, "age_seconds", row_between(view.since, router->clock->now));
	listing_put_merge(row, instance, &view.spec);
	put_stats(row, router, name);
	listing_put_measures(row, instance, name);
	row_put(row, "replayed",
		json_integer((json_int_t)replay_flow_count(instance->datapath, &name->source,
							   &name->group)));
	return row;
}

void listing_flows(struct listing *listing)
{
	struct router *router = listing->instance->router;
	struct flow_name name;

	for (size_t i = 0; i < ROWS_PER_SLICE; i++) {
		if (!tree_next_flow(router, &listing->flow_cursor, &name))
			return;
		listing_add(listing, flow_row(listing->instance, &name));
	}
	listing->has_more = true;
}

static void add_rp(const struct rp_view *view, void *context)
{
	struct listing *listing = context;
	bool learned = !addr_is_none(&view->bsr);
	json_t *row = json_object();

	row_put(row, "groups", row_string(prefix_text(&view->groups)));
	row_put(row, "address", row_address(&view->address));
	row_put(row, "origin", row_string(learned ? "bootstrap" : "static"));
	row_put(row, "bsr", row_address(&view->bsr));
	row_put(row, "priority", row_integer_if(learned, view->priority));
	row_put(row, "expires_seconds",
		row_between(listing->instance->loop->clock.now, view->expires));
	listing_add(listing, row);
}

void listing_rps(struct listing *listing)
{
	rp_visit(listing->instance->router, add_rp, listing);
}
