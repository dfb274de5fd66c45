/* The agent's side of the flow cache: it gives out the lines, and chains them. */
#pragma once

#include "datapath/internal.h"
#include "flow_cache.h"

/* Before the load: sizes the buckets. */
void cache_configure(struct pimlatch_bpf *bpf, uint32_t flow_limit);
/* Adopts the pinned lines, before the programs get packets. NULL, with errno set, on failure. */
struct cache *cache_open(struct datapath *datapath);
/* Takes memory for the first flows, once the pins are ours to write. */
void cache_start(struct cache *cache);
/* The `links` thread must be idle. */
void cache_close(struct cache *cache);

/* Of the flow's line; 0 if it has none. */
uint32_t cache_number(const struct cache *cache, const struct flow_key *key);
/* In use or free; NULL past the last. The lines of a page lie side by side. */
struct cached_flow *cache_line(const struct cache *cache, uint32_t number);
/* NULL if the flow has no line. */
struct cached_flow *cache_find(const struct cache *cache, const struct flow_key *key);
/* For a flow that has no line. NULL if there is no room: its packets take the whole way. */
struct cached_flow *cache_add(struct cache *cache, const struct flow_key *key);
void cache_delete(struct cache *cache, const struct flow_key *key);

/* These three take NULL too. */
void cache_set_route(struct cached_flow *line, struct flow_route route);
/* Call before `flows` gets the route, so that no packet takes the old one after the new. */
void cache_expect_route(struct cached_flow *line, struct flow_route route);
/* It lasts as long as the line, whatever the route. */
void cache_set_role(struct cached_flow *line, enum merge_role role);

/* For the next page: brings the statistics in `flows` up to date, and restores its pin. */
void cache_audit(struct cache *cache);
