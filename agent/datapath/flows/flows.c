#include "datapath/flows/flows.h"

#include <bpf/bpf.h>
#include <uthash.h>

#include "base/memory.h"
#include "base/random.h"
#include "datapath/flows/cache.h"
#include "datapath/merge/merges.h"
#include "datapath/monitor/monitors.h"
#include "datapath/monitor/rates.h"
#include "proto/events.h"
#include "proto/tree/tree.h"

#define PENDING_MAX 1024
/* The kernel refills its stock of map entries a moment after it has run out. */
#define BATCH_ATTEMPTS 8

struct pending_change {
	struct flow_change change;
	UT_hash_handle hh;
};

void flows_configure(struct pimlatch_bpf *bpf, const struct config *config)
{
	uint32_t limit = config->limits.flows;

	bpf->rodata->gate_mode = config->data_plane == DATA_PLANE_GATE;
	bpf_map__set_max_entries(bpf->maps.flows, limit);
	bpf_map__set_max_entries(bpf->maps.output_lists, OUTPUT_LISTS_MAX);
	cache_configure(bpf, limit);
	merges_configure(bpf);
}

struct flows *flows_open(struct datapath *datapath)
{
	struct flows *flows = xcalloc(1, sizeof(*flows));

	flows->datapath = datapath;
	flows->lists = output_lists_open(datapath->bpf->maps.output_lists, &datapath->loop->clock);
	flows->hooks = xcalloc(datapath->slot_count, sizeof(*flows->hooks));
	return flows;
}

/* Empties the table at once. The changes stay chained by `hh.next`, for the caller to free. */
static struct pending_change *take_pending(struct flows *flows)
{
	struct pending_change *first = flows->pending;

	HASH_CLEAR(hh, flows->pending);
	timer_stop(&flows->datapath->loop->clock, &flows->flush);
	return first;
}

void flows_close(struct flows *flows)
{
	for (struct pending_change *next, *change = take_pending(flows); change; change = next) {
		next = change->hh.next;
		free(change);
	}
	timer_stop(&flows->datapath->loop->clock, &flows->stock.timer);
	output_lists_close(flows->lists);
	free(flows->hooks);
	free(flows);
}

static size_t count_results(const struct pimlatch_bpf__bss *batch, enum flow_result result)
{
	size_t count = 0;

	for (size_t i = 0; i < batch->flow_change_count; i++)
		count += batch->flow_changes[i].result == result;
	return count;
}

static void warn_refused(struct flows *flows, size_t count, const char *cause)
{
	struct router *router = flows->datapath->router;

	router->counters[COUNT_FLOW_NOT_INSTALLED] += count;
	log_throttled(&flows->throttle, router->clock->now, "cannot install a flow in full: %s",
		      cause);
}

/* Lets go of the list of the route that the kernel does not have, now that the change is made. */
static void release_list(struct flows *flows, const struct flow_change *change)
{
	if (change->result == FLOW_FAILED)
		output_lists_release(flows->lists, change->route.more_outputs);
	else if (change->old_seal == flows_seal(&change->key, change->old_route, &change->old_rp))
		output_lists_release(flows->lists, change->old_route.more_outputs);
	else /* an edited route does not tell which list was held for it */
		flows->miscounted |= change->old_seal || change->old_route.more_outputs;
}

static void delete_line(struct datapath *datapath, const struct flow_key *key)
{
	uint32_t number = cache_number(datapath->cache, key);

	if (!number)
		return;
	monitors_release(datapath->monitors, cache_line(datapath->cache, number));
	rates_forget(datapath->rates, number);
	cache_delete(datapath->cache, key);
}

/* A line never outlasts its flow, even if the agent dies in between. */
static void begin_change(struct datapath *datapath, const struct flow_change *change)
{
	if (change->operation == FLOW_DELETE)
		delete_line(datapath, &change->key);
	else
		cache_expect_route(cache_find(datapath->cache, &change->key), change->route);
}

struct cached_flow *flows_write_line(struct datapath *datapath, const struct flow_key *key,
				     struct flow_route route)
{
	struct cached_flow *old = cache_find(datapath->cache, key);
	struct cached_flow *line = old ?: cache_add(datapath->cache, key);

	cache_set_role(line, merges_role(datapath->merges, key));
	cache_set_route(line, route);
	if (!old) {
		merges_mark_twin(datapath->merges, key);
		monitors_follow(datapath->monitors, line);
	}
	return old;
}

static void set_line(struct datapath *datapath, const struct flow_change *change)
{
	struct cached_flow *line = flows_write_line(datapath, &change->key, change->route);
	struct monitor *monitor = monitors_of(datapath->monitors, line);

	if (monitor && change->old_route.first_output == NO_LINK &&
	    change->route.first_output != NO_LINK)
		monitor_start_afresh(monitor, datapath->loop->clock.now);
	monitors_follow(datapath->monitors, line);
}

static void end_change(struct flows *flows, const struct flow_change *change)
{
	release_list(flows, change);
	if (change->operation == FLOW_DELETE)
		merges_delete(flows->datapath->merges, &change->key);
	if (change->result == FLOW_CREATED) /* somebody may have deleted it, and left its line */
		delete_line(flows->datapath, &change->key);
	if (change->operation == FLOW_SET && change->result != FLOW_FAILED)
		set_line(flows->datapath, change);
}

/* Returns how many flows changed. */
static size_t run_batch(struct flows *flows)
{
	struct pimlatch_bpf *bpf = flows->datapath->bpf;

	for (int i = 0; i < BATCH_ATTEMPTS && count_results(bpf->bss, FLOW_FAILED); i++)
		datapath_run_program(bpf->progs.change_flows);

	size_t failed = count_results(bpf->bss, FLOW_FAILED);
	size_t created = count_results(bpf->bss, FLOW_CREATED);
	size_t deleted = count_results(bpf->bss, FLOW_DELETED);
	size_t updated = count_results(bpf->bss, FLOW_UPDATED);

	if (failed)
		warn_refused(flows, failed, "the kernel is short of memory; trying again later");
	flows->incomplete |= failed != 0;
	flows->churned |= created || deleted;
	flows->count = MAX(flows->count + created, deleted) - deleted;
	for (size_t i = 0; i < bpf->bss->flow_change_count; i++)
		end_change(flows, &bpf->bss->flow_changes[i]);
	bpf->bss->flow_change_count = 0;
	return created + deleted + updated;
}

size_t flows_flush(struct flows *flows)
{
	struct pimlatch_bpf__bss *batch = flows->datapath->bpf->bss;
	size_t changed = 0;

	if (!flows->adopted)
		return 0;
	if (flows->pending && flows->stock.phase == STOCK_COUNTING)
		flows->stock.phase = STOCK_IDLE; /* `miscounted` makes the audit try again */
	for (struct pending_change *next, *change = take_pending(flows); change; change = next) {
		next = change->hh.next;
		begin_change(flows->datapath, &change->change);
		batch->flow_changes[batch->flow_change_count++] = change->change;
		free(change);
		if (!next || batch->flow_change_count == FLOW_BATCH_SIZE)
			changed += run_batch(flows);
	}
	return changed;
}

static void flush_now(struct timer *timer)
{
	struct flows *flows = container_of(timer, struct flows, flush);

	if (flows->stock.phase != STOCK_COUNTING)
		flows_flush(flows);
}

static struct pending_change *find_pending(const struct flows *flows, const struct flow_key *key)
{
	struct pending_change *pending;

	HASH_FIND(hh, flows->pending, key, sizeof(*key), pending);
	return pending;
}

static void queue_change(struct flows *flows, const struct flow_change *change)
{
	struct pending_change *pending = find_pending(flows, &change->key);

	if (pending) {
		output_lists_release(flows->lists, pending->change.route.more_outputs);
		pending->change = *change;
		return;
	}
	pending = xcalloc(1, sizeof(*pending));
	pending->change = *change;
	HASH_ADD(hh, flows->pending, change.key, sizeof(change->key), pending);
	timer_start_at(&flows->datapath->loop->clock, &flows->flush, DUE_FOR_FLOWS, flush_now);
	if (HASH_COUNT(flows->pending) >= PENDING_MAX)
		flows_flush(flows);
}

static bool read_flow(const struct flows *flows, const struct flow_key *key,
		      struct flow_entry *flow)
{
	return !bpf_map_lookup_elem(bpf_map__fd(flows->datapath->bpf->maps.flows), key, flow);
}

/* Only near the limit does it matter which of the pending changes add a flow. */
static bool has_room(struct flows *flows, const struct flow_key *key)
{
	size_t limit = flows->datapath->flow_limit;
	struct flow_entry flow;

	if (flows->count + HASH_COUNT(flows->pending) < limit || read_flow(flows, key, &flow))
		return true;
	flows_flush(flows);
	return flows->count < limit || read_flow(flows, key, &flow);
}

static struct output output_of(const struct flow_output *output)
{
	return (struct output){.slot = link_slot(output->link), .mode = output->mode};
}

static bool route_to(struct flows *flows, const struct output *outputs, size_t count,
		     bool may_use_reserve, struct flow_route *route)
{
	route->first_output = count ? outputs[0].slot : NO_LINK;
	route->first_gated = count ? outputs[0].mode : OUTPUT_ALWAYS;
	return output_lists_intern(flows->lists, outputs + 1, count ? count - 1 : 0,
				   may_use_reserve, &route->more_outputs);
}

size_t flows_read_outputs(const struct flows *flows, struct flow_route route,
			  struct output outputs[FLOW_OUTPUTS_MAX])
{
	if (route.first_output == NO_LINK)
		return 0;
	outputs[0] = (struct output){route.first_output, route.first_gated};
	return 1 + output_lists_read(flows->lists, route.more_outputs, outputs + 1,
				     FLOW_OUTPUTS_MAX - 1);
}

/* The wanted outputs: those that `had` marks by slot, and up to `room` others. */
static size_t choose_outputs(const struct flow_spec *spec, const bool *had, size_t room,
			     struct output outputs[FLOW_OUTPUTS_MAX])
{
	size_t count = 0;

	for (size_t i = 0; i < spec->output_count && count < FLOW_OUTPUTS_MAX; i++) {
		const struct flow_output *output = &spec->outputs[i];

		if (output->link == spec->input.link || !datapath_link(output->link)->attachment)
			continue;

		bool is_new = !had || !had[link_slot(output->link)];

		if (is_new && !room)
			continue;
		room -= is_new;
		outputs[count++] = output_of(output);
	}
	return count;
}

/* Not all outputs fit: keeps those that the flow has, and adds what there is room for. */
static bool route_in_part(struct flows *flows, const struct flow_spec *spec,
			  struct flow_change *change)
{
	const struct pending_change *pending = find_pending(flows, &change->key);
	struct flow_entry old = {.route.first_output = NO_LINK};
	struct output outputs[FLOW_OUTPUTS_MAX];
	bool had[NO_LINK + 1] = {0};

	if (!pending)
		read_flow(flows, &change->key, &old);
	else if (pending->change.operation == FLOW_SET)
		old.route = pending->change.route;
	for (size_t i = flows_read_outputs(flows, old.route, outputs); i--;)
		had[outputs[i].slot] = true;

	size_t kept = choose_outputs(spec, had, 0, outputs);

	/* A first output needs no list. */
	return route_to(flows, outputs, choose_outputs(spec, had, FLOW_OUTPUTS_MAX - kept, outputs),
			false, &change->route) ||
	       route_to(flows, outputs, choose_outputs(spec, had, !kept, outputs), true,
			&change->route);
}

uint64_t flows_seal(const struct flow_key *key, struct flow_route route, const struct addr *rp)
{
	const struct addr *addresses[] = {&key->source, &key->group, rp};
	uint64_t state;

	memcpy(&state, &route, sizeof(state));
	for (size_t i = 0; i < 2 * ARRAY_SIZE(addresses); i++)
		state = random_next(&state) ^ addr_half(addresses[i / 2], i % 2 * 2);
	return random_next(&state);
}

bool flows_set_route(struct flows *flows, const struct flow_spec *spec)
{
	const struct datapath *datapath = flows->datapath;
	struct flow_change change = {
		.key = {spec->source, spec->group}, .rp = spec->rp, .route = {NO_LINK, NO_LINK}};
	struct output outputs[FLOW_OUTPUTS_MAX];

	if (!router_forwards(datapath->router))
		return true;
	if (!has_room(flows, &change.key)) {
		warn_refused(flows, 1, "the table is full; raise limits.flows, and restart");
		return false;
	}
	if (spec->input.link && datapath_link(spec->input.link)->attachment) {
		change.route.input = link_slot(spec->input.link);
		change.route.registers = spec->registers;
	}

	bool whole = spec->output_count <= FLOW_OUTPUTS_MAX &&
		     route_to(flows, outputs, choose_outputs(spec, NULL, FLOW_OUTPUTS_MAX, outputs),
			      false, &change.route);

	if (!whole) {
		warn_refused(flows, 1,
			     spec->output_count > FLOW_OUTPUTS_MAX
				     ? "it has more than 512 outputs"
				     : "too many different sets of outputs");
		if (!route_in_part(flows, spec, &change))
			return false;
	}
	change.seal = flows_seal(&change.key, change.route, &change.rp);
	queue_change(flows, &change);
	return whole;
}

bool datapath_set_flow(struct datapath *datapath, const struct flow_spec *spec)
{
	bool whole = flows_set_route(datapath->flows, spec);

	merges_set(datapath->merges, spec);
	return whole;
}

void datapath_delete_flow(struct datapath *datapath, const struct addr *source,
			  const struct addr *group)
{
	queue_change(datapath->flows,
		     &(struct flow_change){.key = {*source, *group}, .operation = FLOW_DELETE});
}

bool datapath_flow_stats(struct datapath *datapath, const struct addr *source,
			 const struct addr *group, struct flow_stats *stats)
{
	const struct flows *flows = datapath->flows;
	const struct flow_key key = {*source, *group};
	const struct pending_change *pending = find_pending(flows, &key);
	struct flow_entry flow = {0};
	const struct cached_flow *found = cache_find(datapath->cache, &key);
	/* The line is read first, since a packet may move its count into the flow meanwhile. */
	const struct cached_flow line = found ? *found : (struct cached_flow){0};
	bool in_kernel = read_flow(flows, &key, &flow);

	if (in_kernel)
		cache_write_back(&line, &flow);
	*stats = (struct flow_stats){
		.packets = flow.packets,
		.bytes = line.bytes,
		.last_packet = earlier(flow.last_packet, datapath->loop->clock.now),
		.ttl_expired = flow.ttl_expired,
		.too_big = flow.too_big,
		.wrong_input = flow.wrong_input,
		.covered = flow.covered,
		.dr_lag = flow.dr_lag,
	};
	return pending ? pending->change.operation == FLOW_SET : in_kernel;
}

void flows_event(struct flows *flows, struct link *link, const struct event_header *event)
{
	static const enum data_event kinds[] = {
		[EVENT_NEW_SOURCE] = DATA_NEW_SOURCE,
		[EVENT_WRONG_INPUT] = DATA_WRONG_INPUT,
		[EVENT_REGISTER] = DATA_REGISTER,
		[EVENT_WATCH] = DATA_WATCH,
	};
	const uint8_t *packet = event->length ? (const uint8_t *)(event + 1) : NULL;

	if (event->type == EVENT_HELD || event->type == EVENT_HELD_SHARED)
		flows_release_packet(flows, link, event);
	else if (link && flows->adopted && event->type < ARRAY_SIZE(kinds))
		link_data_event(link, kinds[event->type], &event->source, &event->group, packet,
				event->length);
}

void flows_expire_watches(const struct flows *flows, uint32_t slot)
{
	struct pimlatch_bpf *bpf = flows->datapath->bpf;

	bpf->bss->forgotten_slot = slot;
	datapath_run_program(bpf->progs.expire_watches);
}

void host_watch(struct link *link, const struct flow_name *name, enum watch_order order,
		nsec_t quiet_until, struct watch_view *view)
{
	*view = (struct watch_view){0};
	if (!datapath_link(link)->attachment)
		return;

	struct pimlatch_bpf *bpf = link_datapath(link)->bpf;

	bpf->bss->watch_command = (struct watch_command){
		.key = {{name->source, name->group}, link_slot(link)},
		.order = order,
		.quiet_until = quiet_until,
	};
	datapath_run_program(bpf->progs.command_watch);
	*view = bpf->bss->watch_command.view;
	view->last_own = earlier(view->last_own, link_now(link));
	view->last_other = earlier(view->last_other, link_now(link));
}
