/* A router that is no candidate BSR: it learns from Bootstrap messages and passes them on. */
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "proto/host.h"
#include "proto/mrib.h"
#include "proto/rp/rp_set.h"

/* RFC 5059, 5 */
#define BS_PERIOD (60 * SEC_NS)
#define BS_TIMEOUT (130 * SEC_NS)
#define SZ_TIMEOUT (1300 * SEC_NS)
/* A message's fragments come together, and a BSR's messages 10 s apart, if under the same tag. */
#define FRAGMENT_WINDOW (5 * SEC_NS)
#define FRAGMENTS_MAX 64

struct bootstrap_fragment {
	struct bootstrap_fragment *next;
	struct bootstrap bootstrap; /* it reads from `ranges` */
	bool forwarded;
	uint8_t ranges[];
};

static void free_fragments(struct rp_zone *zone)
{
	for (struct bootstrap_fragment *next; zone->fragments; zone->fragments = next) {
		next = zone->fragments->next;
		free(zone->fragments);
	}
}

static void free_zone(struct rp_set *set, struct rp_zone *zone)
{
	timer_stop(set->router->clock, &zone->timer);
	free_fragments(zone);
	LL_DELETE(set->zones, zone);
	free(zone);
}

void bootstrap_free_zones(struct rp_set *set)
{
	while (set->zones)
		free_zone(set, set->zones);
}

static size_t add_rps(struct bootstrap_range range, struct bootstrap_rp *rps, size_t count)
{
	struct bootstrap_rp rp;

	while (count < UINT8_MAX && bootstrap_next_rp(&range, &rp))
		rps[count++] = rp;
	return count;
}

/* A range's RPs may be spread over the fragments, and count only once all are here. */
static void store_range(struct rp_zone *zone, const struct bootstrap_range *range)
{
	struct bootstrap_rp rps[UINT8_MAX];
	bool is_whole = range->fragment_count == range->rp_count;
	size_t count = is_whole ? add_rps(*range, rps, 0) : 0;

	for (struct bootstrap_fragment *fragment = is_whole ? NULL : zone->fragments; fragment;
	     fragment = fragment->next) {
		struct bootstrap bootstrap = fragment->bootstrap;
		struct bootstrap_range part;

		while (bootstrap_next_range(&bootstrap, &part))
			if (part.groups.flags == range->groups.flags &&
			    prefix_same(&part.groups.prefix, &range->groups.prefix))
				count = add_rps(part, rps, count);
	}
	if (count == range->rp_count)
		rp_set_store(zone, &range->groups, rps, count);
}

static void store_ranges(struct rp_zone *zone, struct bootstrap bootstrap)
{
	struct bootstrap_range range;

	for (bool is_first = true; bootstrap_next_range(&bootstrap, &range); is_first = false) {
		bool only_names_zone = is_first && !bootstrap.ranges.left && !range.rp_count &&
				       range.groups.flags & RANGE_ADMIN_SCOPE;

		if (!only_names_zone)
			store_range(zone, &range);
	}
}

static void on_zone_timeout(struct timer *timer)
{
	struct rp_zone *zone = container_of(timer, struct rp_zone, timer);

	for (size_t i = 0; i < zone->set->mapping_count; i++)
		if (zone->set->mappings[i].zone == zone)
			zone->set->mappings[i].expires = 0;
	rp_set_commit(zone->set);
	free_zone(zone->set, zone);
}

/* The RPs are refreshed once more, so that they outlast the election of the next BSR. */
static void on_bsr_timeout(struct timer *timer)
{
	struct rp_zone *zone = container_of(timer, struct rp_zone, timer);

	log_info("the BSR %s has timed out", addr_text(&zone->bsr));
	for (struct bootstrap_fragment *fragment = zone->fragments; fragment;
	     fragment = fragment->next)
		store_ranges(zone, fragment->bootstrap);
	free_fragments(zone);
	zone->has_bsr = false;
	if (!addr_is_none(&zone->scope.address))
		timer_start(zone->set->router->clock, timer, SZ_TIMEOUT, on_zone_timeout);
	rp_set_commit(zone->set);
}

static struct prefix scope_of(const struct bootstrap *bootstrap)
{
	struct bootstrap_range first;

	return bootstrap_scope(*bootstrap, &first) ? first.groups.prefix : (struct prefix){0};
}

static struct rp_zone *find_zone(const struct link *link, const struct prefix *scope)
{
	for (struct rp_zone *zone = link->router->rps->zones; zone; zone = zone->next)
		if (zone->family == link->family &&
		    addr_is_none(&zone->scope.address) == addr_is_none(&scope->address) &&
		    prefix_same(&zone->scope, scope))
			return zone;
	return NULL;
}

static struct rp_zone *add_zone(const struct link *link, const struct prefix *scope)
{
	struct rp_set *set = link->router->rps;
	struct rp_zone *zone;
	size_t count;

	LL_COUNT(set->zones, zone, count);
	if (count >= RP_ZONES_MAX && !addr_is_none(&scope->address)) {
		rp_set_refuse(set, "scope zones", RP_ZONES_MAX);
		return NULL;
	}
	zone = xcalloc(1, sizeof(*zone));
	*zone = (struct rp_zone){.set = set, .family = link->family, .scope = *scope};
	LL_APPEND(set->zones, zone);
	return zone;
}

/* Any of several equal paths will do, since a copy is passed on only once. */
static bool comes_from_bsr(struct link *link, const struct addr *sender, const struct addr *bsr)
{
	struct route route;

	if (!mrib_lookup(link->router, bsr, &route))
		return false;
	for (size_t i = 0; i < route.path_count; i++) {
		const struct route_path *path = &route.paths[i];
		const struct neighbor *next_hop = neighbor_at_next_hop(
			link, addr_is_none(&path->gateway) ? bsr : &path->gateway);

		if (path->ifindex == link->status.ifindex && next_hop &&
		    addr_equal(&next_hop->address, sender))
			return true;
	}
	return false;
}

static bool continues_message(const struct rp_zone *zone, const struct bootstrap *bootstrap)
{
	return zone->has_bsr && addr_equal(&zone->bsr, &bootstrap->bsr) &&
	       zone->tag == bootstrap->tag && zone->priority == bootstrap->priority &&
	       zone->hash_mask_length == bootstrap->hash_mask_length &&
	       zone->set->router->clock->now - zone->heard < FRAGMENT_WINDOW;
}

/* A copy that skips the RPF check is taken only by a router that is new and knows nothing. */
static bool wants_priming(const struct link *link, const struct rp_zone *zone,
			  const struct bootstrap *bootstrap)
{
	return link_now(link) - link->router->rps->started <= BS_PERIOD &&
	       (!zone || continues_message(zone, bootstrap));
}

/* RFC 5059, 3.1.4 */
static bool is_preferred(const struct rp_zone *zone, const struct bootstrap *bootstrap)
{
	if (!zone || !zone->has_bsr || addr_equal(&zone->bsr, &bootstrap->bsr))
		return true;
	if (bootstrap->priority != zone->priority)
		return bootstrap->priority > zone->priority;
	return addr_greater(&bootstrap->bsr, &zone->bsr);
}

static void begin_message(struct link *link, struct rp_zone *zone,
			  const struct bootstrap *bootstrap)
{
	if (!zone->has_bsr || !addr_equal(&zone->bsr, &bootstrap->bsr))
		history_add(link, "bsr", "%s is the BSR, with priority %u",
			    addr_text(&bootstrap->bsr), bootstrap->priority);
	free_fragments(zone);
	zone->set->changed |= zone->hash_mask_length != bootstrap->hash_mask_length;
	zone->has_bsr = true;
	zone->bsr = bootstrap->bsr;
	zone->priority = bootstrap->priority;
	zone->hash_mask_length = bootstrap->hash_mask_length;
	zone->tag = bootstrap->tag;
	zone->heard = link_now(link);
	timer_start(link_clock(link), &zone->timer, BS_TIMEOUT, on_bsr_timeout);
}

/* Finds the fragment's copy, or makes one. NULL at the limit. */
static struct bootstrap_fragment *keep_fragment(struct rp_zone *zone,
						const struct bootstrap *bootstrap)
{
	const struct reader *ranges = &bootstrap->ranges;
	struct bootstrap_fragment **place = &zone->fragments;
	size_t count = 0;

	for (; *place; place = &(*place)->next, count++)
		if ((*place)->bootstrap.ranges.left == ranges->left &&
		    !memcmp((*place)->ranges, ranges->next, ranges->left))
			return *place;
	if (count == FRAGMENTS_MAX) {
		rp_set_refuse(zone->set, "fragments", FRAGMENTS_MAX);
		return NULL;
	}
	*place = xcalloc(1, sizeof(**place) + ranges->left);
	(*place)->bootstrap = *bootstrap;
	(*place)->bootstrap.ranges.next = memcpy((*place)->ranges, ranges->next, ranges->left);
	return *place;
}

/* RFC 5059, 3.1.3 and 3.4: a zone's messages neither enter nor leave by its border. */
static bool stop_at_border(struct link *link, const struct bootstrap *bootstrap)
{
	struct prefix scope = scope_of(bootstrap);
	bool stops = !addr_is_none(&scope.address) &&
		     boundary_stops_range(&link->config->boundary, &scope);

	if (stops)
		link_count(link, BOOTSTRAP_DENIED);
	return stops;
}

static void send_message(struct link *link, const struct bootstrap *bootstrap, uint8_t flags)
{
	struct bootstrap_splitter splitter = {.whole = *bootstrap, .rest = *bootstrap};
	uint8_t bytes[PACKET_MAX];

	if (stop_at_border(link, bootstrap))
		return;
	hello_ensure_sent(link);
	for (bool more = true; more;) {
		struct writer writer = {.start = bytes, .capacity = pim_room(link)};

		more = bootstrap_write_fragment(&writer, &splitter, flags);
		pim_send(link, &writer);
	}
}

/* RFC 5059, 3.4: on every link with a neighbour, also the one that it came from. */
static void forward(const struct rp_zone *zone, struct bootstrap_fragment *fragment)
{
	fragment->forwarded = true;
	for_each_link(link, zone->set->router) {
		if (link->running && link->family == zone->family && neighbors_first(link))
			send_message(link, &fragment->bootstrap, 0);
	}
}

static void take(struct link *link, struct rp_zone *zone, const struct bootstrap *bootstrap,
		 bool pass_on)
{
	if (!continues_message(zone, bootstrap))
		begin_message(link, zone, bootstrap);

	struct bootstrap_fragment *fragment = keep_fragment(zone, bootstrap);

	if (!fragment)
		return;
	link_count(link, BOOTSTRAP_ACCEPTED);
	if (pass_on && !fragment->forwarded)
		forward(zone, fragment);
	store_ranges(zone, *bootstrap);
	rp_set_commit(zone->set);
}

/* RFC 5059, 3.1.3. The caller has checked that the sender is a neighbour. */
void bootstrap_receive(struct link *link, const struct pim_message *message)
{
	const struct packet *packet = message->packet;
	bool primes =
		message->flags & BOOTSTRAP_NO_FORWARD || !addr_is_multicast(&packet->destination);
	struct bootstrap bootstrap;

	if (!bootstrap_parse(message->body, link->family, &bootstrap)) {
		link_count(link, BOOTSTRAP_MALFORMED);
		return;
	}
	if (stop_at_border(link, &bootstrap))
		return;

	struct prefix scope = scope_of(&bootstrap);
	struct rp_zone *zone = find_zone(link, &scope);

	if (!link->router->config->bootstrap || (primes && !wants_priming(link, zone, &bootstrap)))
		link_count(link, BOOTSTRAP_UNWANTED);
	else if (!primes && !comes_from_bsr(link, &packet->source, &bootstrap.bsr))
		link_count(link, BOOTSTRAP_WRONG_NEIGHBOR);
	else if (!is_preferred(zone, &bootstrap))
		link_count(link, BOOTSTRAP_NOT_PREFERRED);
	else if (zone || (zone = add_zone(link, &scope)))
		take(link, zone, &bootstrap, !primes);
}

void bootstrap_resend(struct link *link)
{
	if (!link->router->config->bootstrap)
		return;
	for (struct rp_zone *zone = link->router->rps->zones; zone; zone = zone->next) {
		for (struct bootstrap_fragment *fragment = zone->fragments;
		     fragment && zone->family == link->family; fragment = fragment->next)
			send_message(link, &fragment->bootstrap, BOOTSTRAP_NO_FORWARD);
	}
}
