#include "datapath/merge/pools.h"

#include <string.h>

#include "base/memory.h"
#include "base/random.h"
#include "datapath/inner_array.h"
#include "datapath/internal.h"

#define RETRY_PAUSE (10 * SEC_NS)
/* Longer than any record is held. */
#define LINGER SEC_NS

struct pool {
	struct work work;
	struct merge_pools *pools;
	uint32_t number;
	struct merge_pool kernel; /* no pages: it is being freed */
	bool is_wanted, is_busy;
	int error, result;
	nsec_t since; /* that it failed, or was last needed */
};

struct merge_pools {
	struct datapath *datapath;
	void (*ready)(struct datapath *);
	struct pool *items[MERGE_POOLS];
	uint32_t count;
};

static uint64_t mix_in(uint64_t state, const struct addr *address, uint64_t more)
{
	state = random_next(&state) ^ addr_half(address, 0);
	state = random_next(&state) ^ addr_half(address, 2);
	return random_next(&state) ^ more;
}

uint64_t merge_identity(const struct merge_config *entry)
{
	struct merge_memory memory = merge_memory(entry);
	uint64_t state;

	memcpy(&state, &entry->by.field, sizeof(state));
	state = mix_in(state, &entry->first.name.source, entry->by.word);
	state = mix_in(state, &entry->first.name.group, memory.ledger_pages);
	state = mix_in(state, &entry->with.name.group, memory.ring_pages);
	for (size_t i = 0; i < entry->groups.count; i++)
		state = mix_in(state, &entry->groups.items[i].address,
			       entry->groups.items[i].length);
	return random_next(&state) | 1;
}

static struct pool *find(const struct merge_pools *pools, uint64_t identity)
{
	for (uint32_t i = 0; i < MERGE_POOLS; i++)
		if (pools->items[i] && pools->items[i]->kernel.identity == identity)
			return pools->items[i];
	return NULL;
}

uint16_t merge_pools_find(const struct merge_pools *pools, uint64_t identity)
{
	const struct pool *pool = find(pools, identity);

	return pool && !pool->is_busy && !pool->error ? pool->number : NO_POOL;
}

int merge_pools_error(const struct merge_pools *pools, const struct merge_config *entry)
{
	const struct pool *pool = find(pools, merge_identity(entry));

	return pool ? pool->error : 0;
}

bool merge_pools_exist(const struct merge_pools *pools)
{
	return pools->count;
}

static struct pool *add(struct merge_pools *pools, uint32_t number, const struct merge_pool *kernel)
{
	struct pool *pool = pools->items[number] = xcalloc(1, sizeof(*pool));

	*pool = (struct pool){.pools = pools, .number = number, .kernel = *kernel};
	pools->count++;
	return pool;
}

/* Whenever the agent dies, an entry of `merge_pools` that has an identity has its pages. */
static void install(struct work *work)
{
	struct pool *pool = container_of(work, struct pool, work);
	const struct pimlatch_bpf *bpf = pool->pools->datapath->bpf;
	int map = bpf_map__fd(bpf->maps.merge_pools);

	bpf_map_update_elem(map, &pool->number, &(struct merge_pool){0}, BPF_F_LOCK);
	pool->result = inner_array_replace(
		bpf_map__fd(bpf->maps.merge_pages), pool->number,
		(struct inner_array){.name = "merge",
				     .page_size = sizeof(union merge_page),
				     .count = pool->kernel.ledger_pages + pool->kernel.ring_pages});
	if (!pool->result)
		pool->result = -bpf_map_update_elem(map, &pool->number, &pool->kernel, BPF_F_LOCK);
}

static void installed(struct work *work)
{
	struct pool *pool = container_of(work, struct pool, work);
	struct merge_pools *pools = pool->pools;

	if (!pool->kernel.identity) {
		pools->items[pool->number] = NULL;
		pools->count--;
		free(pool);
		return;
	}
	if (pool->result && pool->result != pool->error)
		log_warning("forwarding from one path only, as the kernel refuses the memory of an "
			    "entry of `merge` (%s): lower its rate or skew, or give the agent more",
			    strerror(pool->result));
	pool->is_busy = false;
	pool->error = pool->result;
	pool->since = pools->datapath->loop->clock.now;
	if (!pool->error)
		pools->ready(pools->datapath);
}

static void start_work(struct pool *pool)
{
	pool->is_busy = true;
	workqueue_add(pool->pools->datapath->rtnl, &pool->work, install, installed);
}

static void provide(struct merge_pools *pools, const struct merge_config *entry)
{
	uint64_t identity = merge_identity(entry);
	struct merge_memory memory = merge_memory(entry);
	struct pool *pool = find(pools, identity);

	for (uint32_t i = 0; !pool && i < MERGE_POOLS; i++) {
		if (pools->items[i])
			continue;
		pool = add(
			pools, i,
			&(struct merge_pool){.ledger_pages = memory.ledger_pages,
					     .ring_pages = memory.ring_pages,
					     .identity = identity,
					     .seed = random_next(&pools->datapath->router->random),
					     .tail = first_position(i)});
		start_work(pool);
	}
	if (pool)
		pool->is_wanted = true;
}

void merge_pools_configure(struct merge_pools *pools, const struct config *config)
{
	for (uint32_t i = 0; i < MERGE_POOLS; i++)
		if (pools->items[i])
			pools->items[i]->is_wanted = false;
	for (size_t i = 0; config_forwards(config) && i < config->merge_count; i++)
		provide(pools, &config->merges[i]);
}

void merge_pools_review(struct merge_pools *pools, const bool in_use[MERGE_POOLS])
{
	nsec_t now = pools->datapath->loop->clock.now;

	for (uint32_t i = 0; i < MERGE_POOLS; i++) {
		struct pool *pool = pools->items[i];

		if (!pool || pool->is_busy)
			continue;
		if (pool->is_wanted && pool->error) {
			if (now >= pool->since + RETRY_PAUSE)
				start_work(pool);
		} else if (pool->is_wanted || in_use[i]) {
			pool->since = now;
		} else if (now >= pool->since + LINGER) {
			pool->kernel = (struct merge_pool){0};
			start_work(pool);
		}
	}
}

struct merge_pools *merge_pools_open(struct datapath *datapath, void (*ready)(struct datapath *))
{
	struct merge_pools *pools = xcalloc(1, sizeof(*pools));
	struct merge_pool kernel;

	pools->datapath = datapath;
	pools->ready = ready;
	for (uint32_t i = 0; i < MERGE_POOLS; i++)
		if (!bpf_map_lookup_elem(bpf_map__fd(datapath->bpf->maps.merge_pools), &i,
					 &kernel) &&
		    kernel.identity)
			add(pools, i, &kernel)->since = datapath->loop->clock.now;
	return pools;
}

void merge_pools_close(struct merge_pools *pools)
{
	for (uint32_t i = 0; i < MERGE_POOLS; i++)
		free(pools->items[i]);
	free(pools);
}
