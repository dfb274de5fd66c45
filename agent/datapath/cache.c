#include "datapath/cache.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/memory.h"
#include "datapath/pins.h"

#define PAGE_BYTES (CACHE_PAGE_LINES * sizeof(struct cached_flow))
/* A page is added while this many lines are still free, so that the kernel has it in time. */
#define SPARE_LINES (CACHE_PAGE_LINES * 3 / 4)
#define NO_ROUTE ((struct flow_route){.input = NO_LINK, .first_output = NO_LINK})

struct page {
	struct cached_flow *lines;
	int fd;
};

struct cache {
	struct datapath *datapath;
	uint32_t *buckets;
	uint32_t bucket_count;
	struct page *pages;
	uint32_t page_count;
	uint32_t installing;		/* pages that the `links` thread has */
	uint32_t first_free, last_free; /* a queue, chained by `next` */
	uint32_t free_count;
	uint32_t next_to_audit; /* a page */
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
	return &cache->pages[number / CACHE_PAGE_LINES].lines[number % CACHE_PAGE_LINES];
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

static void *map_memory(int fd, size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	return memory == MAP_FAILED ? NULL : memory;
}

/* Takes the descriptor. False, with errno set, on failure. */
static bool map_page(struct cache *cache, int fd)
{
	struct page page = {map_memory(fd, PAGE_BYTES), fd};

	if (!page.lines) {
		close(fd);
		return false;
	}
	cache->pages = xreallocarray(cache->pages, cache->page_count + 1, sizeof(page));
	cache->pages[cache->page_count++] = page;
	return true;
}

/* User space gets only the ID of a map within a map, and it takes CAP_SYS_ADMIN to open that. */
static struct path pin_name(uint32_t page)
{
	struct path name;

	snprintf(name.text, sizeof(name.text), "pages/%u", page);
	return name;
}

struct installation {
	struct work work;
	struct cache *cache;
	uint32_t number;
	int fd;
};

/* This waits for an RCU grace period. Until then the page's flows take the whole way. */
static void install(struct work *work)
{
	struct installation *page = container_of(work, struct installation, work);
	const struct datapath *datapath = page->cache->datapath;

	bpf_map_update_elem(bpf_map__fd(datapath->bpf->maps.flow_cache), &page->number, &page->fd,
			    BPF_ANY);
	if (datapath->pins)
		pins_put(datapath->pins, pin_name(page->number).text, page->fd);
}

static void installed(struct work *work)
{
	struct installation *page = container_of(work, struct installation, work);

	page->cache->installing--;
	free(page);
}

static void install_soon(struct cache *cache, uint32_t number)
{
	struct installation *page = xcalloc(1, sizeof(*page));

	*page = (struct installation){
		.cache = cache, .number = number, .fd = cache->pages[number].fd};
	cache->installing++;
	workqueue_add(cache->datapath->rtnl, &page->work, install, installed);
}

/* Returns 0 or an errno. */
static int add_page(struct cache *cache)
{
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_MMAPABLE);
	uint32_t number = cache->page_count;
	int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, "flow_cache_page", sizeof(uint32_t),
				sizeof(struct cached_flow), CACHE_PAGE_LINES, &options);

	if (fd < 0 || !map_page(cache, fd))
		return errno;
	for (uint32_t i = !number; i < CACHE_PAGE_LINES; i++)
		free_line(cache, number * CACHE_PAGE_LINES + i);
	install_soon(cache, number);
	return 0;
}

static void reserve_lines(struct cache *cache)
{
	if (cache->free_count >= SPARE_LINES || cache->page_count == CACHE_PAGES_MAX)
		return;

	int error = add_page(cache);

	if (error)
		log_throttled(&cache->throttle, cache->datapath->loop->clock.now,
			      "cannot extend the flow cache, so new flows may be slower and count "
			      "no bytes: %s",
			      strerror(error));
}

/* Whether the map has the page that is pinned as the next one, and it could be mapped. */
static bool adopt_page(struct cache *cache, int cache_fd)
{
	uint32_t number = cache->page_count, id;
	int fd = pins_get(cache->datapath->pins, pin_name(number).text);

	if (fd < 0)
		return false;
	if (!bpf_map_lookup_elem(cache_fd, &number, &id) && id == pins_map_id(fd))
		return map_page(cache, fd);
	close(fd);
	return false;
}

static void adopt_pages(struct cache *cache)
{
	int cache_fd = bpf_map__fd(cache->datapath->bpf->maps.flow_cache);

	while (adopt_page(cache, cache_fd))
		continue;
	for (uint32_t number = cache->page_count; !bpf_map_delete_elem(cache_fd, &number);)
		number++;
	for (uint32_t number = cache->page_count * CACHE_PAGE_LINES; number-- > 1;) {
		if (addr_is_none(&line_at(cache, number)->key.group))
			free_line(cache, number);
		else
			chain_line(cache, number);
	}
}

struct cache *cache_open(struct datapath *datapath)
{
	uint32_t count = datapath->bpf->rodata->cache_bucket_count;
	uint32_t *buckets = map_memory(bpf_map__fd(datapath->bpf->maps.cache_buckets),
				       count * sizeof(*buckets));

	if (!buckets)
		return NULL;

	struct cache *cache = xcalloc(1, sizeof(*cache));

	*cache = (struct cache){.datapath = datapath, .buckets = buckets, .bucket_count = count};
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
	for (uint32_t i = 0; i < cache->page_count; i++) {
		munmap(cache->pages[i].lines, PAGE_BYTES);
		close(cache->pages[i].fd);
	}
	munmap(cache->buckets, cache->bucket_count * sizeof(*cache->buckets));
	free(cache->pages);
	free(cache);
}

struct cached_flow *cache_find(const struct cache *cache, const struct flow_key *key)
{
	uint32_t number = *find_link_to(cache, key);

	return number ? line_at(cache, number) : NULL;
}

static void write_route(struct cached_flow *line, struct flow_route route)
{
	__atomic_store(&line->route, &route, __ATOMIC_RELEASE);
}

void cache_set(struct cache *cache, const struct flow_key *key, struct flow_route route)
{
	struct cached_flow *line = cache_find(cache, key);

	if (line) {
		write_route(line, route);
		return;
	}
	reserve_lines(cache);
	if (!cache->free_count)
		return;

	uint32_t number = cache->first_free;

	line = line_at(cache, number);
	cache->first_free = line->next;
	cache->free_count--;
	*line = (struct cached_flow){.key = *key, .route = route};
	chain_line(cache, number);
}

void cache_invalidate(struct cache *cache, const struct flow_key *key)
{
	struct cached_flow *line = cache_find(cache, key);

	if (line)
		write_route(line, NO_ROUTE);
}

void cache_delete(struct cache *cache, const struct flow_key *key)
{
	uint32_t *link = find_link_to(cache, key), number = *link;

	if (!number)
		return;
	__atomic_store_n(link, line_at(cache, number)->next, __ATOMIC_RELEASE);
	free_line(cache, number);
}

static bool is_unpinned(const struct cache *cache, uint32_t page)
{
	const struct pins *pins = cache->datapath->pins;

	return pins && !cache->installing &&
	       access(path_of(pins->directory, pin_name(page).text).text, F_OK);
}

void cache_audit(struct cache *cache)
{
	struct pimlatch_bpf *bpf = cache->datapath->bpf;

	if (!cache->page_count)
		return;

	uint32_t page = cache->next_to_audit++ % cache->page_count;

	bpf->bss->cache_page_to_write = page;
	datapath_run_program(bpf->progs.write_back_page);
	if (is_unpinned(cache, page))
		install_soon(cache, page);
}
