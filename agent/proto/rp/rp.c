#include "proto/rp/rp.h"

#include "base/memory.h"
#include "proto/rp/rp_set.h"

/* The default hash mask leaves out this many bits (RFC 7761, 4.7.2). */
#define UNHASHED_BITS 2

/* One mapping that covers a group. The order of the fields is their order of importance. */
struct choice {
	uint8_t prefix_length;
	bool learned;
	bool bidirectional;
	uint8_t preference;
	uint32_t hash;
	struct addr address;
};

void rp_create(struct router *router)
{
	router->rps = xcalloc(1, sizeof(*router->rps));
	router->rps->router = router;
	router->rps->started = router->clock->now;
}

void rp_destroy(struct router *router)
{
	bootstrap_free_zones(router->rps);
	timer_stop(router->clock, &router->rps->expiry);
	free(router->rps->mappings);
	free(router->rps);
}

/* The exclusive or of the words of the address's first `length` bits. */
static uint32_t digest(const struct addr *address, unsigned length)
{
	const uint8_t *bytes = addr_bytes(address);
	uint32_t sum = 0;

	for (unsigned bit = 0; bit < length; bit += 32)
		sum ^= load32(bytes + bit / 8) & ~0U << (32 - MIN(length - bit, 32));
	return sum;
}

/* RFC 7761, 4.7.2 */
static uint32_t rp_hash(const struct addr *group, unsigned mask_length, const struct addr *rp)
{
	uint32_t mixed = 1103515245U * digest(group, mask_length) + 12345;
	uint32_t candidate = digest(rp, family_address_bits(addr_family(rp)));

	return (1103515245U * (mixed ^ candidate) + 12345) & 0x7fffffff;
}

static uint64_t score(const struct choice *choice)
{
	return (uint64_t)choice->prefix_length << 42 | (uint64_t)choice->learned << 41 |
	       (uint64_t)choice->bidirectional << 40 | (uint64_t)choice->preference << 32 |
	       choice->hash;
}

static void consider(struct choice *best, struct choice rival)
{
	if (score(&rival) > score(best) ||
	    (score(&rival) == score(best) && addr_greater(&rival.address, &best->address)))
		*best = rival;
}

static size_t learned_count(const struct router *router)
{
	return router->config->bootstrap ? router->rps->mapping_count : 0;
}

/* RFC 3956, 4. None unless the group embeds an address that an RP can have. */
static struct addr embedded_rp(const struct addr *group)
{
	const uint8_t *bytes = (const uint8_t *)group;
	unsigned interface_id = bytes[2] & 0xf, prefix_length = bytes[3];
	uint8_t rp[16] = {[15] = interface_id};

	if (bytes[0] != 0xff || bytes[1] >> 4 != 7 || !interface_id || prefix_length > 64)
		return ADDR_NONE;
	for (unsigned bit = 0; bit < prefix_length; bit += 8)
		rp[bit / 8] = bytes[4 + bit / 8] & 0xff << (8 - MIN(prefix_length - bit, 8));

	struct addr address = addr_from_bytes(FAMILY_IPV6, rp);

	if (!(rp[0] | rp[1]) || addr_is_multicast(&address) || addr_is_ipv6_link_local(&address))
		return ADDR_NONE;
	return address;
}

/* RFC 7761, 4.7.1. Of two ranges of one length, the learned one wins, as on other routers. */
struct addr rp_for_group(const struct router *router, const struct addr *group)
{
	unsigned default_mask = family_address_bits(addr_family(group)) - UNHASHED_BITS;
	struct addr embedded = embedded_rp(group);
	struct choice best = {0};

	if (config_is_ssm(router->config, group))
		return ADDR_NONE;
	if (router->config->embedded_rp && !addr_is_none(&embedded)) /* RFC 3956, 7.1 */
		return embedded;
	for (size_t i = 0; i < router->config->rp_count; i++) {
		const struct static_rp *rp = &router->config->rps[i];

		if (prefix_contains(&rp->groups, group))
			consider(&best,
				 (struct choice){.prefix_length = rp->groups.length,
						 .hash = rp_hash(group, default_mask, &rp->address),
						 .address = rp->address});
	}
	for (size_t i = 0; i < learned_count(router); i++) {
		const struct rp_mapping *rp = &router->rps->mappings[i];

		if (prefix_contains(&rp->groups, group))
			consider(&best, (struct choice){rp->groups.length, true, rp->bidirectional,
							UINT8_MAX - rp->priority,
							rp_hash(group, rp->zone->hash_mask_length,
								&rp->address),
							rp->address});
	}
	return best.bidirectional ? ADDR_NONE : best.address; /* RFC 5059, 3.6 */
}

void rp_visit(const struct router *router, void (*visit)(const struct rp_view *view, void *context),
	      void *context)
{
	for (size_t i = 0; i < router->config->rp_count; i++) {
		const struct static_rp *rp = &router->config->rps[i];

		visit(&(struct rp_view){.groups = rp->groups,
					.address = rp->address,
					.expires = NEVER},
		      context);
	}
	for (size_t i = 0; i < learned_count(router); i++) {
		const struct rp_mapping *rp = &router->rps->mappings[i];

		if (!rp->bidirectional)
			visit(&(struct rp_view){rp->groups, rp->address, rp->zone->bsr,
						rp->priority, rp->expires},
			      context);
	}
}

void rp_set_refuse(struct rp_set *set, const char *what, unsigned limit)
{
	router_count(set->router, BOOTSTRAP_LIMIT);
	log_throttled(&set->limit_warning, set->router->clock->now,
		      "Bootstrap messages hold more than %u %s, and the rest are ignored", limit,
		      what);
}

static bool in_range(const struct rp_mapping *mapping, const struct rp_zone *zone,
		     const struct pim_masked *groups)
{
	return mapping->zone == zone && prefix_same(&mapping->groups, &groups->prefix) &&
	       mapping->bidirectional == !!(groups->flags & RANGE_BIDIRECTIONAL);
}

static struct rp_mapping *get_mapping(struct rp_zone *zone, const struct pim_masked *groups,
				      const struct addr *address)
{
	struct rp_set *set = zone->set;

	for (size_t i = 0; i < set->mapping_count; i++)
		if (addr_equal(&set->mappings[i].address, address) &&
		    in_range(&set->mappings[i], zone, groups))
			return &set->mappings[i];
	if (set->mapping_count == RP_MAPPINGS_MAX) {
		rp_set_refuse(set, "pairs of group range and RP", RP_MAPPINGS_MAX);
		return NULL;
	}
	set->changed = true;
	set->mappings =
		xreallocarray(set->mappings, set->mapping_count + 1, sizeof(*set->mappings));
	set->mappings[set->mapping_count] = (struct rp_mapping){
		.zone = zone,
		.groups = groups->prefix,
		.address = *address,
		.bidirectional = groups->flags & RANGE_BIDIRECTIONAL,
	};
	return &set->mappings[set->mapping_count++];
}

/* RFC 5059, 3.1.5: "Store RP-Set" */
void rp_set_store(struct rp_zone *zone, const struct pim_masked *groups,
		  const struct bootstrap_rp *rps, size_t count)
{
	struct rp_set *set = zone->set;

	for (size_t i = 0; i < set->mapping_count; i++)
		if (in_range(&set->mappings[i], zone, groups))
			set->mappings[i].expires = 0;
	for (size_t i = 0; i < count; i++) {
		struct rp_mapping *mapping =
			rps[i].holdtime ? get_mapping(zone, groups, &rps[i].address) : NULL;

		if (!mapping)
			continue;
		set->changed |= mapping->priority != rps[i].priority;
		mapping->priority = rps[i].priority;
		mapping->expires = set->router->clock->now + rps[i].holdtime * SEC_NS;
	}
}

static void on_expiry(struct timer *timer)
{
	rp_set_commit(container_of(timer, struct rp_set, expiry));
}

void rp_set_commit(struct rp_set *set)
{
	struct clock *clock = set->router->clock;
	nsec_t next = NEVER;
	size_t kept = 0;

	for (size_t i = 0; i < set->mapping_count; i++) {
		if (set->mappings[i].expires > clock->now) {
			next = earlier(next, set->mappings[i].expires);
			set->mappings[kept++] = set->mappings[i];
		}
	}
	if (set->changed || kept < set->mapping_count) {
		set->router->rps_changed = true;
		router_settle_soon(set->router);
	}
	set->mapping_count = kept;
	set->changed = false;
	if (kept)
		timer_start_at(clock, &set->expiry, next, on_expiry);
}
