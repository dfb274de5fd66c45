/* Walks over the `flows` map: to inherit it, and to repair it. */
#include <bpf/bpf.h>
#include <errno.h>

#include "base/memory.h"
#include "datapath/flows/cache.h"
#include "datapath/flows/flows.h"
#include "proto/tree/tree.h"

#define SLICE_SIZE 1024
#define WATCH_EXPIRY_PERIOD (60 * SEC_NS)

typedef void flow_visitor(struct flows *flows, const struct flow_key *key,
			  const struct flow_entry *flow);

/* Visits the next slice of the map, and returns its size. After the last, `position` is 0 again. */
static size_t visit_slice(struct flows *flows, uint32_t *position, flow_visitor *visit)
{
	struct flow_key *keys = xreallocarray(NULL, SLICE_SIZE, sizeof(*keys));
	struct flow_entry *values = xreallocarray(NULL, SLICE_SIZE, sizeof(*values));
	uint32_t count = SLICE_SIZE;
	int error = -bpf_map_lookup_batch(bpf_map__fd(flows->datapath->bpf->maps.flows), position,
					  position, keys, values, &count, NULL);

	if (error)
		*position = 0;
	if (error && error != ENOENT)
		count = 0;
	for (uint32_t i = 0; i < count; i++)
		visit(flows, &keys[i], &values[i]);
	free(keys);
	free(values);
	return count;
}

static size_t visit_all(struct flows *flows, flow_visitor *visit)
{
	uint32_t position = 0;
	size_t count = 0;

	do
		count += visit_slice(flows, &position, visit);
	while (position);
	return count;
}

struct watch_expiry {
	struct work work;
	const struct flows *flows;
	uint32_t slot;
};

static void run_expiry(struct work *work)
{
	const struct watch_expiry *expiry = container_of(work, struct watch_expiry, work);

	flows_expire_watches(expiry->flows, expiry->slot);
}

/* A link that gets the slot next waits for the same thread before it runs. */
void flows_expire_watches_soon(struct flows *flows, uint32_t slot)
{
	struct watch_expiry *expiry = xcalloc(1, sizeof(*expiry));

	*expiry = (struct watch_expiry){.flows = flows, .slot = slot};
	workqueue_add(flows->datapath->rtnl, &expiry->work, run_expiry, workqueue_free_work);
}

static void adopt_flow(struct flows *flows, const struct flow_key *key,
		       const struct flow_entry *flow)
{
	struct router *router = flows->datapath->router;
	struct output found[FLOW_OUTPUTS_MAX];
	struct flow_output outputs[FLOW_OUTPUTS_MAX];
	struct flow_spec spec = {
		.source = key->source,
		.group = key->group,
		.rp = flow->rp,
		.input.link = link_in_slot(flows->datapath, flow->route.input),
		.registers = flow->route.registers,
		.outputs = outputs,
	};
	size_t count = flows_read_outputs(flows, flow->route, found);

	output_lists_hold(flows->lists, flow->route.more_outputs);
	if (!spec.input.link || !router_forwards(router)) {
		datapath_delete_flow(flows->datapath, &key->source, &key->group);
		return;
	}
	for (size_t i = 0; i < count; i++) {
		struct link *link = link_in_slot(flows->datapath, found[i].slot);

		if (link)
			outputs[spec.output_count++] = (struct flow_output){link, found[i].mode};
	}
	/* The slots of links that are gone will be used again. */
	flows_set_route(flows, &spec);
	tree_adopt_flow(router, &spec);
}

void flows_adopt(struct flows *flows)
{
	flows->count = visit_all(flows, adopt_flow);
	flows->adopted = true;
	for (uint32_t slot = 0; slot < flows->datapath->slot_count; slot++) {
		if (flows->datapath->gates[slot].ifindex && !link_in_slot(flows->datapath, slot))
			flows_expire_watches_soon(flows, slot);
	}
}

static void hold_list(struct flows *flows, const struct flow_key *key,
		      const struct flow_entry *flow)
{
	(void)key;
	output_lists_hold(flows->lists, flow->route.more_outputs);
}

static void restore_flow(struct flows *flows, const struct addr *source, const struct addr *group)
{
	struct router *router = flows->datapath->router;
	struct flow_view view;

	if (router_forwards(router) && tree_find_flow(router, source, group, &view) &&
	    view.installed)
		datapath_set_flow(flows->datapath, &view.spec);
	else
		datapath_delete_flow(flows->datapath, source, group);
}

static void check_flow(struct flows *flows, const struct flow_key *key,
		       const struct flow_entry *flow)
{
	if (flow->seal == flows_seal(key, flow->route, &flow->rp)) {
		flows_write_line(flows->datapath, key, flow->route);
		return;
	}
	restore_flow(flows, &key->source, &key->group);
	flows->miscounted = true;
}

static void count_slice(struct flows *flows)
{
	struct stocktaking *stock = &flows->stock;

	stock->found += visit_slice(flows, &stock->position, hold_list);
	if (stock->position)
		return;
	output_lists_end_recount(flows->lists);
	stock->phase =
		stock->found != flows->count || flows->incomplete ? STOCK_RESTORING : STOCK_IDLE;
	flows->count = stock->found;
	flows->miscounted = flows->incomplete = false;
	flows_flush(flows);
}

static void restore_slice(struct flows *flows)
{
	struct stocktaking *stock = &flows->stock;
	struct flow_name name;

	flows_flush(flows);

	size_t before = flows->count;

	for (int i = 0; i < SLICE_SIZE / 4 && stock->phase == STOCK_RESTORING; i++) {
		if (tree_next_flow(flows->datapath->router, &stock->position, &name))
			restore_flow(flows, &name.source, &name.group);
		else
			stock->phase = STOCK_IDLE;
	}
	flows_flush(flows);
	stock->restored += MAX(flows->count, before) - before;
	if (stock->phase == STOCK_IDLE && stock->restored)
		audit_report_edit(flows->datapath, "flows");
}

static void take_stock_slice(struct timer *timer)
{
	struct flows *flows = container_of(timer, struct flows, stock.timer);

	if (flows->stock.phase == STOCK_COUNTING)
		count_slice(flows);
	else if (flows->stock.phase == STOCK_RESTORING)
		restore_slice(flows);
	if (flows->stock.phase != STOCK_IDLE)
		timer_start(&flows->datapath->loop->clock, timer, SLICE_PAUSE, take_stock_slice);
}

/* No change may be pending: it holds a list that the map does not show. */
static void take_stock(struct flows *flows)
{
	struct stocktaking *stock = &flows->stock;

	output_lists_begin_recount(flows->lists);
	flows->miscounted = true;
	flows->audit_position = 0;
	stock->phase = STOCK_COUNTING;
	stock->position = stock->found = stock->restored = 0;
	timer_start(&flows->datapath->loop->clock, &stock->timer, 0, take_stock_slice);
}

/* Looks for the next slice of the tree's flows in the map. */
static bool finds_one_missing(struct flows *flows)
{
	struct router *router = flows->datapath->router;
	struct flow_name name;
	struct flow_view view;

	for (int i = 0; i < SLICE_SIZE; i++) {
		flows->in_doubt = tree_next_flow(router, &flows->tree_cursor, &name);
		if (!flows->in_doubt) {
			flows->tree_cursor = 0;
			break;
		}
		if (!datapath_flow_stats(flows->datapath, &name.source, &name.group,
					 &(struct flow_stats){0}) &&
		    router_forwards(router) &&
		    tree_find_flow(router, &name.source, &name.group, &view) && view.installed)
			return true;
	}
	return false;
}

void flows_audit(struct flows *flows)
{
	const struct router *router = flows->datapath->router;

	cache_audit(flows->datapath->cache);
	if (flows->stock.phase != STOCK_IDLE)
		return;
	flows_flush(flows);
	if (!flows->audit_position)
		flows->churned = false;
	flows->audit_seen += visit_slice(flows, &flows->audit_position, check_flow);
	if (flows_flush(flows) + output_lists_audit(flows->lists))
		audit_report_edit(flows->datapath, "flows");

	bool count_differs = !flows->audit_position && flows->audit_seen != flows->count;

	/* Slices miscount while flows come and go, which is no reason to take stock. */
	flows->in_doubt |= count_differs && flows->churned;
	if ((count_differs && !flows->churned) || flows->incomplete || flows->miscounted ||
	    (flows->in_doubt && finds_one_missing(flows)))
		take_stock(flows);
	if (!flows->audit_position)
		flows->audit_seen = 0;
	if (router->clock->now >= flows->watches_expired + WATCH_EXPIRY_PERIOD) {
		flows->watches_expired = router->clock->now;
		flows_expire_watches_soon(flows, NO_LINK);
	}
}
