#include "datapath/flows/cache.h"

#include <string.h>
#include <sys/mman.h>

#include "base/memory.h"
#include "datapath/maps.h"
#include "datapath/paged_array.h"

/* A page is added while this many lines are still free, so that the kernel has it in time. */
#define SPARE_LINES (CACHE_PAGE_LINES * 3 / 4)
#define NO_ROUTE ((union cached_route){{.input = NO_LINK, .output = NO_LINK}})

struct cache {
	struct datapath *datapath;
	uint32_t *buckets;
	uint32_t bucket_count;
	struct paged_array lines;
	uint32_t first_free, last_free; /* a queue, chained by `next` */
	uint32_t free_count;
	uint32_t next_to_write; /* a page */
	struct throttle throttle;
};

void cache_configure(struct pimlatch_bpf *bpf, uint32_t flow_limit)
{
	uint32_t blocks = howmany(flow_limit, BUCKETS_PER_BLOCK);

	bpf_map__set_max_entries(bpf->maps.cache_buckets, blocks);
	bpf->rodata->cache_bucket_count = blocks * BUCKETS_PER_BLOCK;
}

static struct cached_flow *line_at(const struct cache *cache, uint32_t number)
{
	return paged_array_at(&cache->lines, number);
}

/* The word that leads to the key's line, or that ends its chain. */
static uint32_t *find_link_to(const struct cache *cache, const struct flow_key *key)
{
	uint32_t *link = &cache->buckets[cache_bucket(key, cache->bucket_count)];

	while (*link && !cache_has_key(line_at(cache, *link), key))
		link = &line_at(cache, *link)->next;
	return link;
}

/* In the order of their numbers, the next agent's chains come out as those that packets follow. */
static void chain_line(struct cache *cache, uint32_t number)
{
	struct cached_flow *line = line_at(cache, number);
	uint32_t *link = &cache->buckets[cache_bucket(&line->key, cache->bucket_count)];

	while (*link && *link < number)
		link = &line_at(cache, *link)->next;
	line->next = *link;
	__atomic_store_n(link, number, __ATOMIC_RELEASE);
}

/* It goes to the end of the queue, since a packet may still be reading it. */
static void free_line(struct cache *cache, uint32_t number)
{
	*line_at(cache, number) = (struct cached_flow){.route = NO_ROUTE};
	*(cache->free_count++ ? &line_at(cache, cache->last_free)->next : &cache->first_free) =
		number;
	cache->last_free = number;
}

/* Until the kernel has a new page, its flows take the whole way. */
static void reserve_lines(struct cache *cache)
{
	uint32_t first = paged_array_length(&cache->lines);

	if (cache->free_count >= SPARE_LINES || cache->lines.page_count == CACHE_PAGES_MAX)
		return;

	int error = paged_array_extend(&cache->lines);

	if (error)
		log_throttled(&cache->throttle, cache->datapath->loop->clock.now,
			      "cannot extend the flow cache: %s", strerror(error));
	for (uint32_t number = MAX(first, 1); number < paged_array_length(&cache->lines); number++)
		free_line(cache, number);
}

static void adopt_pages(struct cache *cache)
{
	paged_array_adopt(&cache->lines);
	for (uint32_t number = paged_array_length(&cache->lines); number-- > 1;) {
		if (addr_is_none(&line_at(cache, number)->key.group))
			free_line(cache, number);
		else
			chain_line(cache, number);
	}
}

struct cache *cache_open(struct datapath *datapath)
{
	uint32_t count = datapath->bpf->rodata->cache_bucket_count;
	uint32_t *buckets =
		maps_mmap(bpf_map__fd(datapath->bpf->maps.cache_buckets), count * sizeof(*buckets));

	if (!buckets)
		return NULL;

	struct cache *cache = xcalloc(1, sizeof(*cache));

	*cache = (struct cache){.datapath = datapath, .buckets = buckets, .bucket_count = count};
	cache->lines =
		(struct paged_array){datapath, datapath->bpf->maps.flow_cache, "",
				     sizeof(struct cached_flow), .page_items = CACHE_PAGE_LINES};
	adopt_pages(cache);
	return cache;
}

void cache_start(struct cache *cache)
{
	if (config_forwards(cache->datapath->router->config))
		reserve_lines(cache);
}

void cache_close(struct cache *cache)
{
	if (!cache)
		return;
	paged_array_close(&cache->lines);
	munmap(cache->buckets, cache->bucket_count * sizeof(*cache->buckets));
	free(cache);
}

uint32_t cache_number(const struct cache *cache, const struct flow_key *key)
{
	return *find_link_to(cache, key);
}

struct cached_flow *cache_line(const struct cache *cache, uint32_t number)
{
	return number < paged_array_length(&cache->lines) ? line_at(cache, number) : NULL;
}

struct cached_flow *cache_find(const struct cache *cache, const struct flow_key *key)
{
	uint32_t number = cache_number(cache, key);

	return number ? line_at(cache, number) : NULL;
}

static bool bucket_is_full(const struct cache *cache, const struct flow_key *key)
{
	uint32_t length = 0;

	for (uint32_t number = cache->buckets[cache_bucket(key, cache->bucket_count)]; number;
	     number = line_at(cache, number)->next)
		length++;
	return length >= CACHE_CHAIN_MAX;
}

struct cached_flow *cache_add(struct cache *cache, const struct flow_key *key)
{
	struct router *router = cache->datapath->router;

	reserve_lines(cache);
	if (!cache->free_count || bucket_is_full(cache, key)) {
		router_count(router, FLOW_NOT_CACHED);
		log_throttled(&cache->throttle, router->clock->now,
			      "(%s, %s) is forwarded, but cannot be measured or merged: the flow "
			      "cache has no room for it",
			      addr_text(&key->source), addr_text(&key->group));
		return NULL;
	}

	uint32_t number = cache->first_free;
	struct cached_flow *line = line_at(cache, number);

	cache->first_free = line->next;
	cache->free_count--;
	*line = (struct cached_flow){.key = *key, .route = NO_ROUTE};
	chain_line(cache, number);
	return line;
}

static union cached_route with_role(union cached_route route, enum merge_role role)
{
	route.merge_role = role;
	return route;
}

static void store_route(struct cached_flow *line, union cached_route route, enum merge_role role)
{
	__atomic_store_n(&line->route.word, with_role(route, role).word, __ATOMIC_RELEASE);
}

void cache_set_route(struct cached_flow *line, struct flow_route route)
{
	if (line)
		store_route(line, cached_route_of(route), line->route.merge_role);
}

void cache_expect_route(struct cached_flow *line, struct flow_route route)
{
	if (line && with_role(line->route, MERGE_ROLE_NONE).word != cached_route_of(route).word)
		store_route(line, NO_ROUTE, line->route.merge_role);
}

void cache_set_role(struct cached_flow *line, enum merge_role role)
{
	if (line)
		store_route(line, line->route, role);
}

void cache_delete(struct cache *cache, const struct flow_key *key)
{
	uint32_t *link = find_link_to(cache, key), number = *link;

	if (!number)
		return;
	__atomic_store_n(link, line_at(cache, number)->next, __ATOMIC_RELEASE);
	free_line(cache, number);
}

void cache_audit(struct cache *cache)
{
	struct pimlatch_bpf *bpf = cache->datapath->bpf;

	if (!cache->lines.page_count)
		return;
	bpf->bss->cache_page_to_write = cache->next_to_write++ % cache->lines.page_count;
	datapath_run_program(bpf->progs.write_back_page);
	paged_array_audit(&cache->lines);
}
