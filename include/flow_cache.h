/*
 * The flow cache has one cache line for each flow, with all that a packet needs which simply leaves
 * on one link. The agent writes the lines through its own mapping, and `flows` has the last word:
 * a packet that the cache does not serve takes the whole way, and only that lets it serve the next.
 */
#pragma once

#include "flow.h"

/* Lines are numbered from 1 on. They come in pages as flows need them, and never move. */
#define CACHE_PAGE_LINES 4096
#define CACHE_PAGES_MAX 4096
#define BUCKETS_PER_BLOCK 16
/* Only chosen addresses collide so often. A flow that finds its bucket full gets no line. */
#define CACHE_CHAIN_MAX 12

enum merge_role {
	MERGE_ROLE_NONE,
	MERGE_ROLE_FLOW, /* it is a key of `merges` */
	MERGE_ROLE_TWIN, /* of `merge_twins`: it is delivered under another flow's name */
};

/* What a line keeps of a route. It is one word too, and is read and written as one. */
union cached_route {
	struct {
		__u16 input; /* NO_LINK while the route is being changed, or if it is not simple */
		__u16 output;
		__u16 mode;	  /* enum output_mode */
		__u16 merge_role; /* with one, the line serves no packet */
	};
	__u64 word;
};

struct cached_flow {
	struct flow_key key; /* all zero in a free line */
	union cached_route route;
	__u64 bytes;	   /* of IP packets on the input */
	__u32 next;	   /* in the bucket, by rising number; or 0 */
	__u32 last_packet; /* in ticks */
	__u16 packets;	   /* the low bits of the flow's count */
	__be16 port;	   /* served, as no socket is bound to it; 0: nothing is */
	__u16 probed;	   /* the low bits of the tick when that was last checked */
	__u16 monitor;	   /* its number (monitor_layout.h), or 0 */
} __attribute__((aligned(64)));

PINNED_IN_PAGES(struct cached_flow, 64);

/* The first line of each bucket. An array would round a lone word up to 8 bytes. */
struct bucket_block {
	__u32 first[BUCKETS_PER_BLOCK];
};

/* Multiplication spreads a run of consecutive groups or sources with hardly a collision. */
SHARED __u32 cache_bucket(const struct flow_key *key, __u32 buckets)
{
	const __be32 *source = key->source.words, *group = key->group.words;
	__u64 hash = be32(group[3]) * 0x9e3779b97f4a7c15ULL +
		     be32(source[3]) * 0x6a09e667f3bcc909ULL + group[2] * 0xbb67ae8584caa73bULL +
		     source[2] * 0x3c6ef372fe94f82bULL +
		     ((__u64)group[0] << 32 ^ group[1] ^ group[0]) * 0xa54ff53a5f1d36f1ULL +
		     ((__u64)source[0] << 32 ^ source[1] ^ source[0]) * 0x510e527fade682d1ULL;

	return (hash >> 32) * buckets >> 32;
}

SHARED bool cache_has_key(const struct cached_flow *line, const struct flow_key *key)
{
	return !(addr_difference(&line->key.source, &key->source) |
		 addr_difference(&line->key.group, &key->group));
}

SHARED bool route_is_simple(struct flow_route route)
{
	return !route.more_outputs && !route.registers;
}

SHARED union cached_route cached_route_of(struct flow_route route)
{
	return (union cached_route){{route_is_simple(route) ? route.input : NO_LINK,
				     route.first_output, route.first_gated, MERGE_ROLE_NONE}};
}

SHARED union cached_route line_route(const struct cached_flow *line)
{
	return (union cached_route){.word = *(const volatile __u64 *)&line->route.word};
}

/* `line` may be NULL. */
SHARED enum merge_role line_merge_role(const struct cached_flow *line)
{
	return line ? line->route.merge_role : MERGE_ROLE_NONE;
}

/* Adds the packets that the cache has served to the flow's statistics. It may be repeated. */
SHARED void cache_write_back(const struct cached_flow *line, struct flow_entry *flow)
{
	if (!line->port)
		return;

	__u64 packets = flow->packets;
	nsec_t last = flow->last_packet;
	__s16 served = (__s16)(line->packets - packets);
	__s32 ticks = (__s32)(line->last_packet - TICKS(last));

	if (served > 0)
		flow->packets = packets + served;
	if (ticks > 0)
		flow->last_packet = ((last >> TICK_BITS) + ticks) << TICK_BITS;
}
