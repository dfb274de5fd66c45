#include "datapath/merge/merges.h"

#include <errno.h>
#include <string.h>

#include "base/memory.h"
#include "base/random.h"
#include "datapath/flows/cache.h"
#include "datapath/internal.h"
#include "datapath/merge/pools.h"

/* Those that linger count too. */
#define ENTRIES_MAX (2 * MERGED_FLOWS_MAX)

struct twin {
	struct flow_key key, first;
};

void merges_configure(struct pimlatch_bpf *bpf)
{
	bpf_map__set_max_entries(bpf->maps.merges, ENTRIES_MAX);
	bpf_map__set_max_entries(bpf->maps.merge_twins, MERGE_ENTRIES_MAX);
}

static int merges_fd(const struct merges *merges)
{
	return bpf_map__fd(merges->datapath->bpf->maps.merges);
}

static int twins_fd(const struct merges *merges)
{
	return bpf_map__fd(merges->datapath->bpf->maps.merge_twins);
}

bool merges_read(const struct merges *merges, const struct flow_key *key, struct merge_entry *entry)
{
	return !bpf_map_lookup_elem(merges_fd(merges), key, entry);
}

enum merge_role merges_role(const struct merges *merges, const struct flow_key *key)
{
	const struct twin *twin = store_find(&merges->twins, key);

	/* Beside a first flow that goes past the merge, the twin's packets would be duplicates. */
	if (twin)
		return cache_find(merges->datapath->cache, &twin->first) ? MERGE_ROLE_TWIN
									 : MERGE_ROLE_NONE;
	return store_find(&merges->flows, key) ? MERGE_ROLE_FLOW : MERGE_ROLE_NONE;
}

static void mark_line(const struct merges *merges, const struct flow_key *key)
{
	cache_set_role(cache_find(merges->datapath->cache, key), merges_role(merges, key));
}

void merges_mark_twin(const struct merges *merges, const struct flow_key *first)
{
	const struct merged_flow *flow = store_find(&merges->flows, first);

	if (flow && flow->settings.has_twin)
		mark_line(merges, &flow->settings.twin);
}

/* Returns 0 or an errno. */
static int write_entry(const struct merges *merges, const struct merged_flow *flow)
{
	struct pimlatch_bpf *bpf = merges->datapath->bpf;
	int error = -bpf_map_update_elem(merges_fd(merges), &flow->key,
					 &(struct merge_entry){.merge.settings = flow->settings},
					 BPF_NOEXIST);

	if (error != EEXIST)
		return error;
	bpf->bss->merge_command = (struct merge_command){flow->key, flow->settings};
	datapath_run_program(bpf->progs.command_merge);
	return 0;
}

void merges_write(struct merges *merges, const struct merged_flow *flow)
{
	struct router *router = merges->datapath->router;
	const struct twin *twin = store_find(&merges->twins, &flow->settings.twin);
	int error = write_entry(merges, flow);

	if (!error && twin)
		error = -bpf_map_update_elem(twins_fd(merges), &twin->key, &twin->first, BPF_ANY);
	if (error) {
		router_count(router, MERGE_REFUSED);
		log_throttled(&merges->throttle, router->clock->now, "cannot merge (%s, %s): %s",
			      addr_text(&flow->key.source), addr_text(&flow->key.group),
			      strerror(error));
	}
	if (twin)
		mark_line(merges, &twin->key);
	mark_line(merges, &flow->key);
}

static void add_twin(struct merges *merges, const struct merged_flow *flow)
{
	const struct flow_key *key = &flow->settings.twin;

	if (flow->settings.has_twin)
		((struct twin *)(store_find(&merges->twins, key) ?: store_add(&merges->twins, key)))
			->first = flow->key;
}

/* After a reload, the twin may already be another flow's. */
static void drop_twin(struct merges *merges, const struct merged_flow *flow)
{
	const struct flow_key *key = &flow->settings.twin;
	struct twin *twin = store_find(&merges->twins, key);

	if (!twin || memcmp(&twin->first, &flow->key, sizeof(flow->key)) != 0)
		return;
	store_delete(&merges->twins, twin);
	mark_line(merges, key);
	bpf_map_delete_elem(twins_fd(merges), key);
}

void merges_delete(struct merges *merges, const struct flow_key *key)
{
	struct merged_flow *flow = store_find(&merges->flows, key);
	const struct flow_key name = *key;

	if (!flow)
		return;
	drop_twin(merges, flow);
	store_delete(&merges->flows, flow);
	mark_line(merges, &name);
	bpf_map_delete_elem(merges_fd(merges), &name);
}

static uint16_t slot_of(const struct link *link)
{
	return link && datapath_link(link)->attachment ? link_slot(link) : NO_LINK;
}

/* How well it suits the link to be this one of the kernel's paths. */
static int affinity(const struct merged_flow *flow, uint32_t path, uint16_t slot)
{
	if (slot == NO_LINK)
		return 0;
	return flow->last_inputs[path] == slot ? 2 : flow->settings.inputs[path] == NO_LINK;
}

/* A link keeps its path whichever the routes prefer, since credits go by path. */
static void assign_inputs(struct merged_flow *flow, const struct flow_merge *merge)
{
	uint16_t a = slot_of(merge->paths[0].link), b = slot_of(merge->paths[1].link);
	bool swaps = !merge_has_twin(merge->entry) &&
		     affinity(flow, 1, a) + affinity(flow, 0, b) >
			     affinity(flow, 0, a) + affinity(flow, 1, b);

	flow->settings.inputs[swaps] = a;
	flow->settings.inputs[!swaps] = b;
	for (uint32_t path = 0; path < MERGE_PATHS; path++)
		if (flow->settings.inputs[path] != NO_LINK)
			flow->last_inputs[path] = flow->settings.inputs[path];
}

/* Until the entry's own pool is there, a flow stays with the one that it has. */
static bool take_pool(struct merges *merges, struct merged_flow *flow)
{
	uint16_t pool = merge_pools_find(merges->pools, flow->identity);

	if (pool == NO_POOL || pool == flow->settings.pool)
		return false;
	flow->settings.pool = pool;
	flow->settings.seed = random_next(&merges->datapath->router->random) | 1;
	return true;
}

static bool has_replay(const struct config *config)
{
	for (size_t i = 0; i < config->interface_count; i++)
		if (config->interfaces[i].replay.enabled)
			return true;
	return false;
}

static void follow_entry(struct merges *merges, struct merged_flow *flow,
			 const struct merge_config *entry)
{
	struct merge_settings *settings = &flow->settings;
	const struct flow_key twin = {entry->with.name.source, entry->with.name.group};
	enum merge_key by = entry->by.word == PAYLOAD_NUMBERED ? MERGE_BY_FIELD : entry->by.word;
	bool is_other_twin = memcmp(&twin, &settings->twin, sizeof(twin)) != 0;

	if (is_other_twin)
		drop_twin(merges, flow);
	if (by != settings->by) /* the ledger's fingerprints are of another kind */
		settings->seed += 2;
	if (is_other_twin || flow->has_given_ports || *entry->first.ports)
		for (size_t i = 0; i < MERGE_PORTS; i++)
			settings->ports[i] = (struct port_pair){be16(entry->first.ports[i]),
								be16(entry->with.ports[i])};
	flow->has_given_ports = *entry->first.ports;
	flow->identity = merge_identity(entry);
	settings->twin = twin;
	settings->has_twin = merge_has_twin(entry);
	settings->skew = entry->skew;
	settings->by = by;
	settings->field = by == MERGE_BY_RTP ? RTP_SEQUENCE : entry->by.field;
	settings->keeps_order = entry->keeps_order;
	settings->prefers_first_ssrc = has_replay(merges->datapath->router->config);
	add_twin(merges, flow);
}

/* The path that stays may still bring copies of what the other has delivered. */
static void linger(struct merges *merges, struct merged_flow *flow, uint16_t input)
{
	struct merge_settings *settings = &flow->settings;

	if (!flow->ends)
		flow->ends = merges->datapath->loop->clock.now + 2 * (nsec_t)settings->skew;
	drop_twin(merges, flow);
	for (uint32_t path = 0; path < MERGE_PATHS; path++)
		if (settings->inputs[path] != input || (path && settings->has_twin))
			settings->inputs[path] = NO_LINK;
	merges_write(merges, flow);
}

static struct merged_flow *add_flow(struct merges *merges, const struct flow_key *key)
{
	struct merged_flow *flow = store_add(&merges->flows, key);

	flow->settings = (struct merge_settings){.pool = NO_POOL, .inputs = {NO_LINK, NO_LINK}};
	flow->last_inputs[0] = flow->last_inputs[1] = NO_LINK;
	return flow;
}

void merges_set(struct merges *merges, const struct flow_spec *spec)
{
	const struct flow_key key = {spec->source, spec->group};
	struct merged_flow *flow = store_find(&merges->flows, &key);

	if (!spec->merge.entry || spec->merge.is_refused || addr_is_none(&spec->source) ||
	    !config_forwards(merges->datapath->router->config)) {
		if (flow)
			linger(merges, flow, slot_of(spec->input.link));
		return;
	}
	if (!flow)
		flow = add_flow(merges, &key);
	flow->ends = 0;
	flow->is_wanted = spec->output_count;
	follow_entry(merges, flow, spec->merge.entry);
	assign_inputs(flow, &spec->merge);
	take_pool(merges, flow);
	merges_write(merges, flow);
}

static void hand_out_pools(struct datapath *datapath)
{
	struct merges *merges = datapath->merges;
	struct merged_flow *flow;

	for (uint32_t cursor = 0; (flow = store_next(&merges->flows, &cursor));)
		if (flow->identity && take_pool(merges, flow))
			merges_write(merges, flow);
}

static void adopt_flows(struct merges *merges)
{
	struct merge_entry entry;
	struct flow_key key;

	for (void *previous = NULL; !bpf_map_get_next_key(merges_fd(merges), previous, &key);
	     previous = &key) {
		if (!merges_read(merges, &key, &entry) || store_find(&merges->flows, &key))
			continue;

		struct merged_flow *flow = add_flow(merges, &key);

		flow->settings = entry.merge.settings;
		flow->is_adopted = true;
		memcpy(flow->last_inputs, flow->settings.inputs, sizeof(flow->last_inputs));
		add_twin(merges, flow);
	}
}

struct merges *merges_open(struct datapath *datapath)
{
	struct merges *merges = xcalloc(1, sizeof(*merges));
	uint64_t seed = datapath->router->random;

	*merges = (struct merges){
		.datapath = datapath,
		.pools = merge_pools_open(datapath, hand_out_pools),
		.flows = store_make(sizeof(struct merged_flow), sizeof(struct flow_key), seed),
		.twins = store_make(sizeof(struct twin), sizeof(struct flow_key), seed),
	};
	adopt_flows(merges);
	return merges;
}

void merges_close(struct merges *merges)
{
	if (!merges)
		return;
	timer_stop(&merges->datapath->loop->clock, &merges->review);
	merge_pools_close(merges->pools);
	store_clear(&merges->flows);
	store_clear(&merges->twins);
	free(merges);
}
